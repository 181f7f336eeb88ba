"""Running many independent items from the host: in chunks, on all cores or devices, with progress."""

import functools
import hashlib
import os
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh

from ..errors import whole_number
from .devices import SPLIT, distribute, flat_mesh, over_items
from .memory import capacity
from .programs import compiled, default_device
from .progress import Progress
from .trees import concatenate, length, mapped, on_device, take, to_numpy

T = TypeVar("T")
Item = TypeVar("Item")
# Costs are in units of about a nanosecond. This is the least that a step of a compiled loop takes.
STEP_OVERHEAD = 3000


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _each(function: Callable[..., T], platform: str, shared: object, slots: tuple[jax.Array, object]) -> T:
    """On a CPU one item at a time: it stays in cache, and no item waits for a slower one."""
    wanted, items = slots
    if platform != "cpu":
        return jax.vmap(lambda item: function(shared, item))(items)
    shapes = jax.eval_shape(function, shared, jax.tree.map(lambda column: column[0], items))

    def fill(k: jax.Array, results: T) -> T:
        result = function(shared, jax.tree.map(lambda column: column[k], items))
        return mapped(lambda column, value: column.at[k].set(value), results, result)

    results: T = mapped(lambda shape: jnp.zeros((len(wanted), *shape.shape), shape.dtype), shapes)
    results = lax.fori_loop(0, wanted.sum(), fill, results)
    return results


def _run_chunk(
    function: Callable[..., T],
    static: tuple[Hashable, ...],
    platform: str,
    mesh: Mesh | None,
    shared: object,
    items: object,
) -> T:
    each: Callable[..., T] = functools.partial(_each, jax.jit(functools.partial(function, *static)), platform)
    return (each if mesh is None else over_items(each, mesh))(shared, items)


def _digest(label: str, chunk: object) -> str:
    return hashlib.sha256(label.encode() + b"".join(leaf.tobytes() for leaf in jax.tree.leaves(chunk))).hexdigest()[:24]


class Runner:
    """Results are NumPy pytrees, in the order of the items, whatever the chunks and threads."""

    def __init__(self, mesh: Mesh | None = None, progress: bool | None = None, chunk_size: int | None = None) -> None:
        self.mesh = flat_mesh(mesh)
        self.device = default_device() if self.mesh is None else self.mesh.devices.flat[0]
        self.platform: str = self.device.platform
        self.progress = progress
        self.chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)
        # A checkpoint sets these: finished chunks by a digest of their input, and a call after each new one.
        self.records: dict[str, list[np.ndarray]] | None = None
        self.on_record: Callable[[], None] = lambda: None
        self.cancelled = threading.Event()
        self._pools: dict[int, ThreadPoolExecutor] = {}

    def chunk(self, cost: int, longest: int = 16) -> int:
        if self.chunk_size is not None:
            return self.chunk_size
        if self.platform == "cpu":
            return min(max(int(longest * STEP_OVERHEAD * 2.5 // cost), 1), longest)
        return min(max(2**26 // cost, 1), 32 * longest)

    def _threads(self, cost: int) -> int:
        # Collectives must be issued in one order by every process.
        if self.platform != "cpu" or self.mesh is not None:
            return 1
        return cores() if cost < 2**18 else max(1, min(cores(), capacity() // (64 * cost)))

    def collect(
        self, work: Callable[[Item, Progress], T], items: Item, size: int, cost: int, label: str,
        like: T | None = None, seen: Callable[[T], None] | None = None,
    ) -> T:  # fmt: skip
        """`work(chunk, progress)` on threads. Given a result to be `like`, a checkpoint keeps the chunks."""
        total = length(items)
        chunks = [take(items, slice(at, at + size)) for at in range(0, total, size)]
        records = None if like is None else self.records
        keys = ["" if records is None else _digest(label, chunk) for chunk in chunks]
        x64, threads = jax.enable_x64.value, self._threads(cost)
        progress, structure = Progress(total, label, self.progress), cast(Any, jax.tree.structure(like))

        def task(chunk: Item) -> T:
            # These settings belong to a thread.
            with jax.enable_x64(x64), jax.default_device(None if self.mesh else self.device), np.errstate(all="ignore"):
                return work(chunk, progress)

        def started(chunk: Item) -> Callable[[], T]:
            if len(chunks) == 1 or threads == 1:
                return lambda: work(chunk, progress)
            if threads not in self._pools:
                self._pools[threads] = ThreadPoolExecutor(threads)
            return self._pools[threads].submit(task, chunk).result

        results = []
        try:
            waits = [None if key in (records or ()) else started(chunk) for key, chunk in zip(keys, chunks)]
            for key, wait in zip(keys, waits):
                results.append(result := structure.unflatten((records or {})[key]) if wait is None else wait())
                if seen is not None:
                    seen(result)
                if records is not None and wait is not None:
                    records[key] = jax.tree.leaves(result)
                    self.on_record()
                progress.update(length(result))
        except BaseException:
            self.cancelled.set()
            for pool in self._pools.values():
                pool.shutdown(wait=False, cancel_futures=True)
            raise
        finally:
            progress.close()
        return cast(T, results[0] if len(results) == 1 else concatenate(results))

    def chunk_program(
        self, function: Callable[..., T], shared: object, items: Item, slots: int, static: tuple[Hashable, ...] = ()
    ) -> Callable[[object, Item], T]:
        """Runs `function(*static, shared, item)` for up to `slots` items like these. `shared` is on the devices."""
        mesh = self.mesh

        def padded(chunk: Item) -> tuple[np.ndarray, Item]:
            places, count = np.arange(slots), length(chunk)
            filled = (places < count, take(chunk, np.minimum(places, count - 1)))
            return filled if mesh is None else distribute(filled, mesh, SPLIT)

        program = compiled(_run_chunk, shared, padded(items), static=(function, static, self.platform, mesh))
        return lambda given, chunk: take(to_numpy(program(given, padded(chunk))), slice(length(chunk)))

    def map(
        self, function: Callable[..., T], shared: object, items: Item, cost: int, label: str,
        like: T | None = None, seen: Callable[[T], None] | None = None, static: tuple[Hashable, ...] = (),
    ) -> T:  # fmt: skip
        """`function(*static, shared, item)`, compiled, for each item. `cost` is that of one step of an item."""
        mesh, items, size = self.mesh, to_numpy(items), self.chunk(cost)
        lanes = 1 if mesh is None else mesh.size
        if self.platform != "cpu":
            size = min(size, 1 << (-(-length(items) // lanes) - 1).bit_length())
        shared = on_device(shared) if mesh is None else distribute(shared, mesh)
        program = self.chunk_program(function, shared, items, size * lanes, static)
        return self.collect(lambda chunk, _: program(shared, chunk), items, size * lanes, cost, label, like, seen)
