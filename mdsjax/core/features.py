"""Dissimilarities computed from features, a tile at a time."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..data.checks import as_numbers, frame_labels, named, unique_labels
from ..errors import InputError, choose
from ..runtime.memory import require_memory
from .arrays import Array, divide, is_traced, matmul, pytree, safe_sqrt, static
from .pairs import MISSING, power_of_two_unit, rounding_of
from .tiles import TiledPairs, tile_side, upper_corners

Metric = str | Callable[[Array, Array], Array]

# Cutting more features ahead is no faster, and reverse mode would keep every tile's slices.
_CUT_AHEAD_BELOW = 32


def _fold_features(combine: Callable[[Array, Array], Array], left: Array, right: Array) -> Array:
    """Accumulate over features without an (a, b, features) array."""

    def step(total: Array, columns: tuple[Array, Array]) -> tuple[Array, None]:
        return combine(total, columns[0][:, None] - columns[1][None, :]), None

    total = jnp.zeros((len(left), len(right)), jnp.result_type(left, right))
    return lax.scan(jax.checkpoint(step), total, (left.T, right.T), unroll=16)[0]


def _squared_euclidean(left: Array, right: Array) -> Array:
    # Differences, not the expanded square, which loses nearby points to cancellation.
    return _fold_features(lambda total, gap: total + gap**2, left, right)


def _cosine(left: Array, right: Array) -> Array:
    left, right = (divide(x, safe_sqrt(jnp.sum(x**2, axis=1, keepdims=True))) for x in (left, right))
    return jnp.maximum(1 - matmul(left, right.T), 0)


METRICS: dict[str, Callable[[Array, Array], Array]] = {
    "euclidean": lambda left, right: safe_sqrt(_squared_euclidean(left, right)),
    "sqeuclidean": _squared_euclidean,
    "cityblock": lambda left, right: _fold_features(lambda total, gap: total + jnp.abs(gap), left, right),
    "chebyshev": lambda left, right: _fold_features(lambda top, gap: jnp.maximum(top, abs(gap)), left, right),
    "cosine": _cosine,
}


def _between(left: Array, right: Array, metric: Metric) -> Array:
    if callable(metric):
        return jax.vmap(lambda a: jax.vmap(lambda b: metric(a, b))(right))(left).astype(left.dtype)
    return METRICS[choose("metric", metric, METRICS)](left, right)


@jax.jit(static_argnames="metric")
def distances(x: Array, y: Array | None = None, *, metric: Metric = "euclidean") -> Array:
    """Distances (n, k) between the rows of `x` (n, f) and of `y` (k, f), by default `x` itself.

    Traceable, with finite derivatives where rows coincide: use it to compute `delta` inside a
    function that is differentiated. `metric` is as in `Features`.
    """
    dtype = jnp.result_type(x, x if y is None else y, float)
    if y is not None:
        return _between(x.astype(dtype), y.astype(dtype), metric)
    return jnp.where(jnp.eye(len(x), dtype=bool), 0, _between(x.astype(dtype), x.astype(dtype), metric))


@jax.jit(static_argnames="metric")
def paired_distances(left: Array, right: Array, metric: Metric) -> Array:
    """Between each row of `left` and the same row of `right`."""
    return jax.vmap(lambda a, b: _between(a[None], b[None], metric)[0, 0])(left, right)


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Features:
    """Objects described by features `X` (n, f); their dissimilarities are computed when needed.

    `metric` is "euclidean", "sqeuclidean", "cityblock", "chebyshev", "cosine", or a JAX function
    of two rows that returns a non-negative number. A DataFrame's index gives the labels.
    """

    X: Array
    metric: Metric
    labels: list[Any] | None

    def __init__(self, X: Any, metric: Metric = "euclidean", *, labels: Any = None) -> None:
        labels = frame_labels(X)[0] if labels is None else unique_labels(labels, "labels")
        X = as_numbers(X, "X")
        if X.ndim != 2 or 0 in X.shape:
            raise InputError(f"X must have a row for each object and a column for each feature, not {X.shape}")
        if labels is not None and len(labels) != len(X):
            raise InputError(f"there are {len(labels)} labels for {len(X)} rows of X")
        if not callable(metric):
            choose("metric", metric, METRICS)
        if not is_traced(X):
            problems = {"has NaN or infinite features in rows": ~np.isfinite(X).all(axis=1)}
            if metric == "cosine":
                problems["has no direction for the cosine in the zero rows"] = ~X.any(axis=1)
            for cause, rows in problems.items():
                if rows.any():
                    raise InputError(f"X {cause} {named(labels or range(len(X)), rows)}")
        for name, value in {"X": X, "metric": metric, "labels": labels}.items():
            object.__setattr__(self, name, value)


@pytree
class FeaturePairs(TiledPairs):
    """Tiles computed on demand; memory is linear in n."""

    features: Array  # padded, so that every tile can be cut from it
    metric: Metric = static()

    def _columns(self, corner: Array) -> tuple[Array, ...]:
        # Transposed, so that each feature is contiguous.
        return tuple(lax.dynamic_slice_in_dim(self.features, corner[k], self.shape[0]).T for k in (0, 1))

    def inputs_at(self, corner: Array) -> tuple[Array, ...]:
        return self._columns(corner) if self.features.shape[1] < _CUT_AHEAD_BELOW else ()

    def load(self, tile: dict[str, Array], inputs: tuple[Array, ...]) -> tuple[Array, None]:
        corner, side = tile["corners"], self.shape[0]
        left, right = (columns.T for columns in inputs or self._columns(corner))
        row, column = corner[0] + jnp.arange(side)[:, None], corner[1] + jnp.arange(side)
        delta = _between(left, right, self.metric) / self.unit
        return jnp.where((row < column) & (column < self.n), delta, MISSING), None

    def to_pivot(self, pivot: Array) -> Array:
        """Dissimilarities (n,) from one object to all."""
        row = lax.dynamic_slice_in_dim(self.features, pivot, 1)
        return _between(row, self.features[: self.n], self.metric)[0].at[pivot].set(0) / self.unit


def _typical_unit(rows: Array, metric: Metric) -> Array:
    """The unit of a sample of the dissimilarities, which also tries out the metric."""
    sample = distances(rows[:: max(len(rows) // 256, 1)], metric=metric)
    if not is_traced(sample):
        sample = np.asarray(sample)
        if not (np.isfinite(sample) & (sample >= 0)).all():
            raise InputError("the metric returned a negative, infinite or NaN dissimilarity")
        if (rows == rows[0]).all():
            raise InputError("all rows of X are equal, so all dissimilarities are zero")
    return power_of_two_unit(sample)


def feature_pairs(features: Features, dtype: Any, unit: Array | None = None) -> FeaturePairs:
    n = len(features.X)
    side = tile_side(n)
    require_memory(32 * (n / side) ** 2, f"indexing all pairs of {n:,} objects", "pass landmarks=")
    rows = features.X[np.minimum(np.arange(n + side), n - 1)].astype(dtype)
    return FeaturePairs(
        rows,
        features.metric,
        corners=upper_corners(n, side),
        shape=(side, side),
        unit=_typical_unit(rows[:n], features.metric) if unit is None else unit,
        weight_unit=np.ones((), dtype),
        rounding=np.asarray(rounding_of(dtype), dtype),
        n=n,
        complete=True,
        scalable=True,
    )
