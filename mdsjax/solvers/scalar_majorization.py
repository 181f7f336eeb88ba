"""The scalar majorization of De Leeuw, Groenen and Mair, "Minimizing rStress using majorization"."""

import jax.numpy as jnp

from ..core.arrays import Array, divide, pytree
from ..core.bases import centre
from ..core.problem import Problem
from .base import Solver, State, require


@pytree
class ScalarMajorization(Solver):
    """X ← (B − αC + sI)X on the sphere ‖X‖ = 1, for rStress with any r. Monotone, and very slow.

    Every iterate, the first too, has its best scale.
    """

    def init(self, problem: Problem, theta: Array) -> State:
        require(self, problem.pair_loss.homogeneous, "stress, sstress or rstress")
        require(self, problem.basis.unrestricted, "the centered basis without restrictions")
        return State.at(problem, problem.rescaled(theta))

    def step(self, problem: Problem, state: State) -> State:
        loss, r = problem.pair_loss, problem.pair_loss.r
        points = centre(problem.points(state.theta))
        size = jnp.linalg.norm(points)
        alpha = size ** (2 * r)

        def visit(target: Array, weight: Array, square: Array) -> tuple[tuple[Array, Array], Array]:
            steepness = divide(loss.fitted(square) ** 2, square)
            return (weight * steepness, weight * target), weight * loss.slope(target, square)

        sums = problem.sweep(visit, points)
        steepness, target_sum = sums.totals[0] * (size / alpha) ** 2, sums.totals[1]
        shift = jnp.where(
            r >= 0.5,
            2 * alpha * (4 * r - 1) * 4**r * problem.weight_sum,
            4 * alpha * steepness + 2 * (1 - 2 * r) * 2**r * target_sum,
        )
        moved = points - sums.product * size**2 / (2 * r * alpha * shift)
        theta = problem.basis.coordinates(moved / problem.radius, problem.laplacian)
        return State.at(problem, problem.rescaled(theta))
