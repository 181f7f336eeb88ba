"""Unfolding with fitted disparities, for the whole table or row by row."""

import dataclasses
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from ..core.arrays import Array, divide
from ..core.losses import Stress
from ..core.pairs import MISSING, ListedPairs, Pairs
from ..core.problem import Problem, measure
from ..data.observations import Observations
from ..data.options import UnfoldingConditionality
from ..errors import InputError
from ..runtime.memory import require_memory
from ..runtime.programs import run_compiled
from ..runtime.trees import mapped
from .cone import Cone
from .pairing import pairs_of
from .penalised_problem import JointBasis, NewRows, PenalisedProblem, rms
from .plain import Newcomers, Pose
from .restricted import Anchored
from .unfolding import Unfolding


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Penalised(Unfolding):
    needs_float64: ClassVar[bool] = True
    patience: ClassVar[int] = 8
    conditionality: UnfoldingConditionality
    penalty: tuple[float, float]
    linearity: float

    @property
    def groups(self) -> int:
        return self.pairs.rows if self.conditionality == "row" else 1

    def _cone(self, delta: np.ndarray, where: str, labels: Any, least: int = 1) -> Cone:
        low, high = np.nanmin(delta, axis=1), np.nanmax(delta, axis=1)
        if (flat := high - low <= self.pairs.rounding * high).any():
            place = "the table" if self.groups == 1 else f"{where} {labels[int(flat.argmax())]!r}"
            raise InputError(f"{place} has fewer than two distinct values, so it has no order to fit; leave it out")
        return Cone.of(delta, self.level, self.linearity, float(self.pairs.rounding), least)

    @property
    def given_size(self) -> float:
        """The root mean square distance that fixed points suggest; zero if the data set the size."""
        return 0

    @cached_property
    def problem(self) -> Problem:
        pairs, (delta, weights) = self.pairs, (part.reshape(self.groups, -1) for part in self.table)
        require_memory(2000 * delta.size, "unfolding with fitted disparities", "use the ratio level")
        cone, weights = self._cone(delta, "row", self.labels), weights / pairs.weight_unit
        first, second = np.divmod(np.arange(delta.size, dtype=np.int32), pairs.n - pairs.rows)
        columns = first, second + pairs.rows, np.nan_to_num(delta / pairs.unit, nan=MISSING).ravel(), weights.ravel()
        cells = dataclasses.replace(ListedPairs(*columns, self.groups, **pairs.shared_fields()), scalable=False)
        radius, weight_sum, norm = measure(pairs, Stress())
        radius = np.asarray(self.given_size / pairs.unit or radius)
        inner = self.space().basis(pairs, weight_sum, radius * pairs.unit)
        basis = JointBasis(inner, cone, np.r_[0, cone.start(weights)])
        extra = np.array(self.penalty, float), self.given_size > 0
        return PenalisedProblem(cells, Stress(), basis, cast(Any, cone), radius, weight_sum, norm, *extra)

    def pilot_pairs(self) -> Pairs:
        """The disparities of the start."""
        problem, weights = cast(PenalisedProblem, self.problem), self.table[1]
        basis = cast(JointBasis, problem.basis)
        start = basis.cone.disparities(basis.start[1:]).reshape(weights.shape)
        delta = np.where(weights > 0, start * (problem.length / rms(start, weights)), np.nan)
        return pairs_of(Observations(form="rectangle", labels=self.labels, delta=delta, weights=weights))

    @property
    def squeezed_in(self) -> Problem:
        return self.pilot

    def nudged(self, theta: np.ndarray) -> np.ndarray | None:
        cone = cast(JointBasis, self.problem.basis).cone
        if cone.tied is None:
            return None
        rest, own = theta[: -cone.size], theta[-cone.size :]
        slopes = run_compiled(PenalisedProblem.evaluate, self.problem, np.r_[rest, cone.reopened(own)])[1]
        return np.concatenate([rest, cone.reopened(own, np.asarray(slopes[-cone.size :]))])

    def posed(self, theta: Array) -> Pose:
        delta = np.asarray(self.problem.frozen(theta).pairs.as_list().delta).reshape(self.pairs.rows, -1)
        return super().posed(theta)._replace(disparities=np.where(delta >= 0, delta * self.pairs.unit, np.nan))

    def theta(self, pose: Pose) -> np.ndarray:
        theta, basis = super().theta(pose), cast(JointBasis, self.problem.basis)
        if pose.disparities is None:
            return theta
        distances, _, weights = cast(PenalisedProblem, self.problem).cells(theta)
        disparities = pose.disparities.reshape(self.groups, -1) / self.pairs.unit
        size = rms(np.nan_to_num(disparities), weights)
        scale = np.log(size / rms(distances, weights)) * (self.given_size > 0)
        return np.concatenate([theta[: basis.inner.size], [scale], basis.cone.parameters(disparities / size)])

    @property
    def places_by_itself(self) -> bool:
        return self.groups > 1

    def newcomers(self, points: np.ndarray, delta: Array, weights: Array) -> tuple[Newcomers, object]:
        weights = np.broadcast_to(weights, delta.shape)
        delta, width = np.where(weights > 0, delta, np.nan), len(points)
        self._cone(delta, "new row", range(len(delta)))
        rows = []
        for values, own in zip(delta[:, None], weights[:, None]):
            cone = self._cone(values, "", (), width)
            if cone.tied is None and self.level.ties == "primary" and cone.linearity < 1:
                cone = dataclasses.replace(cone, tied=np.zeros(values.shape))
            rows.append((cone, own, cone.start(own)))
        middle, length = points.mean(axis=0), np.asarray(self.problem.length)
        shared = NewRows((points - middle) / length, middle, length, np.array(self.penalty, float))
        return shared, mapped(lambda *parts: np.stack(parts), *rows)

    def penalized_stress(self, pose: Pose, penalty: tuple[float, float] | None = None) -> float | None:
        return super().penalized_stress(pose, self.penalty)

    def facts(self, pose: Pose) -> dict[str, str]:
        penalty = f"λ = {self.penalty[0]:g}, ω = {self.penalty[1]:g}"
        return {"Penalised": f"stress {self.penalized_stress(pose):.6g} with {penalty}"} | super().facts(pose)

    def cautions(self, pose: Pose) -> list[str]:
        found = self.indices(pose)
        signs = {
            f"it keeps little of the rows' orders (Spearman {found['spearman']:.2f})": found["spearman"] < 0.55,
            "rows and columns do not mix": found["intermixedness"] > 2,
            "each row is about equally far from all columns": found["variation_distances"] < 0.1,
            "a few disparities dwarf the others": found["variation_disparities"] > 1,
        }
        if not any(signs.values()):
            return []
        stiffer = "linearity, use the interval level, or raise " * (self.level.name == "ordinal")
        seen = "; ".join(sign for sign, shown in signs.items() if shown)
        return [f"the map looks degenerate: {seen}. Raise {stiffer}the penalty's ω"]

    def describe(self) -> list[str]:
        linear = [f"linearity {self.linearity:g}"] * (self.level.name == "ordinal")
        return ["penalised stress", *super().describe()[1:], *linear, *["row by row"] * (self.groups > 1)]

    def settings(self) -> dict[str, object]:
        own = {"conditionality": self.conditionality, "penalty": list(self.penalty), "linearity": self.linearity}
        return super().settings() | own


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class AnchoredPenalised(Penalised, Anchored):
    """The fixed points give the map its size."""

    @property
    def given_size(self) -> float:
        return float(np.sqrt(2 * self.fixed[self.held].var(axis=0).sum()))

    def from_pilot(self, configs: np.ndarray) -> np.ndarray:
        spreads = [np.sqrt(x[..., self.held, :].var(axis=-2).sum(axis=-1)) for x in (self.fixed, configs)]
        return super().from_pilot(configs * (divide(*spreads)[:, None, None] if spreads[0] > 0 else 1))
