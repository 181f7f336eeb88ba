"""De Leeuw's paper on the second derivatives of rStress."""

import numpy as np
import pytest
from support import CASES, GRUIJTER, NORMALISED, cases, check, steps_until, torgerson

import mdsjax
from mdsjax import analysis, derivatives


def problem_for(case):
    return mdsjax.make_problem(NORMALISED, loss="rstress", r=CASES[case].get("r", 0.5))


@pytest.mark.parametrize("case", cases("rstress.table1"))
def test_table_1_newton(case):
    problem = problem_for(case)
    start = mdsjax.classical_start(problem)
    steps, loss = steps_until(mdsjax.solve(problem, start, "newton", 0, 1000, history=True).history, 1e-15)
    theta = mdsjax.solve(problem, start, "newton", 0, steps).theta
    # The paper's Hessian is in the coordinates, where translation adds zero eigenvalues.
    unit = np.linalg.norm(problem.to_config(np.eye(16)[0]))
    lowest = min(np.linalg.eigvalsh(derivatives.hessian(theta, problem))[0] / unit**2, 0)
    check(case, iterations=steps, rstress=loss, min_hessian_eig=lowest)


@pytest.mark.parametrize("case", [*cases("rstress.table2"), "rstress.section7.metric"])
def test_table_2_majorized_newton(case):
    problem = problem_for(case)
    end = mdsjax.solve(problem, mdsjax.classical_start(problem), "majorized_newton", 0, 1000, history=True)
    steps, loss = steps_until(end.history, 1e-15)
    check(case, iterations=steps, rstress=loss)


@pytest.mark.parametrize("case", cases("rstress.table3"))
def test_table_3_scalar_majorization(case):
    problem = problem_for(case)
    end = mdsjax.solve(problem, problem.to_theta(torgerson(NORMALISED)), "scalar_majorization", 0, 100_000, True)
    steps, loss = steps_until(end.history, 1e-10)
    check(case, iterations=steps, rstress=loss)


@pytest.mark.parametrize("ties", ["primary", "secondary", "tertiary"])
def test_nonmetric_majorization(ties):
    metric, ordinal = mdsjax.make_problem(GRUIJTER), mdsjax.make_problem(GRUIJTER, level="ordinal", ties=ties)
    # The paper's first step comes before its first regression.
    first = mdsjax.solve(metric, mdsjax.classical_start(metric), "majorization", max_steps=1).theta
    steps, loss = steps_until(mdsjax.solve(ordinal, first, "majorization", 0, history=True).history, 1e-15)
    check(f"rstress.nonmetric.{ties}", iterations=steps + 1, rstress=loss)


@pytest.mark.parametrize("case", cases("rstress.best.r"))
def test_the_default_fit_finds_the_best_known_minimum(case):
    r = CASES[case]["r"]
    check(case, rstress=mdsjax.fit(GRUIJTER, loss="rstress", r=r, effort=8 if r == 2 else 1).loss)


def test_the_default_fit_finds_the_best_known_nonmetric_and_log_minima():
    check("rstress.best.nonmetric", rstress=mdsjax.fit(GRUIJTER, level="ordinal").loss)
    check("rstress.best.log", loss=mdsjax.fit(GRUIJTER, loss="log").raw_loss)


def test_sensitivity_ellipses():
    problem = mdsjax.make_problem(NORMALISED)
    theta = mdsjax.solve(problem, mdsjax.classical_start(problem)).theta
    check("rstress.ellipses", semi_axes=analysis.sensitivity(theta, problem, 0.001).semi_axes)
