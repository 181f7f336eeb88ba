"""Solving with extra dimensions, in which points can pass each other, and pressing those flat by stages."""

import numpy as np

from ..solvers.driver import Stop
from .batches import Batch

EXTRA_DIMENSIONS = 2
_STAGES = 10
# A light first penalty finds what a wide view suggests; a heavy one keeps the starts diverse.
_LIGHTEST = np.array([0.02, 0.15, 0.06, 0.3])


def squeezing_passes(stage_steps: int) -> float:
    return 1.4 * _STAGES * stage_steps


def squeeze(wide: Batch, rng: np.random.Generator, numbers: np.ndarray, stage_steps: int, turn: bool) -> np.ndarray:
    """Starts (k, m) for the problem without its extra dimensions. Their `numbers` (k,) vary the recipe.

    If the map may `turn`, it is its shortest axes that are pressed.
    """
    basis, count = wide.problem.basis, len(numbers)
    kept = basis.ndim - EXTRA_DIMENSIONS
    columns = np.reshape(basis.from_noise(rng.normal(size=(count, basis.size))), (count, -1, basis.ndim))
    columns[numbers // 4 % 2 == 1, :, -1] = 0
    for power in np.linspace(1, 0, _STAGES):
        penalties = np.column_stack([_LIGHTEST[numbers % 4] ** power, np.full(count, kept)])
        ends = wide.run(columns.reshape(count, -1), Stop(1e-4, stage_steps), "squeezing", penalties=penalties)
        columns = np.nan_to_num(ends.theta).astype(float).reshape(columns.shape)
        if turn:
            columns = columns @ np.linalg.eigh(columns.mT @ columns)[1][:, :, ::-1]
    return columns[:, :, :kept].reshape(count, -1)
