"""Dissimilarities computed from features, a tile at a time."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..data.numbers import is_traced, rounding_of
from ..data.options import Form, Metric
from ..errors import InputError, choose
from ..runtime.trees import DType, jit_with_static
from .arrays import Array, divide, matmul, pytree, safe_sqrt, static
from .pairs import MISSING, power_of_two_unit
from .tiles import TiledPairs, upper_corners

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
    "chebyshev": lambda left, right: _fold_features(lambda top, gap: jnp.maximum(top, jnp.abs(gap)), left, right),
    "cosine": _cosine,
}


def _between(left: Array, right: Array, metric: Metric) -> Array:
    if callable(metric):
        return jax.vmap(lambda a: jax.vmap(lambda b: metric(a, b))(right))(left).astype(left.dtype)
    return METRICS[choose("metric", metric, METRICS)](left, right)


@jit_with_static("metric")
def distances(x: Array, y: Array | None = None, *, metric: Metric = "euclidean") -> Array:
    """Distances (n, k) between the rows of `x` (n, f) and of `y` (k, f), by default `x` itself.

    Traceable, with finite derivatives where rows coincide: use it to compute `delta` inside a
    function that is differentiated. `metric` is as in `Features`.
    """
    dtype = jnp.result_type(x, x if y is None else y, float)
    if y is not None:
        return _between(x.astype(dtype), y.astype(dtype), metric)
    return jnp.where(jnp.eye(len(x), dtype=bool), 0, _between(x.astype(dtype), x.astype(dtype), metric))


@jit_with_static("metric")
def paired_distances(left: Array, right: Array, metric: Metric) -> Array:
    """Between each row of `left` and the same row of `right`."""
    return jax.vmap(lambda a, b: _between(a[None], b[None], metric)[0, 0])(left, right)


@pytree
class FeaturePairs(TiledPairs):
    """Tiles computed on demand; memory is linear in n."""

    form: ClassVar[Form] = "features"
    features: Array  # padded, so that every tile can be cut from it
    metric: Metric = static()

    @property
    def work(self) -> int:
        return 1 + self.features.shape[1] // 3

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

    def sample(self, rng: np.random.Generator, most: int) -> tuple[Array, Array, Array]:
        first = rng.integers(self.n, size=most)
        second = (first + rng.integers(1, self.n, size=most)) % self.n
        return first, second, paired_distances(self.features[first], self.features[second], self.metric)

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


def feature_pairs(table: Array, metric: Metric, dtype: DType, side: int, unit: Array | None) -> FeaturePairs:
    n = len(table)
    rows = table[np.minimum(np.arange(n + side), n - 1)].astype(dtype)
    return FeaturePairs(
        rows,
        metric,
        corners=upper_corners(n, side),
        shape=(side, side),
        unit=_typical_unit(rows[:n], metric) if unit is None else unit,
        weight_unit=np.ones((), dtype),
        rounding=np.asarray(rounding_of(np.dtype(dtype)), dtype),
        n=n,
        complete=True,
        scalable=True,
    )
