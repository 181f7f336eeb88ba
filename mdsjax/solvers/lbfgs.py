"""Limited-memory BFGS with one evaluation in each step."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..core.arrays import Array, Scalar, matmul, pytree, select, static
from ..errors import whole_number
from ..native.calls import accelerated, call_kernel
from .base import Objective, Solver, State, accepted, decrease, negligible


class Memory(NamedTuple):
    """The compact form of Byrd, Nocedal and Schnabel, in a ring. Products replace the two loops."""

    trial: Array  # the point to evaluate next
    vectors: Array  # (2k, m): the moves S, then the changes Y
    table: Array  # flat, so that a native step has few buffers to pass


class _Table(NamedTuple):
    inverse: Array  # of the triangle of SY' (k, k), in ring order
    curvatures: Array  # the diagonal of SY' (k,)
    scale: Array
    stored: Array  # counts from k again once it would reach 2k
    length: Array  # the share of the quasi-Newton step to try next


def _next_trial(state: State, moves: Array, changes: Array, table: _Table) -> Array:
    first = matmul(table.inverse, matmul(moves, state.grad))
    middle = table.scale * (state.grad - matmul(first, changes))
    second = matmul(table.curvatures * first - matmul(changes, middle), table.inverse)
    return _along(state.theta, (middle + matmul(second, moves)), table.length)


def _along(theta: Array, uphill: Array, length: Scalar) -> Array:
    # θ is of order one, so a longer step than that is never the right one.
    reach = jnp.maximum(jnp.linalg.norm(theta), 1)
    return theta - uphill * (length / jnp.maximum(jnp.linalg.norm(uphill) / reach, 1))


def _advance(state: State, loss: Array, grad: Array) -> State:
    """Take in the loss and gradient at the trial point, and propose the next."""
    theta, vectors, flat = state.extra
    k, trial = len(vectors) // 2, State(theta, loss, grad, (), state.stalled)
    inverse, curvatures, (scale, stored, length) = flat[: k * k].reshape(k, k), flat[k * k : -3], flat[-3:]
    move, change = trial.theta - state.theta, trial.grad - state.grad
    promised, fall, curvature = -jnp.sum(move * state.grad), decrease(state, trial), jnp.sum(move * change)
    success = (promised > 0) & (fall > 1e-4 * promised)
    convex = curvature > 1e-6 * jnp.linalg.norm(move) * jnp.linalg.norm(change)
    shorter = jnp.where(promised > fall, jnp.clip(promised / (2 * (promised - fall)), 0.1, 0.5), 0.5)
    length = jnp.where(success, jnp.where(convex, 1, 3 * length), shorter * length)

    useful = success & convex
    slot = (jnp.arange(k, dtype=flat.dtype) == stored % k) & useful
    inverse = jnp.where(slot[:, None] | slot[None], 0, inverse)
    column = jnp.where(slot, 1, -matmul(inverse, matmul(vectors[:k], change))) / curvature
    inverse, curvatures = jnp.where(slot[None], column[:, None], inverse), jnp.where(slot, curvature, curvatures)
    moves, changes = (
        jnp.where(slot[:, None], new[None], old) for new, old in ((move, vectors[:k]), (change, vectors[k:]))
    )
    scale = jnp.where(useful, curvature / jnp.sum(change**2), scale)
    stored = jnp.where(useful, jnp.where(stored + 1 < 2 * k, stored + 1, k), stored)

    # When the remembered curvature misleads, fall back on the gradient.
    spent = ~success & (~(promised > 0) | negligible(move, state.theta))
    forget = (spent | (length < 1e-6)) & (stored > 0)
    kept = _Table(inverse, curvatures, scale, stored, length)
    table = select(forget, _Table(jnp.zeros_like(inverse), curvatures, *np.array([1, 0, 1], flat.dtype)), kept)
    reached = select(success, accepted(state, trial), state._replace(extra=()))
    flat = jnp.concatenate([part.ravel() for part in table])
    memory = Memory(_next_trial(reached, moves, changes, table), jnp.concatenate([moves, changes]), flat)
    return reached._replace(extra=memory, stalled=spent & ~forget)


def advance_natively(state: State, loss: Array, grad: Array, sizes: Array | None = None) -> tuple[State, Array]:
    """Also gives the gradient norm. `sizes` are k, the length of θ, and how much of that is not padding.

    With a table of zeros, the trial is taken as the start.
    """
    carried, size = (state.theta, state.loss, state.grad, *state.extra), len(state.theta)
    sizes = np.array([len(state.extra.vectors) // 2, size, size], np.int32) if sizes is None else sizes
    results = [(part.shape, part.dtype) for part in (*carried, np.int32(0), state.loss)]
    theta, lowest, slope, *memory, stalled, norm = call_kernel(
        "lbfgs", results, *carried, loss, grad, sizes, in_place=6
    )
    return State(theta, lowest, slope, Memory(*memory), stalled > 0), norm


_advance_fast = accelerated(_advance, lambda *args: advance_natively(*args)[0])


@pytree
class LBFGS(Solver):
    """The default: quasi-Newton for every loss, level and model. It never accepts a rise in loss.

    A step is one pass over the pairs; a rejected trial counts as a step and is retried shorter.
    For stress the first step is the Guttman transform. `memory` is the number of steps remembered.
    """

    memory: int = static(8)

    def init(self, problem: Objective, theta: Array) -> State:
        k, state = whole_number("memory", self.memory, 1), State.at(problem, theta)
        table = np.array([0] * (k * k + k) + [1, 0, 1], theta.dtype)
        return state._replace(
            extra=Memory(_along(theta, state.grad, 1), jnp.zeros((2 * k, len(theta)), theta.dtype), jnp.asarray(table))
        )

    def step(self, problem: Objective, state: State) -> State:
        advance = _advance_fast if state.theta.dtype.itemsize >= 4 else _advance
        return advance(state, *problem.value_and_grad(state.extra.trial))
