"""From checked observations to the pairs that the core works on."""

import dataclasses
from typing import cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.features import feature_pairs
from ..core.losses import LossOption
from ..core.metrics import KERNELS, among_rows
from ..core.pairs import ListedPairs, Pairs, power_of_two_unit
from ..core.tiles import dense_pairs, tile_side
from ..data.features import Features, all_between, blocks, check_defined, prepared_rows, recipe_of
from ..data.numbers import Sparse, is_traced, rounding_of
from ..data.observations import Observations, check_usable, symmetric, weighted
from ..runtime.memory import require_memory
from ..runtime.trees import DType
from .metrics import host_distances

# Up to here the matrix of a `Features` is small, and computing it once beats computing it every pass.
_STORE_FEATURES_UP_TO = 2000
# A table of counts has so many columns that computing it every pass takes a hundred times as long.
_WIDE, _STORE_WIDE_UP_TO = 100, 10_000
_FOR_MEASUREMENTS = ("euclidean", "sqeuclidean", "cityblock", "chebyshev", "cosine")


def _longest_side() -> int:
    return 200 if jax.default_backend() == "cpu" else 2048


def _can_wait(data: Observations, features: Features) -> bool:
    """Whether the dissimilarities are better computed anew in each pass."""
    n, width = features.X.shape
    if n <= _STORE_FEATURES_UP_TO or data.weights is not None or data.weighting is not None:
        return False
    kernel = recipe_of(features).kernel
    if is_traced(features.X) or callable(kernel):
        return True
    if features.metric == "correlation" and features.transform:  # only the matrix shows a row that became constant
        return False
    of_counts = features.transform or isinstance(features.X, Sparse) or features.metric not in _FOR_MEASUREMENTS
    gaps = features.metric == "gower" and any(np.isnan(rows).any() for rows in blocks(features))
    return kernel in KERNELS and not gaps and not (of_counts and width > _WIDE and n <= _STORE_WIDE_UP_TO)


def with_matrix(data: Observations, dtype: DType = np.float64, host: bool = True) -> Observations:
    """Features as a square matrix."""
    if (features := data.features) is None or data.form != "features":
        return data
    require_memory(24 * len(data.labels) ** 2, "the matrix of these features", "fit some landmarks only")
    kernel = recipe_of(features).kernel
    # A user's metric may hold traced values of its own.
    if is_traced(features.X) or (callable(kernel) and not host):
        matrix = among_rows(prepared_rows(features).astype(dtype), kernel)
        if not is_traced(matrix):
            check_defined(matrix := np.asarray(matrix), features.metric, data.labels)
    else:
        matrix = all_between(features, host_distances).astype(dtype, copy=False)
    delta = symmetric(cast(np.ndarray, matrix), "delta", data.labels, True)[None]
    return weighted(dataclasses.replace(data, form="square", delta=delta), data.weighting)


def pairs_of(data: Observations, dtype: DType = np.float64, unit: Array | None = None) -> Pairs:
    """`unit` is for features, whose own is only an estimate."""
    delta, weights, n, rounding = data.delta, data.weights, len(data.labels), rounding_of(data.delta.dtype)
    if data.form == "features":
        assert data.features is not None
        side = tile_side(n, _longest_side())
        require_memory(32 * (n / side) ** 2, f"indexing all pairs of {n:,} objects", "fit some landmarks only")
        require_memory(16 * n * delta.shape[1], "this table in dense form", "fit some landmarks only")
        return feature_pairs(prepared_rows(data.features), recipe_of(data.features).kernel, dtype, side, unit)
    if data.form == "list":
        assert weights is not None
        unit, weight_unit = (power_of_two_unit(values.astype(dtype)) for values in (delta, weights))
        first, second = (end.astype(np.int32) for end in data.ends)
        columns = (first, second, (delta / unit).astype(dtype), (weights / weight_unit).astype(dtype))
        return ListedPairs(
            *columns, unit=unit, weight_unit=weight_unit, rounding=np.asarray(rounding, dtype), n=n, scalable=True
        )
    square = data.form == "square"
    complete = square and weights is None and not is_traced(delta) and not np.isnan(delta.min())
    return dense_pairs(delta, weights, dtype, rounding, complete=complete, square=square, side=_longest_side())


def usable_pairs(data: Observations, loss: LossOption, dtype: DType | None = None, anchors: ArrayLike = ()) -> Pairs:
    """The pairs of data that determine a configuration. Host functions give the `dtype`; otherwise it is theirs."""
    host, dtype = (
        dtype is not None,
        dtype or jax.dtypes.canonicalize_dtype(np.result_type(data.delta.dtype, np.float32)),
    )
    if data.features is not None and not _can_wait(data, data.features):
        data = with_matrix(data, dtype, host)
    check_usable(data, loss == "log", anchors)
    return pairs_of(data, dtype)
