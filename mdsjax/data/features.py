"""Objects described by features."""

import copy
import dataclasses
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, Option, choose
from .labels import Labels, frame_labels, named, unique_labels
from .metrics import between
from .numbers import Sparse, as_numbers, densified, is_traced
from .options import Kernel, Metric, MetricName, Transform
from .recipes import Recipe, learn

_OF_COUNTS = ("braycurtis", "jaccard", "ruzicka", "hellinger", "jensenshannon")
_NEED_A_COUNT = ("braycurtis", "ruzicka", "hellinger", "jensenshannon")
_BLOCK_CELLS = 2**23
Measure = Callable[[np.ndarray, np.ndarray, Kernel], np.ndarray]


def _as_table(X: Any) -> Any:
    if (
        hasattr(X, "iloc")
        and hasattr(X, "sparse")
        and all(getattr(kind, "fill_value", None) == 0 for kind in np.ravel(X.dtypes))
    ):
        X = X.sparse.to_coo()
    return X.tocsr() if isinstance(X, Sparse) and X.ndim == 2 else as_numbers(X, "X")


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Features:
    """Objects described by a table `X` (n, f), dense or sparse; their dissimilarities are computed when needed.

    metric: "euclidean", "braycurtis", "jaccard", "ruzicka", "hellinger", "correlation", "cosine", "hamming",
        "canberra", "manhattan", "gower" (which alone takes NaN), another of SciPy's names, or a JAX function of two
        rows that returns a non-negative number.
    transform: applied first: "sqrt", "log1p", "total", "wisconsin", "presence", or "auto" for the rule of vegan's
        metaMDS. `X` stays as it was given.

    A DataFrame gives the `labels` and `columns`.
    """

    X: np.ndarray  # or a SciPy sparse matrix
    metric: Metric
    transform: Transform | None
    labels: list[Hashable] | None
    columns: list[Hashable] | None  # the names of the features, if they have any
    reading: str  # how `read_features` understood the file

    def __init__(
        self,
        X: ArrayLike | Sparse,
        metric: Metric = "euclidean",
        transform: Transform | None = None,
        *,
        labels: Iterable[Hashable] | None = None,
    ) -> None:
        rows, columns = frame_labels(X)
        labels, table = rows if labels is None else unique_labels(labels, "labels"), _as_table(X)
        if table.ndim != 2 or 0 in table.shape:
            raise InputError(f"X must have a row for each object and a column for each feature, not {table.shape}")
        if labels is not None and len(labels) != table.shape[0]:
            raise InputError(f"there are {len(labels)} labels for {table.shape[0]} rows of X")
        if not callable(metric):
            choose("metric", metric, get_args(MetricName))
        if transform is not None:
            choose("transform", transform, get_args(Transform))
        vars(self).update(X=table, metric=metric, transform=transform, labels=labels, columns=columns, reading="")
        # The automatic rule leaves a table with negative entries alone.
        check_rows(self, metric, transform not in (None, "auto"))

    @cached_property
    def _recipe(self) -> Recipe:
        n, width = self.X.shape
        with np.errstate(all="ignore"):
            return learn(lambda: blocks(self), n, self.metric, self.transform, self.columns or range(width))

    @cached_property
    def matrix(self) -> np.ndarray:
        """The dissimilarities (n, n), in float64; NaN where two rows of a "gower" table share no column."""
        return all_between(self)


def recipe_of(features: Features) -> Recipe:
    return features._recipe


def raw_rows(features: Features, index: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Dense, and in float64 unless they are traced."""
    rows = features.X[index]
    return rows if is_traced(rows) else np.asarray(densified(rows, 0), float)


def prepared_rows(features: Features, index: np.ndarray | slice = slice(None)) -> np.ndarray:
    return recipe_of(features)(raw_rows(features, index))


def _slices(features: Features) -> list[slice]:
    n, width = features.X.shape
    step = n if is_traced(features.X) else max(_BLOCK_CELLS // width, 1)
    return [slice(at, at + step) for at in range(0, n, step)]


def blocks(features: Features) -> Iterator[np.ndarray]:
    """The rows as given, so that a sparse table is never dense as a whole."""
    return (raw_rows(features, part) for part in _slices(features))


def all_between(features: Features, measure: Measure = between) -> np.ndarray:
    n, kernel, parts = features.X.shape[0], recipe_of(features).kernel, _slices(features)
    matrix = np.empty((n, n))
    for k, down in enumerate(parts):
        left = prepared_rows(features, down)
        matrix[down, down] = measure(left, left, kernel)
        for across in parts[k + 1 :]:
            matrix[down, across] = measure(left, prepared_rows(features, across), kernel)
            matrix[across, down] = matrix[down, across].T
    np.fill_diagonal(matrix, 0)
    check_defined(matrix, features.metric, features.labels or range(n))
    return matrix


def check_defined(delta: np.ndarray, metric: Metric, labels: Labels) -> None:
    if metric != "gower" and not (finite := np.isfinite(delta).all(axis=1)).all():
        worst = np.isfinite(delta).sum(axis=1)
        raise InputError(
            f"the metric returned NaN or infinity for rows {named(labels, ~finite & (worst == worst.min()))}"
        )


def subset(features: Features, index: np.ndarray | None = None) -> Features:
    """A copy of some rows, or of all, that is prepared as the whole table is."""
    part = copy.copy(features)
    vars(part).pop("matrix", None)
    vars(part).update(X=features.X.copy() if index is None else features.X[index])
    if index is not None:
        names = [features.labels[k] for k in index] if features.labels else index.tolist()
        vars(part).update(labels=names, _recipe=recipe_of(features))
    return part


def check_rows(features: Features, metric: Metric, transformed: bool) -> None:
    """Refuse, by name, the rows that this metric, or any transformation, cannot take."""
    if is_traced(features.X):
        return
    labels = features.labels or range(features.X.shape[0])
    for part, rows in zip(_slices(features), blocks(features)):
        problems = {"has infinite features in rows": np.isinf(rows).any(axis=1)}
        if metric != "gower":
            problems = {"has NaN or infinite features in rows": ~np.isfinite(rows).all(axis=1)}
        if metric == "cosine":
            problems["has no direction for the cosine in the zero rows"] = ~rows.any(axis=1)
        if metric == "correlation":
            problems["has no correlation in the constant rows"] = np.ptp(rows, axis=1) == 0
        if metric in _NEED_A_COUNT:
            problems[f"has empty samples, for which {metric} is not defined; remove the rows"] = ~rows.any(axis=1)
        if (transformed or metric in _OF_COUNTS) and (rows < 0).any():
            i, j = np.argwhere(rows < 0)[0]
            place = f"row {labels[part][i]!r}, column {(features.columns or range(rows.shape[1]))[j]!r}"
            who = (" for ", Option("metric", metric)) if metric in _OF_COUNTS else ()
            raise InputError(f"X has the negative value {rows[i, j]:g} in {place}, but counts are needed", *who)
        for cause, chosen in problems.items():
            if chosen.any():
                raise InputError(f"X {cause} {named(labels[part], chosen)}")


def described(features: Features) -> str:
    """For a summary."""
    metric = "your own metric" if callable(features.metric) else features.metric
    text = f"{metric} on {features.X.shape[1]} features"
    steps = ", then ".join(recipe_of(features).steps) if features.transform else ""
    if features.transform == "auto":
        return f"{text}; the automatic transformation chose {steps or 'none'}"
    return f"{text}, after {steps}" if steps else text
