"""Descents that explore: loose, in float32 where that pays, and with trapped points moved."""

import dataclasses
import functools
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..core.arrays import Array, divide
from ..models.evaluation import evaluated
from ..native.library import library
from ..runtime.precision import in_dtype
from ..runtime.trees import mapped, take
from ..solvers.driver import Solution, Status, Stop
from ..solvers.lbfgs import LBFGS
from .batches import Batch, pass_cost
from .line import Line
from .model_search import Search
from .moves import Mover, trilaterated_places

T = TypeVar("T")
RUN_PASSES = 110
MOVE_PASSES = 110
_LOOSE_FROM = 12_000
_MOVES_UP_TO = 3000


def replaced(ends: Solution, index: np.ndarray, new: Solution) -> Solution:
    def put(column: np.ndarray, values: np.ndarray) -> np.ndarray:
        column = column.copy()
        column[index] = values
        return column

    return mapped(put, ends, new)


def continued(ends: Solution, index: np.ndarray, further: Solution) -> Solution:
    """With the runs at `index` replaced by those that went on from them, whose steps add up."""
    return replaced(ends, index, dataclasses.replace(further, steps=further.steps + ends.steps[index]))


def ranking(ends: Solution) -> np.ndarray:
    return np.argsort(np.nan_to_num(ends.loss, nan=np.inf), kind="stable")


class Explorer:
    """`loss` is that of some fair fit, which tells what precision is needed."""

    def __init__(self, search: Search, loss: float) -> None:
        problem = search.problem
        self.search, self.problem, self.cost = search, problem, pass_cost(problem)
        # Small problems go all the way, which costs little and lets their minima be told apart.
        self.slow = search.model.patience > 1
        self.loose = self.cost >= _LOOSE_FROM or self.slow
        self.noise = 2e-4 if self.slow else 1e-5 if self.loose else 1e-9
        # float32 cannot rank fits that are nearly perfect.
        safe = loss > 1e-4 and search.suits_float32
        # Without the native kernels its programs take longer to compile than it saves on middling problems.
        pays = self.loose if library() else self.cost >= 10 * _LOOSE_FROM
        self.dtype = np.float32 if safe and (pays or search.runner.platform != "cpu") else np.float64
        same = self.dtype == np.float64 and search.solver == LBFGS()
        self.batch = search.batch if same else Batch(search.runner, problem, dtype=self.dtype)
        self.sparse = problem.pairs.form == "list" and problem.pairs.scalable
        self.on_a_line = problem.ndim == 1 and problem.basis.unrestricted and not self.sparse

    def descend(self, thetas: Array, label: str, tol: float = 3e-5) -> Solution:
        search = self.search
        tol = max(tol if self.loose or self.dtype == np.float32 else 0, float(search.stop.tol))
        stop = Stop(tol, min(int(search.stop.max_steps), 400))
        ends = in_dtype(self.batch.run(thetas, stop, label, seen=search.seen), np.float64)
        if tol > search.stop.tol or self.dtype == np.float32:
            ends = dataclasses.replace(ends, status=np.where(ends.converged, Status.MAX_STEPS.value, ends.status))
        return ends

    @property
    def can_move_points(self) -> bool:
        pairs = self.problem.pairs
        # Except on sparse data, the moves hold n × n arrays.
        most = 16 * pairs.count if pairs.form == "rectangle" else 0 if pairs.scalable else _MOVES_UP_TO**2
        return (pairs.n**2 * pairs.sources <= most or self.sparse) and self.search.model.moves_singly

    def _each(self, function: Callable[[np.ndarray], T], items: Array, label: str) -> T:
        def work(chunk: np.ndarray, _: object) -> T:
            return mapped(lambda *parts: np.stack(parts), *map(function, chunk))

        # Small arrays keep the interpreter's lock, and gain nothing from threads.
        size = len(items) if self.cost < 4 * _LOOSE_FROM else 1
        return self.search.runner.collect(work, np.asarray(items), size, self.cost, label)

    @cached_property
    def _helper(self) -> Any:
        return Line(self.problem) if self.on_a_line else None if self.sparse else Mover(self.problem, self.dtype)

    def _places(self, thetas: Array) -> tuple[Array, Array]:
        finder = (
            functools.partial(evaluated, trilaterated_places, self.problem)
            if self.sparse
            else self._helper.other_places
        )
        return self._each(finder, thetas, "finding places")

    def _configs(self, thetas: Array) -> np.ndarray:
        return np.array([self.problem.config_of(theta) for theta in thetas])

    def _reordered(self, configs: np.ndarray) -> np.ndarray:
        return self.search.thetas_of(self._each(self._helper.reordered, configs, "reordering"), self.problem)

    def _displaced(self, thetas: Array, moves: Array) -> np.ndarray:
        moved = self.search.thetas_of([0 * moves[0], *moves], self.problem)
        return np.asarray(thetas + moved[1:] - moved[0])

    def improve(self, ends: Solution, active: np.ndarray, rounds: int = 4) -> Solution:
        """Move the trapped points of the `active` starts, for as long as that helps."""
        active = active[np.isfinite(ends.loss[active])]
        for _ in range(rounds):
            if not len(active):
                break
            if self.on_a_line:
                thetas = self._reordered(self._configs(ends.theta[active]))
            else:
                moves, gains = self._places(ends.theta[active])
                trapped = gains > max(1e-8, self.noise * ends.loss[active].min() / 100) * self.problem.norm
                active, moves = active[trapped.any(axis=1)], (moves * trapped[:, :, None])[trapped.any(axis=1)]
                if not len(active):
                    break
                thetas = self._displaced(ends.theta[active], moves)
            tried = self.descend(thetas, "after moves")
            better = np.asarray(tried.loss < ends.loss[active] * (1 - self.noise))
            active = active[better]
            ends = replaced(ends, active, take(tried, better))
        return ends

    def _neighbours(self, theta: Array, count: int) -> np.ndarray:
        """Starts with a few points moved: those that lose least by it, since the rest may then follow."""
        n, rng, (config,) = self.problem.n, self.search.rng, self._configs(theta[None])
        if self.on_a_line:
            sizes = rng.uniform(0.05, 0.6, (count, 1, 1)) * self.problem.length
            return self._reordered(config + sizes * rng.normal(size=(count, n, 1)))
        moves, gains = take(self._places(theta[None]), 0)
        away = np.linalg.norm(moves, axis=1) > 0.02 * float(self.problem.length)
        rank = np.argsort(np.lexsort((-gains, ~away)))
        pool = np.exp(rng.uniform(np.log(2), np.log(max(n / 3, 3)), (count, 1)))
        chosen = (rank < pool) & (rng.random((count, n)) < 0.5)
        chosen[: count // 2] = rank == np.arange(count // 2)[:, None]
        # A point that has no other minimum takes the place of a random one instead.
        jumps = config[rng.integers(n, size=(count, n))] * 0.9 - config
        return self._displaced(theta, np.where(away[:, None], moves, jumps) * chosen[:, :, None])

    def _mirrored(self, theta: Array, count: int) -> np.ndarray:
        """Starts with a whole group mirrored: a branch of a tree, or a cluster."""
        rng, (config,), delta = self.search.rng, self._configs(theta[None]), self._helper.dissimilarities
        n, moves = len(config), np.zeros((count, *config.shape))

        def from_point(k: int) -> np.ndarray:
            in_map = np.linalg.norm(config - config[k], axis=1) * (self.problem.radius / self.problem.length)
            return np.asarray(np.where(delta[k] >= 0, delta[k], in_map))

        for move in moves:
            near = from_point(int(rng.integers(n)))
            order = np.argsort(near, kind="stable")
            if rng.random() < 0.5:
                hinge = order[rng.integers(1, min(4, n))]
                group = near < from_point(hinge)
                group, pivot = group ^ (2 * group.sum() > n), config[hinge]
            else:
                group, pivot = near <= near[order[int((n / 2) ** rng.uniform(0.25, 1))]], config.mean(axis=0)
            arm, normal = (config[group] - pivot).sum(axis=0), rng.normal(size=config.shape[1])
            # Half stay where they are, turned over; the others go to another side of the pivot.
            normal -= arm * divide(normal @ arm, arm @ arm) * (rng.random() < 0.5)
            move[group] = -2 * np.outer((config[group] - pivot) @ normal, divide(normal, normal @ normal))
        return self._displaced(theta, moves)

    def wander(self, ends: Solution, count: int, rounds: int, patience: int) -> Solution:
        """Try `count` neighbours of the best start at a time, until none has been lower for `patience` rounds."""
        failures, mirror = 0, False
        groups = isinstance(self._helper, Mover) and self.problem.ndim > 1
        for _ in range(rounds if np.isfinite(ends.loss).any() else 0):
            best = ranking(ends)[:1]
            neighbours = self._mirrored if groups and mirror else self._neighbours
            tried = self.descend(neighbours(ends.theta[best[0]], count), "neighbours")
            if np.nanmin(tried.loss, initial=np.inf) < ends.loss[best[0]] * (1 - self.noise):
                ends, failures = replaced(ends, best, take(tried, ranking(tried)[:1])), 0
            elif (failures := failures + 1) >= patience:
                break
            else:
                mirror = not mirror
        return ends

    def leaders(self, ends: Solution, margin: float = 10) -> np.ndarray:
        order = ranking(ends)
        return np.asarray(order[ends.loss[order] <= ends.loss[order[0]] * (1 + margin * self.noise) + 1e-9])

    def polish(self, ends: Solution, most: int) -> Solution:
        """Finish the leaders with the user's solver and tolerance."""
        done = np.asarray(ends.converged) & isinstance(self.search.solver, LBFGS)
        close = self.leaders(ends)
        close = close[~done[close]][:most]
        while len(close):
            polished = self.search.run(ends.theta[close], "polishing")
            ends = continued(ends, close, polished)
            done[close], best = True, np.nanmin(np.r_[ends.loss[done], polished.loss, np.inf])
            close = np.flatnonzero(~done & (ends.loss < best * (1 - self.noise / 10)))[:most]
            # Any others that seem lower than the best do so by the rounding of float32.
            seem_lower = ~done & (ends.loss < best) & (not len(close))
            ends = dataclasses.replace(ends, loss=np.where(seem_lower, best, ends.loss))
        return ends
