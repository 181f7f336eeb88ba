import numpy as np
import pytest
import scipy.linalg
from scipy.spatial.distance import pdist, squareform
from support import EQUAL4, GRUIJTER, SHAPES, approx, between, numpy_loss, optimally_scaled, planted, random_weights

import mdsjax
from mdsjax import analysis, derivatives


@pytest.mark.parametrize(("name", "kind"), [("square", "minimum"), ("triangle", "saddle"), ("line", "saddle")])
def test_kinds_of_four_points(name, kind):
    problem = mdsjax.make_problem(EQUAL4)
    theta = problem.to_theta(optimally_scaled(SHAPES[name], EQUAL4))
    found = analysis.diagnose(theta, problem)
    assert (found.kind, len(found.eigenvalues), found.certified_global) == (kind, 5, False)
    assert analysis.diagnose(1.1 * theta, problem).kind == "not stationary"
    if name == "square":
        assert found.rate == approx(2 - 2**0.5)


def test_a_run_that_crept_up_to_the_triangle_is_at_a_saddle():
    problem = mdsjax.make_problem(EQUAL4)
    theta = problem.to_theta(optimally_scaled(SHAPES["triangle"], EQUAL4))
    for seed in range(4):
        end = mdsjax.solve(problem, theta + 1e-2 * np.random.default_rng(seed).normal(size=6), "newton")
        assert analysis.diagnose(end.theta, problem).kind == "saddle"


def test_a_line_fitted_exactly_in_the_plane_is_degenerate_and_global():
    problem = mdsjax.make_problem(between(SHAPES["line"]))
    found = analysis.diagnose(problem.to_theta(SHAPES["line"]), problem)
    assert (found.kind, found.certified_global) == ("degenerate", True)


def test_coincident_points_go_by_the_one_sided_derivative():
    problem = mdsjax.make_problem(EQUAL4)
    theta = mdsjax.solve(problem, np.zeros(6)).theta
    found = analysis.diagnose(theta, problem)
    assert found.kind == "not stationary" and "coincide" in found.reason
    theta, xi = problem.to_theta(SHAPES["square"][[0, 0, 1, 2]] / 4), np.random.default_rng(0).normal(size=6)
    for direction in (xi, -xi):
        one_sided = (problem.loss(theta + 1e-8 * direction) - problem.loss(theta)) / 1e-8
        assert analysis.directional_derivative(theta, problem, direction) == approx(one_sided, abs=1e-5)


def test_duplicate_objects_can_be_at_a_minimum():
    twice = [0, *range(8)]
    assert mdsjax.fit(GRUIJTER[twice][:, twice], starts=32).diagnose().kind == "minimum"


def test_the_iterative_eigensolvers_agree_with_dense_ones():
    delta = planted(520, 3, 0.05)[1]
    fit = mdsjax.fit(delta, starts="classical")
    found, dense = fit.diagnose(), np.linalg.eigvalsh(derivatives.hessian(fit.theta, fit.problem))
    assert found.kind == "minimum" and found.lower_bound <= fit.loss
    np.testing.assert_allclose(found.eigenvalues, dense[1:5], atol=1e-6)
    ratios = squareform(squareform(delta) / pdist(fit.config))
    top = np.linalg.eigvalsh(np.diag(ratios.sum(axis=1)) - ratios)[-1] / 520
    assert analysis.certificate.guttman_eigenvalues(fit.problem, fit.problem.points(fit.theta)) == approx([top], 1e-5)


def test_the_lower_bound_holds_everywhere():
    weights = random_weights(9)
    full = analysis.full_dimensional(GRUIJTER**3, weights=weights)
    assert full.loss == approx(numpy_loss(full.config, GRUIJTER**3, weights), 1e-6)
    problem, rng = mdsjax.make_problem(GRUIJTER**3, full.rank, weights=weights), np.random.default_rng(0)
    theta = problem.to_theta(full.config)
    bounds = [analysis.lower_bound(theta + size * rng.normal(size=len(theta)), problem) for size in (0, 1e-4, 1e-3, 1)]
    assert bounds[0] == approx(full.loss, 1e-6) and 0 < bounds[1] < full.loss and max(bounds) <= full.loss + 1e-12


def test_inverse_mds():
    config, weights = planted(9)[0], random_weights(9)

    def kinds(samples):
        problems = [mdsjax.make_problem(delta, weights=weights) for delta in samples]
        return {analysis.diagnose(problem.to_theta(config), problem).kind for problem in problems}

    assert analysis.inverse_mds(config, weights=weights).directions.shape == (36 - 15, 36)
    samples = analysis.sample_inverse(config, 60, weights=weights)
    assert samples.min() >= 0 and kinds(samples) == {"minimum", "saddle"}
    assert kinds(analysis.sample_inverse(config, 60, weights=weights, minimum=True)) == {"minimum"}


@pytest.mark.parametrize(("ndim", "options"), [(3, {"loss": "log"}), (2, {"level": "interval"})])
def test_the_loss_rises_as_promised_on_a_sensitivity_ellipsoid(ndim, options):
    problem = mdsjax.make_problem(GRUIJTER, ndim, weights=random_weights(9), **options)
    end = mdsjax.solve(problem, mdsjax.classical_start(problem))
    found = analysis.sensitivity(end.theta, problem, 1e-9)
    for axis in range(ndim):
        moved = found.centers.copy()
        moved[4] += found.semi_axes[4, axis] * found.axes[4, :, axis]
        assert problem.loss(problem.to_theta(moved)) - end.loss == approx(1e-9, 1e-2)


def test_procrustes_matches_scipy():
    config, target = np.random.default_rng(0).normal(size=(2, 7, 3))
    centred = config - config.mean(axis=0)
    rotation, trace = scipy.linalg.orthogonal_procrustes(centred, target - target.mean(axis=0))
    np.testing.assert_allclose(analysis.procrustes(config, target), centred @ rotation + target.mean(axis=0))
    scaled = analysis.procrustes(config, target, scale=True) - target.mean(axis=0)
    np.testing.assert_allclose(scaled, centred @ rotation * trace / np.sum(centred**2))
