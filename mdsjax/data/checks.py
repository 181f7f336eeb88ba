"""Checks of values, on the host. Every message names the cause and the place."""

from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, Option
from .labels import Labels, named

_BLOCK = 256
_OTHER_MEASURE = (", or if one side holds another measure, read the other with ", Option("triangle"))
_MEANT_AS_ZERO = ("; if they are estimates of zero, as in a table of Fst, read them with ", Option("negative", "zero"))


def check_range(values: np.ndarray, name: str, pair: Callable[..., str], allowance: float = 0) -> bool:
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
    advice = _MEANT_AS_ZERO * bool(name.startswith("delta") and -np.inf < -high / 2 < low < 0)
    raise InputError(f"{name} has {cause}: {values[first]:g} at {pair(*first)} and {bad.sum() - 1} more", *advice)


def slack_for(values: np.ndarray) -> float:
    """The error, relative to the largest entry, that rounding at the input's precision explains."""
    sample = values.ravel()[:: max(values.size // 10_000, 1)]
    with np.errstate(over="ignore"):
        single = np.array_equal(sample, sample.astype(np.float32), equal_nan=True)
    whole = np.array_equal(sample, np.round(sample), equal_nan=True)
    return 4e-6 if values.dtype == np.float32 or (single and not whole) else 1e-10


def merge_halves(
    one: np.ndarray, other: np.ndarray, name: str, pair: Callable[..., str], symmetrize: bool
) -> np.ndarray:
    """Average the two readings of each pair, or take the one that is there."""
    gap = np.abs(one - other)
    if not symmetrize:
        allowed = slack_for(one) * np.fmax.reduce(one, axis=None, initial=0)
        if np.fmax.reduce(gap, axis=None, initial=0) > allowed:
            worst = np.unravel_index(np.nanargmax(gap), gap.shape)
            raise InputError(
                f"{name} is not symmetric: the worst pair is {pair(*worst)}, with {one[worst]:.10g} one way "
                f"and {other[worst]:.10g} the other; pass ",
                Option("symmetrize", True),
                " to average the two",
                *_OTHER_MEASURE * name.startswith("delta"),
            )
    gap /= 2
    np.nan_to_num(gap, copy=False)
    return np.asarray(np.add(gap, np.fmin(one, other), out=gap))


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


def check_diagonal(diagonal: np.ndarray, others: np.ndarray, name: str, label: Callable[[int], Hashable]) -> None:
    """Objects that are further from themselves than from the others mean that these are similarities."""
    if not (diagonal > 0).any():
        return
    finite = np.isfinite(others)
    if np.nanmean(diagonal) >= np.sum(others, where=finite) / max(finite.sum(), 1):
        top = int(np.nanargmax(diagonal))
        raise InputError(
            f"the diagonal of {name} is not zero ({diagonal[top]:g} for {label(top)!r}), so these look like "
            "similarities; convert them with ",
            Option("similarities", True, "mdsjax.from_similarities"),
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


def check_connected(first: np.ndarray, second: np.ndarray, labels: Labels, anchors: ArrayLike = ()) -> None:
    """Every object must be tied to every other by a chain of observed pairs, or to an anchor."""
    n, held = len(labels), np.asarray(anchors, int)
    # Most data are joined up within a few steps, which takes less time to see than importing SciPy's graphs.
    reached = np.arange(n) == 0
    for _ in range(4):
        reached[second[reached[first]]] = reached[first[reached[second]]] = True
        if reached.all():
            return
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = (np.concatenate([first, held[:-1]]), np.concatenate([second, held[1:]]))
    count, group = connected_components(coo_array((np.ones(len(ends[0]), bool), ends), (n, n)), directed=False)
    if count > 1:
        smallest = np.argsort(np.bincount(group), kind="stable")[:5]
        groups = "; ".join(f"[{named(labels, group == g)}]" for g in smallest)
        raise InputError(
            f"the objects fall into {count} groups that no observed pair connects, so their relative "
            f"position is unknown: {groups}{'; ...' if count > 5 else ''}. Fit each group by itself"
        )


def symmetric_where_one_sided(matrix: np.ndarray) -> np.ndarray:
    """Fill a triangle of padding, and single missing cells, from the other side."""
    if _is_symmetric(matrix):
        matrix = matrix.copy()
    else:
        matrix = mirrored_triangle(matrix)
        matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    np.fill_diagonal(matrix, np.nan_to_num(np.diagonal(matrix)))
    return matrix
