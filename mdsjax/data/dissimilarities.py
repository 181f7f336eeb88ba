"""Labelled dissimilarities, and ways to get them from other data."""

import dataclasses
import math
import sys
from collections.abc import Hashable, Iterable, Sequence
from typing import Protocol, cast, get_args, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..errors import InputError, Option, choose
from .checks import mirrored_triangle, symmetric_where_one_sided
from .labels import Labels, frame_labels, positions, unique_labels
from .numbers import Sparse, Table, as_numbers, densified, is_traced
from .options import Conversion


@dataclasses.dataclass(frozen=True, eq=False)
class Dissimilarities:
    """A `matrix` (n, n) with its `labels` (n), accepted wherever `delta` is.

    `weights` has the matrix's shape or is None. With `sources` (m names) the matrix is (m, n, n).
    `reading` says how `read` understood the file.
    """

    matrix: np.ndarray | Sparse
    labels: Labels
    weights: np.ndarray | Sparse | None = None
    sources: Labels | None = None
    reading: str = dataclasses.field(default="", kw_only=True)
    _similar: bool = dataclasses.field(default=False, kw_only=True)  # the file called its values similarities
    _edges: np.ndarray | None = dataclasses.field(default=None, kw_only=True)  # (k, 2), if these are shortest paths

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.matrix, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        sources = "" if self.sources is None else f", {len(self.sources)} sources"
        return f"Dissimilarities({len(self.labels)} objects{sources}{'' if self.weights is None else ', weighted'})"


@runtime_checkable
class Identified(Protocol):
    """Such as scikit-bio's DistanceMatrix."""

    @property
    def data(self) -> np.ndarray: ...
    @property
    def ids(self) -> Labels: ...


MatrixLike = ArrayLike | Sparse | Dissimilarities | Identified


def refuse_similarities(values: object) -> None:
    if isinstance(values, Dissimilarities) and values._similar:
        convert = Option("similarities", True, "mdsjax.from_similarities")
        raise InputError("the file names its values as similarities; convert them with ", convert)


def _unpivoted(values: MatrixLike) -> MatrixLike:
    """Pivoting a list in which each pair stands once gives no row for the last object, and no column for the first."""
    if not isinstance(values, Table) or (across := getattr(values, "columns", None)) is None:
        return values
    down, across = list(values.index), list(across)
    if (
        set(down) == set(across)
        or not set(down) & set(across)
        or len({*down}) + len({*across}) < len(down) + len(across)
    ):
        return values
    try:
        labels = sorted({*down, *across})
    except TypeError:
        return values
    cells, place = as_numbers(values, "delta"), {label: k for k, label in enumerate(labels)}
    matrix = np.full((len(labels),) * 2, np.nan)
    matrix[np.ix_([place[label] for label in down], [place[label] for label in across])] = cells
    filled = np.nan_to_num(matrix) != 0
    hollow = len(down) == len(across) and not np.nan_to_num(np.diagonal(cells)).any()
    return values if hollow or (filled & filled.T).any() else Dissimilarities(symmetric_where_one_sided(matrix), labels)


def side_of_condensed(length: int) -> int | None:
    """The n for which n(n − 1)/2 is `length`."""
    n = (1 + math.isqrt(1 + 8 * length)) // 2
    return n if n * (n - 1) // 2 == length and n > 1 else None


def expand_condensed(condensed: np.ndarray, n: int) -> np.ndarray:
    if is_traced(condensed):
        matrix = sys.modules["jax.numpy"].zeros((n, n), condensed.dtype).at[np.triu_indices(n, 1)].set(condensed)
        return cast(np.ndarray, matrix + matrix.T)
    square, above = np.zeros((n, n), condensed.dtype), ~np.tri(n, dtype=bool)
    square[above] = square.T[above] = condensed
    return square


def labelled_square(values: MatrixLike, name: str) -> tuple[np.ndarray | Sparse, list[Hashable] | None]:
    """A square matrix, dense or sparse, and its labels if it has any, from any accepted form."""
    if isinstance(values, Identified) and not isinstance(values, Table | np.ndarray):
        values = Dissimilarities(np.asarray(values.data), list(values.ids))
    values = _unpivoted(values)
    rows, columns = frame_labels(values)
    if isinstance(values, Dissimilarities):
        if values.sources is not None:
            raise InputError(f"{name} holds {len(values.sources)} sources; use mdsjax.fit_individual")
        numbered = list(values.labels) == list(range(len(values.labels)))
        rows, values = None if numbered else list(values.labels), values.matrix
    matrix = values if isinstance(values, Sparse) else as_numbers(values, name)
    if matrix.ndim == 1 and (n := side_of_condensed(matrix.shape[0])):
        return expand_condensed(densified(matrix), n), rows if rows is not None and not isinstance(
            values, Table
        ) else None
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
        matrix = densified(matrix)[:, positions(rows, columns, f"the columns of {name}, against its rows")]
    return matrix, rows or columns


def from_similarities(
    similarities: MatrixLike, method: Conversion = "subtract", *, top: float | None = None
) -> np.ndarray | Dissimilarities:
    """Turn similarities (n, n), or condensed ones, into dissimilarities. Labels and NaN are kept.

    "subtract" gives `top` − s, where `top` defaults to the largest entry, the diagonal included.
    "gram" gives √(s_ii + s_jj − 2s_ij), for correlations, cosines and kernels. "log" gives
    −log(s / `top`), with zero similarity missing. Returns an array (n, n), or `Dissimilarities` if
    the input had labels.
    """
    choose("method", method, get_args(Conversion))
    if isinstance(similarities, Dissimilarities) and similarities.sources is not None:
        top = float(np.nanmax(similarities)) if top is None else top
        converted = [from_similarities(matrix, method, top=top) for matrix in np.asarray(similarities)]
        return dataclasses.replace(similarities, matrix=np.stack(converted), _similar=False)
    matrix, labels = labelled_square(similarities, "similarities")
    if isinstance(matrix, Sparse):
        raise InputError("similarities must be dense; for a sparse matrix convert its .data")
    matrix = matrix.astype(float)
    if np.asarray(similarities).ndim == 1:
        np.fill_diagonal(matrix, np.nan)
    matrix = mirrored_triangle(matrix)
    if np.isinf(matrix).any() or np.isnan(matrix).all():
        raise InputError("similarities must be finite numbers, with NaN for some pairs at most")
    largest = float(np.nanmax(matrix))
    if top is not None and top < largest:
        raise InputError(Option("top", top), f" is below the largest similarity, {largest:g}")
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
        return dataclasses.replace(similarities, matrix=delta, _similar=False)
    return delta if labels is None else Dissimilarities(delta, labels)


def from_pairs(rows: Table | Iterable[Sequence[object]]) -> Dissimilarities:
    """Sparse dissimilarities from K rows (first, second, delta) or (first, second, delta, weight).

    The names 0 to n − 1 are positions; any others are labels, kept in order of appearance.
    """
    from scipy.sparse import coo_array

    table = np.asarray(rows) if isinstance(rows, Table | np.ndarray) else np.array(list(rows), dtype=object)
    if table.ndim != 2 or table.shape[1] not in (3, 4):
        raise InputError("each row must be (first, second, delta) or (first, second, delta, weight)")
    ends, values = table[:, :2], as_numbers(table[:, 2:], "the list of pairs")
    numeric = ends.dtype.kind in "iuf" or all(isinstance(end, int | np.integer) for end in ends.flat)
    labels: Labels
    if numeric and np.array_equal(known := np.unique(ends), np.arange(len(known))):
        labels, index = list(range(len(known))), ends.astype(np.int64)
    else:
        place: dict[Hashable, int] = {}
        index = np.array([place.setdefault(end, len(place)) for end in ends.flat]).reshape(-1, 2)
        labels = unique_labels(place, "the list of pairs")
    n = len(labels)
    keys, counts = np.unique(index[:, 0] * n + index[:, 1], return_counts=True)
    if counts.max() > 1:
        i, j = divmod(int(keys[counts.argmax()]), n)
        raise InputError(f"the pair ({labels[i]!r}, {labels[j]!r}) is listed {counts.max()} times")
    matrices = [coo_array((column, tuple(index.T)), (n, n)) for column in values.T]
    return Dissimilarities(matrices[0], labels, *matrices[1:])
