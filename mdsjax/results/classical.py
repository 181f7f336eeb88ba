"""What `classical` returns."""

import dataclasses
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from ..data.checks import check_range
from ..data.dissimilarities import expand_condensed
from ..data.features import Features, described, prepared_rows
from ..data.labels import Labels, frame_labels, named
from ..data.new_rows import against_objects, like_fitted, to_fitted
from ..data.observations import DeltaLike
from ..data.options import Correction, FilePath, Metric
from ..errors import InputError
from ..runtime.memory import require_memory
from . import storage, tables
from .inner_products import ZERO, doubly_centred
from .stored_features import features_in, with_features

# Beyond this a summary or a picture does not wait for all the eigenvalues.
_ALL_UNASKED_UP_TO = 3000


def corrected_squares(delta: np.ndarray, correction: Correction | None, constant: float) -> np.ndarray:
    if correction == "cailliez":
        return np.asarray(np.square(delta + constant, dtype=float))
    squares = np.square(delta, dtype=float)
    return np.asarray(np.add(squares, 2 * constant, out=squares) if constant else squares)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Classical:
    """The result of `classical`.

    config: (n, ndim), centred, in principal axes with fixed signs.
    correction, constant: what was added to the dissimilarities to make them Euclidean; None and 0 for nothing.
    """

    config: np.ndarray
    correction: Correction | None
    constant: float
    _labels: Labels
    _squares: np.ndarray  # (n, n), corrected
    _features: Features | None

    @cached_property
    def labels(self) -> list[Hashable]:
        """The objects' labels (n), or 0 to n − 1 if the data had none."""
        return list(self._labels)

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """All n, descending, the negative ones too. Computed on request, in a time that grows with n³."""
        require_memory(24 * self._squares.size, "finding all eigenvalues", "the kept ones are (config**2).sum(axis=0)")
        values = np.linalg.eigvalsh(doubly_centred(self._squares))[::-1]
        return np.where(np.abs(values) > ZERO * values[0], values, 0)

    @property
    def _kept(self) -> np.ndarray:
        return np.asarray(np.sum(self.config**2, axis=0))

    @property
    def explained(self) -> np.ndarray:
        """Each kept axis's share (ndim,) of the sum of the positive eigenvalues."""
        return np.asarray(self._kept / np.maximum(self.eigenvalues, 0).sum())

    @property
    def goodness_of_fit(self) -> tuple[float, float]:
        """The kept eigenvalues over the sum of all their sizes, and over the sum of the positive ones, as in R."""
        return float(self._kept.sum() / np.abs(self.eigenvalues).sum()), float(self.explained.sum())

    def place(self, new_delta: DeltaLike) -> np.ndarray:
        """Coordinates (k, ndim) for new objects, by Gower's formula; one row (n,) gives (ndim,).

        `new_delta` (k, n) holds all their dissimilarities to the mapped objects, or is `Features` if the data were.
        """
        if isinstance(new_delta, Features):
            new = like_fitted(new_delta, self._features)
            assert self._features is not None
            delta, rows = to_fitted(new, np.arange(new.X.shape[0]), prepared_rows(self._features)), new.labels
        else:
            delta = against_objects(new_delta, self._labels, "new_delta", require_memory)
            rows = frame_labels(new_delta)[0] if delta.ndim == 2 else None
        if delta.ndim > 2:
            raise InputError(f"new_delta must have shape (k, {len(self.config)}), not {delta.shape}")
        table = np.atleast_2d(delta)
        names = rows or range(len(table))
        check_range(table, "new_delta", lambda i, j: f"row {names[i]!r}, object {self._labels[j]!r}", 1e-10)
        if (gaps := np.isnan(table).any(axis=1)).any():
            raise InputError(f"classical scaling needs every dissimilarity, but row {named(names, gaps)} has a gap")
        squares = corrected_squares(table, self.correction, self.constant)
        # An object is not corrected against itself.
        twins = np.flatnonzero(table.min(axis=1) <= 1e-7 * table.max(axis=1))
        squares[twins, table[twins].argmin(axis=1)] = table[twins].min(axis=1) ** 2
        places = (self._squares.mean(axis=0) - squares) @ self.config / (2 * np.where(self._kept > 0, self._kept, 1))
        return np.asarray(places[0] if delta.ndim == 1 else places)

    def to_frame(self) -> Any:
        """The coordinates as a pandas DataFrame, with the labels as its index and the columns D1, D2, ..."""
        return tables.as_frame(self.config, self.labels)

    def save(self, path: FilePath) -> None:
        """Write the result with its data to one .npz file, atomically. `mdsjax.load` reads it."""
        meta = {"kind": "classical", "correction": self.correction, "constant": self.constant, "metric": None}
        squares = self._squares[~np.tri(len(self.config), dtype=bool)]
        saved: storage.Saved = {"meta": meta, "config": self.config, "squares": squares}
        saved["meta"]["labels"] = storage.plain_labels(self._labels)
        if self._features is not None:
            with_features(saved, self._features)
            saved["meta"]["columns"] = storage.plain_labels(self._features.columns)
        storage.write(path, saved)

    def _report(self) -> tuple[dict[str, str], list[tables.Table]]:
        (n, ndim), (shares, whole) = self.config.shape, shares_at_hand(self)
        facts = {"Objects": f"{n} in {ndim} dimension" + "s" * (ndim > 1)}
        facts |= {} if self._features is None else {"Data": described(self._features)}
        facts["Model"] = "classical scaling (PCoA)"
        if self.correction:
            facts["Model"] += f", {self.correction.capitalize()} correction with the constant {self.constant:.6g}"
        facts["Explained"] = " + ".join(f"{share:.1%}" for share in shares) + f" = {shares.sum():.1%} of {whole}"
        if "eigenvalues" in vars(self) and (negative := np.sum(self.eigenvalues < 0)):
            facts["Negative"] = (
                f"{negative} eigenvalues, down to {self.eigenvalues[-1]:.4g} against the largest, "
                f"{self.eigenvalues[0]:.4g}; counting their sizes too, {self.goodness_of_fit[0]:.1%} is explained"
            )
        return facts, [tables.points_table("", self._labels, self.config)]

    def summary(self) -> str:
        """The shares, the negative eigenvalues and the coordinates, as text."""
        return tables.as_text(*self._report())

    def _repr_html_(self) -> str:
        return tables.as_html(*self._report())

    def __repr__(self) -> str:
        return f"Classical(n={len(self.config)}, ndim={self.config.shape[1]}, correction={self.correction!r})"


def shares_at_hand(result: Classical) -> tuple[np.ndarray, str]:
    """`explained`, or shares of the trace where that would take long; and what they are shares of."""
    if len(result.config) <= _ALL_UNASKED_UP_TO or "eigenvalues" in vars(result):
        return result.explained, "the positive eigenvalues"
    return result._kept / (result._squares.mean() * len(result.config) / 2), "the trace"


def classical_in(saved: storage.Saved, metric: Metric | None) -> Classical:
    meta, config = saved["meta"], saved["config"]
    labels, squares = storage.restored_labels(meta["labels"]), expand_condensed(saved["squares"], len(config))
    if labels and len(labels) != len(config):
        raise ValueError("its arrays do not agree in size")
    features = features_in(saved, labels, metric)
    return Classical(config, meta["correction"], meta["constant"], labels or range(len(config)), squares, features)
