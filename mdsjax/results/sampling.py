"""A sample of a fit's pairs, without listing them all."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import in_float64
from ..core.features import FeaturePairs, paired_distances
from ..core.tiles import DensePairs
from .fit import Fit


class Sample(NamedTuple):
    delta: np.ndarray
    disparities: np.ndarray
    distances: np.ndarray
    source: np.ndarray
    whole: bool  # these are all the observed pairs


@in_float64
def sample_pairs(fit: Fit, most: int) -> Sample:
    pairs, rng, whole = fit.problem.pairs, np.random.default_rng(0), False
    if isinstance(pairs, FeaturePairs):
        first = rng.integers(pairs.n, size=most)
        second = (first + rng.integers(1, pairs.n, size=most)) % pairs.n
        delta = disparities = np.asarray(paired_distances(pairs.features[first], pairs.features[second], pairs.metric))
    elif isinstance(pairs, DensePairs) and pairs.count > 30 * most:
        cell = np.unravel_index(rng.choice(pairs.count, 2 * most, replace=False), pairs.delta.shape)
        kept = (pairs.delta[cell] >= 0) & (True if pairs.weights is None else pairs.weights[cell] > 0)
        cell = tuple(index[kept][:most] for index in cell)
        first, second = (pairs.corners[cell[0], k] + cell[k + 1] for k in (0, 1))
        delta = disparities = pairs.delta[cell] * pairs.unit
    else:
        seen = fit._observed
        whole = len(seen.delta) <= most
        kept = slice(None) if whole else rng.choice(len(seen.delta), most, replace=False)
        first, second, delta, disparities = (column[kept] for column in seen[:4])
    points = np.concatenate(fit._spaces())
    return Sample(delta, disparities, np.linalg.norm(points[first] - points[second], axis=1), first // pairs.n, whole)
