"""What the functions of `mdsjax.interpret` return. Each prints as a table, and can be saved."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..data.dissimilarities import Dissimilarities
from ..data.options import FilePath
from . import storage, tables
from .tables import MOST_ROWS, Table, axis_names, points_table

_Report = tuple[dict[str, str], list[Table]]


def _encoded(value: object) -> object:
    """For JSON, whose own keys are only text."""
    if isinstance(value, dict):
        return {"items": [[storage.plain_label(key), _encoded(entry)] for key, entry in value.items()]}
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    return storage.plain_labels(value) if isinstance(value, list) else value


def _decoded(value: Any) -> object:
    if not isinstance(value, dict):
        return storage.restored_labels(value) if isinstance(value, list) else value
    if "array" in value:
        return np.array(value["array"], float)
    return {storage.restored_label(key): _decoded(entry) for key, entry in value["items"]}


class Reading:
    def _report(self) -> _Report:
        raise NotImplementedError

    def summary(self) -> str:
        """As text."""
        return tables.as_text(*self._report())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return tables.as_html(*self._report())

    def save(self, path: FilePath) -> None:
        """Write one .npz file, atomically. `mdsjax.load` reads it."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        fields = {name: _encoded(value) for name, value in vars(self).items() if name not in arrays}
        kind = next(name for name, known in _KINDS.items() if type(self) is known)
        storage.write(path, {**arrays, "meta": {"kind": kind, "fields": fields}})


def _p_text(p_value: float) -> str:
    return "" if np.isnan(p_value) else f"{p_value:.3g}"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Variables(Reading):
    """How well a map explains each variable. All are dicts by the variable's name.

    r2, p_value: of every variable; p is NaN without permutations.
    directions: for a numeric variable, the unit vector (p,) along which it rises fastest.
    centroids: for a factor, the mean point (p,) of each level.
    counts: the objects that have a value.
    """

    r2: dict[Hashable, float]
    p_value: dict[Hashable, float]
    directions: dict[Hashable, np.ndarray]
    centroids: dict[Hashable, dict[Hashable, np.ndarray]]
    counts: dict[Hashable, int]
    permutations: int

    @property
    def _ndim(self) -> int:
        return len([*self.directions.values(), *(x for levels in self.centroids.values() for x in levels.values())][0])

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each variable: its direction, `r2`, `p_value` and `n`."""
        blank = np.full(self._ndim, np.nan)
        rows = [[*self.directions.get(k, blank), self.r2[k], self.p_value[k], self.counts[k]] for k in self.r2]
        return tables.as_frame(rows, list(self.r2), [*axis_names(self._ndim), "r2", "p_value", "n"])

    def _report(self) -> _Report:
        def tested(name: Hashable) -> list[str]:
            return [f"{self.r2[name]:.4f}", _p_text(self.p_value[name]), str(self.counts[name])]

        header = [*axis_names(self._ndim), "r²", "p", "n"]
        vectors = [[str(k), *(f"{x:z.4f}" for x in way), *tested(k)] for k, way in self.directions.items()]
        factors = []
        for name, levels in self.centroids.items():
            factors.append([str(name), *[""] * self._ndim, *tested(name)])
            factors += [[f"  {k}", *(f"{x:z.4g}" for x in at), "", "", ""] for k, at in levels.items()][:MOST_ROWS]
        parts = [
            Table([[kind, *header], *rows]) for kind, rows in (("Direction", vectors), ("Centroid", factors)) if rows
        ]
        return {"Variables": f"{len(self.r2)} fitted to the map, with {self.permutations} permutations"}, parts


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SpeciesScores(Reading):
    """config: (species, p), NaN for one that is absent. totals: (species,). shrinkage: (p,), before any expansion."""

    config: np.ndarray
    labels: list[Hashable]
    totals: np.ndarray
    shrinkage: np.ndarray
    expanded: bool

    def to_frame(self) -> Any:
        """The scores as a pandas DataFrame."""
        return tables.as_frame(self.config, self.labels)

    def _report(self) -> _Report:
        how = "weighted averages of the samples" + ", expanded to their spread" * self.expanded
        table = points_table("", self.labels, self.config, ("total", self.totals, ".4g"))
        return {"Species": f"{len(self.labels)}, as {how}"}, [table]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reading):
    """A symmetric Procrustes analysis.

    target: the first map (n, p), centred and scaled to a sum of squares of one.
    aligned: the second, moved onto that.
    correlation: r; the squares of the `residuals` (n,) sum to m² = 1 − r².
    """

    target: np.ndarray
    aligned: np.ndarray
    labels: list[Hashable]
    correlation: float
    p_value: float
    permutations: int

    @property
    def residuals(self) -> np.ndarray:
        """How far (n,) each object's two places lie apart."""
        return np.asarray(np.linalg.norm(self.target - self.aligned, axis=1))

    def to_frame(self) -> Any:
        """`aligned` and the residuals as a pandas DataFrame."""
        return tables.as_frame(self.aligned, self.labels).assign(residual=self.residuals)

    def _report(self) -> _Report:
        text = f"correlation {self.correlation:.6g}, m² {np.sum(self.residuals**2):.6g}"
        text += f", p {_p_text(self.p_value)} from {self.permutations} permutations" * bool(self.permutations)
        worst = np.argsort(-self.residuals, kind="stable")
        names, residuals = [self.labels[k] for k in worst], self.residuals[worst]
        return {"Procrustes": text}, [points_table("", names, self.aligned[worst], ("residual", residuals, ".4f"))]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Asymmetry(Reading):
    """A matrix as the sum of two parts.

    symmetric: its symmetric part (n, n), as `Dissimilarities` if it had labels.
    skew: the rest (n, n); NaN where a pair is known one way only.
    share: of the sum of squares that is skew.
    drift: (n, p), or None without a map: each arrow points where going is shorter than returning.
    """

    _symmetric: np.ndarray
    skew: np.ndarray
    share: float
    drift: np.ndarray | None
    labels: list[Hashable]

    @property
    def symmetric(self) -> np.ndarray | Dissimilarities:
        plain = self.labels == list(range(len(self.labels)))
        return self._symmetric if plain else Dissimilarities(self._symmetric, self.labels)

    def to_frame(self) -> Any:
        """Each object's mean skew, and its drift if there is a map, as a pandas DataFrame."""
        drift = np.zeros((len(self.skew), 0)) if self.drift is None else self.drift
        return tables.as_frame(drift, self.labels).assign(mean_skew=self._means)

    @property
    def _means(self) -> np.ndarray:
        return np.asarray(np.nansum(self.skew, axis=1) / np.maximum(np.isfinite(self.skew).sum(axis=1) - 1, 1))

    def _report(self) -> _Report:
        drift = np.zeros((len(self.skew), 0)) if self.drift is None else self.drift
        table = points_table(
            "" if self.drift is None else "Drift", self.labels, drift, ("mean skew", self._means, "z.4g")
        )
        return {"Asymmetry": f"{self.share:.2%} of the sum of squares is skew"}, [table]


_KINDS = {"variables": Variables, "species": SpeciesScores, "comparison": Comparison, "asymmetry": Asymmetry}


def reading_in(saved: storage.Saved) -> Reading:
    meta = saved["meta"]
    fields = {name: _decoded(value) for name, value in meta["fields"].items()}
    reading: Reading = _KINDS[meta["kind"]](**fields, **{name: saved[name] for name in meta["shapes"]})
    return reading
