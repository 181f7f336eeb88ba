"""Dissimilarities computed from features, a tile at a time."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..data.numbers import is_traced, rounding_of
from ..data.options import Form, Kernel
from ..errors import InputError
from ..runtime.trees import DType, jit_with_static
from .arrays import Array, pytree, static
from .metrics import among_rows, kernel_between, paired_distances
from .pairs import MISSING, power_of_two_unit
from .tiles import TiledPairs, upper_corners

# Cutting more features ahead is no faster, and reverse mode would keep every tile's slices.
_CUT_AHEAD_BELOW = 32
_paired = jit_with_static("kernel")(paired_distances)


@pytree
class FeaturePairs(TiledPairs):
    """Tiles computed on demand; memory is linear in n."""

    form: ClassVar[Form] = "features"
    features: Array  # padded, so that every tile can be cut from it
    metric: Kernel = static()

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
        delta = kernel_between(self.metric, left, right) / self.unit
        return jnp.where((row < column) & (column < self.n), delta, MISSING), None

    def sample(self, rng: np.random.Generator, most: int) -> tuple[Array, Array, Array]:
        first = rng.integers(self.n, size=most)
        second = (first + rng.integers(1, self.n, size=most)) % self.n
        return first, second, _paired(self.metric, self.features[first], self.features[second])

    def to_pivot(self, pivot: Array) -> Array:
        """Dissimilarities (n,) from one object to all."""
        row = lax.dynamic_slice_in_dim(self.features, pivot, 1)
        return kernel_between(self.metric, row, self.features[: self.n])[0].at[pivot].set(0) / self.unit


def _typical_unit(rows: Array, metric: Kernel) -> Array:
    """The unit of a sample of the dissimilarities, which also tries out the metric."""
    sample = among_rows(rows[:: max(len(rows) // 256, 1)], metric)
    if not is_traced(sample):
        sample = np.asarray(sample)
        if not (np.isfinite(sample) & (sample >= 0)).all():
            raise InputError("the metric returned a negative, infinite or NaN dissimilarity")
        if (rows == rows[0]).all():
            raise InputError("all rows of X are equal, so all dissimilarities are zero")
    return power_of_two_unit(sample)


def feature_pairs(table: Array, metric: Kernel, dtype: DType, side: int, unit: Array | None) -> FeaturePairs:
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
