"""The disparities that a level allows, as a smooth function of free parameters.

A group has an intercept p², and a step q² from each distinct value to the next. With s the sum of the steps below a
cell, S that of all, and t the cell's place between the group's extremes, γ = p² + (1 − α)s + αSt. A cell that is tied
under the primary approach goes a share sin²z into the next step.
"""

from typing import Self

import numpy as np

from ..core.arrays import Array, pytree, static, xp
from ..core.levels import Level

# The start lies this share of the range above zero. A parameter that starts at zero would stay there.
_LIFT = 0.1


@pytree
class Cone:
    """For groups (G, L) of cells. The parameters are in rows too: p, K steps, and with primary ties L angles."""

    rank: Array  # (G, L): the steps below each cell
    position: Array  # (G, L): t
    steps: Array  # (G, K): one for the steps that a group has, zero for padding
    tied: Array | None  # (G, L)
    linearity: Array
    gains: Array  # of the intercept, the steps and the angles, so that each has a curvature near that of the points
    level: Level = static()

    @classmethod
    def of(cls, delta: np.ndarray, level: Level, linearity: float, rounding: float, least: int = 1) -> Self:
        """NaN is missing. Room is kept for at `least` so many steps."""
        low, high = np.nanmin(delta, axis=1, keepdims=True), np.nanmax(delta, axis=1, keepdims=True)
        position = np.nan_to_num(delta / high if level.name == "ratio" else (delta - low) / (high - low))
        rank, tied, counts = np.zeros(delta.shape, np.int32), None, np.ones(len(delta), int)
        if ordered := level.name == "ordinal" and linearity < 1:
            order = np.argsort(delta, axis=1)
            values = np.take_along_axis(delta, order, axis=1)
            rises = np.diff(values, prepend=values[:, :1]) > rounding * values
            np.put_along_axis(rank, order, np.cumsum(rises, axis=1), axis=1)
            counts, seen = rank.max(axis=1), ~np.isnan(delta)
            keys = rank + delta.shape[1] * np.arange(len(delta))[:, None]
            shared = seen & (np.bincount(keys[seen], minlength=delta.size)[keys] > 1)
            if level.ties == "primary" and shared.any():
                tied, counts = shared.astype(float), counts + (shared & (rank == counts[:, None])).any(axis=1)
        steps = (np.arange(max(counts.max(), least if ordered else 1)) < counts[:, None]).astype(float)
        gains = np.sqrt(
            [len(delta) / 2, len(delta) * min(counts.mean(), 6) / 4, delta.size * min(counts.mean(), 30) / 6]
        )
        return cls(rank, position, steps, tied, np.asarray(linearity if ordered else 1.0), gains, level)

    @property
    def size(self) -> int:
        return len(self.rank) + self.steps.size + (0 if self.tied is None else self.tied.size)

    def _joined(self, intercepts: Array, steps: Array, angles: Array) -> Array:
        parts = (intercepts, steps, angles)[: 2 if self.tied is None else 3]
        return xp.concatenate([part / gain for part, gain in zip(parts, self.gains)], axis=1).ravel()

    def disparities(self, parameters: Array) -> Array:
        """(G, L), in no particular scale."""
        rows, count = parameters.reshape(len(self.rank), -1), self.steps.shape[1]
        intercepts = (self.gains[0] * rows[:, :1]) ** 2 * (self.level.name != "ratio")
        steps = (self.gains[1] * rows[:, 1 : count + 1]) ** 2 * self.steps
        straight = intercepts + self.linearity * steps.sum(axis=1, keepdims=True) * self.position
        if count == 1 and self.level.name != "ordinal":
            return straight
        share = 0 if self.tied is None else self.tied * xp.sin(self.gains[2] * rows[:, count + 1 :]) ** 2
        padded = xp.pad(steps, ((0, 0), (0, 1)))
        below, own = (xp.take_along_axis(x, self.rank, axis=1) for x in (xp.cumsum(padded, axis=1) - padded, padded))
        return straight + (1 - self.linearity) * (below + share * own)

    def parameters(self, disparities: np.ndarray) -> np.ndarray:
        """The inverse of `disparities`, for feasible ones. NaN is missing."""
        low, high = np.nanmin(disparities, axis=1, keepdims=True), np.nanmax(disparities, axis=1, keepdims=True)
        low, alpha, rank = low * (self.level.name != "ratio"), float(self.linearity), np.asarray(self.rank)
        if alpha == 1:
            return np.asarray(self._joined(np.sqrt(low), np.sqrt(high - low), self.position))
        climbed = (disparities - low - alpha * (high - low) * self.position) / (1 - alpha)
        floors = np.repeat(high - low, self.steps.shape[1] + 2, axis=1)
        np.fmin.at(floors, (np.arange(len(rank))[:, None], rank), climbed)
        steps = np.maximum(np.diff(floors, axis=1), 0)
        own = np.take_along_axis(steps, rank, axis=1)
        share = np.nan_to_num((climbed - np.take_along_axis(floors, rank, axis=1)) / np.where(own > 0, own, np.inf))
        return np.asarray(self._joined(np.sqrt(low), np.sqrt(steps[:, :-1]), np.arcsin(np.sqrt(share.clip(0, 1)))))

    def start(self, weights: np.ndarray) -> np.ndarray:
        """Disparities near a straight line, of a mean square near one in every group."""
        line = self.position + _LIFT * (self.level.name != "ratio")
        scale = np.sqrt(weights.sum(axis=1, keepdims=True) / np.sum(weights * line**2, axis=1, keepdims=True))
        steps = self.steps / self.steps.sum(axis=1, keepdims=True)
        angles = np.full(self.position.shape, np.pi / 4)
        return np.asarray(self._joined(np.sqrt(_LIFT * scale), np.sqrt(steps * scale), angles))

    def reopened(self, parameters: np.ndarray, slopes: np.ndarray | None = None) -> np.ndarray:
        """With the steps that have closed on tied cells opened a little. Each cell goes up if its `slopes` say so.

        A closed step hides which of its cells would rise, so a run can stop there although the loss could fall.
        """
        rows, count = parameters.reshape(len(self.rank), -1).copy(), self.steps.shape[1]
        steps, angles = rows[:, 1 : count + 1], rows[:, count + 1 :]
        opening = 0.03 * np.sqrt(np.sum((steps * self.steps) ** 2, axis=1) / self.steps.sum(axis=1))[:, None]
        closed = np.abs(steps) < opening
        inside = np.take_along_axis(np.pad(closed, ((0, 0), (0, 1))), np.asarray(self.rank), axis=1)
        turn = 0 if slopes is None else 0.9 * np.sign(slopes.reshape(rows.shape)[:, count + 1 :])
        steps[:] = np.where(closed, opening, steps)
        angles[:] = np.where(inside, np.pi / 4 * (1 - turn) / self.gains[2], angles)
        return rows.ravel()

    def scaling(self, parameters: Array) -> Array:
        """The direction in which all disparities grow alike."""
        rows = parameters.reshape(len(self.rank), -1)
        return xp.where(np.arange(rows.shape[1]) <= self.steps.shape[1], rows, 0).ravel()
