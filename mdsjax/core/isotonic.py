"""Weighted isotonic regression.

Only the partition into level sets is searched for. The fit is then a mean within each set, which
JAX differentiates exactly, to any order.
"""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike

from ..native.calls import accelerated, call_kernel
from ..native.library import library
from ..runtime.trees import on_host, to_numpy, while_loop
from .arrays import Array, constant, divide, sums_at, xp

# Below this length the cost of calling back into Python exceeds what SciPy saves.
_CALLBACK_FROM = 1000
# NumPy sorts up to this many integers in registers.
_SORTED_RUN = 256


def set_sums(values: Array, sets: Array, ordered: bool = True) -> Array:
    return sums_at(sets, values, len(sets), ordered)


def set_means(values: Array, weights: Array, sets: Array, ordered: bool = True) -> Array:
    """For each entry, the weighted mean of its set."""
    return divide(*set_sums(xp.stack([weights * values, weights], axis=1), sets, ordered).T)[sets]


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
        deepest = jax.ops.segment_min(depth, sets, len(sets), indices_are_sorted=True)[sets]
        noise = 2 * jnp.finfo(values.dtype).eps * set_sums(weights * jnp.abs(values), sets)[sets]
        cuts = (depth == deepest) & (depth < -noise)
        return opens | cuts, cuts.any()

    opens, _ = while_loop(lambda carry: carry[1], split, (position == 0, jnp.bool_(True)))
    return jnp.zeros_like(position).at[order].set(jnp.cumsum(opens, dtype=jnp.int32) - 1)


def _order_within_ties(values: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """np.lexsort((values, ties)), several times sooner, through one sort of packed integers."""
    index_bits = max(len(values) - 1, 1).bit_length()
    value_bits = 62 - index_bits - int(ties[-1]).bit_length()
    low, spread = values.min(), np.ptp(values)
    if value_bits < 8 or not 0 < spread < np.inf:
        return np.lexsort((values, ties))
    keys = ((values - low) * (0.999 * 2.0**value_bits / spread)).astype(np.int64)
    keys |= np.left_shift(ties, value_bits, dtype=np.int64)
    keys <<= index_bits
    keys |= np.arange(len(values))
    if len(keys) < _SORTED_RUN * int(ties[-1]):
        # With short ties, sorted runs barely overlap, so merging them costs a fraction of one long sort.
        keys[: len(keys) - len(keys) % _SORTED_RUN].reshape(-1, _SORTED_RUN).sort()
        keys.sort(kind="stable")
    else:
        keys.sort()
    order = keys & (2**index_bits - 1)
    keys >>= index_bits
    if not (keys[1:] == keys[:-1]).any():
        return np.asarray(order)
    # Values closer than the packing resolves can be out of order; sort their ties again, exactly.
    wrong = (np.diff(values[order]) < 0) & (ties[1:] == ties[:-1])
    if wrong.any():
        again = np.flatnonzero(np.isin(ties, ties[1:][wrong]))
        order[again] = again[np.lexsort((values[again], ties[again]))]
    return np.asarray(order)


def partition_with_scipy(values: Array, weights: Array, ties: Array | None) -> np.ndarray:
    from scipy.optimize import isotonic_regression

    untied = ties is None or ties[-1] == len(ties) - 1
    order = np.arange(len(values)) if untied else _order_within_ties(np.asarray(values), np.asarray(ties))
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


def _partition_by_callback(values: Array, weights: Array, ties: Array | None) -> Array:
    """For a CPU without the native kernels, where splitting is fifteen times slower.

    `jax.pure_callback` makes JAX arrays of its arguments, and can wait for ever on the pool in which it runs. This
    callback sees raw buffers, and asks nothing of JAX.
    """
    try:
        from jax.experimental.buffer_callback import buffer_callback
    except ImportError:
        return partition_by_splitting(values, weights, ties)

    def fill(_: object, sets: ArrayLike, *buffers: ArrayLike | None) -> None:
        with np.errstate(all="ignore"):
            np.asarray(sets)[:] = partition_with_scipy(*to_numpy(cast(tuple[Array, Array, Array], buffers)))

    call = buffer_callback(fill, jax.ShapeDtypeStruct(values.shape, np.int32), vmap_method="sequential")
    return cast(Array, call(values, weights, ties))


def partition_natively(values: Array, weights: Array, ties: Array | None) -> Array:
    inputs = (np.array([len(values), ties is not None], np.int32), values, weights, *([] if ties is None else [ties]))
    return cast(Array, call_kernel("level_sets", [(values.shape, np.int32)], *inputs)[0])


def level_sets(values: Array, weights: Array, ties: Array | None = None) -> Array:
    """The set (K,) of each entry in the isotonic regression of `values` (K,)."""
    values, weights = constant((values, weights))
    if on_host(values, weights, ties):
        return (partition_natively if library() else partition_with_scipy)(values, weights, ties)
    if not library() and len(values) >= _CALLBACK_FROM:
        choices = {"cpu": _partition_by_callback, "default": partition_by_splitting}
        return cast(Array, lax.platform_dependent(values, weights, ties, **choices))
    return accelerated(partition_by_splitting, partition_natively)(values, weights, ties)
