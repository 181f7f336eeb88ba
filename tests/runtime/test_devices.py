import json
import re
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from support import GRUIJTER, approx, planted

import mdsjax
from mdsjax import solvers
from mdsjax.runtime import runner
from mdsjax.search.batches import Batch

SCRIPT = str(Path(__file__).with_name("on_devices.py"))


def results(*commands):
    processes = [subprocess.Popen([sys.executable, SCRIPT, *c], stdout=subprocess.PIPE, text=True) for c in commands]
    try:
        return [json.loads(process.communicate(timeout=240)[0].splitlines()[-1]) for process in processes]
    finally:
        for process in processes:
            process.kill()


@pytest.fixture(scope="module")
def on_one_device():
    import on_devices

    return on_devices.work(None)


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, err_msg=name)


def test_four_virtual_devices_match_one(on_one_device):
    assert_same(results(["4"])[0], on_one_device)


def test_two_processes_match_one_device(on_one_device):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    for found in results(["1", port, "0"], ["1", port, "1"]):
        assert_same(found, on_one_device)


def assert_lowers_for_cuda(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.while" in text and "callback" not in text


DELTA = planted(50, 3)[1].astype(np.float32)
NAMES = ["lbfgs", "majorization", "newton", "hybrid", "majorized_newton", "scalar_majorization", "plane_search"]


@pytest.mark.parametrize("solver", [*NAMES, "trust_region", "sphere_majorization", solvers.Optax(optax.lbfgs())])
def test_solvers_lower_for_cuda(solver):
    def run(delta, thetas):
        problem = mdsjax.make_problem(delta, loss="sstress" if solver == "sphere_majorization" else "stress")
        return mdsjax.solve_many(problem, thetas, solver).loss

    assert_lowers_for_cuda(run, DELTA, np.ones((3, 98), np.float32))


@pytest.mark.parametrize(
    "options", [{}, {"level": "spline"}, {"level": "ordinal"}, {"level": "ordinal", "ties": "tertiary"}]
)
def test_levels_and_the_implicit_gradient_lower_for_cuda(options):
    assert_lowers_for_cuda(jax.grad(lambda delta: mdsjax.embed(delta, **options)[0, 0]), DELTA)


@pytest.mark.parametrize("solver", ["lbfgs", "sweep"])
def test_individual_differences_lower_for_cuda(solver):
    fit = mdsjax.fit_individual([DELTA, DELTA**2], model="full", level="ordinal", starts=1, tol=np.inf)
    assert_lowers_for_cuda(lambda theta: mdsjax.solve(fit.problem, theta, solver).loss, fit.theta)


@pytest.fixture
def as_if_on_a_gpu(monkeypatch):
    """The programs that are compiled, each with its number of slots."""
    start, build, programs = runner.Runner.__init__, runner.Runner._compiled, []

    def started(self, *args, **options):
        start(self, *args, **options)
        self.platform = "gpu"

    def built(self, function, shared, items, slots, static):
        programs.append((slots, build(self, function, shared, items, slots, static)))
        return programs[-1][1]

    monkeypatch.setattr(runner.Runner, "__init__", started)
    monkeypatch.setattr(runner.Runner, "_compiled", built)
    return programs


def test_an_accelerator_explores_in_float32_and_polishes_in_float64(as_if_on_a_gpu):
    fit = mdsjax.fit(GRUIJTER, starts=100)
    assert fit.loss == approx(0.04442970, abs=1e-8) and fit.grad_norm < 1e-8
    assert [program.out_info.loss.dtype for _, program in as_if_on_a_gpu[1::2]] == [np.float32, np.float64]


def test_chunks_fit_the_devices_memory(as_if_on_a_gpu, monkeypatch):
    monkeypatch.setattr(runner, "memory_of", lambda _: 4e7)
    mdsjax.solve_many(mdsjax.make_problem(DELTA), np.ones((128, 98)), "newton", max_steps=0)
    sizes = [program.memory_analysis().temp_size_in_bytes for _, program in as_if_on_a_gpu]
    assert sizes[0] > 2e8 and 2e6 < sizes[-1] <= 2e7


def test_chunks_are_halved_when_memory_runs_out(as_if_on_a_gpu, monkeypatch):
    make = runner.Runner.chunk_program

    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

    monkeypatch.setattr(runner.Runner, "chunk_program", lambda *args: exhausted if args[4] > 4 else make(*args))
    squares = runner.Runner().map(lambda power, x: x**power, 2.0, np.arange(13.0), 1, "")
    assert squares.tolist() == [k**2 for k in range(13)] and as_if_on_a_gpu[-1][0] == 4


@pytest.mark.parametrize("ties", ["secondary", "tertiary"])
def test_an_accelerator_sums_sorted_segments(ties, as_if_on_a_gpu):
    problem = mdsjax.make_problem(GRUIJTER, level="ordinal", ties=ties)
    theta, ready = np.linspace(-1, 1, 16) ** 3, Batch(runner.Runner(), problem).target
    np.testing.assert_allclose(ready.value_and_grad(theta)[1], problem.value_and_grad(theta)[1], atol=1e-12)
    text = jax.export.export(jax.jit(mdsjax.Problem.value_and_grad), platforms=["cuda"])(ready, theta).mlir_module()
    sums = re.findall(r'"stablehlo.scatter".*?indices_are_sorted = (\w+).*?\n.*?\n(.*?)\n', text)
    assert {ordered for ordered, body in sums if "stablehlo.add" in body} == {"true"}
