"""Unfolding: rows are paired with columns only, and both are points of one map."""

import dataclasses
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core.pairs import Pairs
from ..data.metrics import euclidean
from ..data.observations import Observations
from . import degeneracy
from .individual import Individual
from .pairing import pairs_of
from .plain import Model, Pose

DEFAULT_PENALTY = (0.5, 0.5)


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

    @cached_property
    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """Delta and weights (sources, rows, columns) in the user's units; NaN and zero where a cell is missing."""
        stored = self.pairs.exported()
        weights = np.where(np.isnan(stored["delta"]), 0, stored.get("weights", 1.0))
        return np.where(weights > 0, stored["delta"], np.nan), weights

    def indices(self, pose: Pose, every: int = 1) -> dict[str, float]:
        """Averaged over the sources; of one row in `every`."""
        rows, columns = slice(0, self.pairs.rows, every), self.sides[1]
        each = [
            degeneracy.indices(
                space[rows],
                space[columns],
                delta[rows],
                (delta if pose.disparities is None else pose.disparities)[rows],
            )
            for space, delta in zip(self.spaces(pose), self.table[0])
        ]
        return {name: float(np.mean([one[name] for one in each])) for name in each[0]}

    def penalized_stress(self, pose: Pose, penalty: tuple[float, float] = DEFAULT_PENALTY) -> float | None:
        if self.stacked or self.loss != "stress":
            return None
        (delta,), (weights,) = self.table
        distances = euclidean(*(pose.config[side] for side in self.sides))
        disparities = delta if pose.disparities is None else pose.disparities
        return degeneracy.penalized_stress(distances, disparities, weights, self.groups, penalty)

    def cautions(self, pose: Pose) -> list[str]:
        found = self.indices(pose, self.pairs.rows // 2000 + 1)
        if not (found["intermixedness"] > 2 and found["variation_distances"] < 0.1):
            return []
        return ["the map looks degenerate: each row is about equally far from all columns. Try the interval level"]

    def facts(self, pose: Pose) -> dict[str, str]:
        indices = self.indices(pose)
        return {
            "Orders": f"Spearman {indices['spearman']:.3f}, first choices {indices['first_choices']:.0%}",
            "Spread": f"intermixedness {indices['intermixedness']:.3f}, variation of distances "
            f"{indices['variation_distances']:.3f} and of disparities {indices['variation_disparities']:.3f}",
        }

    def objects(self) -> str:
        return f"{self.pairs.rows} rows and {self.pairs.n - self.pairs.rows} columns"


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class IndividualUnfolding(Unfolding, Individual):
    """A rectangle for each source."""

    def pilot_pairs(self) -> Pairs:
        delta, weights = self.table
        total = weights.sum(axis=0, keepdims=True)
        delta = np.sum(weights * np.nan_to_num(delta), axis=0) / total
        return pairs_of(Observations(form="rectangle", labels=self.labels, delta=delta, weights=total))
