"""Several matrices or rectangles, checked and brought into one order of objects."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, some
from .checks import check_range
from .dissimilarities import Dissimilarities, Identified, MatrixLike, labelled_square, refuse_similarities
from .labels import Labels, frame_labels, positions, unique_labels
from .numbers import Sparse, Table, as_numbers, densified
from .observations import MemoryGuard, Observations, aligned_weights, checked_delta, symmetric, weighted, weighting_in

SourcesLike = MatrixLike | Sequence[MatrixLike] | Mapping[Any, MatrixLike]


def _by_source(values: object, name: str) -> dict[Hashable, MatrixLike]:
    if isinstance(values, Dissimilarities) and values.sources is not None:
        weights = [None] * len(values.sources) if values.weights is None else list(densified(values.weights))
        parts = zip(values.sources, densified(values.matrix), weights)
        return {source: Dissimilarities(matrix, values.labels, w) for source, matrix, w in parts}
    if isinstance(values, Mapping):
        found = dict(values)
    elif isinstance(values, list | tuple) or (
        isinstance(values, Iterable) and not isinstance(values, Table) and getattr(values, "ndim", 0) > 1
    ):
        found = dict(enumerate(values))
    else:
        found = {}
    if not found:
        raise InputError(f"{name} must be an array with a leading axis of sources, or a list or dict of matrices")
    return found


def _weights_by_source(weights: Any, sources: Labels, single: bool) -> list[MatrixLike | None]:
    if weights is None or single:
        return [weights] * len(sources)
    given = _by_source(weights, "weights")
    if isinstance(weights, Mapping):
        order = positions(sources, list(given), "weights, against the sources")
    elif len(given) != len(sources):
        raise InputError(f"there are {len(given)} matrices of weights for {len(sources)} sources")
    else:
        order = np.arange(len(sources))
    return [list(given.values())[k] for k in order]


def _is_one_matrix(values: object) -> bool:
    if isinstance(values, Mapping) or (isinstance(values, Dissimilarities) and values.sources is not None):
        return False
    if isinstance(values, list | tuple):
        return bool(values) and values[0] is not None and _is_row(values[0])
    return isinstance(values, Dissimilarities) or getattr(values, "ndim", 0) < 3


def _is_row(value: Any) -> bool:
    return (isinstance(value, np.ndarray) or not isinstance(value, Dissimilarities | Sparse | Identified)) and np.ndim(
        value
    ) < 2


def _shared_labels(found: dict[Hashable, tuple[int, Labels | None]]) -> Labels:
    """All labels in order of appearance, from each source's size and labels. A source may lack some."""
    labelled = {source: labels for source, (_, labels) in found.items() if labels is not None}
    everything: dict[str, Hashable] = {}
    for source, labels in labelled.items():
        names = {str(label): label for label in unique_labels(labels, f"source {source!r}")}
        if everything and not (names.keys() <= everything.keys() or everything.keys() <= names.keys()):
            fuller = max(labelled.values(), key=len)
            if len(labels) == len(fuller) and len({len(other) for other in labelled.values()}) == 1:
                unknown = [label for key, label in names.items() if key not in everything]
                raise InputError(
                    f"the labels of source {source!r} do not match those before it: it has {some(unknown)} in "
                    "place of others. If these really are other objects, give it all rows, with NaN where unseen"
                )
        everything |= {key: label for key, label in names.items() if key not in everything}
    n = len(everything) or next(iter(found.values()))[0]
    for source, (size, own) in found.items():
        if own is None and size != n:
            raise InputError(f"source {source!r} has {size} objects, not {n}, and no labels to align them by")
    return list(everything.values()) or range(n)


def _check_sources(stack: Observations) -> Observations:
    for k, source in enumerate(stack.sources or ()):
        observed = ~np.isnan(stack.delta[k]) & (True if stack.weights is None else stack.weights[k] > 0)
        if not (stack.delta[k][observed] > 0).any():
            raise InputError(f"source {source!r} is empty: all its dissimilarities are missing or zero")
    return stack


def read_stack(deltas: SourcesLike, weights: SourcesLike | None, symmetrize: bool, guard: MemoryGuard) -> Observations:
    if (weighting := weighting_in(weights)) is not None:
        return weighted(read_stack(deltas, None, symmetrize, guard), weighting)
    if (
        _is_one_matrix(deltas)
        and len(shape := np.asarray(deltas.matrix if isinstance(deltas, Dissimilarities) else deltas).shape) == 2
        and shape[0] == shape[1]
    ):
        raise InputError("deltas is a single matrix; use mdsjax.fit, or pass a list or dict of matrices")
    given = _by_source(deltas, "deltas")
    for values in (deltas, *given.values()):
        refuse_similarities(values)
    squares = {source: labelled_square(matrix, f"source {source!r}") for source, matrix in given.items()}
    labels = _shared_labels({source: (matrix.shape[0], own) for source, (matrix, own) in squares.items()})
    m, n, place = len(given), len(labels), {str(label): k for k, label in enumerate(labels)}
    guard(40 * m * n * n, f"a stack of {m} matrices", "use fewer sources or objects")
    shared = weights is not None and _is_one_matrix(weights)
    if shared and not isinstance(weights, Table) and np.asarray(weights).shape == (m, n * (n - 1) // 2) != (n, n):
        shared = False
    dtype = np.float32 if all(matrix.dtype == np.float32 for matrix, _ in squares.values()) else np.float64
    delta, stacked_weights = np.full((m, n, n), np.nan, dtype), None
    for k, (source, weight) in enumerate(zip(given, _weights_by_source(weights, list(given), shared))):
        (matrix, own), where = squares[source], f" of source {source!r}"
        index = np.arange(n) if own is None else np.array([place[str(label)] for label in own])
        if weight is None and isinstance(table := given[source], Dissimilarities):
            weight = table.weights
        delta[k][np.ix_(index, index)] = checked_delta(densified(matrix), f"delta{where}", own or labels, symmetrize)
        np.fill_diagonal(delta[k], 0)
        if weight is not None:
            if shared:
                weight = aligned_weights(weight, None if isinstance(labels, range) else labels, n, "weights")
                weight = densified(weight)[np.ix_(index, index)]
            else:
                weight = aligned_weights(weight, own, len(index), f"weights{where}")
            weight = symmetric(weight, f"weights{where}", own or labels, symmetrize)
            stacked_weights = np.ones((m, n, n)) if stacked_weights is None else stacked_weights
            stacked_weights[k][np.ix_(index, index)] = np.nan_to_num(weight)
    return _check_sources(
        Observations(form="square", labels=labels, delta=delta, weights=stacked_weights, sources=list(given))
    )


def read_rectangles(rectangles: SourcesLike, weights: SourcesLike | None) -> tuple[Observations, bool]:
    """The stack, and whether it was a single rectangle."""
    if (weighting := weighting_in(weights)) is not None:
        stack, single = read_rectangles(rectangles, None)
        return weighted(stack, weighting), single
    single = _is_one_matrix(rectangles)
    given = _by_source([rectangles] if single else rectangles, "rectangle")
    first = next(iter(given.values()))
    axes, shape = (
        frame_labels(first),
        densified(first if isinstance(first, Sparse) else as_numbers(first, "rectangle")).shape,
    )
    if len(shape) != 2 or min(shape) < 2:
        raise InputError(f"rectangle must have at least two rows and two columns, not shape {shape}")
    rows, columns = (labels or list(range(size)) for labels, size in zip(axes, shape))

    def aligned(values: object, name: str) -> np.ndarray:
        array = densified(values if isinstance(values, Sparse) else as_numbers(values, name))
        for axis, (wanted, own) in enumerate(zip(axes, frame_labels(values))):
            if wanted is not None and own is not None:
                array = array.take(positions(wanted, own, name), axis)
        if array.shape != shape:
            raise InputError(f"{name} has shape {array.shape}, not {shape}")
        check_range(array, name, lambda i, j: f"row {rows[i]!r}, column {columns[j]!r}")
        return array

    names = [""] if single else [f" of source {source!r}" for source in given]
    delta = np.stack([aligned(values, f"rectangle{name}") for values, name in zip(given.values(), names)])
    stacked = None
    if weights is not None:
        parts = _weights_by_source(weights, list(given), _is_one_matrix(weights))
        stacked = np.nan_to_num([aligned(values, f"weights{name}") for values, name in zip(parts, names)])
    stack = Observations(form="rectangle", labels=[*rows, *columns], delta=delta, weights=stacked, sources=list(given))
    return stack if single else _check_sources(stack), single


def equalised(stack: Observations) -> tuple[Observations, np.ndarray]:
    """Every source scaled to the mean square of them all, and the factors (m,)."""
    weights = np.where(np.isnan(stack.delta), 0, 1 if stack.weights is None else stack.weights)
    if stack.form == "square":
        weights = weights * (1 - np.eye(weights.shape[1]))
    squares = np.sum(weights * np.nan_to_num(stack.delta).astype(float) ** 2, axis=(1, 2))
    totals = weights.sum(axis=(1, 2))
    scales = np.sqrt(squares.sum() / totals.sum() * totals / squares)
    return dataclasses.replace(stack, delta=stack.delta * scales[:, None, None]), scales
