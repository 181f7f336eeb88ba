"""Checks of values, on the host. Every message names the cause and the place."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..core.arrays import Array, is_traced
from ..errors import InputError, some

Labels = Sequence[Any]
_BLOCK = 256


def as_numbers(values: Any, name: str) -> Array:
    """A floating-point array, with NaN for masked, None and NA entries. Tracers pass through."""
    if isinstance(values, jax.Array | list | tuple) and is_traced(values):
        values = jax.numpy.asarray(values)
        return values.astype(jax.numpy.result_type(values, float))
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if array.dtype in (np.float32, np.float64):
        return array
    if array.dtype.kind in "biuf":
        return array.astype(np.float32 if array.dtype == np.float16 else np.float64)
    if array.ndim == 0:
        hint = "; mdsjax.read(path) reads a file" if array.dtype.kind == "U" or hasattr(values, "open") else ""
        raise InputError(f"{name} must be an array of numbers, not {type(values).__name__}{hint}")
    if array.dtype.kind == "c":
        raise InputError(f"{name} holds complex numbers")
    numbers = np.empty(array.shape)
    for place, value in np.ndenumerate(array):
        try:
            numbers[place] = np.nan if value is None or repr(value) == "<NA>" else float(value)
        except (TypeError, ValueError):
            raise InputError(f"{name} has {str(value)!r} at position {place}, which is not a number") from None
    return numbers


def unique_labels(labels: Any, name: str) -> list[Any]:
    labels = [label.item() if isinstance(label, np.generic) else label for label in labels]
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        raise InputError(f"{name}: the labels {some(repeated)} occur more than once")
    return labels


def frame_labels(values: Any) -> tuple[list[Any] | None, list[Any] | None]:
    """Row and column labels of a DataFrame; None for other arrays and for the default 0, 1, 2, ..."""

    def of(axis: Any) -> list[Any] | None:
        labels = None if axis is None else list(axis)
        return None if labels is None or labels == list(range(len(labels))) else labels

    if not hasattr(values, "iloc"):
        return None, None
    return of(values.index), of(getattr(values, "columns", None))


def positions(wanted: Labels, offered: Labels, name: str) -> np.ndarray:
    """Where each of `wanted` stands in `offered`, which must hold the same labels.

    434 and "434" match, since pandas reads a row label as a number and a header as text.
    """
    if list(wanted) == list(offered):
        return np.arange(len(wanted))
    place = {str(label): k for k, label in enumerate(unique_labels(offered, name))}
    known = {str(label) for label in unique_labels(wanted, name)}
    absent = [label for label in wanted if str(label) not in place]
    unknown = [label for label in offered if str(label) not in known]
    if absent or unknown:
        parts = [f"{word} {some(found)}" for word, found in (("missing", absent), ("unknown", unknown)) if found]
        raise InputError(f"{name}: the labels do not match ({'; '.join(parts)})")
    return np.array([place[str(label)] for label in wanted], int)


def named(labels: Labels, chosen: np.ndarray) -> str:
    """The first few labels at which a mask is true."""
    return some([labels[i] for i in np.flatnonzero(chosen).tolist()])


def check_range(values: np.ndarray, name: str, pair: Any, allowance: float = 0) -> bool:
    """Refuse negative and infinite entries. Returns whether any is below zero by rounding alone.

    `pair` turns the position of an entry into the names of its two objects.
    """
    low, high = (f.reduce(values, axis=None, initial=0) for f in (np.fmin, np.fmax))
    if np.isinf(low) or np.isinf(high):
        bad, cause = np.isinf(values), "infinite values (NaN marks a missing pair)"
    elif low < -allowance * high:
        bad, cause = values < -allowance * high, "negative values"
    else:
        return bool(low < 0)
    first = np.unravel_index(np.argmax(bad), bad.shape)
    raise InputError(f"{name} has {cause}: {values[first]:g} at {pair(*first)} and {bad.sum() - 1} more")


def slack_for(values: np.ndarray) -> float:
    """The error, relative to the largest entry, that rounding at the input's precision explains."""
    sample = values.ravel()[:: max(values.size // 10_000, 1)]
    with np.errstate(over="ignore"):
        single = np.array_equal(sample, sample.astype(np.float32), equal_nan=True)
    whole = np.array_equal(sample, np.round(sample), equal_nan=True)
    return 4e-6 if values.dtype == np.float32 or (single and not whole) else 1e-10


def merge_halves(one: np.ndarray, other: np.ndarray, name: str, pair: Any, symmetrize: bool) -> np.ndarray:
    """Average the two readings of each pair, or take the one that is there."""
    gap = np.abs(one - other)
    if not symmetrize:
        allowed = slack_for(one) * np.fmax.reduce(one, axis=None, initial=0)
        if np.fmax.reduce(gap, axis=None, initial=0) > allowed:
            worst = np.unravel_index(np.nanargmax(gap), gap.shape)
            raise InputError(
                f"{name} is not symmetric: the worst pair is {pair(*worst)}, with {one[worst]:.10g} one way "
                f"and {other[worst]:.10g} the other; pass symmetrize=True to average the two"
            )
    gap /= 2
    np.nan_to_num(gap, copy=False)
    return np.add(gap, np.fmin(one, other), out=gap)


def _is_symmetric(matrix: np.ndarray) -> bool:
    def equal(a: np.ndarray, b: np.ndarray) -> bool:
        return np.array_equal(a, b) or np.array_equal(a, b, equal_nan=True)

    starts = range(0, len(matrix), _BLOCK)
    return all(
        equal(matrix[i : i + _BLOCK, j : j + _BLOCK], matrix[j : j + _BLOCK, i : i + _BLOCK].T)
        for i in starts
        for j in starts
        if i <= j
    )


def check_diagonal(diagonal: np.ndarray, others: np.ndarray, name: str, label: Any) -> None:
    """Objects that are further from themselves than from the others mean that these are similarities."""
    if not (diagonal > 0).any():
        return
    finite = np.isfinite(others)
    if np.nanmean(diagonal) >= np.sum(others, where=finite) / max(finite.sum(), 1):
        top = int(np.nanargmax(diagonal))
        raise InputError(
            f"the diagonal of {name} is not zero ({diagonal[top]:g} for {label(top)!r}), so these look like "
            "similarities; convert them with mdsjax.from_similarities"
        )


def mirrored_triangle(matrix: np.ndarray) -> np.ndarray:
    """If one triangle is nothing but zeros and NaN, it is padding: replace it with the other."""
    filled = (matrix > 0) | (matrix < 0)
    below = np.tri(len(matrix), k=-1, dtype=bool)
    for side in (below, below.T):
        if (filled & side.T).any() and not (filled & side).any():
            return np.where(side, matrix.T, matrix)
    return matrix


def symmetric_matrix(matrix: np.ndarray, name: str, labels: Labels, symmetrize: bool) -> np.ndarray:
    """The checked, symmetric form of a square matrix. Its diagonal means nothing."""

    def pair(i: int, j: int) -> str:
        return f"({labels[i]!r}, {labels[j]!r})"

    if np.diagonal(matrix).any():
        matrix = matrix.copy()
        np.fill_diagonal(matrix, 0)
    if check_range(matrix, name, pair, slack_for(matrix)):
        matrix = np.maximum(matrix, 0)
    if _is_symmetric(matrix):
        return matrix
    matrix = mirrored_triangle(matrix)
    return merge_halves(matrix, matrix.T, name, pair, symmetrize)


def check_connected(first: np.ndarray, second: np.ndarray, labels: Labels, anchors: Any = ()) -> None:
    """Every object must be tied to every other by a chain of observed pairs, or to an anchor."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    n, anchors = len(labels), np.asarray(anchors, int)
    ends = (np.concatenate([first, anchors[:-1]]), np.concatenate([second, anchors[1:]]))
    count, group = connected_components(coo_array((np.ones(len(ends[0]), bool), ends), (n, n)), directed=False)
    if count > 1:
        smallest = np.argsort(np.bincount(group), kind="stable")[:5]
        groups = "; ".join(f"[{named(labels, group == g)}]" for g in smallest)
        raise InputError(
            f"the objects fall into {count} groups that no observed pair connects, so their relative "
            f"position is unknown: {groups}{'; ...' if count > 5 else ''}. Fit each group by itself"
        )
