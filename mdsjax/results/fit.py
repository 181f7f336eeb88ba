"""What `fit` and its kin return."""

import dataclasses
import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import in_float64, to_numpy
from ..core.pairs import ListedPairs
from ..core.problem import Problem
from ..errors import InputError
from ..fitting.starting import model_theta
from ..models.plain import Task
from ..runtime.memory import require_memory
from . import new_objects as placing
from . import report, storage

if TYPE_CHECKING:
    from ..analysis import Diagnosis


@dataclasses.dataclass(frozen=True, eq=False)
class Minimum:
    """A loss at which `count` starts converged. `config` (n, ndim) is kept for the 20 lowest."""

    loss: float
    count: int
    config: np.ndarray | None = dataclasses.field(repr=False)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`. All arrays are NumPy float64.

    config: (n, ndim), in the units of the data; centred and in principal axes unless points were fixed.
    loss, raw_loss: of `config`, normalised and not.
    stress1: Kruskal's Stress-1 of the distances against the disparities at their best scale.
    converged, steps, grad_norm: of the best run.
    start_losses: (starts,), where each independent start ended or was dropped.
    hits: how many of those reached the best loss.
    minima: the distinct losses at which starts converged, lowest first.
    point_stress: (n,), each point's part of the loss; they sum to `loss`.
    settings: the options of the call.
    """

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
    _task: Task

    @cached_property
    def labels(self) -> list[Any]:
        """The objects' labels (n), or 0 to n − 1 if the data had none."""
        return list(self._task.labels)

    @property
    def landmarks(self) -> np.ndarray | None:
        """Positions of the objects that were fitted, if the others were only placed."""
        return self._task.landmarks

    @property
    def problem(self) -> Problem:
        """The problem that was solved, with NumPy leaves. Use it under `jax.enable_x64` to keep float64."""
        return self._task.problem

    @cached_property
    @in_float64
    def theta(self) -> np.ndarray:
        """The θ (m,) of this result in `problem`."""
        if (transforms := getattr(self, "transforms", None)) is not None:
            return model_theta(self.problem, self.config, transforms)
        return np.asarray(self.problem.to_theta(self.config if self.landmarks is None else self.config[self.landmarks]))

    @property
    def coefficients(self) -> np.ndarray | None:
        """With `external=E`: R (q, ndim), such that `config` is E·R, centred."""
        external = self._task.external
        return None if external is None else np.linalg.lstsq(external - external.mean(axis=0), self.config)[0]

    @cached_property
    @in_float64
    def _observed(self) -> placing.Observed:
        pairs, frozen = self.problem.pairs, self.problem
        require_memory(80 * pairs.count, "listing all pairs", "use config to compute the distances you need")
        if frozen.transformation is not None:
            frozen = to_numpy(placing.frozen(frozen, self.theta))
        first, second, delta, weights = pairs.listing()
        kept = (delta >= 0) & (weights > 0)
        disparities = delta if frozen is self.problem else frozen.pairs.listing()[2]
        values = (delta[kept] * pairs.unit, disparities[kept] * pairs.unit, weights[kept] * pairs.weight_unit)
        return placing.Observed(first[kept], second[kept], *values)

    def _spaces(self) -> np.ndarray:
        """The points (sources, n, p) whose distances are fitted."""
        config = self.config if self.landmarks is None else self.config[self.landmarks]
        transforms = getattr(self, "transforms", None)
        return config[None] if transforms is None else config @ transforms

    def _observed_distances(self) -> np.ndarray:
        points = np.concatenate(self._spaces())
        return np.sqrt(sum((x[self._observed.first] - x[self._observed.second]) ** 2 for x in points.T))

    def _matrix(self, values: np.ndarray) -> Any:
        """One value for each observed pair, in the form of the data."""
        pairs, first, second = self._task.pairs, self._observed.first, self._observed.second
        n, rows = pairs.n, pairs.rows
        if isinstance(pairs, ListedPairs):
            from scipy.sparse import csr_array

            return csr_array((np.tile(values, 2), (np.r_[first, second], np.r_[second, first])), (n, n))
        matrix = np.full((pairs.sources, rows or n, n - rows), np.nan)
        matrix[first // n, first % n, second % n - rows] = values
        if not rows:
            matrix = np.fmax(matrix, matrix.mT)
            matrix[:, np.arange(n), np.arange(n)] = 0
        return matrix[0] if self._task.model is None else matrix

    @cached_property
    def distances(self) -> Any:
        """Distances between the fitted points, in the form of the data: (n, n), stacked, rectangular or sparse."""
        from scipy.spatial.distance import cdist

        pairs = self._task.pairs
        if isinstance(pairs, ListedPairs):
            return self._matrix(self._observed_distances())
        rows, n = pairs.rows, pairs.n
        size = 16 * pairs.sources * (rows or n) * (n - rows)
        require_memory(size, "the matrix of distances", "use config to compute those you need")
        matrix = np.stack([cdist(space[: rows or n], space[rows:]) for space in self._spaces()])
        return matrix[0] if self._task.model is None else matrix

    @cached_property
    def disparities(self) -> Any:
        """The dissimilarities after the level's transformation, shaped as `distances`; NaN where missing."""
        return self._matrix(self._observed.disparities)

    def summary(self) -> str:
        """The model, the fit, the search and the coordinates, as text."""
        return report.summary(self)

    def diagnose(self) -> "Diagnosis":
        """Whether this is a minimum; see `analysis.Diagnosis`."""
        from ..analysis import diagnose

        return diagnose(self.theta, self.problem)

    def place(self, new_delta: Any, *, weights: Any = None, progress: bool | None = None) -> np.ndarray:
        """Coordinates (k, ndim) in this map for k new objects; the map stays as it is.

        `new_delta` (k, n) holds their dissimilarities to the fitted objects, with NaN for missing; one
        row (n,) gives (ndim,). A DataFrame is aligned by its columns and may lack some. A fit of
        `Features` also takes `Features`. With sources it is (sources, k, n), and in unfolding the
        new objects are rows, (k, columns). Each object needs ndim + 1 observations and is solved alone.
        """
        return placing.place(self, new_delta, weights, progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result with its data to one .npz file, atomically. `mdsjax.load` reads it."""
        storage.write(path, storage.contents(self))

    def __repr__(self) -> str:
        return report.one_line(self)

    def _repr_html_(self) -> str:
        return report.as_html(self)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class IndividualFit(Fit):
    """The result of `fit_individual`: `config` is the common space, and source k sees `config @ transforms[k]`.

    transforms: (sources, ndim, rank), with the mean of A·A' equal to the identity.
    source_losses: (sources,), each source's loss, normalised by its own data.
    """

    transforms: np.ndarray
    source_losses: np.ndarray

    @property
    def sources(self) -> list[Any]:
        """The sources' names."""
        return list(self._task.sources or [0])

    @property
    def saliences(self) -> np.ndarray:
        """How much each source stretches each axis, (sources, ndim)."""
        if self.transforms is None:
            raise InputError("saliences need several sources")
        return np.linalg.norm(self.transforms, axis=2)

    @property
    def source_scales(self) -> np.ndarray:
        """What each source (sources,) was multiplied by before the fit; ones for unconditional data."""
        scales = self._task.source_scales
        return np.ones(len(self.sources)) if scales is None else scales


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class UnfoldingFit(IndividualFit):
    """The result of `fit_unfolding`. `config` and `labels` hold the rows, then the columns.

    For a single rectangle `transforms` and `source_losses` are None.
    """

    @property
    def row_config(self) -> np.ndarray:
        """(rows, ndim)."""
        return self.config[: self._task.pairs.rows]

    @property
    def column_config(self) -> np.ndarray:
        """(columns, ndim)."""
        return self.config[self._task.pairs.rows :]

    @property
    def row_labels(self) -> list[Any]:
        """The rows' labels."""
        return self.labels[: self._task.pairs.rows]

    @property
    def column_labels(self) -> list[Any]:
        """The columns' labels."""
        return self.labels[self._task.pairs.rows :]


def result_for(task: Task, transforms: Any, source_losses: Any, **fields: Any) -> Fit:
    if task.model is None and not task.pairs.rows:
        return Fit(**fields, _task=task)
    kind = UnfoldingFit if task.pairs.rows else IndividualFit
    return kind(**fields, _task=task, transforms=transforms, source_losses=source_losses)
