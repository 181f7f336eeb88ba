"""The one checked form in which data go down to the models."""

import dataclasses
import math
import sys
from collections.abc import Callable
from typing import cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, Option, choose
from .checks import check_connected, check_diagonal, check_range, merge_halves, slack_for, symmetric_matrix
from .dissimilarities import Dissimilarities, MatrixLike, labelled_square, refuse_similarities
from .features import Features, prepared_rows
from .labels import Labels, positions
from .numbers import Indices, Sparse, Table, densified, is_traced
from .options import Form, Weighting

DeltaLike = MatrixLike | Features
# Raises if so many bytes, for what, cannot be had; the last argument says what to do instead.
MemoryGuard = Callable[[float, str, str], None]
POWERS: dict[Weighting, int] = {"sammon": 1, "elastic": 2}
DENSE_INSTEAD = "pass a sparse matrix of selected pairs, or mdsjax.Features(X), maybe with landmarks"


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    """Symmetric, aligned and not negative. NaN is missing.

    By `form`, `delta` is (sources, n, n), (sources, rows, columns), one value for each of `ends`, or the
    table of `features`. The `weights` are shaped alike; for features they are (1, n, n).
    """

    form: Form
    labels: Labels
    delta: np.ndarray
    weights: np.ndarray | None = None
    ends: tuple[Indices, ...] = ()
    features: Features | None = None
    sources: Labels | None = None
    weighting: Weighting | None = None  # still to be applied, since the dissimilarities of features are not yet known


def _fold_traced(matrix: np.ndarray) -> np.ndarray:
    """What `symmetric_matrix` does, for values that cannot be looked at."""
    jnp = sys.modules["jax.numpy"]
    above = jnp.triu(jnp.ones(matrix.shape, bool), 1)
    filled = matrix > 0
    unused = (above & ~(filled & above).any()) | (above.T & ~(filled & above.T).any())
    known = ~jnp.isnan(matrix) & ~unused & (above | above.T)
    values, count = jnp.where(known, matrix, 0), known.astype(matrix.dtype)
    count = count + count.T
    folded: np.ndarray = jnp.where(count > 0, (values + values.T) / jnp.maximum(count, 1), np.nan)
    return folded


def aligned_weights(weights: MatrixLike, labels: Labels | None, n: int, name: str) -> np.ndarray | Sparse:
    """The square matrix of weights, in the order of delta."""
    matrix, own = labelled_square(weights, name)
    if labels is not None and own is not None:
        order = positions(labels, own, name)
        matrix = (matrix.tocsr() if isinstance(matrix, Sparse) else matrix)[order][:, order]
    if matrix.shape[0] != n:
        raise InputError(f"{name} is for {matrix.shape[0]} objects, but the dissimilarities are for {n}")
    return matrix


def symmetric(matrix: np.ndarray | Sparse, name: str, labels: Labels, symmetrize: bool = False) -> np.ndarray:
    """The checked dense form of weights, or of dissimilarities whose diagonal has been looked at."""
    matrix = densified(matrix, 0)
    return _fold_traced(matrix) if is_traced(matrix) else symmetric_matrix(matrix, name, labels, symmetrize)


def checked_delta(delta: np.ndarray, name: str, labels: Labels, symmetrize: bool) -> np.ndarray:
    if not is_traced(delta):
        check_diagonal(np.diagonal(delta), delta, name, labels.__getitem__)
    return symmetric(delta, name, labels, symmetrize)


def _merged_entries(matrix: Sparse, name: str, labels: Labels, symmetrize: bool) -> tuple[np.ndarray, np.ndarray]:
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


def _listed(matrix: Sparse, weights: np.ndarray | Sparse | None, labels: Labels, symmetrize: bool) -> Observations:
    n = len(labels)
    keys, delta = _merged_entries(matrix, "delta", labels, symmetrize)
    chosen = np.full(len(keys), float(weights is None))
    if isinstance(weights, Sparse):
        weight_keys, values = _merged_entries(weights, "weights", labels, symmetrize)
        _, here, there = np.intersect1d(keys, weight_keys, assume_unique=True, return_indices=True)
        chosen[here] = values[there]
    elif weights is not None:
        chosen = symmetric(weights, "weights", labels, symmetrize)[keys // n, keys % n]
        chosen = chosen.__array_namespace__().nan_to_num(chosen)
    return Observations(form="list", labels=labels, delta=delta, weights=chosen, ends=np.divmod(keys, n))


def weighting_in(weights: object) -> Weighting | None:
    return cast(Weighting, choose("weights", weights, get_args(Weighting))) if isinstance(weights, str) else None


def weighted(data: Observations, weighting: Weighting | None) -> Observations:
    """With the weights multiplied by 1/δ or 1/δ²."""
    if weighting is None or data.form == "features":
        return dataclasses.replace(data, weighting=weighting)
    delta, xp = data.delta, data.delta.__array_namespace__()
    weights = 1 if data.weights is None else data.weights
    if not is_traced(delta, weights):
        zeros = (delta == 0) & (np.asarray(weights) > 0)
        if (found := np.argwhere(np.triu(zeros, 1) if data.form == "square" else zeros)).size:
            i, j = (end[found[0, 0]] for end in data.ends) if data.form == "list" else found[0, 1:]
            j += delta.shape[1] if data.form == "rectangle" else 0
            raise InputError(
                Option("weights", weighting),
                f" divides by the dissimilarity, which is zero for the pair ({data.labels[i]!r}, {data.labels[j]!r}); "
                "merge duplicates, or make the pair NaN",
            )
    inverse = xp.where(delta > 0, 1 / xp.where(delta > 0, delta, 1), 0)
    return dataclasses.replace(data, weights=weights * inverse ** POWERS[weighting], weighting=None)


def observe(delta: DeltaLike, weights: MatrixLike | None, symmetrize: bool, guard: MemoryGuard) -> Observations:
    """Check one matrix in any accepted form."""
    if (weighting := weighting_in(weights)) is not None:
        return weighted(observe(delta, None, symmetrize, guard), weighting)
    matrix: np.ndarray | Sparse
    if isinstance(delta, Features):
        matrix, own = delta.X, delta.labels
        if matrix.shape[0] < 2:
            raise InputError("X has one row; at least two objects are needed")
    else:
        refuse_similarities(delta)
        if weights is None and isinstance(delta, Dissimilarities):
            weights = delta.weights
        shape: tuple[int, ...] = getattr(delta, "shape", ())
        if len(shape) in (1, 2) and not isinstance(delta, Sparse):
            entries = 2 * shape[0] if len(shape) == 1 else math.prod(shape)
            guard(entries * (12 if weights is None else 24), "this dense matrix", DENSE_INSTEAD)
        matrix, own = labelled_square(delta, "delta")
    n, aligned = matrix.shape[0], None
    labels = own or range(n)
    if weights is not None:
        aligned = aligned_weights(weights, labels if isinstance(delta, Table) else own, n, "weights")
    if isinstance(delta, Features):
        data = Observations(form="features", labels=labels, delta=delta.X, features=delta)
    elif isinstance(matrix, Sparse):
        return _listed(matrix, aligned, labels, symmetrize)
    else:
        data = Observations(
            form="square", labels=labels, delta=checked_delta(matrix, "delta", labels, symmetrize)[None]
        )
    if aligned is None:
        return data
    return dataclasses.replace(
        data, weights=symmetric(aligned, "weights", labels, symmetrize or data.form == "features")[None]
    )


def check_usable(data: Observations, needs_positive: bool, anchors: ArrayLike = ()) -> None:
    """Refuse data that are well formed but determine no configuration. Traced data cannot be checked."""
    delta, labels, n = data.delta, data.labels, len(data.labels)
    if is_traced(delta, data.weights):
        return
    if data.form == "features":
        if needs_positive and data.features and len(np.unique(prepared_rows(data.features), axis=0)) < n:
            raise InputError("the log loss needs positive dissimilarities, but X has duplicate rows")
        return
    rows = delta.shape[1] if data.form == "rectangle" else 0
    if rows:
        labels = [f"{'row' if k < rows else 'column'} {label}" for k, label in enumerate(labels)]

    def ends(chosen: np.ndarray) -> tuple[np.ndarray, ...]:
        if data.form == "list":
            return tuple(end[chosen] for end in data.ends)
        first, second = np.nonzero(chosen.any(axis=0) if rows else np.triu(chosen.any(axis=0), 1))
        return first, second + rows

    if data.form == "list" or data.weights is not None or needs_positive or np.isnan(delta.min()):
        observed = (delta >= 0) & (True if data.weights is None else data.weights > 0)
        first, second = ends(observed)
        if not len(first):
            raise InputError("no pair is observed: every dissimilarity is missing or has weight zero")
        check_connected(first, second, labels, anchors)
        if needs_positive and len((zeros := ends(observed & (delta == 0)))[0]):
            raise InputError(
                f"the log loss needs positive dissimilarities, but the pair ({labels[zeros[0][0]]!r}, "
                f"{labels[zeros[1][0]]!r}) is zero; make zeros NaN or use another loss"
            )
        delta = delta[observed]
    if not delta.max() > 0:
        raise InputError("all dissimilarities are zero, so there is nothing to scale")
