"""Whether two maps of the same objects agree, as by vegan's procrustes and protest."""

import numpy as np
from numpy.typing import ArrayLike

from ..data.maps import MapLike, labelled_map, rows_for
from ..errors import InputError
from ..results.readings import Comparison
from .permutations import Permutations


def _standard(config: np.ndarray, ndim: int, name: str) -> np.ndarray:
    if not np.ptp(config, axis=0).any():
        raise InputError(f"all the points of {name} coincide")
    config = config - config.mean(axis=0)
    return np.pad(config / np.linalg.norm(config), ((0, 0), (0, ndim - config.shape[1])))


def compare(first: MapLike, second: MapLike, permutations: ArrayLike = 999, seed: int = 0) -> Comparison:
    """A symmetric Procrustes analysis: `correlation`, `p_value`, `residuals`, and `second` as `aligned` to `target`.

    The maps may differ in size and dimension. `permutations` is their number, or rows (k, n) of positions.
    """
    (target, labels), (other, own) = labelled_map(first, "first"), labelled_map(second, "second")
    n, ndim = len(target), max(target.shape[1], other.shape[1])
    other = other[rows_for(labels, n, own, len(other), "second")]
    target, other = _standard(target, ndim, "first"), _standard(other, ndim, "second")
    left, values, right = np.linalg.svd(other.T @ target)

    def correlations(orders: np.ndarray) -> np.ndarray:
        products = np.stack([axis[orders] @ other for axis in target.T], axis=1)
        return np.asarray(np.linalg.svd(products, compute_uv=False).sum(axis=1))

    shuffles, r = Permutations(permutations, n, seed), min(float(values.sum()), 1.0)
    p_value = float(shuffles.p_values(np.array(r), map(correlations, shuffles.blocks())))
    return Comparison(target, r * other @ left @ right, list(labels or own or range(n)), r, p_value, shuffles.count)
