"""Dissimilarities from features, on the host."""

import numpy as np

from ..core.arrays import Array
from ..core.features import distances, paired_distances
from ..data.options import Metric
from ..runtime.programs import run_compiled


def _between(metric: Metric, left: Array, right: Array) -> Array:
    return distances(left, right, metric=metric)


def host_distances(left: np.ndarray, right: np.ndarray, metric: Metric) -> np.ndarray:
    if callable(metric):
        return np.array(run_compiled(_between, left, right, static=(metric,)))
    if metric == "euclidean" and left.size * len(right) < 2**24:  # sooner than SciPy is imported
        return np.asarray(np.sqrt(sum(np.square(a[:, None] - b) for a, b in zip(left.T, right.T))))
    from scipy.spatial.distance import cdist

    return np.asarray(np.maximum(cdist(left, right, metric), 0), left.dtype)


def _paired(metric: Metric, left: Array, right: Array) -> Array:
    return paired_distances(left, right, metric)


def host_paired(left: np.ndarray, right: np.ndarray, metric: Metric) -> np.ndarray:
    """Between each row of `left` and the same row of `right`."""
    return np.asarray(run_compiled(_paired, left, right, static=(metric,)))
