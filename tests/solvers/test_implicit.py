import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from support import SHAPES, approx, between, numpy_loss, planted, random_weights, slope

import mdsjax

DELTA = planted(8, 2, 0.15)[1]
RNG = np.random.default_rng(1)
PROBE, DIRECTION, FEATURES = (RNG.normal(size=(8, columns)) for columns in (2, 8, 3))


def score(config):
    return jnp.sum(config * PROBE.astype(config.dtype)) + jnp.sum(jnp.sin(config))


@pytest.mark.parametrize(
    "options",
    [{}, {"loss": "sstress"}, {"loss": "rstress", "r": 0.75}, {"level": "ordinal"}, {"level": "spline", "loss": "log"}],
    ids=str,
)
def test_gradients_in_delta_and_weights_match_central_differences(options):
    def objective(data):
        return score(mdsjax.embed(data[0], weights=data[1], tol=1e-13, **options))

    both = jax.jit(jax.value_and_grad(objective))
    # Far from two-dimensional: an ordinal fit of zero stress has no isolated minimum.
    data = np.stack([planted(8, 8)[1], random_weights(8)])
    for which in (0, 1):
        direction = np.eye(2)[which][:, None, None] * DIRECTION
        fine, coarse = (slope(lambda at: both(at)[0], data, direction, step) for step in (1e-4, 2e-4))
        assert np.sum(both(data)[1] * direction) == approx((4 * fine - coarse) / 3, 1e-5)


def test_forward_mode_second_order_and_vmap():
    def along(t):
        return score(mdsjax.embed(squareform(DELTA) + t * DIRECTION.ravel()[:28]))

    def orders(t):
        return along(t), jax.jvp(along, (t,), (1.0,))[1], jax.grad(jax.grad(along))(t)

    values, first, second = jax.jit(jax.vmap(orders))(jnp.array([-1e-4, 0, 1e-4]))
    assert first[1] == approx((values[2] - values[0]) / 2e-4, 1e-5)
    assert second[1] == approx((first[2] - first[0]) / 2e-4, 1e-5)


def test_the_unit_square_whose_eigenvalues_repeat():
    def diagonal(delta):
        config = mdsjax.embed(delta)
        return mdsjax.distances(config)[0, 2] + config[1, 0]

    both, delta = jax.jit(jax.value_and_grad(diagonal)), between(SHAPES["square"] / 2)
    expected = slope(lambda at: both(at)[0], delta, DIRECTION[:4, :4], 1e-4)
    assert np.sum(both(delta)[1] * DIRECTION[:4, :4]) == approx(expected, 1e-5)


def test_missing_pairs_zero_weights_and_float32():
    delta, weights = DELTA.copy(), random_weights(8)
    delta[[0, 1, 2, 5], [1, 0, 5, 2]], weights[[3, 4], [4, 3]] = np.nan, 0
    gradient = jax.jit(jax.grad(lambda delta, weights: score(mdsjax.embed(delta, weights=weights)), (0, 1)))
    exact = gradient(delta, weights)
    with jax.enable_x64(False):
        single = gradient(delta, weights)
    assert np.isfinite(exact).all() and not np.asarray(exact[0])[np.isnan(delta)].any()
    assert single[0].dtype == np.float32
    np.testing.assert_allclose(single, exact, atol=2e-3 * np.abs(np.asarray(exact)).max())


def test_dissimilarities_computed_inside_the_traced_function():
    features = FEATURES[[0, 0, *range(2, 8)]]
    both = jax.jit(jax.value_and_grad(lambda scale: score(mdsjax.embed(mdsjax.distances(features * scale[None])))))
    scale, direction = np.array([1, 0.7, 0.3]), np.array([1, -2, 0.5])
    assert both(scale)[1] @ direction == approx(slope(lambda at: both(at)[0], scale, direction, 1e-4), 1e-5)


def test_the_optimal_loss_needs_no_solve_and_an_unfinished_run_gives_nan():
    start = np.asarray(mdsjax.classical_start(mdsjax.make_problem(DELTA)))

    def end(delta, steps):
        return mdsjax.solve(mdsjax.make_problem(delta), start, max_steps=steps)

    of_loss = jax.jit(jax.grad(lambda delta, steps: end(delta, steps).loss))
    config = mdsjax.make_problem(DELTA).to_config(end(DELTA, 1000).theta)
    symmetric = DIRECTION + DIRECTION.T
    expected = slope(lambda delta: numpy_loss(config, delta), DELTA, symmetric)
    assert np.sum(of_loss(DELTA, 1000) * symmetric) == approx(expected, 1e-6)
    of_theta = jax.jit(jax.grad(lambda delta, steps: end(delta, steps).theta[0]))
    loops = [f.lower(DELTA, 1000).as_text().count("stablehlo.while") for f in (of_loss, of_theta)]
    assert loops[0] < loops[1]
    assert np.isnan(of_loss(DELTA, 2)[0, 1]) and np.isnan(of_theta(DELTA, 2)[0, 1])


def test_embed_agrees_with_fit():
    np.testing.assert_allclose(pdist(mdsjax.embed(DELTA)), pdist(mdsjax.fit(DELTA, starts="classical").config), 1e-6)
