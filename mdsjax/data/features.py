"""Objects described by features."""

import dataclasses
from collections.abc import Hashable, Iterable
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, choose
from .labels import frame_labels, named, unique_labels
from .numbers import as_numbers, is_traced
from .options import Metric, MetricName


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Features:
    """Objects described by features `X` (n, f); their dissimilarities are computed when needed.

    `metric` is "euclidean", "sqeuclidean", "cityblock", "chebyshev", "cosine", or a JAX function
    of two rows that returns a non-negative number. A DataFrame's index gives the labels.
    """

    X: np.ndarray
    metric: Metric
    labels: list[Hashable] | None
    columns: list[Hashable] | None  # the names of the features, if they have any
    reading: str  # how `read_features` understood the file

    def __init__(self, X: ArrayLike, metric: Metric = "euclidean", *, labels: Iterable[Hashable] | None = None) -> None:
        rows, columns = frame_labels(X)
        labels = rows if labels is None else unique_labels(labels, "labels")
        X = as_numbers(X, "X")
        if X.ndim != 2 or 0 in X.shape:
            raise InputError(f"X must have a row for each object and a column for each feature, not {X.shape}")
        if labels is not None and len(labels) != len(X):
            raise InputError(f"there are {len(labels)} labels for {len(X)} rows of X")
        if not callable(metric):
            choose("metric", metric, get_args(MetricName))
        if not is_traced(X):
            problems = {"has NaN or infinite features in rows": ~np.isfinite(X).all(axis=1)}
            if metric == "cosine":
                problems["has no direction for the cosine in the zero rows"] = ~X.any(axis=1)
            for cause, rows in problems.items():
                if rows.any():
                    raise InputError(f"X {cause} {named(labels or range(len(X)), rows)}")
        vars(self).update(X=X, metric=metric, labels=labels, columns=columns, reading="")

    @property
    def empty_rows(self) -> np.ndarray:
        return np.asarray(~self.X.any(axis=1))
