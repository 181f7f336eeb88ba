"""Unfolding: rows are paired with columns only, and both are points of one map."""

import dataclasses
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.pairs import Pairs
from ..data.observations import Observations
from .individual import Individual
from .pairing import pairs_of
from .plain import Model


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Unfolding(Model):
    result: ClassVar[Literal["plain", "individual", "unfolding"]] = "unfolding"
    rugged: ClassVar[bool] = True

    def given_start(self, parts: tuple[ArrayLike, ArrayLike]) -> tuple[ArrayLike, ArrayLike | None]:
        if np.ndim(parts[1]) < 3 and np.shape(parts[0])[:1] == (self.pairs.rows,):
            return np.concatenate([np.asarray(part) for part in parts]), None
        return super().given_start(parts)

    @property
    def sides(self) -> tuple[slice, slice]:
        return slice(0, self.pairs.rows), slice(self.pairs.rows, None)

    def completed(self, stack: np.ndarray) -> np.ndarray:
        return stack

    def names(self, positions: np.ndarray) -> str:
        sides = {"rows": positions[positions < self.pairs.rows], "columns": positions[positions >= self.pairs.rows]}
        return " and ".join(f"the {side} {Model.names(self, own)}" for side, own in sides.items() if len(own))

    def objects(self) -> str:
        return f"{self.pairs.rows} rows and {self.pairs.n - self.pairs.rows} columns"


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class IndividualUnfolding(Unfolding, Individual):
    """A rectangle for each source."""

    def pilot_pairs(self) -> Pairs:
        stored = self.pairs.exported()
        weights = np.where(np.isnan(stored["delta"]), 0, stored.get("weights", 1))
        total = weights.sum(axis=0, keepdims=True)
        delta = np.sum(weights * np.nan_to_num(stored["delta"]), axis=0) / total
        return pairs_of(Observations(form="rectangle", labels=self.labels, delta=delta, weights=total))
