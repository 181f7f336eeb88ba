"""Weighted isotonic regression.

Only the partition into level sets is searched for. The fit is then a mean within each set, which
JAX differentiates exactly, to any order.
"""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..native.calls import accelerated, call_kernel
from ..native.library import library
from ..runtime.trees import on_host, while_loop
from .arrays import Array, constant, divide, sums_at, xp


def set_sums(values: Array, sets: Array) -> Array:
    return sums_at(sets, values, len(sets))


def set_means(values: Array, weights: Array, sets: Array) -> Array:
    """For each entry, the weighted mean of its set."""
    return divide(*set_sums(xp.stack([weights * values, weights], axis=1), sets).T)[sets]


def partition_by_splitting(values: Array, weights: Array, ties: Array | None) -> Array:
    """Level sets as the lower convex hull of the cumulative sums.

    Each round splits every run at its deepest point below the chord, so rounds are logarithmic in
    number. Entries with equal `ties` may be reordered.
    """
    position = jnp.arange(len(values), dtype=jnp.int32)
    order = position
    if ties is not None:
        _, values, weights, order = lax.sort(tuple(map(jnp.asarray, (ties, values, weights, position))), num_keys=2)

    def split(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        opens, _ = carry
        sets = jnp.cumsum(opens, dtype=jnp.int32) - 1
        excess = weights * (values - set_means(values, weights, sets))
        depth = jnp.cumsum(excess) - excess
        depth = jnp.where(weights > 0, depth - set_sums(jnp.where(opens, depth, 0), sets)[sets], 0)
        deepest = jax.ops.segment_min(depth, sets, num_segments=len(sets))[sets]
        noise = 2 * jnp.finfo(values.dtype).eps * set_sums(weights * jnp.abs(values), sets)[sets]
        cuts = (depth == deepest) & (depth < -noise)
        return opens | cuts, cuts.any()

    opens, _ = while_loop(lambda carry: carry[1], split, (position == 0, jnp.bool_(True)))
    return jnp.zeros_like(position).at[order].set(jnp.cumsum(opens, dtype=jnp.int32) - 1)


def partition_with_scipy(values: Array, weights: Array, ties: Array | None) -> np.ndarray:
    from scipy.optimize import isotonic_regression

    order = np.arange(len(values)) if ties is None else np.lexsort((values, ties))
    lightest, heaviest = weights.min(), weights.max()
    if not heaviest > 0:
        return np.zeros(len(values), np.int32)
    if lightest == heaviest:
        edges = isotonic_regression(values[order]).blocks
    else:
        used = np.flatnonzero(weights[order] > 0)
        inner = isotonic_regression(values[order[used]], weights=weights[order[used]]).blocks[1:-1]
        edges = np.r_[0, used[inner], len(values)]
    sets = np.empty(len(values), np.int32)
    sets[order] = np.repeat(np.arange(len(edges) - 1, dtype=np.int32), np.diff(edges))
    return sets


def partition_natively(values: Array, weights: Array, ties: Array | None) -> Array:
    inputs = (np.array([len(values), ties is not None], np.int32), values, weights, *([] if ties is None else [ties]))
    return cast(Array, call_kernel("level_sets", [(values.shape, np.int32)], *inputs)[0])


def level_sets(values: Array, weights: Array, ties: Array | None = None) -> Array:
    """The set (K,) of each entry in the isotonic regression of `values` (K,)."""
    values, weights = constant((values, weights))
    if on_host(values, weights, ties):
        return (partition_natively if library() else partition_with_scipy)(values, weights, ties)
    return accelerated(partition_by_splitting, partition_natively)(values, weights, ties)
