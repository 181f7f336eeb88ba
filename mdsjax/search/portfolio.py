"""starts="auto": a search for the lowest minimum, in rounds, until it is sure or its budget is spent.

A round draws independent starts of several kinds, and moves the trapped points of the best. A start keeps its place in
the results through all stages, so `hits` counts independent starts.
"""

import dataclasses
import itertools
from functools import cached_property

import numpy as np

from ..runtime.trees import concatenate, length
from ..solvers.driver import Solution, Stop
from ..solvers.lbfgs import LBFGS
from .annealing import Annealer
from .batches import Batch, pass_cost
from .budget import Budget, count_hits, hits_needed
from .coarse import extended
from .descent import MOVE_PASSES, RUN_PASSES, Explorer, ranking, replaced
from .model_search import Search
from .squeezing import BRISK, EXTRA_DIMENSIONS, GENTLE, squeeze

# The share of the budget that is spent after each round.
_ROUNDS = (0.125, 0.25, 0.5, 1)
# For so few points, plain starts find as much as the other kinds and the moves do.
_TINY, _FEW = 20, 64
# Where the budget has fewer passes than this, a problem is large: even the classical start only explores.
_LARGE_BELOW = 2500
# The cost of a pass over the sample that stands for a problem, and from how many times as many pairs on that
# rivals annealing.
_SAMPLE_COST, _SAMPLE_FROM = 250_000, 30
# Ends that differ by this share of the loss are different folds of the map. Looking for more may take this work.
_OTHER_FOLD, _FOLDS_WORK, _MOST_FOLDS = 1.5e-3, 5e10, 24


class _Portfolio:
    def __init__(self, search: Search, effort: float, loss: float) -> None:
        problem, model, pilot = search.problem, search.model, search.model.pilot
        self.search, self.effort, self.explorer, self.hits = search, effort, Explorer(search, loss), hits_needed(effort)
        cost = self.explorer.cost
        rectangle = pilot.pairs.form == "rectangle"
        # Its gentle squeezes are long, and fewer of them end at the best minimum.
        self.budget = budget = Budget.of(
            cost, effort * (2 if rectangle else 1) / model.patience, search.runner.platform
        )
        tiny, self.large = problem.n <= _TINY and problem.ndim > 1 and not model.rugged, _is_large(search)
        self.moves = self.explorer.can_move_points and not tiny
        self.recipe = GENTLE if rectangle else BRISK
        brief = tiny or search.stop.max_steps < BRISK.passes
        anneals = pilot.pairs.form == "square" and model.moves_singly and problem.ndim > 1 and not brief
        self.folds = self.large and anneals and not pilot.pairs.complete
        self.epochs = 20 if self.folds else 30 if self.large else 80
        # Both kinds are made at the ratio level, so they can cost much less than passes of the problem itself.
        annealing = self.epochs * pilot.pairs.visits * (2 if self.large else 1) / cost + RUN_PASSES / 2
        squeezing = self.recipe.passes * pass_cost(model.squeezed_in) / cost / model.patience + RUN_PASSES / 2
        self.annealed = budget.affords(0.55 if self.large else 0.3, annealing, 48) * anneals
        each = annealing * cost * (1 if problem.transformation is None else 8)
        self.most_folds = effort * min(_FOLDS_WORK / each, _MOST_FOLDS * budget.caps / effort) * self.folds
        self.squeezed = (
            0 if brief or (anneals and self.large) else budget.affords(0.1 if anneals else 0.5, squeezing, 32)
        )
        self.random = budget.affords(0.06 if anneals else 0.3, RUN_PASSES, 512 if tiny else 96)
        # A few random starts rarely beat one of the others.
        self.random *= self.random >= 8 or not (self.squeezed or self.annealed or self.large)
        moving = (
            (0.4, MOVE_PASSES, 160)
            if self.explorer.on_a_line
            else (0.25 if self.large else 0.15, 2 * MOVE_PASSES, min(problem.n / 3, 48))
        )
        self.improved = budget.affords(*moving) * self.moves

    @cached_property
    def _wide(self) -> Batch:
        problem = self.search.model.squeezed_in
        return Batch(self.search.runner, problem.with_ndim(problem.ndim + EXTRA_DIMENSIONS), dtype=self.explorer.dtype)

    @cached_property
    def _annealer(self) -> Annealer:
        return Annealer(self.search.model.pilot, self.search.rng, self.folds)

    def _annealed_starts(self, numbers: np.ndarray) -> np.ndarray:
        search, annealer, stopped = self.search, self._annealer, self.search.runner.cancelled
        recipes = np.column_stack([numbers, search.rng.integers(2**62, size=len(numbers))])
        configs = search.runner.collect(
            lambda chunk, _: np.array([annealer.config(k, seed, self.epochs, stopped) for k, seed in chunk]),
            recipes, search.runner.chunk(self.explorer.cost, 4), self.explorer.cost, "annealing", like=recipes,
        )  # fmt: skip
        return search.from_pilot(configs, turn=search.model.stacked)

    def _coarse_starts(self) -> np.ndarray:
        """From the lowest distinct minima of a sample. Which of them suits the whole, only the whole can tell."""
        search, n = self.search, self.search.problem.n
        each = 1 + 16 * (search.problem.transformation is not None)
        size = int((2 * _SAMPLE_COST / each) ** 0.5)
        index = np.sort(search.rng.choice(n, min(size, n), replace=False))
        if (
            (self.annealed and n**2 < _SAMPLE_FROM * size**2)
            or n < 2 * size
            or (few := search.model.sampled(index)) is None
        ):
            return np.empty((0, search.problem.size))
        stop = Stop(max(float(search.stop.tol), 1e-5), min(int(search.stop.max_steps), 400))
        ends = global_search(dataclasses.replace(search, model=few, solver=LBFGS(), stop=stop, seen=None), self.effort)
        order = ranking(ends)
        distinct = order[np.diff(ends.loss[order], prepend=-np.inf) > 1e-3 * ends.loss[order]]
        chosen = distinct[: max(self.budget.affords(0.2, RUN_PASSES / 2, 8), 1)]
        configs = [extended(search, few, index, ends.theta[k], self.explorer.dtype) for k in chosen]
        return search.from_pilot(np.array(configs), turn=search.model.stacked)

    def _more_folds(self, first: Solution) -> list[Solution]:
        """Annealed starts, twice as many each time, for as long as they disagree."""
        parts, losses = [], np.asarray(first.loss)
        while (count := 2 * int(min(len(losses), self.most_folds - len(losses)) // 2)) > 0:
            if len(losses) >= 8 and np.mean(losses <= np.nanmin(losses) * (1 + _OTHER_FOLD)) > 0.85:
                break
            thetas = self._annealed_starts(len(losses) + np.arange(count))
            parts.append(self.explorer.descend(thetas, "annealed starts", 2e-4))
            losses = np.r_[losses, parts[-1].loss]
        return parts

    def _round(self, ends: Solution, spent: float, until: float) -> Solution:
        search, explorer, model = self.search, self.explorer, self.search.model

        def share(total: int) -> np.ndarray:
            return np.arange(*(2 * int(total * part / 2 + 0.5) for part in (spent, until)))

        parts, known = [ends], length(ends) * (spent > 0)
        if self.large and not spent and len(thetas := self._coarse_starts()):
            parts.append(explorer.descend(thetas, "starts from a sample", 2e-4))
        if len(numbers := share(self.annealed)):
            parts.append(
                explorer.descend(self._annealed_starts(numbers), "annealed starts", 2e-4 if self.large else 3e-5)
            )
            parts += self._more_folds(parts[-1])
        if len(numbers := share(self.squeezed)):
            thetas = squeeze(self._wide, search.rng, numbers, self.recipe, turn=not model.anchored)
            parts.append(
                explorer.descend(search.from_other(model.squeezed_in, thetas, model.stacked), "squeezed starts")
            )
        if count := len(share(self.random)):
            parts.append(explorer.descend(search.random(count), "random starts", 2e-4 if self.moves else 3e-5))
        ends = concatenate(parts)
        order = ranking(ends)
        return explorer.improve(ends, order[order >= known][: len(share(self.improved))])

    def run(self, ends: Solution) -> Solution:
        explorer, budget = self.explorer, self.budget
        for spent, until in itertools.pairwise((0, 1) if self.large or explorer.slow else (0, *_ROUNDS)):
            ends = self._round(ends, spent, until)
            sure = len(explorer.leaders(ends, 1)) >= self.hits
            if until < 1 and not sure:
                continue
            # Among few points, so many hits leave nothing for the neighbours to find.
            if (
                self.moves
                and not (sure and self.search.problem.n <= _FEW)
                and (count := min(budget.affords(0.03 if self.large else 0.05, RUN_PASSES / 2, 24), 8 if sure else 96))
            ):
                rounds = max(budget.affords(0.7, count * RUN_PASSES / 2, 30), 2)
                ends = explorer.wander(ends, count, rounds, patience=2 if sure else 8)
            ends = explorer.polish(ends, min(max(budget.affords(0.1, 2 * RUN_PASSES, 64), 1), 2 * self.hits))
            if count_hits(ends, float(ends.loss[ranking(ends)[0]])) >= self.hits:
                break
        return ends


def _is_large(search: Search) -> bool:
    return Budget.of(pass_cost(search.problem), 1).passes < _LARGE_BELOW


def global_search(search: Search, effort: float) -> Solution:
    """The end of every independent start; the first is the classical one, or a lower point found from it."""
    start = search.classical()
    if _is_large(search) or search.model.patience > 1:
        glance = Stop(max(float(search.stop.tol), 1e-3), min(int(search.stop.max_steps), 10))
        first = search.batch.run(start, glance, "classical start", seen=search.seen)
        if first.loss[0] > 1e-4:
            portfolio = _Portfolio(search, effort, float(first.loss[0]))
            return portfolio.run(portfolio.explorer.descend(first.theta, "classical start", 2e-4))
    first = search.run_from_afar(start, "classical start")
    if abs(first.loss[0]) < 1e-13:
        return first
    ends = _Portfolio(search, effort, float(first.loss[0])).run(first)
    return ends if ends.loss[0] <= first.loss[0] else replaced(ends, np.array([0]), first)
