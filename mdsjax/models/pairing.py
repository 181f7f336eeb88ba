"""From checked observations to the pairs that the core works on."""

import dataclasses
from typing import cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.features import distances, feature_pairs
from ..core.losses import LossOption
from ..core.pairs import ListedPairs, Pairs, power_of_two_unit
from ..core.tiles import dense_pairs, tile_side
from ..data.numbers import is_traced, rounding_of
from ..data.observations import Observations, check_usable, symmetric
from ..errors import InputError
from ..runtime.memory import require_memory
from ..runtime.trees import DType
from .metrics import host_distances

# Up to here the matrix of a `Features` is small, and computing it once beats computing it every pass.
_STORE_FEATURES_UP_TO = 2000


def _longest_side() -> int:
    return 200 if jax.default_backend() == "cpu" else 2048


def _with_matrix(data: Observations, dtype: DType, host: bool) -> Observations:
    if data.features is None or (len(data.delta) > _STORE_FEATURES_UP_TO and data.weights is None):
        return data
    rows, metric = data.delta.astype(dtype), data.features.metric
    # A user's metric may hold traced values of its own.
    in_jax = is_traced(rows) or (callable(metric) and not host)
    matrix = distances(rows, metric=metric) if in_jax else host_distances(rows, rows, metric)
    if not is_traced(matrix) and np.isnan(matrix := np.asarray(matrix)).any():
        raise InputError("the metric returned NaN")
    return dataclasses.replace(
        data, form="square", delta=symmetric(cast(np.ndarray, matrix), "delta", data.labels, True)[None]
    )


def pairs_of(data: Observations, dtype: DType = np.float64, unit: Array | None = None) -> Pairs:
    """`unit` is for features, whose own is only an estimate."""
    delta, weights, n, rounding = data.delta, data.weights, len(data.labels), rounding_of(data.delta.dtype)
    if data.form == "features":
        assert data.features is not None
        side = tile_side(n, _longest_side())
        require_memory(32 * (n / side) ** 2, f"indexing all pairs of {n:,} objects", "fit some landmarks only")
        return feature_pairs(delta, data.features.metric, dtype, side, unit)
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
    data = _with_matrix(data, dtype, host)
    check_usable(data, loss == "log", anchors)
    return pairs_of(data, dtype)
