"""Dissimilarities between rows, on the host. `core.features` has the same in JAX."""

import numpy as np

from .options import Kernel

_ON_PRESENCES = ("jaccard", "dice", "matching", "rogerstanimoto", "russellrao", "sokalsneath", "yule")
# Up to this much work NumPy is done sooner than SciPy is imported.
_BY_NUMPY = 2**24


def euclidean(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(sum(np.square(a[:, None] - b) for a, b in zip(left.T, right.T))))


def _by_scipy(left: np.ndarray, right: np.ndarray, name: str) -> np.ndarray:
    from scipy.spatial.distance import cdist, pdist, squareform

    return np.asarray(squareform(pdist(left, name)) if left is right else cdist(left, right, name))


def _by_function(left: np.ndarray, right: np.ndarray, function: Kernel) -> np.ndarray:
    import jax

    assert callable(function)
    with jax.enable_x64(True):
        return np.array(jax.lax.map(lambda a: jax.vmap(lambda b: function(a, b))(right), left), float)


def _mean_gap(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Over the columns that both rows have."""
    if not (np.isnan(left).any() or np.isnan(right).any()):
        return np.asarray(_by_scipy(left, right, "cityblock") / left.shape[1])
    total = sum(np.nan_to_num(np.abs(a[:, None] - b)) for a, b in zip(left.T, right.T))
    return np.asarray(total / (np.isfinite(left).astype(float) @ np.isfinite(right).T))


@np.errstate(all="ignore")
def between(left: np.ndarray, right: np.ndarray, kernel: Kernel) -> np.ndarray:
    """(a, b) from rows (a, f) and (b, f); NaN where the metric is not defined."""
    if callable(kernel):
        return _by_function(left, right, kernel)
    same = left is right
    if kernel == "hellinger" or kernel in _ON_PRESENCES:
        left, right = (
            np.sqrt(x / x.sum(axis=1, keepdims=True)) if kernel == "hellinger" else x != 0 for x in (left, right)
        )
        right, kernel = left if same else right, "euclidean" if kernel == "hellinger" else kernel
    if kernel == "euclidean" and left.size * len(right) < _BY_NUMPY:
        return euclidean(left, right)
    if kernel == "mean gap":
        return _mean_gap(left, right)
    if kernel == "ruzicka":
        bray = _by_scipy(left, right, "braycurtis")
        return np.asarray(2 * bray / (1 + bray))
    return np.asarray(np.maximum(_by_scipy(left, right, "hamming" if kernel == "matching" else kernel), 0))
