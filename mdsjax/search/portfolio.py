"""starts="auto": a search for the lowest minimum, in rounds, until it is sure or its budget is spent.

A round draws independent starts, squeezed and random, and moves the trapped points of the best. A start keeps its
place in the results through all stages, so `hits` counts independent starts.
"""

import itertools
from functools import cached_property

import numpy as np

from ..runtime.trees import concatenate, length
from ..solvers.driver import Solution
from .batches import Batch, pass_cost
from .budget import Budget, hits_needed, same_loss
from .descent import MOVE_PASSES, RUN_PASSES, Explorer, ranking, replaced
from .model_search import Search
from .squeezing import EXTRA_DIMENSIONS, squeeze, squeezing_passes

# The share of the budget that is spent after each round.
_ROUNDS = (0.125, 0.25, 0.5, 1)
# For so few points, plain starts find as much as squeezing and moves do.
_TINY = 20
_STAGE_STEPS = 16


class _Portfolio:
    def __init__(self, search: Search, effort: float, loss: float) -> None:
        problem, model = search.problem, search.model
        self.search, self.explorer, self.hits = search, Explorer(search, loss), hits_needed(effort)
        self.budget = budget = Budget.of(self.explorer.cost, effort, search.runner.platform)
        tiny = problem.n <= _TINY and problem.ndim > 1 and not model.rugged
        self.moves = self.explorer.can_move_points and not tiny
        # Squeezing is at the ratio level, so it can cost much less than a pass of the problem itself.
        passes = squeezing_passes(_STAGE_STEPS) * pass_cost(model.squeezed_in) / self.explorer.cost + RUN_PASSES / 2
        may_squeeze = not tiny and search.stop.max_steps >= squeezing_passes(_STAGE_STEPS)
        self.squeezed = budget.count(0.45, passes, 32) if may_squeeze else 0
        self.random = budget.count(0.3, RUN_PASSES, 512 if tiny else 128)
        # A few random starts rarely beat a squeezed one.
        self.random *= self.random >= 8 or not self.squeezed
        self.improved = budget.count(
            *((0.4, MOVE_PASSES, 160) if self.explorer.on_a_line else (0.3, 2 * MOVE_PASSES, 48))
        )

    @cached_property
    def _wide(self) -> Batch:
        problem = self.search.model.squeezed_in
        return Batch(self.search.runner, problem.with_ndim(problem.ndim + EXTRA_DIMENSIONS), dtype=self.explorer.dtype)

    def _round(self, ends: Solution, spent: float, until: float) -> Solution:
        search, explorer, model = self.search, self.explorer, self.search.model

        def share(total: int) -> np.ndarray:
            return np.arange(*(2 * int(total * part / 2 + 0.5) for part in (spent, until)))

        parts, known = [ends], length(ends) * (spent > 0)
        if len(numbers := share(self.squeezed)):
            thetas = squeeze(self._wide, search.rng, numbers, _STAGE_STEPS, turn=not model.anchored)
            parts.append(
                explorer.descend(search.from_other(model.squeezed_in, thetas, model.stacked), "squeezed starts")
            )
        if count := len(share(self.random)):
            parts.append(explorer.descend(search.random(count), "random starts", tol=2e-4 if self.moves else 3e-5))
        ends = concatenate(parts)
        order = ranking(ends)
        return explorer.improve(ends, order[order >= known][: len(share(self.improved)) * self.moves])

    def run(self, ends: Solution) -> Solution:
        explorer = self.explorer
        for spent, until in itertools.pairwise((0, *_ROUNDS)):
            ends = self._round(ends, spent, until)
            if until < 1 and len(explorer.leaders(ends, 1)) < self.hits:
                continue
            ends = explorer.wander(ends, self.budget.count(0.08, RUN_PASSES / 2, 24) * self.moves)
            ends = explorer.polish(ends, min(max(self.budget.count(0.2, RUN_PASSES, 64), 1), 2 * self.hits))
            best = float(ends.loss[ranking(ends)[0]])
            if np.sum(ends.loss <= best + same_loss(best)) >= self.hits:
                break
        return ends


def global_search(search: Search, effort: float) -> Solution:
    """The end of every independent start; the first is the classical one, or a lower point found from it."""
    first = search.run(search.classical(), "classical start")
    if abs(first.loss[0]) < 1e-13:
        return first
    ends = _Portfolio(search, effort, float(first.loss[0])).run(first)
    return ends if ends.loss[0] <= first.loss[0] else replaced(ends, np.array([0]), first)
