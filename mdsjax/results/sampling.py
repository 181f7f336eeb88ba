"""A sample of a fit's pairs, without listing them all."""

from typing import NamedTuple

import numpy as np

from ..runtime.precision import in_float64
from .fitted_map import FittedMap


class Sample(NamedTuple):
    delta: np.ndarray
    disparities: np.ndarray
    distances: np.ndarray
    source: np.ndarray  # or the row, where each has its own transformation
    whole: bool  # these are all the observed pairs


@in_float64
def sample_pairs(fit: FittedMap, most: int) -> Sample:
    pairs, rng, whole = fit.model.problem.pairs, np.random.default_rng(0), False
    if (drawn := pairs.sample(rng, most)) is not None:
        first, second, delta, disparities = map(np.asarray, (*drawn, drawn[2]))
    else:
        whole = len(fit.observed.delta) <= most
        kept = slice(None) if whole else rng.choice(len(fit.observed.delta), most, replace=False)
        first, second, delta, disparities = (column[kept] for column in fit.observed[:4])
    points = np.concatenate(fit.spaces)
    if fit.model.source_scales is not None and not fit.model.stacked:
        delta = delta / fit.model.source_scales[0]
    distances = fit.model.apart(np.linalg.norm(points[first] - points[second], axis=1), fit.pose.config)
    return Sample(delta, disparities, distances, first if fit.model.groups > pairs.sources else first // pairs.n, whole)
