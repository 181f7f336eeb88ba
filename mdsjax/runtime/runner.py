"""Running many independent items from the host: in chunks, on all cores or devices, with progress."""

import functools
import hashlib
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
from .devices import distribute, flat_mesh, is_exhaustion, memory_of, over_items
from .memory import capacity
from .programs import compiled, default_device
from .progress import Progress
from .threads import cores, interruptibly, result_of, with_callers_settings
from .trees import concatenate, length, mapped, on_device, take, to_numpy

T = TypeVar("T")
Item = TypeVar("Item")
# Costs are in units of about a nanosecond. This is the least that a step of a compiled loop takes.
STEP_OVERHEAD = 3000
# From this cost of a step on, a chunk may outlast the patience of someone who has pressed Ctrl-C.
_HEAVY = 2**18
# Assumed of an accelerator that does not say what it has free.
_SMALL_DEVICE = 2**31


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


def digest_of(label: str, chunk: object) -> str:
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
        self._recording = threading.Lock()
        self.cancelled = threading.Event()
        self._pools: dict[int, ThreadPoolExecutor] = {}

    def chunk(self, cost: int, longest: int = 16) -> int:
        if self.chunk_size is not None:
            return self.chunk_size
        if self.platform == "cpu":
            return min(max(int(longest * STEP_OVERHEAD * 2.5 // cost), 1), longest)
        return min(max(2**26 // cost, 1), 32 * longest)

    def record(self, key: str, result: object) -> None:
        """Keep a result for the checkpoint, from any thread; None forgets it."""
        with self._recording:
            if self.records is None or self.cancelled.is_set():
                return
            if result is None:
                self.records.pop(key, None)
            else:
                self.records[key] = jax.tree.leaves(to_numpy(result))
                self.on_record()

    def cancel(self) -> None:
        """Once this returns, no thread touches the records."""
        self.cancelled.set()
        with self._recording:
            for pool in self._pools.values():
                pool.shutdown(wait=False, cancel_futures=True)

    def _threads(self, cost: int) -> int:
        # Collectives must be issued in one order by every process.
        if self.platform != "cpu" or self.mesh is not None:
            return 1
        return cores() if cost < _HEAVY else max(1, min(cores(), capacity() // (64 * cost)))

    def collect(
        self, work: Callable[[Item, Progress], T], items: Item, size: int, cost: int, label: str,
        like: T | None = None, seen: Callable[[T], None] | None = None,
    ) -> T:  # fmt: skip
        """`work(chunk, progress)` on threads. Given a result to be `like`, a checkpoint keeps the chunks."""
        total = length(items)
        chunks = [take(items, slice(at, at + size)) for at in range(0, total, size)]
        records = None if like is None else self.records
        keys = ["" if records is None else digest_of(label, chunk) for chunk in chunks]
        threads, task = self._threads(cost), with_callers_settings(work)
        progress, structure = Progress(total, label, self.progress), cast(Any, jax.tree.structure(like))

        def started(chunk: Item) -> Callable[[], T]:
            if len(chunks) == 1 or threads == 1:
                alone = functools.partial(work, chunk, progress)
                return alone if cost < _HEAVY and self.platform == "cpu" else lambda: interruptibly(alone)
            if threads not in self._pools:
                self._pools[threads] = ThreadPoolExecutor(threads)
            return functools.partial(result_of, self._pools[threads].submit(task, chunk, progress))

        results = []
        try:
            waits = [None if key in (records or ()) else started(chunk) for key, chunk in zip(keys, chunks)]
            for key, wait in zip(keys, waits):
                results.append(result := structure.unflatten((records or {})[key]) if wait is None else wait())
                if seen is not None:
                    seen(result)
                if records is not None and wait is not None:
                    self.record(key, result)
                progress.update(length(result))
        except BaseException:
            self.cancel()
            raise
        finally:
            progress.close()
        return cast(T, results[0] if len(results) == 1 else concatenate(results))

    def _slots(self, chunk: Item, slots: int) -> tuple[np.ndarray, Item]:
        places, count = np.arange(slots), length(chunk)
        filled = (places < count, take(chunk, np.minimum(places, count - 1)))
        return filled if self.mesh is None else distribute(filled, self.mesh)

    def _compiled(
        self, function: Callable[..., T], shared: object, items: object, slots: int, static: tuple[Hashable, ...]
    ) -> jax.stages.Compiled:
        how = (function, static, self.platform, self.mesh)
        return compiled(_run_chunk, shared, self._slots(items, slots), static=how)

    def chunk_program(
        self, function: Callable[..., T], shared: object, items: Item, slots: int, static: tuple[Hashable, ...] = ()
    ) -> Callable[[object, Item], T]:
        """Runs `function(*static, shared, item)` for up to `slots` items like these. `shared` is on the devices."""
        program = self._compiled(function, shared, items, slots, static)
        return lambda given, chunk: take(to_numpy(program(given, self._slots(chunk, slots))), slice(length(chunk)))

    def _fitting_size(self, compile_for: Callable[[int], jax.stages.Compiled], size: int) -> int:
        """At most `size` items for each accelerator, whose program takes no more than half of its free memory."""
        room = (memory_of(self.device) or _SMALL_DEVICE) / 2
        while size > 1:
            try:
                usage: Any = compile_for(size).memory_analysis()
                needed = 0 if usage is None else usage.temp_size_in_bytes + usage.output_size_in_bytes
            except RuntimeError as error:
                if not is_exhaustion(error):
                    raise
                needed = 2 * room
            if needed <= room:
                break
            size = 1 << max(int(size * room / needed), 1).bit_length() - 1
        return size

    def map(
        self, function: Callable[..., T], shared: object, items: Item, cost: int, label: str,
        like: T | None = None, seen: Callable[[T], None] | None = None, static: tuple[Hashable, ...] = (),
    ) -> T:  # fmt: skip
        """`function(*static, shared, item)`, compiled, for each item. `cost` is that of one step of an item."""
        mesh, items, size = self.mesh, to_numpy(items), self.chunk(cost)
        lanes = 1 if mesh is None else mesh.size
        shared = on_device(shared) if mesh is None else distribute(shared, mesh)
        if self.platform != "cpu":
            size = min(size, 1 << (-(-length(items) // lanes) - 1).bit_length())
            size = self._fitting_size(lambda k: self._compiled(function, shared, items, k * lanes, static), size)
        program = self.chunk_program(function, shared, items, size * lanes, static)

        def work(chunk: Item, _: object) -> T:
            nonlocal program, size
            while True:
                try:
                    parts = (slice(at, at + size * lanes) for at in range(0, length(chunk), size * lanes))
                    return concatenate([program(shared, take(chunk, part)) for part in parts])
                except RuntimeError as error:
                    # Several processes could not agree on when to halve.
                    if not is_exhaustion(error) or size == 1 or jax.process_count() > 1:
                        raise
                    size //= 2
                    program = self.chunk_program(function, shared, items, size * lanes, static)

        # On a CPU a few items are still worth two threads. Empty slots cost nothing there.
        halved = self.platform == "cpu" and mesh is None and self.chunk_size is None
        each = min(size, -(-length(items) // 2)) if halved else size * lanes
        return self.collect(work, items, each, cost, label, like, seen)
