"""A run from each of many starts."""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import jax
import numpy as np

from ..core.arrays import Array
from ..core.problem import Problem
from ..runtime.runner import STEP_OVERHEAD, Runner
from ..runtime.trees import on_device, take, to_numpy
from ..solvers.base import Solver
from ..solvers.driver import Run, Solution, Stop, advance, begin, drive, finish
from ..solvers.lbfgs import LBFGS
from ..solvers.majorization import Majorization
from .tile_sharing import on_tiles, split_tiles

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")
# A run that may visit more pairs than this pauses now and then, so that Ctrl-C is prompt.
_LONG_RUN = 3e9


_PAUSE_SECONDS = 0.5


def with_residual_loss(problem: Problem, solution: Solution) -> Solution:
    """Solvers may take the loss from the gradient, which cancels near a perfect fit."""
    return dataclasses.replace(solution, loss=problem.loss(solution.theta)) if problem.short_cut else solution


@functools.cache
def _solve_item(history: int) -> Callable[[tuple[Problem, Solver, Stop], Array], Solution]:
    def solve(shared: tuple[Problem, Solver, Stop], theta: Array) -> Solution:
        problem, solver, stop = shared
        return with_residual_loss(problem, drive(solver, problem, theta, stop, history))

    return jax.jit(solve)


def _begin(problem: Problem, solver: Solver, theta: Array, stop: Stop) -> Run:
    return begin(solver, problem, theta, stop)


def _advance(problem: Problem, solver: Solver, run: Run, stop: Stop, pause_at: Array) -> Run:
    return advance(solver, problem, run, stop, pause_at)


def _finish(problem: Problem, run: Run) -> Solution:
    return with_residual_loss(problem, finish(run))


def pass_cost(problem: Problem) -> int:
    """The work in one evaluation, in units of one dense stress pair."""
    each = problem.pairs.work + 14 * (problem.transformation is not None)
    each += 0 if problem.pair_loss.name in ("stress", "sstress") else 4
    return problem.pairs.count * each + problem.basis.work + 30 * problem.size + STEP_OVERHEAD


def run_batch(
    runner: Runner,
    problem: Problem,
    thetas: Array,
    solver: Solver,
    stop: Stop,
    label: str = "starts",
    history: int = 0,
    seen: Callable[[Solution], None] | None = None,
) -> Solution:
    """A run from each of `thetas`. `seen` gets results as they come, and long runs as they go."""
    thetas, cost, mesh = np.asarray(thetas, problem.dtype), pass_cost(problem), runner.mesh
    step_cost = cost * (1 if isinstance(solver, LBFGS | Majorization) else min(problem.size, 200))
    if mesh is not None:
        paused = len(thetas) < mesh.size and problem.pairs.tiles >= mesh.size
    else:
        paused = runner.chunk(cost) == 1 and step_cost * int(stop.max_steps) > _LONG_RUN
    if history or not paused:
        return runner.map(_solve_item(history), (problem, solver, stop), thetas, cost, label, seen)
    problem = on_device(problem) if mesh is None else split_tiles(problem, mesh)

    def call(function: Callable[..., T], *rest: object) -> T:
        result: T = on_tiles(function, mesh, problem, *rest)
        return result

    def run_in_stretches(chunk: np.ndarray, bar: "tqdm | None") -> Solution:
        run, stretch = call(_begin, solver, chunk[0], stop), max(1, int(3e8 // step_cost))
        while (now := to_numpy(run._replace(state=run.state._replace(extra=())))).running:
            if runner.cancelled.is_set():
                break
            if seen is not None:
                norm, unfinished = np.asarray(np.linalg.norm(now.state.grad)), np.ones((), np.int32)
                seen(take(Solution(now.state.theta, now.state.loss, norm, now.steps, unfinished), None))
            if bar is not None:
                bar.set_postfix_str(f"step {now.steps}, loss {now.state.loss:.6g}", refresh=False)
                bar.update(0)
            began = time.perf_counter()
            run = jax.block_until_ready(call(_advance, solver, run, stop, np.int32(now.steps + stretch)))
            if mesh is None and time.perf_counter() - began < _PAUSE_SECONDS / 2:
                stretch = min(2 * stretch, 10_000)
        return take(to_numpy(call(_finish, run)), None)

    return runner.collect(run_in_stretches, thetas, 1, cost, label, jax.tree.structure(Solution(*np.zeros(5))), seen)
