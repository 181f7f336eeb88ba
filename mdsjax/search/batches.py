"""A run from each of many starts."""

import dataclasses
import time
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arrays import Array
from ..core.problem import Problem
from ..errors import whole_number
from ..runtime.precision import in_dtype
from ..runtime.programs import compiled
from ..runtime.progress import Progress
from ..runtime.runner import STEP_OVERHEAD, Runner, digest_of
from ..runtime.threads import cores, refuse_after_fork
from ..runtime.trees import DType, on_device, take, to_numpy
from ..solvers.base import Solver
from ..solvers.driver import Method, Run, Solution, Status, Stop, advance, begin, drive
from ..solvers.lbfgs import LBFGS
from ..solvers.majorization import Majorization
from .packed import Packed, PackedLBFGS
from .tile_sharing import on_tiles, split_tiles

T = TypeVar("T")
# A run that may cost more than this pauses now and then, so that Ctrl-C is prompt.
_LONG_RUN = 2e9
_FIRST_STRETCH, _PAUSE_SECONDS = 3e8, 0.5
_LIKE = Solution(*np.zeros(5))
_Target = Problem | Packed
_Items = tuple[np.ndarray, np.ndarray | None]  # starts, and maybe their penalties


def pass_cost(problem: Problem) -> int:
    """The work in one evaluation, in units of one dense stress pair. It is the same on every machine."""
    each = problem.pairs.work + problem.work + 12 * (problem.transformation is not None)
    each += 0 if problem.pair_loss.name in ("stress", "sstress", "huber") else 4
    return problem.pairs.visits * each + problem.basis.work // 2 + 12 * problem.size + STEP_OVERHEAD


class _Squeezed(NamedTuple):
    """`penalty` is a strength, and the first column of θ that it presses flat."""

    problem: Problem
    penalty: Array

    def value_and_grad(self, theta: Array) -> tuple[Array, Array]:
        value, gradient = self.problem.value_and_grad(theta)
        pressed = jnp.arange(len(theta), dtype=np.int32) % self.problem.ndim >= self.penalty[1].astype(np.int32)
        pull = jnp.where(pressed, self.penalty[0] * theta, 0)
        return value + jnp.sum(pull * theta) / 2, gradient + pull


def _penalised(problem: _Target, penalty: Array | None) -> _Target | _Squeezed:
    if penalty is None:
        return problem
    return problem.penalised(penalty) if isinstance(problem, Packed) else _Squeezed(problem, penalty)


def _with_residual_loss(problem: _Target, solution: Solution) -> Solution:
    """Solvers may take the loss from the gradient, which cancels near a perfect fit."""
    if isinstance(problem, Problem) and problem.short_cut:
        return dataclasses.replace(solution, loss=problem.loss(solution.theta))
    return solution


def _solve(history: int, shared: tuple[_Target, Method[Any], Stop], item: tuple[Array, Array | None]) -> Solution:
    (problem, solver, stop), (theta, penalty) = shared, item
    if penalty is None:
        return _with_residual_loss(problem, drive(solver, problem, theta, stop, history))
    return drive(solver, _penalised(problem, penalty), theta, stop, history)


def _begin(problem: _Target, solver: Method[Any], penalty: Array | None, theta: Array, stop: Stop) -> Run:
    return begin(solver, _penalised(problem, penalty), theta, stop)


def _advance(
    problem: _Target, solver: Method[Any], penalty: Array | None, run: Run, stop: Stop, pause_at: Array
) -> Run:
    return advance(solver, _penalised(problem, penalty), run, stop, pause_at)


def _resumed(fresh: Run, saved: list[np.ndarray] | None) -> Run:
    """The run as a checkpoint left it, solver's memory and all, unless another release laid that out otherwise."""
    leaves, structure = jax.tree.flatten(fresh)
    if saved is None or [(x.shape, x.dtype) for x in saved] != [(x.shape, x.dtype) for x in leaves]:
        return fresh
    return cast(Run, jax.tree.unflatten(structure, saved))


class Batch:
    """A problem and a solver, ready on the devices. Results are NumPy arrays of `dtype`, by default the problem's."""

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        solver: Solver | None = None,
        dtype: DType | None = None,
        threads: bool = True,
    ) -> None:
        refuse_after_fork()
        self.runner, self.problem, self.cost = runner, problem, pass_cost(problem)
        self.dtype, self.width = np.dtype(dtype or problem.dtype), problem.size
        self.solver: Method[Any] = LBFGS() if solver is None else solver
        self.target: _Target
        self.threads = threads  # whether a run may use several cores when there are few starts
        self._programs: dict[Hashable, Callable[..., Solution]] = {}
        alone = runner.platform == "cpu" and runner.mesh is None
        if alone and type(self.solver) is LBFGS and (layout := problem.layout(problem.basis.layout())):
            self.solver = PackedLBFGS(whole_number("memory", self.solver.memory, 1))
            self.target = Packed.of(problem, layout, self.solver.memory, self.dtype)
            self.width, self._alone = int(self.target.sizes[1]), layout.header(threads=False)
        else:
            self.target = problem if self.dtype == problem.dtype else in_dtype(problem, self.dtype)
            if runner.platform != "cpu":
                self.target = dataclasses.replace(self.target, pairs=self.target.pairs.with_sorted_sums())
            self.target = on_device(self.target) if runner.mesh is None else self.target

    def _padded(self, thetas: np.ndarray) -> np.ndarray:
        padded = np.zeros((len(thetas), self.width), self.dtype)
        padded[:, : self.problem.size] = thetas
        return padded

    def _unpadded(self, ends: Solution) -> Solution:
        return dataclasses.replace(ends, theta=ends.theta[..., : self.problem.size])

    def run(
        self, thetas: Array, stop: Stop, label: str = "starts", *, history: int = 0,
        seen: Callable[[Solution], None] | None = None, penalties: np.ndarray | None = None,
    ) -> Solution:  # fmt: skip
        """A run from each of `thetas`. `seen` gets results as they come, and long runs as they go.

        `penalties` (k, 2) are those of `_Squeezed`.
        """
        runner, mesh, target = self.runner, self.runner.mesh, self.target
        thetas, stop = np.asarray(thetas, self.dtype), Stop(np.asarray(stop.tol, self.dtype), np.int32(stop.max_steps))
        penalties = None if penalties is None else penalties.astype(self.dtype)
        if isinstance(target, Packed) and (len(thetas) >= cores() or not self.threads):
            target = target._replace(header=self._alone)
        cheap_steps = isinstance(self.solver, PackedLBFGS | LBFGS | Majorization)
        step_cost = self.cost * (1 if cheap_steps else min(self.problem.size, 200))
        if mesh is not None:
            paused = len(thetas) < mesh.size <= self.problem.pairs.tiles
        else:
            alone = runner.chunk(self.cost) == 1
            paused = (step_cost if alone else self.cost * (runner.platform == "cpu")) * int(stop.max_steps) > _LONG_RUN
        if paused and not history and (penalties is None or mesh is None):
            return self._in_stretches(target, (thetas, penalties), stop, step_cost, label, seen)
        like = dataclasses.replace(_LIKE, history=_LIKE.loss if history else None)
        shared = (target, self.solver, stop)
        if isinstance(target, Problem):
            return runner.map(_solve, shared, (thetas, penalties), self.cost, label, like, seen, (history,))

        def items(starts: np.ndarray, given: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
            return self._padded(starts), np.zeros((len(starts), 2), self.dtype) if given is None else given

        slots = max(2**13 // self.width, 1)
        if history not in self._programs:
            self._programs[history] = runner.chunk_program(_solve, shared, items(thetas[:1], None), slots, (history,))
        program = self._programs[history]
        # Short runs come in longer chunks, but every core should get some.
        size = runner.chunk(self.cost * min(int(stop.max_steps) + 1, 100) // 100, 32)
        worth_threads = len(thetas) * min(int(stop.max_steps), 100) * self.cost > 2e6
        size = min(size, slots, -(-len(thetas) // (2 if len(thetas) <= 32 else 4))) if worth_threads else slots
        return runner.collect(
            lambda chunk, _: self._unpadded(program(shared, items(*chunk))),
            (thetas, penalties),
            size,
            self.cost,
            label,
            like,
            seen,
        )

    def _in_stretches(
        self, target: _Target, items: _Items, stop: Stop, step_cost: int, label: str,
        seen: Callable[[Solution], None] | None,
    ) -> Solution:  # fmt: skip
        mesh = self.runner.mesh
        target = target if mesh is None else split_tiles(cast(Problem, target), mesh)

        def call(function: Callable[..., T], *rest: object) -> T:
            return cast(T, compiled(on_tiles, target, *rest, static=(function, mesh))(target, *rest))

        def so_far(run: Run) -> Solution:
            theta, loss, grad, steps, status = to_numpy((*run.state[:3], run.steps, run.status))
            status = np.where(status < 0, np.int32(Status.MAX_STEPS), status)
            return self._unpadded(Solution(theta, loss, np.asarray(np.linalg.norm(grad)), steps, status))

        def work(chunk: _Items, progress: Progress) -> Solution:
            key, penalty = digest_of(f"{label}, under way", chunk), take(chunk[1], 0)
            run = call(_begin, self.solver, penalty, self._padded(chunk[0])[0], stop)
            run, stretch = _resumed(run, (self.runner.records or {}).get(key)), max(1, int(_FIRST_STRETCH // step_cost))
            while np.asarray(run.status) < 0 and not self.runner.cancelled.is_set():
                now = so_far(run)
                if seen is not None:
                    seen(take(now, None))
                self.runner.record(key, run)
                progress.update(0, f"step {now.steps}, loss {now.loss:.6g}")
                began = time.perf_counter()
                run = jax.block_until_ready(
                    call(_advance, self.solver, penalty, run, stop, np.int32(now.steps + stretch))
                )
                if mesh is None and time.perf_counter() - began < _PAUSE_SECONDS / 2:
                    stretch = min(2 * stretch, 10_000)
            end = so_far(run)
            self.runner.record(key, None)
            exact = isinstance(target, Packed) or penalty is not None or self.runner.cancelled.is_set()
            return take(end if exact else to_numpy(call(_with_residual_loss, end)), None)

        return self.runner.collect(work, items, 1, self.cost, label, _LIKE, seen)
