"""Solving with extra dimensions, in which points can pass each other, and pressing those flat by stages."""

from typing import NamedTuple

import numpy as np

from ..solvers.driver import Stop
from .batches import Batch

EXTRA_DIMENSIONS = 2
_STAGES = 10


class Recipe(NamedTuple):
    lightest: tuple[float, ...]  # first penalties: a light one finds what a wide view suggests, a heavy one variety
    steps: int  # in each stage

    @property
    def passes(self) -> float:
        return 1.4 * _STAGES * self.steps


BRISK = Recipe((0.02, 0.15, 0.06, 0.02), 16)
# For rows against columns, which hold each other so loosely that a light penalty already flattens them.
GENTLE = Recipe((0.003, 0.001, 0.003, 0.02), 100)


def squeeze(wide: Batch, rng: np.random.Generator, numbers: np.ndarray, recipe: Recipe, turn: bool) -> np.ndarray:
    """Starts (k, m) for the problem without its extra dimensions. Their `numbers` (k,) vary the penalties.

    If the map may `turn`, it is its shortest axes that are pressed.
    """
    basis, count = wide.problem.basis, len(numbers)
    kept = basis.ndim - EXTRA_DIMENSIONS
    columns = np.reshape(basis.from_noise(rng.normal(size=(count, basis.size))), (count, -1, basis.ndim))
    columns[numbers // 4 % 2 == 1, :, -1] = 0
    for power in np.linspace(1, 0, _STAGES):
        penalties = np.column_stack([np.take(recipe.lightest, numbers, mode="wrap") ** power, np.full(count, kept)])
        ends = wide.run(columns.reshape(count, -1), Stop(1e-4, recipe.steps), "squeezing", penalties=penalties)
        columns = np.nan_to_num(ends.theta).astype(float).reshape(columns.shape)
        if turn:
            columns = columns @ np.linalg.eigh(columns.mT @ columns)[1][:, :, ::-1]
    return columns[:, :, :kept].reshape(count, -1)
