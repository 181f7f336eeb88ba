"""De Leeuw, "Pictures of Stress"."""

import numpy as np
import pytest
from support import CASES, EQUAL4, SHAPES, approx, check, slope, steps_until

import mdsjax
from mdsjax.analysis import Landscape

ORDER = CASES["pictures.basins"]["order"]


@pytest.fixture(scope="module")
def plane():
    return Landscape(EQUAL4, SHAPES["square"], SHAPES["triangle"])


def test_the_five_stationary_points(plane):
    points = plane.stationary_points()
    assert [point.kind for point in points] == [name.split("_")[1] for name in ORDER]
    for name, point in zip(ORDER, points):
        eigenvalues = {"eigB": point.b_eigenvalues[::-1], "eigHess": point.hessian_eigenvalues[::-1]}
        check(f"pictures.{name}", theta=point.theta, stress=point.stress, circle_d2=point.curvature, **eigenvalues)


def test_basins_and_newtons_45_saddles(plane):
    found = {}
    for name, solver in (("smacof", "majorization"), ("newton", "newton")):
        basins = plane.basins(solver)
        histories = mdsjax.solve_many(plane.problem, basins.starts, solver, tol=0, history=True).history
        found[f"{name}_counts"] = counts = np.bincount(basins.reached, minlength=5)
        found[f"{name}_saddles"] = counts[1] + counts[3]
        found[f"{name}_mean_iterations"] = np.mean([steps_until(history, 1e-15)[0] for history in histories])
    check("pictures.newton_saddles", **found)
    check("pictures.basins", **found)


def test_grid_circle_and_rays(plane):
    grid = plane.grid((0.1, 2), (-1, 1), 5)
    assert grid.stress[1, 3] == approx(plane.problem.loss(np.array([grid.x[3], grid.y[1]])), 1e-12)
    at = plane.circle(1.0)
    assert at.slope == approx(slope(lambda a: plane.circle(a).rho, 1.0, 1), 1e-6)
    assert at.curvature == approx(slope(lambda a: plane.circle(a).slope, 1.0, 1), 1e-6)
    (angle,), pairs = plane.rays()
    config = plane.problem.to_config(np.array([np.sin(angle), np.cos(angle)]))
    assert pairs.tolist() == [[0, 1]] and np.allclose(config[0], config[1])


def test_plane_search_solves_a_plane_in_one_step(plane):
    end = mdsjax.solve(plane.problem, np.array([0.1, 1.2]), "plane_search", max_steps=1)
    assert end.loss == approx(0.0285954792, abs=1e-8)
