"""The note on sstress in canonical form."""

import jax
import numpy as np
import pytest
from support import EQUAL4, GRUIJTER, SHAPES, approx, check, random_weights

import mdsjax
from mdsjax import analysis


@pytest.mark.parametrize(("case", "delta"), [("sstress.delta", GRUIJTER**0.5), ("sstress.delta2", GRUIJTER)])
def test_sphere_majorization_finds_the_best_value(case, delta):
    problem = mdsjax.make_problem(delta, loss="sstress")
    starts = mdsjax.random_starts(jax.random.key(0), problem, 30)
    check(case, sstress=mdsjax.solve_many(problem, starts, "sphere_majorization", tol=1e-6).loss.min())


def test_canonical_form():
    problem = mdsjax.make_problem(GRUIJTER, weights=random_weights(9), loss="sstress")
    form = analysis.canonical_form(problem)
    np.testing.assert_allclose(np.tensordot(form.weights * form.targets, form.matrices, 1), np.eye(16), atol=1e-12)
    z = np.linalg.qr(np.random.default_rng(0).normal(size=(16, 1)))[0][:, 0]
    assert problem.loss(form.to_theta(z)) == approx(1 - 1 / form.value(z), 1e-12)


def test_basis_of_two_configurations():
    problem = mdsjax.make_problem(EQUAL4, loss="sstress", basis=[SHAPES["square"], SHAPES["triangle"]])
    thetas, losses = analysis.sstress_in_plane(problem)
    check("sstress.plane", sstress=losses)
    assert max(np.linalg.norm(problem.value_and_grad(theta)[1]) for theta in thetas) < 1e-10


def test_two_terms():
    basis = np.random.default_rng(3).normal(size=(2, 3, 2))
    problem = mdsjax.make_problem([1, np.nan, 9], weights=[2, 1, 1], loss="sstress", basis=basis)
    theta, loss = analysis.sstress_two_terms(problem)
    searched = mdsjax.solve_many(problem, mdsjax.random_starts(jax.random.key(0), problem, 16)).loss.min()
    assert loss > 1e-6 and [loss, problem.loss(theta)] == approx([searched] * 2, abs=1e-12)
