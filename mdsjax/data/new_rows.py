"""New objects, brought into the order of those that a map was made of."""

import copy

import numpy as np

from ..errors import InputError, Option, some
from .dissimilarities import MatrixLike
from .features import Features, Measure, check_defined, check_rows, prepared_rows, recipe_of
from .labels import Labels, frame_labels, positions
from .metrics import between
from .numbers import Sparse, as_numbers, densified
from .observations import MemoryGuard


def against_objects(values: MatrixLike, labels: Labels, name: str, guard: MemoryGuard) -> np.ndarray:
    """An array (..., n) with its last axis in the order of `labels`."""
    if isinstance(values, Sparse):
        guard(40 * values.shape[0] * values.shape[1], "placing these rows at once", "place them in parts")
        values = densified(values)
    rows, columns = frame_labels(values)
    array = np.asarray(as_numbers(values, name), float)
    columns = rows if array.ndim == 1 else columns
    if columns is None or (isinstance(labels, range) and not all(c in labels for c in columns)):
        if array.ndim == 0 or array.shape[-1] != len(labels):
            raise InputError(f"{name} needs a column for each of the {len(labels)} fitted objects, not {array.shape}")
        return array
    place = {str(label): k for k, label in enumerate(labels)}
    if unknown := [label for label in columns if str(label) not in place]:
        raise InputError(f"{name} has columns that are not fitted objects: {some(unknown)}")
    full = np.full((*array.shape[:-1], len(labels)), np.nan)
    full[..., [place[str(label)] for label in columns]] = array
    return full


def like_fitted(new: Features, fitted: Features | None) -> Features:
    """The new rows with the fitted table's order of columns, metric, and all that was learnt from it."""
    if fitted is None:
        raise InputError("this map was not fitted to Features, so pass dissimilarities to its objects")
    if new.transform not in (None, fitted.transform):
        raise InputError("the new objects have ", Option("transform", new.transform), f", the map {fitted.transform!r}")
    table = new.X
    if new.columns and fitted.columns and set(map(str, new.columns)) & set(map(str, fitted.columns)):
        table = table[:, positions(fitted.columns, new.columns, "the columns of the new objects")]
    if table.shape[1] != fitted.X.shape[1]:
        raise InputError(f"the new objects have {table.shape[1]} features, the fitted ones {fitted.X.shape[1]}")
    alike = copy.copy(new)
    vars(alike).update(X=table, metric=fitted.metric, columns=fitted.columns, _recipe=recipe_of(fitted))
    check_rows(alike, fitted.metric, bool(recipe_of(fitted).steps))
    return alike


def to_fitted(new: Features, index: np.ndarray, fitted: np.ndarray, measure: Measure = between) -> np.ndarray:
    """Dissimilarities from some rows of what `like_fitted` gave to the `fitted` rows, which are prepared."""
    delta = measure(prepared_rows(new, index), fitted, recipe_of(new).kernel)
    check_defined(delta, new.metric, [new.labels[k] for k in index] if new.labels else index.tolist())
    return delta
