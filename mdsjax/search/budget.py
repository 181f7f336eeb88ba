"""How much the default search may do, and when it is sure. Both follow from the problem, never from a clock."""

import math
from typing import NamedTuple, Self

# In the units of `pass_cost`, at effort=1: under a second on two cores.
_WORK = 2.4e9
# However large the problem, there are this many passes.
_LEAST_PASSES = 500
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


class Budget(NamedTuple):
    passes: float
    caps: float  # multiplies the most items that a stage takes

    @classmethod
    def of(cls, cost: int, effort: float, platform: str = "cpu") -> Self:
        work, caps = (1, 1) if platform == "cpu" else (_ACCELERATOR_WORK, _ACCELERATOR_CAPS)
        return cls(effort * max(work * _WORK / cost, _LEAST_PASSES), effort * caps)

    def count(self, share: float, passes_each: float, most: float) -> int:
        """How many items fit in a share of the budget; an even number, to keep two cores busy."""
        return 2 * int(min(share * self.passes / passes_each, most * self.caps) / 2 + 0.5)
