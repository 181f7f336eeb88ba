"""A model with its fitted points: what the package itself asks of a result."""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.numbers import Sparse
from ..models.plain import Model, Pose
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64


class Observed(NamedTuple):
    """The observed pairs of a fit, in the user's units. Points are numbered source after source."""

    first: np.ndarray
    second: np.ndarray
    delta: np.ndarray
    disparities: np.ndarray
    weights: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class FittedMap:
    model: Model
    pose: Pose  # of the objects that were fitted, not those placed among landmarks

    @cached_property
    @in_float64
    def theta(self) -> np.ndarray:
        return self.model.theta(self.pose)

    @property
    def spaces(self) -> np.ndarray:
        return self.model.spaces(self.pose)

    @cached_property
    @in_float64
    def observed(self) -> Observed:
        problem, pairs = self.model.problem, self.model.problem.pairs
        require_memory(80 * pairs.count, "listing all pairs", "use config to compute the distances you need")
        first, second, delta, weights = pairs.listing()
        kept = (delta >= 0) & (weights > 0)
        disparities = delta if problem.transformation is None else problem.frozen(self.theta).pairs.listing()[2]
        values = (delta * pairs.unit, np.asarray(disparities) * pairs.unit, weights * pairs.weight_unit)
        return Observed(*(np.asarray(column)[kept] for column in (first, second, *values)))

    def observed_distances(self) -> np.ndarray:
        first, second = self.observed[:2]
        straight = np.sqrt(sum((x[first] - x[second]) ** 2 for x in np.concatenate(self.spaces).T))
        return self.model.apart(straight, self.pose.config)

    def in_form_of_data(self, values: np.ndarray) -> np.ndarray | Sparse:
        """From one value for each observed pair."""
        model, n, (first, second) = self.model, self.model.pairs.n, self.observed[:2]
        if model.pairs.form == "list":
            from scipy.sparse import csr_array

            sparse: Sparse = csr_array((np.tile(values, 2), (np.r_[first, second], np.r_[second, first])), (n, n))
            return sparse
        down, across = (range(n)[side] for side in model.sides)
        stack = np.full((model.pairs.sources, len(down), len(across)), np.nan)
        stack[first // n, first % n, second % n - across.start] = values
        return model.completed(stack)[slice(None) if model.stacked else 0]

    def distances(self) -> np.ndarray | Sparse:
        from scipy.spatial.distance import cdist

        if self.model.pairs.form == "list":
            return self.in_form_of_data(self.observed_distances())
        down, across = (self.spaces[:, side] for side in self.model.sides)
        require_memory(
            16 * down[..., 0].size * across.shape[1], "the matrix of distances", "use config to compute those you need"
        )
        straight = np.stack(list(map(cdist, down, across)))[slice(None) if self.model.stacked else 0]
        return self.model.apart(straight, self.pose.config)

    def curve(self, source: int = 0) -> tuple[np.ndarray, np.ndarray] | None:
        """The fitted transformation as a broken line. Beyond the data it goes on in proportion.

        None also where each row has its own, as a new one then has too.
        """
        if self.model.problem.transformation is None or self.model.groups > self.model.pairs.sources:
            return None
        seen = self.observed
        own = seen.first // self.model.pairs.n == source if self.model.groups > 1 else slice(None)
        knots, tie = np.unique(seen.delta[own], return_inverse=True)
        heights = np.bincount(tie, (seen.weights * seen.disparities)[own]) / np.bincount(tie, seen.weights[own])
        start = [0.0] if knots[0] > 0 else []
        return np.r_[start, knots, 1e9 * knots[-1]], np.r_[start, heights, 1e9 * heights[-1]]
