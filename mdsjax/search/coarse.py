"""Starts for a large problem from the minima of a sample of its objects, among which the rest are placed."""

import numpy as np

from ..core.arrays import Array
from ..core.pairs import MISSING
from ..models.plain import Model
from ..runtime.precision import in_dtype
from ..runtime.trees import DType
from ..solvers.driver import Stop
from .model_search import Search
from .placement import Rows, Terrain, place_in_blocks


def _curve(few: Model, theta: Array) -> tuple[np.ndarray, np.ndarray] | None:
    """The sample's transformation at θ, in the user's units."""
    if few.problem.transformation is None:
        return None
    _, _, delta, weights = few.problem.pairs.listing()
    kept = np.flatnonzero((delta >= 0) & (weights > 0))
    kept = kept[:: max(len(kept) // 512, 1)]
    disparities = np.maximum.accumulate(few.problem.frozen(theta).pairs.listing()[2][kept])
    return np.asarray(delta[kept] * few.pairs.unit), np.asarray(disparities * few.pairs.unit)


def extended(search: Search, few: Model, index: np.ndarray, theta: Array, dtype: DType) -> np.ndarray:
    """The configuration of all objects, from a θ of the sample at `index`."""
    model, problem, curve = search.model, few.problem, _curve(few, theta)
    others, unit = np.setdiff1d(np.arange(model.pairs.n), index), float(model.pilot.pairs.unit)

    def rows_at(rows: np.ndarray) -> Rows:
        delta, weights = model.block(others[rows], index)
        given = delta * unit if curve is None else np.interp(delta * unit, *curve)
        return in_dtype(Rows(np.where(delta >= 0, given / float(few.pairs.unit), MISSING), weights), dtype)

    config, land = np.empty((model.pairs.n, model.ndim)), Terrain.of(problem, problem.basis.config(theta))
    config[index] = land.anchors.T
    config[others] = place_in_blocks(search.runner, in_dtype(land, dtype), rows_at, len(others), Stop(3e-3, 6))[0]
    # Objects with the same dissimilarities to the sample would coincide, and get no push apart.
    return np.asarray((np.nan_to_num(config) + 1e-4 * search.rng.normal(size=config.shape)) * problem.length)
