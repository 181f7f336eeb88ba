"""starts="auto": a search for the lowest minimum within a budget that follows the problem's size.

1. The classical start, run as `starts="classical"` would run it.
2. Independent starts, random and squeezed, run to a loose tolerance.
3. The best of those have their trapped points moved, or in one dimension their order improved.
4. Neighbours of the very best are tried.
5. The leaders are polished in float64 with the user's solver.

A start keeps its place in the results through all stages, so `hits` counts independent starts.
"""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..core.arrays import Array
from ..core.problem import Problem
from ..runtime.precision import in_dtype
from ..runtime.trees import concatenate, jit, mapped, on_device, take
from ..solvers import LBFGS, Status
from ..solvers.driver import Solution, Stop
from .batches import pass_cost, run_batch
from .model_search import Search
from .moves import SQUEEZE_PASSES, other_places, reorder, squeeze, trilaterated_places

T = TypeVar("T")
# Pairs visited at effort=1: about three seconds on two cores.
_BUDGET = 3.6e9
_RUN_PASSES = 110
_MOVE_PASSES = 110
# For so few points, plain starts find as much as the moves do and need no second program.
_TINY = 20
_LOOSE_FROM = 20_000
# Below this cost float32 saves less time than its extra programs take to compile.
_SINGLE_PRECISION_FROM = 120_000
_MOVES_UP_TO = 3000
_EXTRA_DIMENSIONS = 2


@jit
def _displaced(problem: Problem, item: tuple[Array, Array]) -> Array:
    theta, moves = item
    return theta + problem.to_theta(moves) - problem.to_theta(0 * moves)


def _replaced(ends: Solution, index: np.ndarray, new: Solution) -> Solution:
    def put(column: np.ndarray, values: np.ndarray) -> np.ndarray:
        column = column.copy()
        column[index] = values
        return column

    return mapped(put, ends, new)


def _ranking(ends: Solution) -> np.ndarray:
    return np.argsort(np.nan_to_num(ends.loss, nan=np.inf), kind="stable")


class _Portfolio:
    def __init__(self, search: Search, effort: float, first_loss: float) -> None:
        problem = search.problem
        self.search, self.effort, self.rng, self.cost = search, effort, search.rng, pass_cost(problem)
        self.passes = effort * _BUDGET / self.cost
        self.large = self.cost >= _LOOSE_FROM
        # float32 cannot rank fits that are nearly perfect, nor hold the range of other powers.
        safe = first_loss > 1e-4 and problem.pair_loss.name in ("stress", "sstress")
        self.single = safe and self.cost >= _SINGLE_PRECISION_FROM
        self.problem = self._lighter(problem)
        self.tiny = problem.n <= _TINY and problem.ndim > 1 and not search.model.rugged
        self.noise = 1e-5 if self.large else 1e-9

    def _lighter(self, problem: Problem) -> Problem:
        if (
            not (self.single and problem.pairs.form in ("square", "rectangle"))
            or not 1e-15 < float(problem.pairs.unit) < 1e15
        ):
            return problem
        return on_device(in_dtype(problem, np.float32))

    def count(self, share: float, passes_each: float, most: float) -> int:
        """How many items fit in a share of the budget; an even number, to keep two cores busy."""
        return 2 * int(min(share * self.passes / passes_each, most * self.effort) / 2 + 0.5)

    def explore(self, thetas: Array, label: str, tol: float = 3e-5) -> Solution:
        search = self.search
        # Small problems go all the way, which costs little and lets their minima be told apart.
        tol = max(tol if self.large else 0, float(search.stop.tol))
        stop = Stop(np.asarray(tol, self.problem.dtype), min(search.stop.max_steps, np.int32(400)))
        ends = in_dtype(
            run_batch(search.runner, self.problem, thetas, LBFGS(), stop, label, seen=search.seen), np.float64
        )
        if tol > search.stop.tol:
            ends = dataclasses.replace(ends, status=np.where(ends.converged, Status.MAX_STEPS.value, ends.status))
        return ends

    def squeezed_starts(self) -> np.ndarray | None:
        search, ndim = self.search, self.problem.ndim
        count = self.count(0.45, 1.5 * SQUEEZE_PASSES + _RUN_PASSES / 2, 24)
        if search.model.pilot is None or self.tiny or not count or search.stop.max_steps < SQUEEZE_PASSES:
            return None
        pilot = self.problem if search.model.pilot is search.model.problem else self._lighter(search.model.pilot)
        wide, columns = pilot.with_ndim(ndim + _EXTRA_DIMENSIONS), np.arange(ndim + _EXTRA_DIMENSIONS)
        starts = wide.basis.from_noise(self.rng.normal(size=(count, wide.size))).reshape(count, -1, len(columns))
        # A light first penalty finds what a wide view suggests; a heavy one keeps the starts diverse.
        lightest = np.resize([0.02, 0.15, 0.06, 0.3], count)
        starts[(np.arange(count) // 4) % 2 == 1, :, -1] = 0
        items = in_dtype((starts.reshape(count, -1), lightest), wide.dtype)
        flat = search.runner.map(squeeze, (wide, columns >= ndim), items, 3 * pass_cost(pilot), "squeezing")
        thetas = flat.reshape(starts.shape)[:, :, :ndim].reshape(count, -1).astype(float)
        return search.from_pilot(thetas, turn=True)

    @property
    def can_move_points(self) -> bool:
        problem, pairs = self.problem, self.problem.pairs
        # Except on sparse data, the moves hold n × n arrays.
        most = 16 * pairs.count if pairs.form == "rectangle" else 0 if pairs.scalable else _MOVES_UP_TO**2
        held_whole = problem.n**2 * pairs.sources <= most
        return (held_whole or self.sparse) and self.search.model.moves_singly and not self.tiny

    @property
    def sparse(self) -> bool:
        return self.problem.pairs.form == "list" and self.problem.pairs.scalable

    @property
    def on_a_line(self) -> bool:
        return self.problem.ndim == 1 and self.problem.basis.unrestricted and not self.sparse

    def _map(self, function: Callable[..., T], items: object, label: str) -> T:
        items = in_dtype(items, self.problem.dtype)
        return self.search.runner.map(function, self.problem, items, self.cost, label)

    def _places(self, thetas: Array) -> tuple[Array, Array]:
        return self._map(trilaterated_places if self.sparse else other_places, thetas, "finding places")

    def improve(self, ends: Solution) -> Solution:
        """Move the trapped points of the best starts, for as long as that helps."""
        if self.on_a_line:
            active = _ranking(ends)[: max(self.count(0.4, 2 * _MOVE_PASSES, 160), 1)]
        else:
            active = _ranking(ends)[: self.count(0.25, 2 * _MOVE_PASSES, 48)]
        for _ in range(4):
            if not len(active):
                break
            if self.on_a_line:
                thetas = self._map(reorder, ends.theta[active], "reordering")
            else:
                moves, gains = self._places(ends.theta[active])
                trapped = gains > 1e-8 * np.asarray(self.problem.norm)
                active, moves = (
                    active[trapped.any(axis=1)],
                    (moves * trapped[:, :, None])[trapped.any(axis=1)],
                )
                if not len(active):
                    break
                thetas = self._map(_displaced, (ends.theta[active], moves), "moving points")
            tried = self.explore(thetas, "after moves")
            better = tried.loss < ends.loss[active] * (1 - self.noise)
            active = active[better]
            ends = _replaced(ends, active, take(tried, better))
        return ends

    def _neighbours(self, theta: Array, count: int) -> Array:
        """Starts with a few points moved: those that lose least by it, since the rest may then follow."""
        n, thetas = self.problem.n, np.tile(theta, (count, 1))
        moves: Array
        if self.on_a_line:
            moves = self.rng.normal(size=(count, n, 1)) * float(self.problem.length)
            moves *= self.rng.uniform(0.05, 0.6, (count, 1, 1))
            return self._map(reorder, self._map(_displaced, (thetas, moves), "shaking"), "reordering")
        moves, gains = take(self._places(theta[None]), 0)
        away = np.linalg.norm(moves, axis=1) > 0.02 * float(self.problem.length)
        rank = np.argsort(np.lexsort((-gains, ~away)))
        pool = np.exp(self.rng.uniform(np.log(2), np.log(max(n / 3, 3)), (count, 1)))
        chosen = (rank < pool) & (self.rng.random((count, n)) < 0.5)
        chosen[: count // 2] = rank == np.arange(count // 2)[:, None]
        moves = moves * chosen[:, :, None]
        # A point that has no other minimum takes the place of a random one instead.
        config = np.asarray(self.problem.to_config(theta))
        jumps = config[self.rng.integers(n, size=(count, n))] * 0.9 - config
        moves = np.where(away[:, None], moves, jumps * chosen[:, :, None])
        return self._map(_displaced, (thetas, moves), "moving points")

    def wander(self, ends: Solution) -> Solution:
        """Try neighbours of the best start, and go on from any that is lower."""
        count = self.count(0.08, _RUN_PASSES / 2, 24)
        for _ in range(6 if count >= 4 else 0):
            best = _ranking(ends)[:1]
            tried = self.explore(self._neighbours(ends.theta[best[0]], count), "neighbours")
            if not np.nanmin(tried.loss, initial=np.inf) < ends.loss[best[0]] * (1 - self.noise):
                break
            ends = _replaced(ends, best, take(tried, _ranking(tried)[:1]))
        return ends

    def polish(self, ends: Solution) -> Solution:
        order = _ranking(ends)
        close = order[ends.loss[order] <= ends.loss[order[0]] * (1 + 10 * self.noise) + 1e-9]
        if isinstance(self.search.solver, LBFGS):
            close = close[~ends.converged[close]]
        close = close[: max(self.count(0.3, _RUN_PASSES, 64), 1)]
        if not len(close):
            return ends
        polished = self.search.run(ends.theta[close], "polishing")
        return _replaced(ends, close, dataclasses.replace(polished, steps=polished.steps + ends.steps[close]))


def global_search(search: Search, effort: float) -> Solution:
    """The end of every independent start; the first is the classical one, or a lower point found from it."""
    first = search.run(search.classical(), "classical start")
    if abs(first.loss[0]) < 1e-13:
        return first
    portfolio = _Portfolio(search, effort, float(first.loss[0]))
    parts = [first]
    if (squeezed := portfolio.squeezed_starts()) is not None:
        parts.append(portfolio.explore(squeezed, "squeezed starts"))
    # A few random starts rarely beat a squeezed one, so large problems get none.
    count = portfolio.count(0.35, _RUN_PASSES, 512 if portfolio.tiny else 128)
    if count >= (8 if squeezed is not None else 2):
        parts.append(portfolio.explore(search.random(count), "random starts", tol=2e-4))
    ends = concatenate(parts)
    if portfolio.can_move_points and np.isfinite(ends.loss).any():
        ends = portfolio.wander(portfolio.improve(ends))
    ends = portfolio.polish(ends)
    return _replaced(ends, np.array([0]), first) if not ends.loss[0] <= first.loss[0] else ends
