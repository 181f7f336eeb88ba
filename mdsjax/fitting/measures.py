"""The figures that describe a finished fit."""

import math
from typing import NamedTuple

from ..core.arrays import Array, safe_sqrt, xp
from ..core.problem import Problem
from ..models.evaluation import evaluated


class Measures(NamedTuple):
    loss: float
    raw_loss: float
    stress1: float
    shares: Array  # (sources·n,): half the loss of each point's pairs
    degenerate: bool  # the fit is close because many pairs are far nearer than their dissimilarity suggests


def kruskal(cross: float, squares: float, distances: float, residuals: float) -> float:
    """Stress-1 from Σwd̂d, Σwd̂², Σwd² and Σw(d̂ − d)², with d̂ at its best scale; exact near zero."""
    return math.sqrt(max(residuals - (squares - cross) ** 2 / squares, 0) / distances) if distances > 0 else 1.0


def _sums(problem: Problem, theta: Array) -> tuple[tuple[Array, ...], Array, Array]:
    """What `kruskal` takes, the points' shares, and the factor from the loss to the raw loss."""
    loss, points = problem.pair_loss, problem.points(theta)
    to_stored_units = loss.ideal_distance(problem.pairs.unit) / problem.pairs.unit

    def visit(target: Array, weight: Array, square: Array) -> tuple[object, Array]:
        disparity, distance = loss.dissimilarity(target), safe_sqrt(square) * to_stored_units
        terms = (disparity * distance, disparity**2, distance**2, (disparity - distance) ** 2)
        return tuple(weight * term for term in terms), weight

    shares = problem.shares(points)
    if loss.name == "stress":
        # The sums follow from the loss and its slope along the map, which the native kernels give.
        residuals, excess = shares.sum(), xp.sum(points * problem.descend(points)[1]) / 2
        totals = (1 + excess - residuals, xp.ones_like(residuals), 1 + 2 * excess - residuals, residuals)
    else:
        totals = problem.sweep(visit, points).totals
    return totals, shares, loss.raw_factor(problem.pairs.unit) * problem.pairs.weight_unit * problem.norm


def _collapsed(problem: Problem, theta: Array) -> Array:
    def is_collapsed(delta: Array, square: Array) -> Array:
        close = (square < (0.05 * problem.radius) ** 2) & (9 * square < problem.pair_loss.ideal_distance(delta) ** 2)
        return xp.where(close, 1, 0)

    return problem.pairs.total(is_collapsed, problem.points(theta)) / problem.weight_sum


def measure_fit(problem: Problem, theta: Array) -> Measures:
    problem, penalty = problem.in_points(theta)
    totals, shares, factor = evaluated(_sums, problem, theta)
    loss, stress1 = float(shares.sum()), kruskal(*map(float, totals))
    suspect = problem.transformation is not None and stress1 < 0.02
    collapsed = suspect and bool(_collapsed(problem, theta) > 0.05)
    return Measures(loss * float(penalty), loss * float(factor), stress1, shares * penalty, collapsed)
