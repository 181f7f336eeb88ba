"""One dimension, where a minimum is an order of the points.

Given an order, stress is least at x = V⁺t, where t_i = Σ_j wδ·sign(x_i − x_j). A gain is measured by Σt_i²/V_ii,
which is exact for equal weights.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Array
from ..core.problem import Problem, pooled_distances
from ..native.calls import call_kernel
from ..native.library import library
from ..runtime.programs import run_compiled
from ..runtime.trees import while_loop


def reorder_in_jax(order: Array, pull: Array, degree: Array) -> tuple[Array, Array]:
    """Move points to their best rank until none gains. Returns the order, and t by point."""
    n = len(order)
    slots = jnp.arange(n)

    def insert(point: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        order, t, moved = map(jnp.asarray, carry)
        here = jnp.argmax(order == point)
        right, left = slots > here, slots < here
        swing = 2 * pull[point][order] * jnp.where(right, 1, -1)

        def passing(values: Array) -> Array:
            """Sums over the points passed on the way to each slot."""
            running = jnp.cumsum(values)
            return jnp.where(right, running - running[here], running[here] - values[here] - running + values)

        own = passing(swing)
        gain = own * (2 * t[point] + own) / degree[point] + passing(swing * (swing - 2 * t[order]) / degree[order])
        there = jnp.argmax(gain)
        there = jnp.where(gain[there] > 1e-12 * jnp.sum(t**2 / degree), there, here)
        passed = (right & (slots <= there)) | (left & (slots >= there))
        t = t.at[order].add(-jnp.where(passed, swing, 0)).at[point].add(jnp.sum(jnp.where(passed, swing, 0)))
        source = (
            slots + ((slots >= here) & (slots < there)).astype(int) - ((slots <= here) & (slots > there)).astype(int)
        )
        return order[source].at[there].set(point.astype(order.dtype)), t, moved | (there != here)

    def sweep(carry: tuple[tuple[Array, Array, Array], Array]) -> tuple[tuple[Array, Array, Array], Array]:
        return lax.fori_loop(0, n, insert, (*carry[0][:2], jnp.bool_(False))), carry[1] + 1

    rank = jnp.argsort(order)
    t: Array = jnp.sum(jnp.where(rank[:, None] > rank[None], pull, -pull), axis=1)
    return while_loop(lambda c: c[0][2] & (c[1] < 50), sweep, ((order, t, jnp.bool_(True)), 0))[0][:2]


class Line:
    def __init__(self, problem: Problem) -> None:
        ideal, weights = pooled_distances(problem)
        self.problem, self.pull, self.degree = problem, ideal * weights, weights.sum(axis=1)

    def reordered(self, config: np.ndarray) -> np.ndarray:
        """The configuration (n, 1) of the best order that moves of single points reach from `config`."""
        given = np.argsort(config[:, 0], kind="stable").astype(np.int32)
        if library():
            results = (given.shape, np.int32), (given.shape, self.pull.dtype)
            order, t = call_kernel("reorder", results, np.int32(len(given)), given, self.pull, self.degree)
        else:
            order, t = map(np.asarray, run_compiled(reorder_in_jax, given, self.pull, self.degree))
        return np.asarray(np.sort(t / self.degree)[np.argsort(order), None] * self.problem.length / self.problem.radius)
