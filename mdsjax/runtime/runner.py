"""Running many independent items from the host: in chunks, on all cores or devices, with progress."""

import contextlib
import functools
import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh

from ..errors import whole_number
from .devices import SPLIT, distribute, flat_mesh, over_items
from .memory import capacity
from .trees import concatenate, length, mapped, on_device, take, to_numpy

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")
Item = TypeVar("Item")
# Costs are in units of about a nanosecond. This is the least that a step of a compiled loop takes.
STEP_OVERHEAD = 6000


def _cores() -> int:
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


def _run_chunk(function: Callable[..., T], platform: str, mesh: Mesh | None, shared: object, items: object) -> T:
    each: Callable[..., T] = functools.partial(_each, function, platform)
    return (each if mesh is None else over_items(each, mesh))(shared, items)


_program = jax.jit(_run_chunk, static_argnums=(0, 1, 2))


class Runner:
    """Results are NumPy pytrees, in the order of the items, whatever the chunks and threads."""

    def __init__(self, mesh: Mesh | None = None, progress: bool | None = None, chunk_size: int | None = None) -> None:
        self.mesh = flat_mesh(mesh)
        self.platform = jax.default_backend() if self.mesh is None else self.mesh.devices.flat[0].platform
        self.progress = progress
        self.chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)
        # A checkpoint sets these: finished chunks by a digest of their input, and a call after each new one.
        self.records: dict[str, list[np.ndarray]] | None = None
        self.on_record: Callable[[], None] = lambda: None
        self.cancelled = threading.Event()

    def chunk(self, cost: int, longest: int = 16) -> int:
        if self.chunk_size is not None:
            return self.chunk_size
        if self.platform == "cpu":
            return int(np.clip(longest * STEP_OVERHEAD * 1.25 // cost, 1, longest))
        return int(np.clip(2**26 // cost, 1, 32 * longest))

    @contextlib.contextmanager
    def _bar(self, total: int, label: str) -> Iterator["tqdm | None"]:
        if self.progress is False:
            yield None
            return
        from tqdm import tqdm

        asked = bool(self.progress)
        with tqdm(total=total, desc=label, delay=0 if asked else 5, leave=asked, miniters=0) as bar:
            yield bar

    def collect(
        self,
        work: Callable[[Item, "tqdm | None"], T],
        items: Item,
        size: int,
        cost: int,
        label: str,
        structure: Any,
        seen: Callable[[T], None] | None,
    ) -> T:
        """Call `work(chunk, bar)` on threads, skipping the chunks that a checkpoint holds."""
        total = length(items)
        chunks = [take(items, slice(at, at + size)) for at in range(0, total, size)]
        keys = [""] * len(chunks)
        if self.records is not None:
            contents = (b"".join(leaf.tobytes() for leaf in jax.tree.leaves(chunk)) for chunk in chunks)
            keys = [hashlib.sha256(label.encode() + content).hexdigest()[:24] for content in contents]
        x64, records = jax.enable_x64.value, self.records or {}
        # Collectives must be issued in one order by every process.
        parallel = self.platform == "cpu" and self.mesh is None
        threads = max(1, min(_cores(), len(chunks), capacity() // (64 * cost))) if parallel else 1

        def task(chunk: Item, bar: "tqdm | None") -> T:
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
                        bar.update(length(result))
        except BaseException:
            self.cancelled.set()
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return concatenate(results)

    def map(
        self,
        function: Callable[..., T],
        shared: object,
        items: Item,
        cost: int,
        label: str,
        seen: Callable[[T], None] | None = None,
        longest: int = 16,
    ) -> T:
        """`function(shared, item)`, a jitted function, for each item.

        `cost` is that of one step of an item; `longest` is the chunk on a CPU when items cost next to nothing.
        """
        mesh, items = self.mesh, to_numpy(items)
        total, lanes = length(items), 1 if mesh is None else mesh.size
        size = self.chunk(cost, longest)
        if self.platform != "cpu":
            size = min(size, 1 << (-(-total // lanes) - 1).bit_length())
        size *= lanes
        shared = on_device(shared) if mesh is None else distribute(shared, mesh)

        def padded(chunk: Item) -> tuple[np.ndarray, Item]:
            slots, count = np.arange(size), length(chunk)
            filled = (slots < count, take(chunk, np.minimum(slots, count - 1)))
            return filled if mesh is None else distribute(filled, mesh, SPLIT)

        # Compiled here, so that the threads do not each do it.
        program = _program.lower(function, self.platform, mesh, shared, padded(items)).compile()

        def run(chunk: Item, _: object) -> T:
            results: T = program(shared, padded(chunk))
            return take(to_numpy(results), slice(length(chunk)))

        return self.collect(run, items, size, cost, label, program.out_tree, seen)
