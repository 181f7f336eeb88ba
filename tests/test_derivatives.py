import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform
from support import CASES, check, planted, random_weights

import mdsjax
from mdsjax import closed_form, derivatives

SETTINGS = pytest.mark.parametrize(("basis", "ndim"), [("centered", 1), ("triangular", 3), ("given", 2)])
SEEDS = st.integers(0, 10_000)


def draw(seed, basis, ndim, **options):
    rng = np.random.default_rng(seed)
    delta, weights = planted(6, 4, 0.3, seed)[1], random_weights(6, seed)
    basis = rng.normal(size=(4, 6, ndim)) if basis == "given" else basis
    problem = mdsjax.make_problem(delta, ndim, weights=weights, basis=basis, **options)
    return problem, *rng.normal(size=(2, problem.size)) / 2, delta


def same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * max(1, np.abs(expected).max()))


def at_most(smaller, larger):
    assert np.linalg.eigvalsh(larger - smaller)[0] > -1e-10 * max(1, np.abs(larger).max(), np.abs(smaller).max())


@pytest.mark.parametrize(("basis", "ndim"), [("centered", 2), ("triangular", 3), ("given", 2)])
@given(seed=SEEDS)
def test_stress_derivatives_and_inequalities(basis, ndim, seed):
    problem, theta, xi, delta = draw(seed, basis, ndim)
    b, h, p = (f(theta, problem) for f in (closed_form.b_matrix, closed_form.h_matrix, closed_form.p_matrix))
    eye, third = np.eye(problem.size), closed_form.third(theta, problem)
    same(problem.loss(theta), 1 - theta @ b @ theta + theta @ theta / 2)
    same(derivatives.gradient(theta, problem), theta - b @ theta)
    same(derivatives.hessian(theta, problem), eye - h)
    same(derivatives.hvp(theta, problem, xi), xi - h @ xi)
    same(derivatives.third(theta, problem), third)
    same(derivatives.third_directional(theta, problem, xi), third @ xi @ xi @ xi)

    ratios = squareform(delta) / pdist(problem.to_config(theta))
    for smaller, larger in [(0 * h, h), (h, b), (p, eye)]:
        at_most(smaller, larger)
    at_most((1 - ratios.max()) * eye + ratios.max() * p, eye - h)
    at_most(eye - h, (1 - ratios.min()) * eye + ratios.min() * p)
    other = closed_form.b_matrix(xi, problem)
    assert xi @ other @ theta <= theta @ b @ theta <= (theta @ other @ theta + xi @ other @ xi) / 2


@SETTINGS
@given(seed=SEEDS, r=st.floats(0.1, 2))
def test_rstress_derivatives(basis, ndim, seed, r):
    problem, theta, _, _ = draw(seed, basis, ndim, loss="rstress", r=r)
    b, c, s, t = closed_form.rstress_matrices(theta, problem)
    same(derivatives.gradient(theta, problem), 4 * r * (c - b) @ theta)
    same(derivatives.hessian(theta, problem), 4 * r * (t - s))
    same(s @ theta, (2 * r - 1) * b @ theta)
    same(t @ theta, (4 * r - 1) * c @ theta)
    for matrix, least in ((s, 0.5), (t, 0.25)):
        if r >= least:
            at_most(0 * matrix, matrix)


def test_sstress_has_the_matrices_of_r_one():
    problem, theta, _, _ = draw(0, "centered", 2, loss="sstress")
    matrices = closed_form.rstress_matrices(theta, problem)
    same(derivatives.hessian(theta, problem), 4 * (matrices.T - matrices.S))


def test_reference_derivatives_along_a_line():
    given = {name: np.array(value) for name, value in CASES["metric.derivatives"]["inputs"].items()}
    problem = mdsjax.make_problem(given["delta"], given["X"].shape[1], weights=given["w"])
    theta, xi = problem.to_theta(given["X"]), problem.to_theta(given["Z"])
    values = [
        problem.loss(theta),
        derivatives.gradient(theta, problem) @ xi,
        derivatives.hvp(theta, problem, xi) @ xi,
        derivatives.third_directional(theta, problem, xi),
    ]
    check("metric.derivatives", values=np.array(values) * (given["w"] @ given["delta"] ** 2))


def test_what_cannot_fit_is_refused_with_size_and_alternative():
    problem = mdsjax.make_problem(mdsjax.Features(np.random.default_rng(0).normal(size=(2100, 2))), 1000)
    theta = np.zeros(problem.size)
    for function, instead in [(derivatives.hessian, "hvp"), (derivatives.third, "third_directional")]:
        with pytest.raises(mdsjax.InputError, match=rf"GB.*{instead}"):
            function(theta, problem)
    with pytest.raises(mdsjax.InputError, match="GB"):
        closed_form.b_matrix(theta, problem)
