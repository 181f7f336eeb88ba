"""How much the default search may do, and when it is sure. Both follow from the problem, never from a clock."""

import math
from typing import NamedTuple, Self

import numpy as np

from ..solvers.driver import Solution

# In the units of `pass_cost`, at effort=1: under a second on two cores.
_WORK = 1.4e9
# From this cost of a pass on, the work tapers: annealing many points ends in much the same place each time.
_TAPER_FROM = 200_000
# A large problem gets this many passes, as long as they take no more than the work beside it.
_LARGE_PASSES, _LARGE_WORK = 500, 5e10
# An accelerator does many starts in the time of one, so both the work and the caps on counts are raised.
_ACCELERATOR_WORK, _ACCELERATOR_CAPS = 32, 8
_HITS = 8


def hits_needed(effort: float) -> int:
    """The search stops once this many independent starts have reached its best minimum.

    A lower minimum whose basin were as large would by then have been missed with a probability of 2^−hits.
    """
    return max(math.ceil(_HITS * effort), 2)


def same_loss(loss: float) -> float:
    """How near to this loss another must be to count as the same minimum."""
    return 1e-7 * abs(loss) + 1e-11


def count_hits(ends: Solution, loss: float) -> int:
    """The starts that reached `loss`. One that was stopped early may lie a little above it."""
    return int(np.sum(np.abs(ends.loss - loss) <= same_loss(loss) * np.where(ends.converged, 1, 20)))


class Budget(NamedTuple):
    passes: float
    caps: float  # multiplies the most items that a stage takes

    @classmethod
    def of(cls, cost: int, effort: float, platform: str = "cpu") -> Self:
        work, caps = (1, 1) if platform == "cpu" else (_ACCELERATOR_WORK, _ACCELERATOR_CAPS)
        return cls(
            effort
            * max(work * _WORK / cost / max(cost / _TAPER_FROM, 1), work * min(_LARGE_PASSES, _LARGE_WORK / cost)),
            effort * caps,
        )

    def affords(self, share: float, passes_each: float, most: float) -> int:
        """How many items fit in a share of the budget; an even number, to keep two cores busy."""
        return 2 * int(min(share * self.passes / passes_each, most * self.caps) / 2 + 0.5)
