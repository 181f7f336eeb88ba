"""The programs that host functions compile: a bounded number in memory, and the package's own also on disk.

`jax.jit` keeps every program for good, each with hundreds of memory maps, of which a process may have only so many.
"""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import itertools
import os
import pickle
import platform
import re
import sys
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from . import program_store
from .threads import interruptibly, note_jax_started, refuse_after_fork
from .trees import lenient, to_numpy

T = TypeVar("T")
MOST_LIVE = 24
# What else, beside the package's Python files, decides what a program does.
FINGERPRINTS: list[Callable[[], bytes]] = []
_PACKAGE = __name__.partition(".")[0]
_live: OrderedDict[Hashable, jax.stages.Compiled] = OrderedDict()
_building: weakref.WeakValueDictionary[Hashable, Any] = weakref.WeakValueDictionary()
_lock = threading.Lock()


def _cpu_features() -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        first = itertools.takewhile(str.strip, lines)
        return "".join(line for line in first if line.startswith(("flags", "Features", "model", "CPU ", "cpu family")))
    return platform.processor() + platform.node()


@functools.cache
def _environment() -> bytes:
    import jaxlib

    versions = (jax.__version__, jaxlib.__version__, np.__version__, sys.version, platform.machine(), _cpu_features())
    digest = hashlib.sha256(repr(versions).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    for fingerprint in FINGERPRINTS:
        digest.update(fingerprint())
    return digest.digest()


def _spelt(value: object) -> str:
    """Text that means the same in every process. A user's function, class or number has none."""
    if value is None or type(value) in (bool, int, str):
        return repr(value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        node = value.node_data()
        return "*" if node is None else _spelt((*node, *value.children()))
    if type(value) in (tuple, list):
        return f"({','.join(map(_spelt, cast(Sequence[object], value)))})"
    if isinstance(value, type) or inspect.isfunction(value):
        own = value.__module__.partition(".")[0] == _PACKAGE and "<" not in value.__qualname__
        if own or value in (tuple, list, dict, type(None)):
            return f"{value.__module__}.{value.__qualname__}"
    elif dataclasses.is_dataclass(value):
        return _spelt((type(value), *vars(value).values()))
    raise LookupError


def _compile(
    function: Callable[..., object], static: tuple[Hashable, ...], args: tuple[object, ...]
) -> jax.stages.Compiled:
    # JAX's own caches hold on to a program for as long as this closure lives, which is no longer than we do.
    def program(*traced: object) -> object:
        return function(*static, *traced)

    program.__name__ = function.__name__
    return jax.jit(lenient(program)).lower(*args).compile()


def _through_disk(build: Callable[[], jax.stages.Compiled], name: str, device: Any) -> jax.stages.Compiled:
    try:
        from jax.experimental.serialize_executable import deserialize_and_load, serialize
    except ImportError:
        return build()
    if (folder := program_store.folder()) is None:
        return build()
    settings = (os.environ.get("XLA_FLAGS"), device.device_kind, device.client.platform_version, device.id)
    key = hashlib.sha256(_environment() + repr((name, settings)).encode()).hexdigest()
    # Pickling and XLA's loader raise all kinds of errors, and none of them need stop a fit.
    with contextlib.suppress(Exception):
        if (content := program_store.fetch(folder, key)) is not None:
            needs_lapack, code, inputs, outputs = pickle.loads(content)
            if needs_lapack:  # JAX binds it while lowering, which a loaded program skips
                jax.jit(jnp.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
            loaded: jax.stages.Compiled = deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
            return loaded
    # A program that came out of JAX's own cache has lost its machine code, and would fail when run from ours.
    events: list[str] = []

    def listen(event: str, **_: object) -> None:
        events.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        program = build()
    finally:
        jax.monitoring.unregister_event_listener(listen)
    if any("cache_hit" in event for event in events):
        return program
    with contextlib.suppress(Exception):
        if not re.search(r'custom_call_target="\w*callback', text := program.as_text() or ""):
            program_store.keep(folder, key, pickle.dumps(("lapack_" in text, *serialize(program))))
    return program


def default_device() -> Any:
    note_jax_started()
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def _recalled(key: Hashable) -> jax.stages.Compiled | None:
    with _lock:
        if key in _live:
            _live.move_to_end(key)
        return _live.get(key)


def compiled(function: Callable[..., object], *args: object, static: tuple[Hashable, ...] = ()) -> jax.stages.Compiled:
    """The program for `function(*static, *args)`, which takes arguments like `args`."""
    refuse_after_fork()
    leaves, structure = jax.tree.flatten(args)
    device = default_device()
    kinds = tuple(str(kind) + "~" * kind.weak_type for kind in map(jax.typeof, leaves))
    placed = tuple(leaf.sharding for leaf in leaves if isinstance(leaf, jax.Array) and leaf.devices() != {device})
    parts = (function, static, structure, kinds, placed, bool(jax.enable_x64.value))
    key = (parts, device)

    def obtained() -> jax.stages.Compiled:
        with _lock:
            turn = _building.setdefault(key, threading.RLock())
        with turn:
            if (program := _recalled(key)) is None:
                build = functools.partial(_compile, function, static, args)
                try:
                    name = _spelt(parts)
                except LookupError:
                    name = None
                program = build() if name is None else _through_disk(build, name, device)
                with _lock:
                    _live[key] = program
                    if len(_live) > MOST_LIVE:
                        _live.popitem(last=False)
            return program

    return _recalled(key) or interruptibly(obtained)


def run_compiled(function: Callable[..., T], *args: object, static: tuple[Hashable, ...] = ()) -> T:
    """`function(*static, *args)` with NumPy results."""
    program = compiled(function, *args, static=static)
    return interruptibly(lambda: to_numpy(cast(T, program(*args))))
