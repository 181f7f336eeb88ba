"""What `fit` and its kin return."""

import dataclasses
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..analysis.diagnosis import Diagnosis, diagnose
from ..data.dissimilarities import MatrixLike
from ..data.numbers import Sparse
from ..data.observations import DeltaLike
from ..data.options import FilePath
from ..errors import InputError
from ..models.plain import Model
from ..models.unfolding import Unfolding
from . import report, storage
from .contents import contents
from .new_objects import place
from .record import Record
from .tables import as_frame


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Record):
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

    @property
    def coefficients(self) -> np.ndarray | None:
        """With `external=E`: R (q, ndim), such that `config` is E·R, centred."""
        external = self._model.arrays().get("external")
        return None if external is None else np.linalg.lstsq(external - external.mean(axis=0), self.config)[0]

    @property
    def radius(self) -> float | None:
        """With `sphere=`: its radius, in the units of the data."""
        return self._model.radius_of(self.config)

    @cached_property
    def distances(self) -> np.ndarray | Sparse:
        """Distances between the fitted points, in the form of the data: (n, n), stacked, rectangular or sparse."""
        return self._map.distances()

    @cached_property
    def disparities(self) -> np.ndarray | Sparse:
        """The dissimilarities after the level's transformation, shaped as `distances`; NaN where missing."""
        return self._map.in_form_of_data(self._map.observed.disparities)

    def summary(self) -> str:
        """The model, the fit, the search and the coordinates, as text."""
        return report.summary(self)

    def to_frame(self) -> Any:
        """The coordinates as a pandas DataFrame, with the labels as its index and the columns D1, D2, ..."""
        return as_frame(self.config, self.labels)

    def diagnose(self) -> Diagnosis:
        """Whether this is a minimum; see `analysis.Diagnosis`."""
        return diagnose(self.theta, self.problem)

    def place(
        self, new_delta: DeltaLike, *, weights: MatrixLike | None = None, progress: bool | None = None
    ) -> np.ndarray:
        """Coordinates (k, ndim) in this map for k new objects; the map stays as it is.

        `new_delta` (k, n) holds their dissimilarities to the fitted objects, with NaN for missing; one
        row (n,) gives (ndim,). A DataFrame is aligned by its columns and may lack some. A fit of
        `Features` also takes `Features`, which get its metric and transformation. With sources it is
        (sources, k, n), and in unfolding the new objects are rows, (k, columns).
        Each object needs ndim + 1 observations and is solved alone.
        """
        return place(self._map, self.config, new_delta, weights, progress)

    def save(self, path: FilePath) -> None:
        """Write the result with its data to one .npz file, atomically. `mdsjax.load` reads it."""
        storage.write(path, contents(self))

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

    def _added(self) -> dict[str, np.ndarray]:
        return {} if self.transforms is None else {"transforms": self.transforms, "source_losses": self.source_losses}

    @property
    def sources(self) -> list[Hashable]:
        """The sources' names."""
        return list(self._model.sources or [0])

    @property
    def saliences(self) -> np.ndarray:
        """How much each source stretches each axis, (sources, ndim)."""
        if self.transforms is None:
            raise InputError("saliences need several sources")
        return np.asarray(np.linalg.norm(self.transforms, axis=2))

    @property
    def source_scales(self) -> np.ndarray:
        """What each source (sources,) was multiplied by before the fit; ones for unconditional data."""
        scales = self._model.arrays().get("source_scales")
        return np.ones(len(self.sources)) if scales is None else scales


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class UnfoldingFit(IndividualFit):
    """The result of `fit_unfolding`. `config` and `labels` hold the rows, then the columns.

    For a single rectangle `transforms` and `source_losses` are None.
    """

    _disparities: np.ndarray | None = dataclasses.field(default=None, kw_only=True)

    def _added(self) -> dict[str, np.ndarray]:
        return super()._added() | ({} if self._disparities is None else {"disparities": self._disparities})

    @cached_property
    def indices(self) -> dict[str, float]:
        """Signs of a degenerate map, by name; see the manual's page on models."""
        return cast(Unfolding, self._model).indices(self._map.pose)

    @property
    def penalized_stress(self) -> float | None:
        """That of Busing, Groenen and Heiser, at unit scale; None for a stack, or a loss other than stress."""
        return cast(Unfolding, self._model).penalized_stress(self._map.pose)

    @property
    def row_config(self) -> np.ndarray:
        """(rows, ndim)."""
        return self.config[self._model.sides[0]]

    @property
    def column_config(self) -> np.ndarray:
        """(columns, ndim)."""
        return self.config[self._model.sides[1]]

    @property
    def row_labels(self) -> list[Hashable]:
        """The rows' labels."""
        return self.labels[self._model.sides[0]]

    @property
    def column_labels(self) -> list[Hashable]:
        """The columns' labels."""
        return self.labels[self._model.sides[1]]


def result_for(model: Model, fields: Mapping[str, Any]) -> Fit:
    """The model's kind of result. It takes the fields that it has, and None for those that are absent."""
    kind = {"plain": Fit, "individual": IndividualFit, "unfolding": UnfoldingFit}[model.result]
    given = dict.fromkeys(("transforms", "source_losses")) | {**fields, "_model": model}
    given["_disparities"] = fields.get("disparities")
    return cast(Fit, kind(**{field.name: given[field.name] for field in dataclasses.fields(kind)}))
