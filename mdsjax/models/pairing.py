"""From what users pass as `delta` and `weights` to checked pairs."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arrays import Array, is_traced, namespace
from ..core.features import FeaturePairs, Features, distances, feature_pairs
from ..core.pairs import ListedPairs, Pairs, power_of_two_unit, rounding_of
from ..core.tiles import dense_pairs
from ..data.checks import (
    Labels,
    check_connected,
    check_diagonal,
    check_range,
    merge_halves,
    positions,
    slack_for,
    symmetric_matrix,
)
from ..data.dissimilarities import Dissimilarities, is_sparse, labelled_square
from ..errors import InputError
from ..runtime.memory import require_memory

# Up to here the matrix of a `Features` is small, and computing it once beats computing it every pass.
STORE_FEATURES_UP_TO = 2000
DENSE_INSTEAD = "pass a sparse matrix of selected pairs, or mdsjax.Features(X), maybe with landmarks="


class Data(NamedTuple):
    pairs: Pairs
    labels: Labels


def _fold_traced(matrix: Array) -> Array:
    """What `symmetric_matrix` does, for values that cannot be looked at."""
    above = jnp.triu(jnp.ones(matrix.shape, bool), 1)
    filled = matrix > 0
    unused = (above & ~(filled & above).any()) | (above.T & ~(filled & above.T).any())
    known = ~jnp.isnan(matrix) & ~unused & (above | above.T)
    values, count = jnp.where(known, matrix, 0), known.astype(matrix.dtype)
    count = count + count.T
    return jnp.where(count > 0, (values + values.T) / jnp.maximum(count, 1), jnp.nan)


def aligned_weights(weights: Any, labels: Labels | None, n: int, name: str) -> Any:
    """The square matrix of weights, in the order of delta."""
    matrix, own = labelled_square(weights, name)
    if labels is not None and own is not None:
        order = positions(labels, own, name)
        matrix = (matrix.tocsr() if is_sparse(matrix) else matrix)[order][:, order]
    if matrix.shape[0] != n:
        raise InputError(f"{name} is for {matrix.shape[0]} objects, but the dissimilarities are for {n}")
    return matrix


def checked_square(
    delta: Array, weights: Any, labels: Labels, symmetrize: bool, source: str = ""
) -> tuple[Array, Array | None]:
    """Symmetric dense dissimilarities and weights."""
    if is_traced(delta):
        delta = _fold_traced(delta)
    else:
        check_diagonal(np.diagonal(delta), delta, f"delta{source}", labels.__getitem__)
        delta = symmetric_matrix(delta, f"delta{source}", labels, symmetrize)
    if weights is None:
        return delta, None
    if is_traced(weights):
        return delta, _fold_traced(weights)
    weights = weights.toarray().astype(float) if is_sparse(weights) else weights
    return delta, symmetric_matrix(weights, f"weights{source}", labels, symmetrize)


def stacked_pairs(delta: Array, weights: Array | None, dtype: Any, square: bool = True) -> Pairs:
    """Pairs from a checked stack (sources, n, n), or of rectangles."""
    complete = square and weights is None and not is_traced(delta) and not np.isnan(delta.min())
    return dense_pairs(delta, weights, dtype, rounding_of(delta.dtype), complete=complete, square=square)


def _merged_entries(matrix: Any, name: str, labels: Labels, symmetrize: bool) -> tuple[Array, Array]:
    """Sorted keys i·n + j with i < j, and values, of the stored entries."""
    n, entries = matrix.shape[0], matrix.tocoo(copy=True)
    entries.sum_duplicates()
    rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
    values = entries.data.astype(np.result_type(entries.dtype, np.float32))
    if name == "delta":
        own = rows == columns
        check_diagonal(values[own], values[~own], name, lambda k: labels[rows[own][k]])
    stored = (rows != columns) & ~np.isnan(values)
    rows, columns, values = rows[stored], columns[stored], values[stored]
    check_range(values, name, lambda k: f"({labels[rows[k]]!r}, {labels[columns[k]]!r})", slack_for(values))
    keys, slot = np.unique(np.minimum(rows, columns) * n + np.maximum(rows, columns), return_inverse=True)
    halves = np.full((2, len(keys)), np.nan, values.dtype)
    halves[(rows > columns).astype(int), slot] = np.maximum(values, 0)

    def pair(k: int) -> str:
        return f"({labels[keys[k] // n]!r}, {labels[keys[k] % n]!r})"

    return keys, merge_halves(halves[0], halves[1], name, pair, symmetrize)


def listed_pairs(first: Array, second: Array, delta: Array, weights: Array, n: int, dtype: Any) -> ListedPairs:
    unit, weight_unit = (power_of_two_unit(values.astype(dtype)) for values in (delta, weights))
    return ListedPairs(
        first.astype(np.int32),
        second.astype(np.int32),
        (delta / unit).astype(dtype),
        (weights / weight_unit).astype(dtype),
        unit=unit,
        weight_unit=weight_unit,
        rounding=np.asarray(rounding_of(delta.dtype), dtype),
        n=n,
        scalable=True,
    )


def _sparse_pairs(matrix: Any, weights: Any, labels: Labels, symmetrize: bool, dtype: Any) -> Pairs:
    n = matrix.shape[0]
    keys, delta = _merged_entries(matrix, "delta", labels, symmetrize)
    if weights is None:
        chosen = np.ones(len(keys))
    elif is_sparse(weights):
        weight_keys, values = _merged_entries(weights, "weights", labels, symmetrize)
        _, here, there = np.intersect1d(keys, weight_keys, assume_unique=True, return_indices=True)
        chosen = np.zeros(len(keys))
        chosen[here] = values[there]
    else:
        weights = _fold_traced(weights) if is_traced(weights) else weights
        weights = weights if is_traced(weights) else symmetric_matrix(weights, "weights", labels, symmetrize)
        chosen = namespace(weights).nan_to_num(weights[keys // n, keys % n])
    return listed_pairs(keys // n, keys % n, delta, chosen, n, dtype)


def _working_dtype(*arrays: Any) -> Any:
    floats = [array.dtype for array in arrays if array is not None and jnp.issubdtype(array.dtype, jnp.floating)]
    return jax.dtypes.canonicalize_dtype(floats[0] if floats else np.float64)


def read_data(delta: Any, weights: Any = None, *, symmetrize: bool = False, dtype: Any = None) -> Data:
    """Check one matrix in any accepted form. `dtype` defaults to that of `delta`."""
    if isinstance(delta, Features):
        n, labels = len(delta.X), delta.labels
        if n < 2:
            raise InputError("X has one row; at least two objects are needed")
        dtype = dtype or _working_dtype(delta.X)
        if n > STORE_FEATURES_UP_TO and weights is None:
            return Data(feature_pairs(delta, dtype), labels or range(n))
        matrix, symmetrize = distances(delta.X.astype(dtype), metric=delta.metric), True
        if not is_traced(matrix):
            matrix = np.asarray(matrix)
            if np.isnan(matrix).any():
                raise InputError("the metric returned NaN")
    else:
        if weights is None and isinstance(delta, Dissimilarities):
            weights = delta.weights
        shape: Any = getattr(delta, "shape", ())
        if len(shape) in (1, 2) and not is_sparse(delta):
            entries = 2 * shape[0] if len(shape) == 1 else shape[0] * shape[1]
            require_memory(entries * (12 if weights is None else 24), "this dense matrix", DENSE_INSTEAD)
        matrix, labels = labelled_square(delta, "delta")
        dtype = dtype or _working_dtype(matrix)
    n = matrix.shape[0]
    if weights is not None:
        numbered = range(n) if hasattr(delta, "iloc") else None
        weights = aligned_weights(weights, labels or numbered, n, "weights")
    names = labels or range(n)
    if is_sparse(matrix):
        return Data(_sparse_pairs(matrix, weights, names, symmetrize, dtype), names)
    matrix, weights = checked_square(matrix, weights, names, symmetrize)
    return Data(stacked_pairs(matrix[None], None if weights is None else weights[None], dtype), names)


def check_usable(data: Data, loss: Any, anchors: Any = ()) -> None:
    """Refuse data that are well formed but determine no configuration. Traced data cannot be checked."""
    pairs, labels = data
    if is_traced(pairs):
        return
    if isinstance(pairs, FeaturePairs):
        if loss == "log" and len(np.unique(pairs.features[: pairs.n], axis=0)) < pairs.n:
            raise InputError("the log loss needs positive dissimilarities, but X has duplicate rows")
        return
    if pairs.complete and loss != "log":
        delta = pairs.delta  # type: ignore[attr-defined]
    else:
        first, second, delta, weights = pairs.listing()
        observed = (delta >= 0) & (weights > 0)
        if not observed.any():
            raise InputError("no pair is observed: every dissimilarity is missing or has weight zero")
        first, second, delta = first[observed] % pairs.n, second[observed] % pairs.n, delta[observed]
        if not pairs.complete:
            check_connected(first, second, labels, anchors)
        if loss == "log" and not delta.all():
            k = np.argmin(delta)
            raise InputError(
                f"the log loss needs positive dissimilarities, but the pair ({labels[first[k]]!r}, "
                f"{labels[second[k]]!r}) is zero; make zeros NaN or use another loss"
            )
    if not delta.max() > 0:
        raise InputError("all dissimilarities are zero, so there is nothing to scale")
