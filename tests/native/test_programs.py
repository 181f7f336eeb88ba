"""The kernels inside compiled programs."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from support import GRUIJTER, approx, planted, random_weights, with_missing

import mdsjax
from mdsjax.core.problem import _descend
from mdsjax.native import library
from mdsjax.runtime.trees import jit

native = pytest.mark.skipif(not library.library(), reason=library.kernels_in_use())
LEVELS = [{}, {"level": "spline", "loss": "log"}, {"level": "ordinal"}, {"level": "ordinal", "ties": "tertiary"}]


def python(code, *before, **variables):
    done = subprocess.run(
        [*before, sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("options", LEVELS)
def test_kernel_numpy_and_jax_agree_under_jit_and_vmap(options):
    delta = with_missing(planted(23, 4)[1].round(1) + 1 - np.eye(23), 0.1)
    problem = mdsjax.make_problem(delta, weights=random_weights(23), **options)
    points = np.random.default_rng(0).normal(size=(3, 23, 2))
    expected = jit(jax.vmap(_descend, (None, 0)))(problem, points)
    on_host = [_descend(jax.device_get(problem), one) for one in points]
    for found in (jit(jax.vmap(problem.descend))(points), tuple(zip(*on_host))):
        for ours, theirs in zip(found, expected):
            np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("options", LEVELS)
def test_only_a_cpu_calls_the_kernels_and_then_never_python(options):
    function = jax.jit(jax.grad(lambda delta: mdsjax.embed(delta, **options)[0, 0]))
    traced = function.trace(planted(50, 3)[1])
    cpu, cuda = (traced.lower(lowering_platforms=(name,)).as_text() for name in ("cpu", "cuda"))
    assert "callback" not in cuda and "@mdsjax_" not in cuda and not (library.library() and "callback" in cpu)
    assert ("@mdsjax_objective" in cpu and "@mdsjax_lbfgs" in cpu) == bool(library.library())


@native
def test_a_bad_index_in_a_program_is_an_error():
    problem = mdsjax.make_problem(GRUIJTER, level="ordinal")
    broken = jax.tree.map(lambda leaf: leaf + 9 if leaf is problem.pairs.first else leaf, problem)
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="out of range"):
        jax.block_until_ready(broken.value_and_grad(np.ones(16)))


@native
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cores are chosen by affinity")
def test_one_core_and_many_give_the_same_bits():
    code = """
import hashlib, os
if "ONE_CORE" in os.environ:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import numpy as np, mdsjax
rng = np.random.default_rng(0)
data = mdsjax.Features(rng.normal(size=(450, 5)))
for options in ({}, {"level": "ordinal"}, {"weights": rng.uniform(1, 2, 450 * 449 // 2)}):
    fit = mdsjax.fit(data, effort=0.3, **options)
    print(hashlib.sha256(fit.config.tobytes() + fit.start_losses.tobytes()).hexdigest())
"""
    assert python(code) == python(code, ONE_CORE="1")


@pytest.mark.parametrize("kernels", ["1", "0"])
def test_a_large_sparse_ordinal_fit_does_not_hang(kernels):
    code = """
import warnings, numpy as np, mdsjax
from scipy.sparse import coo_array
rng, n = np.random.default_rng(0), 30_000
first = np.repeat(np.arange(n), 10)
keys = np.unique(np.sort([first, (first + rng.integers(1, n, len(first))) % n], axis=0), axis=1)
points = rng.normal(size=(n, 2))
delta = coo_array((np.linalg.norm(points[keys[0]] - points[keys[1]], axis=1), tuple(keys)), (n, n))
warnings.simplefilter("ignore")
for seed in range(6):
    print(mdsjax.fit(delta, level="ordinal", starts=16, max_steps=5, seed=seed).steps)
"""
    assert python(code, MDSJAX_NATIVE=kernels) == "5\n" * 6


def test_a_library_that_does_not_load_leaves_the_jax_kernels(tmp_path):
    (broken := tmp_path / "kernels_portable.so").write_text("not a library")
    code = f"""
import importlib.machinery, sys, types, mdsjax, mdsjax.cli
spec = importlib.machinery.ModuleSpec("mdsjax.native.kernels_portable", None, origin={str(broken)!r})
sys.meta_path.insert(0, types.SimpleNamespace(find_spec=lambda name, *_: spec if name == spec.name else None))
print(mdsjax.fit(mdsjax.datasets.gruijter(), starts="classical").loss)
mdsjax.cli.main(["--version"])
"""
    loss, _, kernels = python(code, MDSJAX_NATIVE="1").splitlines()
    assert float(loss) == approx(0.04460338, abs=5e-9) and kernels.startswith(f"JAX kernels, since {tmp_path}")


def test_the_version_says_that_the_kernels_were_turned_off():
    assert "since MDSJAX_NATIVE=0" in python("from mdsjax.cli import main; main(['--version'])", MDSJAX_NATIVE="0")
