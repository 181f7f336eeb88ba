"""Checked data with the model to fit: all that is needed to build the problem again."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import in_float64, to_numpy
from ..core.features import Features
from ..core.levels import Level
from ..core.losses import make_loss
from ..core.pairs import Pairs
from ..core.problem import Problem
from ..data.checks import Labels
from ..search.starts import pooled_distances
from .building import Anchors, Layout, assemble
from .pairing import stacked_pairs


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    pairs: Pairs  # float64, as given, before any sorting for a level
    labels: Labels
    ndim: int
    loss: Any
    r: float | None
    level: Level
    external: np.ndarray | None = None  # (n, q)
    fixed: np.ndarray | None = None  # (n, ndim), NaN where a point is free
    features: Features | None = None
    landmarks: np.ndarray | None = None  # positions of the objects that `pairs` holds
    model: str | None = None
    rank: int = 0
    conditionality: str = "unconditional"
    sources: Labels | None = None
    source_scales: np.ndarray | None = None

    @property
    def groups(self) -> int:
        """How many transformations are fitted."""
        return self.pairs.sources if self.conditionality == "matrix" else 1

    def _equal_weights(self) -> bool:
        if self.model is None or self.pairs.complete:
            return self.pairs.complete
        _, _, delta, weights = self.pairs.listing()
        by_source = np.where(delta >= 0, weights, 0).reshape(self.pairs.sources, -1)
        return bool((by_source == by_source[0]).all())

    def _layout(self) -> Layout:

        external = anchors = None
        if self.external is not None:
            from scipy.linalg import orth

            external = orth(standardised(self.external), 1e-10)
        if self.fixed is not None:
            from scipy.linalg import null_space

            free = np.isnan(self.fixed[:, 0])
            middle = self.fixed[~free].mean(axis=0)
            spread = np.linalg.qr(self.fixed[~free] - middle, mode="r")
            anchors = Anchors(
                np.where(free[:, None], middle, self.fixed), np.flatnonzero(free), null_space(spread, 1e-10)
            )
        equal = self.model is not None and self._equal_weights()
        return Layout(self.ndim, None, external, anchors, model=self.model, rank=self.rank, equal_weights=equal)

    @cached_property
    @in_float64
    def problem(self) -> Problem:
        loss = make_loss(self.loss, self.r, self.pairs.unit)
        return to_numpy(assemble(self.pairs, loss, self._layout(), self.level, self.groups))

    def pilot(self) -> Problem | None:
        """The plain problem from which starts are taken."""
        problem, pairs = self.problem, self.pairs
        if problem.basis.unrestricted and problem.transformation is None:
            return problem
        if pairs.sources > 1:
            if pairs.rows:
                return None
            ideal, weights = to_numpy(pooled_distances(dataclasses.replace(problem, pairs=pairs)))
            delta = ideal ** (2 * float(self.r) if self.r else 1) * pairs.unit
            pairs = stacked_pairs(delta[None], None if pairs.complete else weights[None], np.float64)
        layout = Layout(self.ndim, precondition=self.fixed is not None)
        return assemble(pairs, make_loss(self.loss, self.r, pairs.unit), layout, Level())


def standardised(columns: np.ndarray) -> np.ndarray:
    """Centred columns of comparable size, so that rank does not depend on their units."""
    return (columns - columns.mean(axis=0)) / np.abs(columns).max(axis=0)
