"""The figures of a result, below the methods that `Fit` adds to them."""

import dataclasses
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from ..core.problem import Problem
from ..models.plain import Model, Pose
from .fitted_map import FittedMap


@dataclasses.dataclass(frozen=True, eq=False)
class Minimum:
    """A loss at which `count` starts converged. `config` (n, ndim) is kept for the 20 lowest."""

    loss: float
    count: int
    config: np.ndarray | None = dataclasses.field(repr=False)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Record:
    config: np.ndarray
    loss: float
    raw_loss: float
    stress1: float
    converged: bool
    steps: int
    grad_norm: float
    start_losses: np.ndarray
    hits: int
    minima: list[Minimum]
    point_stress: np.ndarray
    settings: dict[str, Any]
    _model: Model

    @cached_property
    def labels(self) -> list[Hashable]:
        """The objects' labels (n), or 0 to n − 1 if the data had none."""
        return list(self._model.labels)

    @property
    def landmarks(self) -> np.ndarray | None:
        """Positions of the objects that were fitted, if the others were only placed."""
        return self._model.landmarks

    @property
    def problem(self) -> Problem:
        """The problem that was solved, with NumPy leaves. Use it under `jax.enable_x64` to keep float64."""
        return self._model.problem

    @property
    def theta(self) -> np.ndarray:
        """The θ (m,) of this result in `problem`."""
        return self._map.theta

    def _added(self) -> dict[str, np.ndarray]:
        return {}

    @cached_property
    def _map(self) -> FittedMap:
        config = self.config if self.landmarks is None else self.config[self.landmarks]
        return FittedMap(self._model, Pose(config, self._added().get("transforms"), self._added().get("disparities")))


def map_of(fit: Record) -> FittedMap:
    return fit._map


def model_of(fit: Record) -> Model:
    return fit._model


def added_arrays(fit: Record) -> dict[str, np.ndarray]:
    """The arrays that the model adds to a result, by the name of the field."""
    return fit._added()
