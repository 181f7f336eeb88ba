"""De Leeuw, "Least Squares Metric Multidimensional Scaling"."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import EQUAL4, GRUIJTER, SHAPES, approx, check, optimally_scaled

import mdsjax
from mdsjax import analysis, closed_form, derivatives
from mdsjax.solvers import Hybrid, Majorization, Newton

TRIANGULAR, CENTERED = (mdsjax.make_problem(EQUAL4, basis=basis) for basis in ("triangular", "centered"))
# The paper's code has Σδ² = 1, which makes its θ smaller by √2.
STARTS = np.random.default_rng(0).chisquare(1, (2000, 5)) * 2**0.5


def stationary(name, problem, order=slice(None)):
    return problem.to_theta(optimally_scaled(SHAPES[name], EQUAL4)[order])


def spectrum(theta, problem):
    return np.linalg.eigvalsh(derivatives.hessian(theta, problem))


def guttman_spectrum(theta, problem):
    return np.linalg.eigvalsh(closed_form.b_matrix(theta, problem))[:: problem.ndim]


@pytest.mark.parametrize("name", SHAPES)
def test_four_points(name):
    triangular, theta = spectrum(stationary(name, TRIANGULAR), TRIANGULAR), stationary(name, CENTERED)
    check(f"metric.four.{name}", stress=CENTERED.loss(theta), min_hessian_eig=triangular[0])
    check(
        f"metric.four.{name}.basis_free",
        stress=CENTERED.loss(theta),
        hessian_eigs=spectrum(theta, CENTERED),
        VB_eigs=guttman_spectrum(theta, CENTERED),
        triangular_basis_hessian_eigs=triangular,
    )


def test_the_line_relabelled():
    theta = stationary("line", TRIANGULAR, [0, 1, 3, 2])
    check("metric.four.line.relabelled", min_hessian_eig=spectrum(theta, TRIANGULAR)[0])


def test_rates_of_convergence():
    def rate(problem, solver):
        near = stationary("square", problem) + 1e-3 * np.random.default_rng(0).normal(size=problem.size)
        steps = mdsjax.solve(problem, near, solver, tol=1e-10).steps
        before, after = (mdsjax.solve(problem, near, solver, 0, steps - k).grad_norm for k in (2, 0))
        return (after / before) ** 0.5

    found = {
        "triangular_a1": rate(TRIANGULAR, Majorization()),
        "triangular_a1_5": rate(TRIANGULAR, Majorization(1.5)),
        "triangular_a1_9": rate(TRIANGULAR, Majorization(1.9)),
        "triangular_a1_9_rescaled": rate(TRIANGULAR, Majorization(1.9, rescale=True)),
        "configuration_space_a1": rate(CENTERED, Majorization()),
    }
    check("metric.rates", **found)
    check("metric.rates.printed", rate=[found["triangular_a1"], found["triangular_a1_5"]])


@jax.jit
def run_as_the_paper_does(solver, tol):
    """Stop at the largest entry of θ − Γ(θ), and count the final check."""

    def run(theta):
        def unfinished(carry):
            return (jnp.abs(carry[0].grad).max() >= tol * 2**0.5) & (carry[1] < 20_000)

        start = (solver.init(TRIANGULAR, theta), 1)
        state, count = jax.lax.while_loop(unfinished, lambda c: (solver.step(TRIANGULAR, c[0]), c[1] + 1), start)
        return state.loss, count

    return jax.lax.map(run, STARTS)


@pytest.mark.parametrize(
    ("case", "solver", "tol"),
    [
        ("newton", Newton(), 1e-6),
        ("newton_1e-10", Newton(), 1e-10),
        ("majorization", Majorization(), 1e-6),
        ("majorization_1e-10", Majorization(), 1e-10),
        ("relax1.5", Majorization(1.5), 1e-6),
        ("relax1.9", Majorization(1.9), 1e-6),
        ("hybrid10", Hybrid(10), 1e-6),
        ("hybrid25", Hybrid(25), 1e-6),
    ],
)
def test_table_of_runs(case, solver, tol):
    losses, counts = run_as_the_paper_does(solver, tol)
    percent = [100 * np.mean(np.abs(losses - stress) < 1e-5) for stress in (0.0285954792, 0.0669872981, 1 / 6)]
    found = {"percent_square_triangle_line_other": [*percent, 100 - sum(percent)], "mean_iterations": counts.mean()}
    check(f"metric.table.{case}", **found)
    if case == "relax1.9":
        check("metric.table.relax1.9.printed", percent=percent, mean_iterations=counts.mean())


def test_configuration_space_always_finds_the_square():
    starts = CENTERED.to_theta(TRIANGULAR.to_config(STARTS))
    ends = mdsjax.solve_many(CENTERED, starts, "majorization", tol=1e-6 * 2**0.5)
    square = 100 * np.mean(np.abs(ends.loss - 0.0285954792) < 1e-5)
    check("metric.four.configuration_space", percent_square=square, mean_iterations=ends.steps.mean() + 1)


def test_the_triangular_basis_has_a_spurious_minimum():
    configs, losses = np.random.default_rng(0).normal(size=(2000, 3, 2)), {}
    for basis in ("triangular", "centered"):
        problem = mdsjax.make_problem(np.ones(3), basis=basis)
        losses[basis] = mdsjax.solve_many(problem, problem.to_theta(configs), "majorization", tol=1e-10).loss
    check(
        "metric.three.spurious_minimum",
        spurious_stress=losses["triangular"].max(),
        percent_trapped_triangular=100 * np.mean(losses["triangular"] > 1e-6),
        percent_trapped_plain=100 * np.mean(losses["centered"] > 1e-6),
    )


def test_de_gruijter():
    problem = mdsjax.make_problem(GRUIJTER)
    start = mdsjax.classical_start(problem)
    end = mdsjax.solve(problem, start, "majorization")
    found = {"rate": analysis.diagnose(end.theta, problem).rate, "max_eig_VB": guttman_spectrum(end.theta, problem)[-1]}
    check("metric.gruijter.smacof", start_stress=problem.loss(start), stress=end.loss, **found)
    rates = []
    for last in range(9):
        order = np.r_[np.delete(np.arange(9), last), last]
        moved = mdsjax.make_problem(GRUIJTER[order][:, order], basis="triangular")
        rates.append(analysis.diagnose(moved.to_theta(problem.to_config(end.theta)[order]), moved).rate)
    check("metric.gruijter.triangular_rate", rate=rates)


@pytest.mark.parametrize(("case", "power"), [("gruijter", 1), ("gruijter_power3", 3), ("gruijter_power4", 4)])
def test_full_dimensional_scaling(case, power):
    full = analysis.full_dimensional(GRUIJTER**power)
    ranks = {"fds_rank": full.rank, "torgerson_rank": full.torgerson_rank}
    check(f"metric.fds.{case}", stress=full.loss, VB_eigs=[*full.eigenvalues, 0], **ranks)
    assert full.certified and full.lower_bound == approx(full.loss, abs=1e-9)


def test_certificate_for_three_points():
    full = analysis.full_dimensional([1, 1, 3])
    check("metric.certificate.three", stress=full.loss, VB_eigs=[*full.eigenvalues, 0])
    assert full.rank == 1 and mdsjax.fit([1, 1, 3]).diagnose().certified_global
