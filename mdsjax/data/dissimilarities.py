"""Labelled dissimilarities, and ways to get them from other data."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..core.arrays import Array, namespace
from ..errors import InputError, choose
from .checks import as_numbers, frame_labels, mirrored_triangle, positions, unique_labels


@dataclasses.dataclass(frozen=True, eq=False)
class Dissimilarities:
    """A `matrix` (n, n) with its `labels` (n), accepted wherever `delta` is.

    `weights` has the matrix's shape or is None. With `sources` (m names) the matrix is (m, n, n).
    """

    matrix: Any
    labels: list[Any]
    weights: Any = None
    sources: list[Any] | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.matrix, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        sources = "" if self.sources is None else f", {len(self.sources)} sources"
        return f"Dissimilarities({len(self.labels)} objects{sources}{'' if self.weights is None else ', weighted'})"


def is_sparse(values: Any) -> bool:
    return hasattr(values, "tocoo")


def side_of_condensed(length: int) -> int | None:
    """The n for which n(n − 1)/2 is `length`."""
    n = (1 + math.isqrt(1 + 8 * length)) // 2
    return n if n * (n - 1) // 2 == length and n > 1 else None


def expand_condensed(condensed: Array, n: int) -> Array:
    xp = namespace(condensed)
    if xp is np:
        from scipy.spatial.distance import squareform

        return squareform(condensed, checks=False)
    upper = xp.zeros((n, n), condensed.dtype).at[xp.triu_indices(n, 1)].set(condensed)
    return upper + upper.T


def labelled_square(values: Any, name: str) -> tuple[Any, list[Any] | None]:
    """A square matrix, dense or sparse, and its labels if it has any, from any accepted form."""
    rows, columns = frame_labels(values)
    if isinstance(values, Dissimilarities):
        if values.sources is not None:
            raise InputError(f"{name} holds {len(values.sources)} sources; use mdsjax.fit_individual")
        numbered = list(values.labels) == list(range(len(values.labels)))
        values, rows = values.matrix, None if numbered else list(values.labels)
    matrix = values if is_sparse(values) else as_numbers(values, name)
    if matrix.ndim == 1 and (n := side_of_condensed(matrix.shape[0])):
        return expand_condensed(matrix, n), rows if rows is not None and not hasattr(values, "iloc") else None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        hint = {
            2: " For features use mdsjax.Features(X), and for a rectangle of preferences mdsjax.fit_unfolding.",
            3: " For several sources use mdsjax.fit_individual.",
        }.get(matrix.ndim, "")
        raise InputError(
            f"{name} has shape {matrix.shape}, which is neither square (n, n) nor condensed (n(n-1)/2,).{hint}"
        )
    if matrix.shape[0] < 2:
        raise InputError(f"{name} has shape {matrix.shape}; at least two objects are needed")
    if rows is not None and len(rows) != matrix.shape[0]:
        raise InputError(f"{name} has {len(rows)} labels for {matrix.shape[0]} objects")
    if rows is not None and columns is not None and rows != columns:
        matrix = matrix[:, positions(rows, columns, f"the columns of {name}, against its rows")]
    return matrix, rows or columns


def from_similarities(similarities: Any, method: str = "subtract", *, top: float | None = None) -> Any:
    """Turn similarities (n, n), or condensed ones, into dissimilarities. Labels and NaN are kept.

    "subtract" gives `top` − s, where `top` defaults to the largest entry, the diagonal included.
    "gram" gives √(s_ii + s_jj − 2s_ij), for correlations, cosines and kernels. "log" gives
    −log(s / `top`), with zero similarity missing. Returns an array (n, n), or `Dissimilarities` if
    the input had labels.
    """
    choose("method", method, ("subtract", "gram", "log"))
    if isinstance(similarities, Dissimilarities) and similarities.sources is not None:
        top = float(np.nanmax(similarities.matrix)) if top is None else top
        converted = [from_similarities(matrix, method, top=top) for matrix in similarities.matrix]
        return dataclasses.replace(similarities, matrix=np.stack(converted))
    matrix, labels = labelled_square(similarities, "similarities")
    if is_sparse(matrix):
        raise InputError("similarities must be dense; for a sparse matrix convert its .data")
    matrix = matrix.astype(float)
    if np.ndim(similarities) == 1:
        np.fill_diagonal(matrix, np.nan)
    matrix = mirrored_triangle(matrix)
    if np.isinf(matrix).any() or np.isnan(matrix).all():
        raise InputError("similarities must be finite numbers, with NaN for some pairs at most")
    largest = float(np.nanmax(matrix))
    if top is not None and top < largest:
        raise InputError(f"top={top:g} is below the largest similarity, {largest:g}")
    top = largest if top is None else top
    if method == "gram":
        own = np.diag(matrix)
        squares = own[:, None] + own - 2 * matrix
        if np.isnan(own).any() or np.nanmin(squares) < -1e-6 * abs(largest):
            raise InputError("method='gram' needs a diagonal with s_ii + s_jj >= 2 s_ij; try 'subtract'")
        delta = np.sqrt(np.maximum(squares, 0))
    elif method == "log":
        if np.nanmin(matrix) < 0:
            raise InputError("method='log' needs similarities that are not negative; try 'subtract'")
        delta = np.log(top / np.where(matrix > 0, matrix, np.nan))
    else:
        delta = top - matrix
    np.fill_diagonal(delta, 0)
    if isinstance(similarities, Dissimilarities):
        return dataclasses.replace(similarities, matrix=delta)
    return delta if labels is None else Dissimilarities(delta, labels)


def from_pairs(rows: Iterable[Any]) -> Dissimilarities:
    """Sparse dissimilarities from K rows (first, second, delta) or (first, second, delta, weight).

    The names 0 to n − 1 are positions; any others are labels, kept in order of appearance.
    """
    from scipy.sparse import coo_array

    table = np.asarray(rows) if hasattr(rows, "shape") else np.array(list(rows), dtype=object)
    if table.ndim != 2 or table.shape[1] not in (3, 4):
        raise InputError("each row must be (first, second, delta) or (first, second, delta, weight)")
    ends, values = table[:, :2], as_numbers(table[:, 2:], "the list of pairs")
    numeric = ends.dtype.kind in "iuf" or all(isinstance(end, int | np.integer) for end in ends.flat)
    if numeric and np.array_equal(known := np.unique(ends), np.arange(len(known))):
        labels, index = list(range(len(known))), ends.astype(np.int64)
    else:
        place: dict[Any, int] = {}
        index = np.array([place.setdefault(end, len(place)) for end in ends.flat]).reshape(-1, 2)
        labels = unique_labels(place, "the list of pairs")
    n = len(labels)
    keys, counts = np.unique(index[:, 0] * n + index[:, 1], return_counts=True)
    if counts.max() > 1:
        i, j = divmod(int(keys[counts.argmax()]), n)
        raise InputError(f"the pair ({labels[i]!r}, {labels[j]!r}) is listed {counts.max()} times")
    matrices = [coo_array((column, tuple(index.T)), (n, n)) for column in values.T]
    return Dissimilarities(matrices[0], labels, *matrices[1:])
