"""Checking `external=` and `fixed=`, and other arrays with a row for each object."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, Option
from .features import Features, raw_rows
from .labels import Labels, frame_labels, named, positions
from .numbers import Table, as_numbers

ByObject = ArrayLike | Features
FixedLike = ByObject | Mapping[Any, ArrayLike]


def by_object(values: ByObject, labels: Labels, name: str) -> np.ndarray:
    """An array (n, k) in the order of `labels`; a DataFrame is aligned by its index."""
    values, rows = (
        (raw_rows(values), values.labels) if isinstance(values, Features) else (values, frame_labels(values)[0])
    )
    array = np.array(as_numbers(values, name), float)
    array = array[:, None] if array.ndim == 1 else array
    if rows is not None and not isinstance(labels, range):
        array = array[positions(labels, rows, name)]
    if array.ndim != 2 or len(array) != len(labels):
        raise InputError(f"{name} must have a row for each of the {len(labels)} objects, not shape {array.shape}")
    return array


def checked_external(external: ByObject | None, labels: Labels, ndim: int) -> np.ndarray | None:
    if external is None:
        return None
    columns = by_object(external, labels, "external")
    if not (finite := np.isfinite(columns).all(axis=1)).all():
        raise InputError(f"external has NaN or infinite values for {named(labels, ~finite)}")
    scaled = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)
    if (rank := np.linalg.matrix_rank(scaled, rtol=1e-10)) < columns.shape[1]:
        k = next(k for k in range(columns.shape[1]) if np.linalg.matrix_rank(scaled[:, : k + 1], rtol=1e-10) <= k)
        name = (frame_labels(external)[1] or range(k + 1))[k]
        raise InputError(
            f"external is rank-deficient (rank {rank}, {columns.shape[1]} columns): column {name!r} is zero "
            "or a combination of those before it"
        )
    if (rank := np.linalg.matrix_rank(standardised(columns), tol=1e-10)) < ndim:
        raise InputError(f"external has rank {rank} once centred, too little for ", Option("ndim", ndim))
    return columns


def _coordinates(fixed: FixedLike | None, labels: Labels, ndim: int) -> np.ndarray:
    if fixed is None:
        return np.full((len(labels), ndim), np.nan)
    if isinstance(fixed, Table):
        fixed = dict(zip(fixed.index, as_numbers(fixed, "fixed")))
    if isinstance(fixed, Mapping):
        place = {str(label): k for k, label in enumerate(labels)}
        coordinates = np.full((len(labels), ndim), np.nan)
        for label, point in fixed.items():
            row = place.get(str(label), label)
            if not isinstance(row, int | np.integer) or not 0 <= row < len(labels):
                raise InputError(f"fixed names {label!r}, which is neither a label nor a position")
            if (point := np.ravel(as_numbers(point, "fixed"))).shape != (ndim,):
                raise InputError(f"fixed gives {label!r} {len(point)} coordinates, but ", Option("ndim", ndim))
            coordinates[row] = point
    elif (coordinates := by_object(fixed, labels, "fixed")).shape[1] != ndim:
        raise InputError(f"fixed has {coordinates.shape[1]} columns, but ", Option("ndim", ndim))
    return coordinates


def checked_fixed(fixed: FixedLike | None, labels: Labels, ndim: int) -> np.ndarray | None:
    """Coordinates (n, ndim), NaN where a point is free."""
    if fixed is None:
        return None
    coordinates = _coordinates(fixed, labels, ndim)
    free = np.isnan(coordinates).all(axis=1)
    if (partial := ~free & ~np.isfinite(coordinates).all(axis=1)).any():
        names = named(labels, partial)
        raise InputError(f"fixed must give all coordinates of a point, finite, or none: see {names}")
    if not free.any():
        raise InputError("fixed holds every point, so there is nothing to fit")
    return None if free.all() else coordinates


def fixed_in_rectangle(fixed: Any, labels: Labels, rows: int, ndim: int) -> np.ndarray | None:
    """`checked_fixed` for the rows and then the columns, which may have the same labels."""
    sides, parts = (labels[:rows], labels[rows:]), fixed
    if fixed is None:
        return None
    if not (isinstance(fixed, tuple) and len(fixed) == 2 and np.ndim(fixed[0]) != 1):
        if isinstance(fixed, Mapping) or frame_labels(fixed)[0] is not None:
            names = set(map(str, fixed if isinstance(fixed, Mapping) else fixed.index))
            unclear = bool(names & set(map(str, sides[0])) & set(map(str, sides[1])))
            parts = None
        else:
            fixed = as_numbers(fixed, "fixed")
            fits = [fixed.shape[:1] == (len(side),) for side in sides]
            unclear, parts = all(fits), [fixed if fit else None for fit in fits] if any(fits) else None
        if unclear:
            raise InputError("fixed may mean rows or columns; pass a pair, such as fixed=(None, columns)")
    if parts is not None:
        fixed = np.vstack([_coordinates(part, side, ndim) for part, side in zip(parts, sides)])
    return checked_fixed(fixed, labels, ndim)


def standardised(columns: np.ndarray) -> np.ndarray:
    """Centred columns of comparable size, so that rank does not depend on their units."""
    return np.asarray((columns - columns.mean(axis=0)) / np.abs(columns).max(axis=0))
