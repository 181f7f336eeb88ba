"""The loss where points coincide and it has no gradient."""

from typing import NamedTuple

import jax
import numpy as np

from .. import derivatives
from ..core.arrays import Array, xp
from ..core.losses import coincidence
from ..core.problem import Problem
from ..models.evaluation import evaluated
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64
from .precision import widen


class Coincident(NamedTuple):
    """One entry for each observed pair that coincides at θ and that a direction pulls apart."""

    target: np.ndarray
    weight: np.ndarray
    speed: np.ndarray


def _coinciding(problem: Problem, points: Array) -> Array:
    return problem.pairs.total(lambda _, square: xp.where(square <= coincidence(square), 1, 0), points)


def coincident_pairs(theta: np.ndarray, problem: Problem, direction: np.ndarray) -> Coincident:
    points = problem.points(theta)
    if not evaluated(_coinciding, problem, points):
        return Coincident(*np.zeros((3, 0)))
    moves = np.asarray(jax.jvp(problem.points, (theta,), (direction,))[1])
    require_memory(64 * problem.pairs.count, "listing the coincident pairs", "remove duplicate objects")
    first, second, delta, weight = map(np.asarray, problem.frozen(theta).pairs.listing())
    square = sum((column[first] - column[second]) ** 2 for column in points.T)
    close = (square <= coincidence(points)) & (delta >= 0) & (weight > 0)
    speed = np.linalg.norm(moves[first[close]] - moves[second[close]], axis=1)
    moving = speed > 1e-12 * np.abs(moves).max()
    target = np.asarray(problem.pair_loss.target(delta[close][moving]))
    return Coincident(target, weight[close][moving], speed[moving])


def kink_slope(theta: np.ndarray, problem: Problem, direction: np.ndarray) -> float:
    """What the coincident pairs add to the slope along `direction`."""
    pairs = coincident_pairs(theta, problem, direction)
    if not len(pairs.target):
        return 0.0
    slopes = np.asarray(problem.pair_loss.slope_at_zero(pairs.target))
    # An infinite fall is of lower order in the step than an infinite rise.
    return -np.inf if np.isneginf(slopes).any() else float(pairs.weight * pairs.speed @ slopes / problem.norm)


@in_float64
def directional_derivative(theta: Array, problem: Problem, direction: Array) -> float:
    """The one-sided derivative of the loss at θ (m,) along `direction` (m,), also where points coincide.

    For stress it is ξ'(θ − Γ(θ)) − Σwδ·d(ξ), summed over the coincident pairs. It can be infinite for
    the log loss and for r < ½.
    """
    theta, problem = widen(theta, problem)
    direction = np.asarray(problem.checked(direction))
    smooth = float(np.asarray(derivatives.gradient(theta, problem)) @ direction)
    return smooth + kink_slope(theta, problem, direction)
