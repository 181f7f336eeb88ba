"""Running many independent items from the host: in chunks, on all cores or devices, with progress."""

import contextlib
import dataclasses
import functools
import hashlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Array, to_numpy
from ..core.problem import Problem
from ..core.tiles import TiledPairs
from ..errors import whole_number
from ..solvers import LBFGS, Majorization
from ..solvers.driver import Run, Solution, Stop, advance, begin, drive, finish
from . import devices
from .memory import capacity

# The fixed cost of a step, in pairs visited.
_STEP_OVERHEAD = 6000
# A run that may visit more pairs than this pauses now and then, so that Ctrl-C is prompt.
_LONG_RUN = 3e9
_PAUSE_SECONDS = 0.5


def pass_cost(problem: Problem) -> int:
    """The work in one evaluation, in units of one dense stress pair."""
    pairs = problem.pairs
    each = 1 if isinstance(pairs, TiledPairs) else 6 if problem.transformation is None else 20
    each += 0 if problem.pair_loss.name in ("stress", "sstress") else 4
    each += getattr(pairs, "features", np.empty((0, 0))).shape[1] // 3
    frame = getattr(getattr(problem.basis, "frame", None), "matrix", np.empty(0))
    return pairs.count * each + frame.size + 30 * problem.size + _STEP_OVERHEAD


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _each(function: Callable[[Any, Any], Any], platform: str, shared: Any, items: Any) -> Any:
    """On a CPU one item at a time: it stays in cache, and no item waits for a slower one."""
    wanted, items = items
    if platform != "cpu":
        return jax.vmap(lambda item: function(shared, item))(items)
    shapes = jax.eval_shape(function, shared, jax.tree.map(lambda column: column[0], items))

    def fill(k: Array, results: Any) -> Any:
        result = function(shared, jax.tree.map(lambda column: column[k], items))
        return jax.tree.map(lambda column, value: column.at[k].set(value), results, result)

    blank = jax.tree.map(lambda shape: jnp.zeros((len(wanted), *shape.shape), shape.dtype), shapes)
    return lax.fori_loop(0, wanted.sum(), fill, blank)


@jax.jit(static_argnames=("function", "platform", "mesh"))
def _run_chunk(function: Callable[[Any, Any], Any], platform: str, mesh: Any, shared: Any, items: Any) -> Any:
    each = functools.partial(_each, function, platform)
    return (each if mesh is None else devices.over_items(each, mesh))(shared, items)


def with_residual_loss(problem: Problem, solution: Solution) -> Solution:
    """Solvers may take the loss from the gradient, which cancels near a perfect fit."""
    return dataclasses.replace(solution, loss=problem.loss(solution.theta)) if problem.short_cut else solution


@functools.cache
def _solve_item(history: int) -> Callable[[Any, Array], Solution]:
    def solve(shared: tuple[Problem, Any, Stop], theta: Array) -> Solution:
        problem, solver, stop = shared
        return with_residual_loss(problem, drive(solver, problem, theta, stop, history))

    return jax.jit(solve)


def _begin(problem: Problem, solver: Any, theta: Array, stop: Stop) -> Run:
    return begin(solver, problem, theta, stop)


def _advance(problem: Problem, solver: Any, run: Run, stop: Stop, pause_at: Array) -> Run:
    return advance(solver, problem, run, stop, pause_at)


def _finish(problem: Problem, run: Run) -> Solution:
    return with_residual_loss(problem, finish(run))


def concatenate(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)


def take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda column: column[index], tree)


def _length(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


class Runner:
    """Results are NumPy pytrees, in the order of the items, whatever the chunks and threads."""

    def __init__(self, mesh: Any = None, progress: bool | None = None, chunk_size: int | None = None) -> None:
        self.mesh = devices.flat_mesh(mesh)
        self.platform = jax.default_backend() if self.mesh is None else self.mesh.devices.flat[0].platform
        self.progress = progress
        self.chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)
        # A checkpoint sets these: finished chunks by a digest of their input, and a call after each new one.
        self.records: dict[str, list[np.ndarray]] | None = None
        self.on_record: Callable[[], None] = lambda: None
        self._cancelled = threading.Event()

    def _chunk(self, cost: int, longest: int = 16) -> int:
        if self.chunk_size is not None:
            return self.chunk_size
        if self.platform == "cpu":
            return int(np.clip(longest * _STEP_OVERHEAD * 1.25 // cost, 1, longest))
        return int(np.clip(2**26 // cost, 1, 32 * longest))

    @contextlib.contextmanager
    def _bar(self, total: int, label: str) -> Iterator[Any]:
        if self.progress is False:
            yield None
            return
        from tqdm import tqdm

        asked = bool(self.progress)
        with tqdm(total=total, desc=label, delay=0 if asked else 5, leave=asked, miniters=0) as bar:
            yield bar

    def _collect(
        self,
        work: Callable[[Any, Any], Any],
        items: Any,
        size: int,
        cost: int,
        label: str,
        structure: Any,
        seen: Callable[[Any], None] | None,
    ) -> Any:
        """Call `work(chunk, bar)` on threads, skipping the chunks that a checkpoint holds."""
        total = _length(items)
        chunks = [take(items, slice(at, at + size)) for at in range(0, total, size)]
        keys: list[Any] = [None] * len(chunks)
        if self.records is not None:
            contents = (b"".join(leaf.tobytes() for leaf in jax.tree.leaves(chunk)) for chunk in chunks)
            keys = [hashlib.sha256(label.encode() + content).hexdigest()[:24] for content in contents]
        x64, records = jax.enable_x64.value, self.records or {}
        # Collectives must be issued in one order by every process.
        parallel = self.platform == "cpu" and self.mesh is None
        threads = max(1, min(_cores(), len(chunks), capacity() // (64 * cost))) if parallel else 1

        def task(chunk: Any, bar: Any) -> Any:
            with jax.enable_x64(x64):
                return work(chunk, bar)

        results, pool = [], ThreadPoolExecutor(threads)
        try:
            with self._bar(total, label) as bar:
                futures = [None if key in records else pool.submit(task, c, bar) for key, c in zip(keys, chunks)]
                for key, future in zip(keys, futures):
                    result = structure.unflatten(records[key]) if future is None else future.result()
                    results.append(result)
                    if seen is not None:
                        seen(result)
                    if self.records is not None and future is not None:
                        self.records[key] = jax.tree.leaves(result)
                        self.on_record()
                    if bar is not None:
                        bar.update(_length(result))
        except BaseException:
            self._cancelled.set()
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return concatenate(results)

    def map(
        self,
        function: Callable[[Any, Any], Any],
        shared: Any,
        items: Any,
        cost: int,
        label: str,
        seen: Callable[[Any], None] | None = None,
        longest: int = 16,
    ) -> Any:
        """`function(shared, item)`, a jitted function, for each item.

        `cost` is as in `pass_cost`; `longest` is the chunk on a CPU when items cost next to nothing.
        """
        mesh, items = self.mesh, to_numpy(items)
        total, lanes = _length(items), 1 if mesh is None else mesh.size
        size = self._chunk(cost, longest)
        if self.platform != "cpu":
            size = min(size, 1 << (-(-total // lanes) - 1).bit_length())
        size *= lanes
        shared = jax.device_put(shared) if mesh is None else devices.distribute(shared, mesh)

        def padded(chunk: Any) -> Any:
            slots, count = np.arange(size), _length(chunk)
            filled = (slots < count, take(chunk, np.minimum(slots, count - 1)))
            return filled if mesh is None else devices.distribute(filled, mesh, devices.SPLIT)

        # Compiled here, so that the threads do not each do it.
        program = _run_chunk.lower(function, self.platform, mesh, shared, padded(items)).compile()

        def run(chunk: Any, _: Any) -> Any:
            return take(to_numpy(program(shared, padded(chunk))), slice(_length(chunk)))

        return self._collect(run, items, size, cost, label, program.out_tree, seen)

    def solve(
        self,
        problem: Problem,
        thetas: Array,
        solver: Any,
        stop: Stop,
        label: str = "starts",
        history: int = 0,
        seen: Callable[[Solution], None] | None = None,
    ) -> Solution:
        """A run from each of `thetas`. `seen` gets results as they come, and long runs as they go."""
        thetas, cost, mesh = np.asarray(thetas, problem.dtype), pass_cost(problem), self.mesh
        step_cost = cost * (1 if isinstance(solver, LBFGS | Majorization) else min(problem.size, 200))
        if mesh is not None:
            paused = len(thetas) < mesh.size and devices.can_split_tiles(problem, mesh)
        else:
            paused = self._chunk(cost) == 1 and step_cost * int(stop.max_steps) > _LONG_RUN
        if history or not paused:
            return self.map(_solve_item(history), (problem, solver, stop), thetas, cost, label, seen)
        problem = jax.device_put(problem) if mesh is None else devices.split_tiles(problem, mesh)

        def call(function: Callable[..., Any], *rest: Any) -> Any:
            return devices.call(function, mesh, problem, *rest)

        def run_in_stretches(chunk: np.ndarray, bar: Any) -> Solution:
            run, stretch = call(_begin, solver, chunk[0], stop), max(1, int(3e8 // step_cost))
            while (now := to_numpy(run._replace(state=run.state._replace(extra=())))).running:
                if self._cancelled.is_set():
                    break
                if seen is not None:
                    norm, unfinished = np.linalg.norm(now.state.grad), np.int32(1)
                    seen(take(Solution(now.state.theta, now.state.loss, norm, now.steps, unfinished), None))
                if bar is not None:
                    bar.set_postfix_str(f"step {now.steps}, loss {now.state.loss:.6g}", refresh=False)
                    bar.update(0)
                began = time.perf_counter()
                run = jax.block_until_ready(call(_advance, solver, run, stop, np.int32(now.steps + stretch)))
                if mesh is None and time.perf_counter() - began < _PAUSE_SECONDS / 2:
                    stretch = min(2 * stretch, 10_000)
            return take(to_numpy(call(_finish, run)), None)

        return self._collect(
            run_in_stretches, thetas, 1, cost, label, jax.tree.structure(Solution(0, 0, 0, 0, 0)), seen
        )
