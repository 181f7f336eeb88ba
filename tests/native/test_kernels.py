"""Every build of the kernels that this CPU runs, against the definitions in core/.

Those are run by NumPy here, which compiles nothing; test_programs.py holds NumPy to JAX.
"""

import os

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from mdsjax.core import isotonic
from mdsjax.core.levels import make_level
from mdsjax.core.problem import _descend
from mdsjax.data.observations import observe
from mdsjax.data.sources import read_rectangles, read_stack
from mdsjax.models import pairing
from mdsjax.models.by_options import make_model
from mdsjax.native import library
from mdsjax.native.calls import call_kernel
from mdsjax.runtime.precision import in_dtype
from mdsjax.runtime.trees import jit
from mdsjax.search.annealing import anneal, anneal_in_jax
from mdsjax.search.line import reorder_in_jax
from mdsjax.search.placement import Rows, Terrain, settle, settle_in_jax
from mdsjax.solvers import LBFGS, State
from mdsjax.solvers.driver import Stop
from mdsjax.solvers.lbfgs import _advance, advance_natively

# The sanitised builds are tested by naming their folder.
FOLDER = os.environ.get("KERNELS_UNDER_TEST")
BUILDS = library.usable_builds(FOLDER) if library.library() else ()
LOSSES = [
    ("stress", None),
    ("sstress", None),
    ("log", None),
    ("rstress", 0.2),
    ("rstress", 0.75),
    ("rstress", 1.5),
    ("huber", None),
]
LEVELS = [("ratio", "primary"), ("interval", "primary"), ("spline", "primary")]
LEVELS += [("ordinal", ties) for ties in ("primary", "secondary", "tertiary")]

pytestmark = pytest.mark.skipif(not BUILDS, reason=library.kernels_in_use())


@pytest.fixture(autouse=True, params=BUILDS, scope="module")
def build(request):
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        patch.setattr(library, "_loaded", lambda found=library.Library(request.param, FOLDER): (found, ""))  # noqa: B008
        yield


def by_definition(function, *args):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(library, "_loaded", lambda: (None, ""))
        return function(*args)


def made(rng, form, n, ndim, loss, level, weighted, side=200, **fields):
    """A problem with ties, missing pairs and zero weights."""
    shape = {"rectangle": (n, n + 2), "sources": (3, n * (n - 1) // 2)}.get(form, (n * (n - 1) // 2,))
    delta = np.where(rng.random(shape) < 0.1 * weighted, np.nan, rng.uniform(0.5, 3, shape).round(1))
    weights = rng.uniform(0.2, 2, shape) * (rng.random(shape) > 0.1) if weighted else None
    if form == "rectangle":
        data = read_rectangles(delta, weights)[0]
    elif form == "sources":
        weights = None if weights is None else list(map(squareform, weights))
        data = read_stack(list(map(squareform, delta)), weights, False, lambda *_: None)
        fields = {"model": "diagonal", "rank": ndim, "conditionality": "matrix"} | fields
    else:
        data = observe(
            sparse.csr_array(squareform(delta)) if form == "list" else delta, weights, False, lambda *_: None
        )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pairing, "_longest_side", lambda: side)
        pairs = pairing.usable_pairs(data, loss[0], np.float64)
    level = LEVELS[0] if loss[0] == "huber" else level
    scaling = {
        "threshold": 0.7 if loss[0] == "huber" else None,
        "ndim": ndim,
        "loss": loss[0],
        "r": loss[1],
        "level": make_level(*level, 2, 2),
    }
    return make_model(pairs, labels=data.labels, **scaling, **fields).problem


def assert_close(found, expected, dtype):
    tolerance = 1e-10 if dtype == np.float64 else 2e-3
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * max(np.abs(expected).max(), 1e-3))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("form", ["square", "rectangle", "list", "sources"])
@settings(max_examples=60)
@given(
    seed=st.integers(0, 10_000),
    n=st.integers(7, 41),
    ndim=st.integers(1, 6),
    loss=st.sampled_from(LOSSES),
    level=st.sampled_from(LEVELS[:1] * 3 + LEVELS),
    weighted=st.booleans(),
    side=st.sampled_from([8, 16, 200]),
)
def test_loss_gradient_and_shares(dtype, form, seed, n, ndim, loss, level, weighted, side):
    rng = np.random.default_rng(seed)
    problem = made(rng, form, n, ndim, loss, level, weighted, side)
    points = rng.normal(size=(problem.n * problem.pairs.sources, ndim)).astype(dtype)
    if dtype == np.float64 or loss[0] in ("stress", "sstress"):  # the others depend on where a type's zero begins
        points[1] = points[-1 if form == "rectangle" else 0]
    narrow, wide = in_dtype(problem, dtype), points.astype(float)
    expected = (*by_definition(_descend, problem, wide), by_definition(problem.shares, wide))
    for found, value in zip((*narrow.descend(points), narrow.shares(points)), expected):
        assert found.dtype == dtype
        assert_close(found, value, dtype)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("form", ["square", "list", "rectangle"])
def test_sizes_that_take_several_blocks(form, level):
    rng = np.random.default_rng(0)
    problem = made(rng, form, 331, 3, LOSSES[0], level, True)
    for points in rng.normal(size=(2, problem.n, 3)):  # the second begins from the order of the first
        for found, value in zip(problem.descend(points), by_definition(_descend, problem, points)):
            assert_close(found, value, np.float64)


def objective(problem, theta, layout=None, header=None, squeeze=(0, 0)):
    layout = layout or problem.layout(problem.basis.layout())
    numbers = np.array([problem.pair_loss.r, problem.norm, problem.radius, layout.basis.gain, *squeeze], float)
    inputs = (theta, numbers, *layout.reals, layout.header() if header is None else header, *layout.ints)
    return call_kernel("objective", [((), float), (theta.shape, float)], *inputs)


ANCHORS = np.where(np.arange(11)[:, None] < 2, np.arange(11)[:, None] * [1.0, 2, 3], np.nan)
BASES = [("square", {}), ("square", {"external": np.random.default_rng(0).normal(size=(11, 4))})]
BASES += [("square", {"fixed": ANCHORS}), ("rectangle", {}), ("sources", {"model": "reduced", "rank": 2})]
BASES += [("sources", {"model": model}) for model in ("identity", "diagonal", "full")]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("form", "fields"), BASES)
def test_the_objective_in_every_basis(form, fields, weighted):
    rng = np.random.default_rng(1)
    problem = made(rng, form, 11, 3, LOSSES[0], LEVELS[0], weighted, **fields)
    theta = rng.normal(size=problem.size) / 4
    value, gradient = by_definition(_descend, problem, problem.points(theta))
    # Points are at most quadratic in θ, so a central difference of any length is exact.
    pulled = [
        np.sum(gradient * (problem.points(theta + e) - problem.points(theta - e))) / 2 for e in np.eye(len(theta))
    ]
    for found, expected in zip(objective(problem, theta), (value, pulled)):
        assert_close(found, expected, np.float64)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e17, 1e30])
def test_points_out_of_range_are_not_lost(value):
    problem = made(np.random.default_rng(0), "square", 9, 2, LOSSES[0], LEVELS[0], False)
    points = np.random.default_rng(0).normal(size=(9, 2))
    points[3, 1] = value
    found, expected = problem.descend(points)[0], by_definition(_descend, problem, points)[0]
    assert found == pytest.approx(expected, 1e-12) if np.isfinite(value) else not np.isfinite(found)


@pytest.mark.parametrize(("form", "level"), [("square", 0), ("list", 0), ("sources", 2), ("sources", 3), ("list", 5)])
def test_a_wrong_header_or_index_is_an_error_or_harmless(form, level):
    """Under AddressSanitizer this shows that nothing is read out of bounds."""
    problem = made(np.random.default_rng(0), form, 9, 2, LOSSES[0], LEVELS[level], True)
    layout, theta, refused = problem.layout(problem.basis.layout()), np.linspace(-1, 1, problem.size), 0
    for k, value in np.ndindex(len(layout.header()), 7):
        header = layout.header()
        header[k] = [-1, 0, 1, 2, header[k] + 1, 2 * header[k] + 9, 2**31 - 1][value]
        try:
            objective(problem, theta, header=header)
        except ValueError:
            refused += 1
    assert refused > 60
    for bad in (-1, 10**6):
        broken = layout.pairs._replace(ints=tuple(np.full_like(part, bad) for part in layout.pairs.ints))
        with pytest.raises(ValueError, match="out of range"):
            objective(problem, theta, layout._replace(pairs=broken))
    with pytest.raises(ValueError, match="too short"):
        objective(problem, theta[:-1])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(seed=st.integers(0, 10_000), size=st.integers(1, 700), tie=st.sampled_from([1, 3, 200]), trend=st.floats(-1, 1))
def test_level_sets(dtype, seed, size, tie, trend):
    rng = np.random.default_rng(seed)
    values, weights = (rng.normal(size=size) + trend * np.arange(size)).round(1), rng.integers(3, size=size) * 1.0
    ties = np.arange(size, dtype=np.int32) // tie
    sets = isotonic.partition_natively(values.astype(dtype), weights.astype(dtype), ties)
    expected = isotonic.set_means(values, weights, isotonic.partition_with_scipy(values, weights, ties))
    assert_close(isotonic.set_means(values, weights, sets) * weights, expected * weights, dtype)


def test_the_head_start_changes_no_bit():
    rng = np.random.default_rng(0)
    problem = made(rng, "square", 60, 2, LOSSES[0], LEVELS[3], True)
    points, results = rng.normal(size=(60, 2)).round(), []
    for _ in range(3):
        problem.descend(rng.normal(size=(60, 2)))
        results.append(problem.descend(points)[1].tobytes())
    assert len(set(results)) == 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_step_of_lbfgs(dtype):
    class Rosenbrock:
        value_and_grad = jax.jit(
            jax.value_and_grad(lambda x: (20 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[1:]) ** 2).sum())
        )

    state, advance = LBFGS(3).init(Rosenbrock, np.linspace(-1, 1, 7, dtype=dtype)), jax.jit(_advance)
    for _ in range(25):
        evaluation = Rosenbrock.value_and_grad(state.extra.trial)
        found, norm = advance_natively(*jax.device_get((state, *evaluation)))
        state = advance(state, *evaluation)
        assert isinstance(found, State) and norm == pytest.approx(np.linalg.norm(state.grad), 1e-5)
        for ours, expected in zip(jax.tree.leaves(found), jax.tree.leaves(state)):
            assert_close(ours * 1.0, np.asarray(expected, float), dtype)


@pytest.mark.parametrize(
    ("loss", "ndim"), [(LOSSES[0], 2), (LOSSES[1], 5), (LOSSES[2], 1), (LOSSES[4], 3), (LOSSES[6], 2)]
)
def test_settling_single_points(loss, ndim):
    rng = np.random.default_rng(0)
    land = Terrain.of(made(rng, "square", 13, ndim, loss, LEVELS[0], False), rng.normal(size=(13, ndim)))
    rows = Rows(np.where(rng.random((5, 13)) < 0.2, -1, rng.uniform(0.5, 2, (5, 13))), rng.uniform(size=(5, 13)))
    arguments = (land, rows, rng.normal(size=(5, 2, ndim)), Stop(0.0, 4))
    for found, expected in zip(settle(*arguments), by_definition(jax.jit(settle_in_jax), *arguments)):
        assert_close(found, expected, np.float64)


@pytest.mark.parametrize(("n", "ndim", "weighted"), [(7, 1, False), (22, 2, True), (37, 5, True)])
def test_stochastic_pair_updates(n, ndim, weighted):
    rng = np.random.default_rng(0)
    delta = np.where(rng.random((n // 2, n)) < 0.2, -1, rng.uniform(0.5, 2, (n // 2, n)))
    rows, rates = rng.integers(n // 2, size=12, dtype=np.int32), np.geomspace(2, 0.01, 12)
    arguments = (rows, rng.normal(size=(ndim, n)), rates, delta, rng.uniform(size=delta.shape) if weighted else None)
    for dtype in (np.float32, np.float64):
        assert_close(anneal(*in_dtype(arguments, dtype)), jax.jit(anneal_in_jax)(*arguments), dtype)
    with pytest.raises(ValueError, match="out of range"):
        anneal(rows + n, *arguments[1:])


def test_reordering_a_line():
    rng = np.random.default_rng(0)
    pull, order = squareform(pdist(rng.normal(size=(17, 4)))), rng.permutation(17).astype(np.int32)
    results, degree = [((17,), np.int32), ((17,), float)], rng.uniform(10, 20, 17)
    found = call_kernel("reorder", results, np.int32(17), order, pull, degree)
    for ours, expected in zip(found, jax.jit(reorder_in_jax)(order, pull, degree)):
        assert_close(ours, expected, np.float64)
    with pytest.raises(ValueError, match="permutation"):
        call_kernel("reorder", results, np.int32(17), 0 * order, pull, degree)


@pytest.mark.parametrize(
    ("level", "conditionality", "fixed"),
    [(LEVELS[0], "row", False), (LEVELS[1], "matrix", True), (LEVELS[3], "row", True), (LEVELS[4], "matrix", False)],
)
def test_penalised_stress(level, conditionality, fixed):
    rng = np.random.default_rng(0)
    fields = {"penalty": (0.7, 0.4), "linearity": 0.3, "conditionality": conditionality}
    fields["fixed"] = np.where(np.arange(16)[:, None] > 12, rng.normal(size=(16, 3)), np.nan) if fixed else None
    problem = made(rng, "rectangle", 7, 3, LOSSES[0], level, True, **fields)
    problem = problem.with_pairs(problem.pairs.reweighted(np.arange(16) != 2))
    points, rest = rng.normal(size=(16, 3)), rng.normal(size=problem.basis.auxiliary) / 3
    points[0] = points[-1]
    expected = jit(type(problem).descend_in_jax)(problem, points, rest)
    for dtype in (np.float32, np.float64):
        for found, value in zip(type(problem).descend_natively(*in_dtype((problem, points, rest), dtype)), expected):
            assert_close(found, np.asarray(value), dtype)
