import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform
from support import (
    EQUAL4,
    GRUIJTER,
    INPUTS,
    approx,
    between,
    numpy_loss,
    planted,
    random_weights,
    slope,
    torgerson,
    with_missing,
)

import mdsjax
from mdsjax.core.losses import make_loss

LOSSES = [{"loss": "stress"}, {"loss": "sstress"}, {"loss": "log"}, {"loss": "rstress", "r": 0.3}]


@pytest.mark.parametrize("options", LOSSES, ids=lambda options: options["loss"])
@given(seed=st.integers(0, 1000), scale=st.sampled_from([1e-12, 1, 1e12]))
def test_losses_match_numpy_at_any_scale(options, seed, scale):
    delta, weights = with_missing(GRUIJTER, 0.1, seed), random_weights(9, seed)
    problem, scaled = (mdsjax.make_problem(delta * s, weights=weights / s, **options) for s in (1, scale))
    theta = np.random.default_rng(seed).normal(size=16) / 3
    assert problem.loss(theta) == approx(numpy_loss(problem.to_config(theta), delta, weights, **options), 1e-12)
    assert scaled.loss(theta) == approx(problem.loss(theta), 1e-11)


def test_named_losses_measure_the_same_configuration():
    problem = mdsjax.make_problem(GRUIJTER, loss="rstress", r=0.8)
    theta = mdsjax.classical_start(problem)
    config = problem.to_config(theta)
    assert mdsjax.stress(theta, problem) == approx(numpy_loss(config, GRUIJTER), 1e-12)
    assert mdsjax.sstress(theta, problem) == approx(numpy_loss(config, GRUIJTER, loss="sstress"), 1e-12)
    assert mdsjax.rstress(theta, problem, 0.3) == approx(numpy_loss(config, GRUIJTER, r=0.3), 1e-12)


def test_own_loss_sees_the_users_units():
    problem = mdsjax.make_problem(GRUIJTER, loss=lambda delta, d: jnp.sqrt(1 + (delta - d) ** 2) - 1)
    theta, delta = mdsjax.classical_start(problem), squareform(GRUIJTER)
    residuals = delta - pdist(problem.to_config(theta))
    assert problem.loss(theta) == approx(np.sum(np.hypot(1, residuals) - 1) / np.sum(np.hypot(1, delta) - 1))
    assert problem.value_and_grad(theta)[1][3] == approx(slope(problem.loss, theta, np.eye(16)[3]), 1e-6)


@pytest.mark.parametrize("basis", ["centered", "triangular", np.random.default_rng(0).normal(size=(5, 9, 2))], ids=len)
def test_bases_are_whitened_and_invertible(basis):
    weights = random_weights(9)
    problem = mdsjax.make_problem(GRUIJTER, weights=weights, basis=basis)
    theta = np.random.default_rng(1).normal(size=problem.size)
    config, w = problem.to_config(theta), squareform(weights)
    assert w @ pdist(config) ** 2 / (w @ squareform(GRUIJTER) ** 2) == approx(theta @ theta / 2)
    np.testing.assert_allclose(problem.to_theta(config), theta, atol=1e-12)


def test_triangular_basis_is_the_papers():
    configs = mdsjax.make_problem(EQUAL4, basis="triangular").to_config(np.eye(5))
    np.testing.assert_allclose(configs / np.linalg.norm(configs[0]), INPUTS["triangular_basis_n4_p2"], atol=1e-12)


@pytest.mark.parametrize("options", [*LOSSES, {"loss": lambda delta, d: jnp.abs(delta - d)}])
def test_finite_where_points_coincide(options):
    problem = mdsjax.make_problem(GRUIJTER, **options)
    config = torgerson(GRUIJTER)
    config[1] = config[0]
    for theta in (problem.to_theta(config), np.zeros(16)):
        value, gradient = jax.value_and_grad(problem.loss)(theta)
        assert np.isfinite([value, *gradient]).all()


@pytest.mark.parametrize("weighted", [False, True])
def test_many_tiles_match_numpy(weighted):
    delta = planted(459, 3, 0.1)[1]
    delta, weights = (with_missing(delta, 0.2), random_weights(459)) if weighted else (delta, None)
    problem = mdsjax.make_problem(delta, weights=weights)
    theta, direction = np.random.default_rng(0).normal(size=(2, problem.size)) / 30
    value, gradient = problem.value_and_grad(theta)

    def independent(at):
        return numpy_loss(problem.to_config(at), delta, weights)

    assert [value, problem.loss(theta)] == approx([independent(theta)] * 2, 1e-12)
    assert gradient @ direction == approx(slope(independent, theta, direction, 1e-6), 1e-6)
    if not weighted:
        start = problem.to_config(mdsjax.classical_start(problem))
        np.testing.assert_allclose(pdist(start), pdist(torgerson(delta)), atol=1e-4)


def test_traced_data_give_the_same_problem():
    theta = np.random.default_rng(0).normal(size=16)
    traced = jax.jit(lambda delta: mdsjax.make_problem(delta).loss(theta))
    for delta in (GRUIJTER, with_missing(GRUIJTER, 0.2), np.triu(GRUIJTER)):
        assert traced(delta) == approx(mdsjax.make_problem(delta).loss(theta), 1e-12)


def test_classical_start_copes_with_missing_pairs_and_non_euclidean_data():
    points, delta = planted(30)
    near = np.where(delta < np.quantile(delta, 0.6), delta, np.nan)
    problem = mdsjax.make_problem(near)
    assert numpy_loss(problem.to_config(mdsjax.classical_start(problem)), between(points)) < 0.01
    problem = mdsjax.make_problem([[0, 1, 5], [1, 0, 1], [5, 1, 0]])
    assert np.linalg.matrix_rank(problem.to_config(mdsjax.classical_start(problem))) == 2


def test_the_core_follows_float32():
    problem = mdsjax.make_problem(GRUIJTER.astype(np.float32) * np.float32(1e12), loss="sstress")
    solution = mdsjax.solve(problem, mdsjax.classical_start(problem))
    assert solution.theta.dtype == solution.loss.dtype == np.float32 and solution.converged
    config = np.asarray(problem.to_config(solution.theta), float) / 1e12
    assert solution.loss == approx(numpy_loss(config, GRUIJTER, loss="sstress"), 1e-5)


@pytest.mark.parametrize(
    "options, residual",
    [
        ({}, lambda delta, d: (delta - d) ** 2),
        ({"loss": "sstress"}, lambda delta, d: (delta**2 - d**2) ** 2),
        ({"loss": "rstress", "r": 0.75}, lambda delta, d: (delta - d**1.5) ** 2),
        ({"loss": "log"}, lambda delta, d: np.log(delta / d) ** 2),
        ({"loss": lambda delta, d: abs(delta - d)}, lambda delta, d: abs(delta - d)),
    ],
    ids=["stress", "sstress", "rstress", "log", "custom"],
)
def test_crossed_totals_are_the_sums_of_residuals(options, residual):
    rng = np.random.default_rng(0)
    delta, weights, d = (rng.uniform(0.2, 2, (rows, 7)) for rows in (3, 3, 5))
    weights[0, :2] = 0
    loss = make_loss(options.get("loss", "stress"), options.get("r"), np.ones(()))
    expected = np.sum(weights[:, None] * residual(delta[:, None], d), axis=2)
    np.testing.assert_allclose(loss.crossed_totals(loss.target(delta), weights, d**2), expected, rtol=1e-10)
