"""A problem as a few flat buffers, whose sizes are run-time values: one program serves many problems.

With the native kernels a step of L-BFGS is two calls, and knows nothing of n, ndim, the loss, the level or the model.
Only the lengths of the buffers are compiled in, and those are rounded up to a few classes.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple, Self, cast

import jax.numpy as jnp
import numpy as np

from ..core.arrays import Array, pytree, static
from ..core.problem import Problem
from ..native.calls import call_kernel
from ..native.layout import Layout
from ..runtime.trees import DType, aligned_zeros, on_device
from ..solvers.base import State
from ..solvers.lbfgs import Memory, advance_natively

# From here on a copy of the data costs more than the program that it would spare.
_LARGEST_ARENA = 2**20


def size_class(size: int, least: int, factor: int) -> int:
    while least < size:
        least *= factor
    return least


def _arena(arrays: Sequence[Array], dtype: DType, room: int) -> tuple[np.ndarray, ...]:
    """The arrays end to end, in one padded buffer unless they are large."""
    if sum(array.size for array in arrays) > room:
        return tuple(np.asarray(array, dtype) for array in arrays)
    arena, at = aligned_zeros((room,), dtype), 0
    for array in arrays:
        arena[at : (at := at + array.size)] = np.asarray(array).reshape(-1)
    return (arena,)


class Packed(NamedTuple):
    header: Array
    sizes: Array  # of L-BFGS's memory, of the padded θ, and of θ
    numbers: Array  # the six of `Layout.reals`
    ints: tuple[Array, ...]
    reals: tuple[Array, ...]

    @classmethod
    def of(cls, problem: Problem, layout: Layout, memory: int, dtype: DType) -> Self:
        needed = max(sum(array.size for array in arrays) for arrays in (layout.ints, layout.reals))
        room = min(size_class(needed, 2**15, 8), _LARGEST_ARENA)
        sizes = np.array([memory, size_class(problem.size, 256, 4), problem.size], np.int32)
        numbers = np.array([problem.pair_loss.parameter, problem.norm, problem.radius, layout.basis.gain, 0, 0], dtype)
        buffers = on_device((_arena(layout.ints, np.int32, room), _arena(layout.reals, dtype, room)))
        return cls(layout.header(), sizes, numbers, *buffers)

    def penalised(self, penalty: Array) -> Self:
        return self._replace(numbers=jnp.concatenate([self.numbers[:4], penalty]))

    def value_and_grad(self, theta: Array) -> tuple[Array, Array]:
        results = ((), theta.dtype), (theta.shape, theta.dtype)
        value, gradient = call_kernel("objective", results, theta, self.numbers, *self.reals, self.header, *self.ints)
        return value, gradient


@pytree
class PackedLBFGS:
    """Leaves XLA next to nothing to compile or to run between the kernels."""

    memory: int = static()

    def init(self, problem: Packed, theta: Array) -> State:
        k, zeros = self.memory, functools.partial(jnp.zeros, dtype=theta.dtype)
        memory = Memory(theta, zeros((2 * k, len(theta))), zeros(k * k + k + 3))
        return self.step(problem, State(theta, zeros(()), theta, (memory, None)))

    def step(self, problem: Packed, state: State) -> State:
        memory = state.extra[0]
        state, norm = advance_natively(
            state._replace(extra=memory), *problem.value_and_grad(memory.trial), problem.sizes
        )
        return state._replace(extra=(state.extra, norm))

    def gradient_norm(self, state: State) -> Array:
        return cast(Array, state.extra[1])
