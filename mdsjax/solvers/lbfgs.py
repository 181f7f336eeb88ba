"""Limited-memory BFGS with one evaluation in each step."""

from typing import NamedTuple

import jax.numpy as jnp

from ..core.arrays import Array, matmul, pytree, select, static
from ..errors import whole_number
from .base import Objective, Solver, State, accepted, decrease, negligible


class _Memory(NamedTuple):
    """The compact form of Byrd, Nocedal and Schnabel, in a ring. Products replace the two loops."""

    moves: Array  # S (k, m)
    changes: Array  # Y (k, m)
    inverse: Array  # the inverse of the triangle of SY' (k, k), in ring order
    curvatures: Array  # the diagonal of SY' (k,)
    scale: Array
    stored: Array
    length: Array  # the share of the quasi-Newton step to try next

    def direction(self, gradient: Array) -> Array:
        first = matmul(self.inverse, matmul(self.moves, gradient))
        middle = self.scale * (gradient - matmul(first, self.changes))
        second = matmul(self.curvatures * first - matmul(self.changes, middle), self.inverse)
        return -(middle + matmul(second, self.moves))

    def remembering(self, move: Array, change: Array, useful: Array) -> "_Memory":
        slot = (jnp.arange(len(self.curvatures)) == self.stored % len(self.curvatures)) & useful
        curvature = jnp.sum(move * change)
        inverse = jnp.where(slot[:, None] | slot, 0, self.inverse)
        column = jnp.where(slot, 1, -matmul(inverse, matmul(self.moves, change))) / curvature
        return self._replace(
            moves=jnp.where(slot[:, None], move, self.moves),
            changes=jnp.where(slot[:, None], change, self.changes),
            inverse=jnp.where(slot, column[:, None], inverse),
            curvatures=jnp.where(slot, curvature, self.curvatures),
            scale=jnp.where(useful, curvature / jnp.sum(change**2), self.scale),
            stored=self.stored + useful,
        )


@pytree
class LBFGS(Solver):
    """The default: quasi-Newton for every loss, level and model. It never accepts a rise in loss.

    A step is one pass over the pairs; a rejected trial counts as a step and is retried shorter.
    For stress the first step is the Guttman transform. `memory` is the number of steps remembered.
    """

    memory: int = static(8)

    def init(self, problem: Objective, theta: Array) -> State:
        k, one = whole_number("memory", self.memory, 1), jnp.ones((), theta.dtype)
        blank = jnp.zeros((k, len(theta)), theta.dtype)
        inverse = jnp.zeros((k, k), theta.dtype)
        return State.at(problem, theta, _Memory(blank, blank, inverse, inverse[0], one, jnp.int32(0), one))

    def step(self, problem: Objective, state: State) -> State:
        memory = state.extra
        direction = memory.direction(state.grad)
        # θ is of order one, so a longer step than that is never the right one.
        reach = jnp.maximum(jnp.linalg.norm(state.theta), 1)
        move = direction * memory.length / jnp.maximum(jnp.linalg.norm(direction) / reach, 1)
        trial = State.at(problem, state.theta + move)
        promised, fall = -jnp.sum(move * state.grad), decrease(state, trial)
        success = (promised > 0) & (fall > 1e-4 * promised)

        change = trial.grad - state.grad
        convex = jnp.sum(move * change) > 1e-6 * jnp.linalg.norm(move) * jnp.linalg.norm(change)
        shorter = jnp.where(promised > fall, jnp.clip(promised / (2 * (promised - fall)), 0.1, 0.5), 0.5)
        length = jnp.where(success, jnp.where(convex, 1, 3 * memory.length), shorter * memory.length)
        memory = memory.remembering(move, change, success & convex)

        # When the remembered curvature misleads, fall back on the gradient.
        spent = ~success & (~(promised > 0) | negligible(move, state.theta))
        forget = (spent | (length < 1e-6)) & (memory.stored > 0)
        memory = memory._replace(
            inverse=jnp.where(forget, 0, memory.inverse),
            scale=jnp.where(forget, 1, memory.scale),
            stored=jnp.where(forget, 0, memory.stored),
            length=jnp.where(forget, 1, length),
        )
        reached = select(success, accepted(state, trial), state._replace(extra=()))
        return reached._replace(extra=memory, stalled=spent & ~forget)
