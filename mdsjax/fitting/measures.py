"""The figures that describe a finished fit."""

import math
from typing import NamedTuple

from ..core.arrays import Array, safe_sqrt
from ..core.problem import Problem
from ..runtime.trees import jit, to_numpy


class Measures(NamedTuple):
    loss: float
    raw_loss: float
    stress1: float
    shares: Array  # (sources·n,): half the loss of each point's pairs
    collapsed: Array  # the share of weight on pairs that are far closer than their dissimilarity suggests


def kruskal(cross: float, squares: float, distances: float, residuals: float) -> float:
    """Stress-1 from Σwd̂d, Σwd̂², Σwd² and Σw(d̂ − d)², with d̂ at its best scale; exact near zero."""
    return math.sqrt(max(residuals - (squares - cross) ** 2 / squares, 0) / distances) if distances > 0 else 1.0


@jit
def _sums(problem: Problem, theta: Array) -> tuple[tuple[Array, ...], Array, Array, Array]:
    loss, points = problem.pair_loss, problem.points(theta)
    to_stored_units = loss.ideal_distance(problem.pairs.unit) / problem.pairs.unit

    def visit(target: Array, weight: Array, square: Array) -> tuple[object, Array]:
        disparity, distance = loss.dissimilarity(target), safe_sqrt(square) * to_stored_units
        terms = (disparity * distance, disparity**2, distance**2, (disparity - distance) ** 2)
        return tuple(weight * term for term in terms), weight * loss.value(target, square)

    def is_collapsed(delta: Array, square: Array) -> Array:
        return (square < (0.05 * problem.radius) ** 2) & (9 * square < loss.ideal_distance(delta) ** 2)

    sums = problem.sweep(visit, points)
    collapsed = 0 if problem.transformation is None else problem.pairs.total(is_collapsed, points)
    factor = loss.raw_factor(problem.pairs.unit) * problem.pairs.weight_unit
    return sums.totals, sums.degree / 2, factor, collapsed / problem.weight_sum


def measure_fit(problem: Problem, theta: Array) -> Measures:
    totals, shares, factor, collapsed = to_numpy(_sums(problem, theta))
    raw, norm = float(shares.sum()), float(problem.norm)
    return Measures(raw / norm, raw * float(factor), kruskal(*map(float, totals)), shares / norm, collapsed)
