import json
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


def test_the_accelerators_way_of_batching_gives_the_same_minimum(monkeypatch):
    start = runner.Runner.__init__

    def as_if_on_a_gpu(self, *args, **options):
        start(self, *args, **options)
        self.platform = "gpu"

    monkeypatch.setattr(runner.Runner, "__init__", as_if_on_a_gpu)
    assert mdsjax.fit(GRUIJTER, starts=100).loss == approx(0.04442970, abs=1e-8)
