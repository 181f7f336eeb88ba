import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline
from scipy.optimize import isotonic_regression, minimize, nnls
from scipy.spatial.distance import pdist, squareform
from support import GRUIJTER, approx, between, planted, random_weights, slope, with_missing

import mdsjax
from mdsjax import derivatives
from mdsjax.core import isotonic, levels

TIED = with_missing(np.round(GRUIJTER), 0.1)
WEIGHTS = random_weights(9)
PATHS = [
    jax.jit(isotonic._partition_by_callback),
    jax.jit(isotonic.partition_by_splitting),
    isotonic.partition_with_scipy,
    isotonic.level_sets,
    jax.jit(isotonic.level_sets),
]


@pytest.mark.parametrize("partition", PATHS, ids=["callback", "accelerator", "scipy", "host", "compiled"])
@given(seed=st.integers(0, 10_000), tied=st.booleans(), trend=st.sampled_from([-1, 0, 0.02, 5]))
def test_isotonic_regression_matches_scipy(partition, seed, tied, trend):
    rng = np.random.default_rng(seed)
    values = np.round(rng.normal(size=300) + trend * np.arange(300), 1) + 1e-15 * rng.integers(9, size=300)
    weights = rng.uniform(size=300) * (rng.random(300) > 0.2)
    ties = np.cumsum(np.r_[0, rng.random(299) < 0.3], dtype=np.int32) if tied else None
    order = np.lexsort((values, ties)) if tied else np.arange(300)
    order = order[weights[order] > 0]
    found = isotonic.set_means(values, weights, partition(values, weights, ties))
    np.testing.assert_allclose(found[order], isotonic_regression(values[order], weights=weights[order]).x, atol=1e-10)


@pytest.mark.parametrize("count", [3, 40, 2000], ids=["long ties", "ties across sorted runs", "short ties"])
def test_ties_of_any_length_are_sorted_exactly(count):
    rng = np.random.default_rng(0)
    values, ties = rng.normal(size=5000), np.sort(rng.integers(count, size=5000, dtype=np.int32))
    order, weights = np.lexsort((values, ties)), np.ones(5000)
    np.testing.assert_array_equal(isotonic._order_within_ties(values, ties), order)
    # Ties that do not overlap are in order once sorted, so that every entry is a set of its own.
    sets = isotonic.level_sets(values + 100 * ties, weights, np.unique(ties, return_inverse=True)[1].astype(np.int32))
    np.testing.assert_array_equal(np.argsort(sets), order)


def test_tertiary_disparities_are_the_projection_that_stays_non_negative():
    fitted, ties = np.array([9, 0.1, 8, 0.2, 0.3, 0.1, 5]), np.array([0, 0, 0, 1, 1, 2, 2])
    weights = np.array([1, 2, 1, 3, 1, 1, 0.5])
    means = (ties == np.arange(3)[:, None]) * weights / np.bincount(ties, weights)[:, None]
    ordered = {"type": "ineq", "fun": lambda x: np.diff(means @ x)}
    best = minimize(
        lambda x: weights @ (x - fitted) ** 2, fitted, bounds=[(0, None)] * 7, constraints=ordered, tol=1e-13
    )
    assert best.x.min() < 1e-9
    np.testing.assert_allclose(levels._tertiary(fitted, weights, ties, 0)(fitted), best.x, atol=1e-5)


def projection(level, ties, delta, fitted, w):
    if level == "ordinal" and ties == "primary":
        order = np.lexsort((fitted, delta))
        return isotonic_regression(fitted[order], weights=w[order]).x[np.argsort(order)]
    if level == "ordinal":
        tie = np.unique(delta, return_inverse=True)[1]
        means = np.bincount(tie, w * fitted) / np.bincount(tie, w)
        ordered = isotonic_regression(means, weights=np.bincount(tie, w)).x
        return ordered[tie] + (fitted - means[tie]) * (ties == "tertiary")
    degree, inner = (1, []) if level == "interval" else (2, np.quantile(delta, [1 / 3, 2 / 3]))
    knots = np.r_[[delta.min()] * (degree + 1), inner, [delta.max()] * (degree + 1)]
    columns = np.cumsum(BSpline.design_matrix(delta, knots, degree).toarray()[:, ::-1], axis=1)
    return columns @ nnls(columns * w[:, None] ** 0.5, fitted * w**0.5)[0]


@pytest.mark.parametrize(
    ("level", "ties", "r"),
    [
        ("interval", "primary", 0.5),
        ("spline", "primary", 0.75),
        ("ordinal", "primary", 1),
        ("ordinal", "secondary", 0.3),
        ("ordinal", "tertiary", 0.5),
    ],
)
def test_disparities_and_derivatives_with_weights_ties_and_missing_pairs(level, ties, r):
    fit = mdsjax.fit(TIED, weights=WEIGHTS, level=level, ties=ties, loss="rstress", r=r, starts="classical")
    seen = ~np.isnan(squareform(TIED, checks=False))
    delta, w, found = (squareform(matrix, checks=False)[seen] for matrix in (TIED, WEIGHTS, fit.disparities))
    fitted = pdist(fit.config)[seen] ** (2 * r)
    expected = projection(level, ties, delta, fitted, w)
    np.testing.assert_allclose(found, expected * np.sqrt(w @ delta**2 / (w @ expected**2)), atol=1e-8)
    assert found.min() >= 0 and fit.loss == approx(w @ (found - fitted) ** 2 / (w @ found**2), abs=1e-12)

    nudge, xi = np.random.default_rng(0).normal(size=(2, 16))
    problem, theta = fit.problem, fit.theta + 0.05 * nudge
    assert problem.value_and_grad(theta)[1] @ xi == approx(slope(problem.loss, theta, xi, 1e-7), 1e-5)
    change = slope(lambda at: problem.value_and_grad(at)[1], theta, xi, 1e-7)
    np.testing.assert_allclose(derivatives.hvp(theta, problem, xi), change, atol=1e-5)


def test_ordinal_fits_see_only_ranks_and_rounding_makes_no_rank():
    fit = mdsjax.fit(GRUIJTER, level="ordinal", ties="secondary", starts="classical")
    assert fit.loss == approx(0.0085146546, abs=1e-9) and fit.diagnose().kind == "minimum"
    drift = 1 + 2e-16 * squareform(np.arange(36) % 3)
    other = mdsjax.fit(GRUIJTER**3 * drift, level="ordinal", ties="secondary", starts=fit.config * 50)
    assert other.loss == approx(fit.loss, 1e-9)
    assert mdsjax.fit(GRUIJTER, level="ordinal", starts="classical").loss <= 0.008436025


@pytest.mark.parametrize("loss", ["stress", "sstress"])
def test_a_distorted_map_is_recovered_on_threads_through_the_host_path(loss):
    points, delta = planted(60)
    starts = [points + np.random.default_rng(k).normal(size=points.shape) / 20 for k in range(4)]
    fit = mdsjax.fit(np.expm1(delta), level="ordinal", loss=loss, starts=starts, tol=1e-5)
    assert fit.loss < 1e-5 and np.corrcoef(pdist(fit.config), pdist(points))[0, 1] > 0.999


def test_a_degenerate_solution_warns():
    clusters = np.random.default_rng(0).normal(size=(9, 6)) + 10 * np.eye(6)[np.arange(9) % 3]
    with pytest.warns(mdsjax.FitWarning, match="degenerate"):
        mdsjax.fit(between(clusters), level="ordinal", starts="classical")
