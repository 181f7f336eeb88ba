"""Cores, threads that the caller can stop waiting for, and children made by fork."""

import concurrent.futures
import functools
import math
import os
import threading
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from . import cgroups
from .trees import lenient

T = TypeVar("T")
# On Windows, Ctrl-C does not end a wait for a lock.
_POLL_SECONDS = 0.1
_quota = functools.cache(cgroups.cpu_limit)
_started_in: list[int] = []


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, _quota()))


def note_jax_started() -> None:
    if not _started_in:
        _started_in.append(os.getpid())


def refuse_after_fork() -> None:
    """A fork copies JAX's thread pools without their threads, so a program would wait for ever."""
    if _started_in and _started_in[0] != os.getpid():
        raise RuntimeError(
            "JAX cannot run in a process that was made by fork after its parent used JAX. Start workers with "
            "multiprocessing.get_context('spawn'), or use threads"
        )


def with_callers_settings(function: Callable[..., T]) -> Callable[..., T]:
    """For another thread: JAX's scoped settings and NumPy's belong to the thread that made them."""
    x64, device = jax.enable_x64.value, jax.config.jax_default_device  # type: ignore[attr-defined]

    def scoped(*args: object) -> T:
        with jax.enable_x64(x64), jax.default_device(device), np.errstate(all="ignore"):
            return function(*args)

    return lenient(scoped)


def result_of(future: concurrent.futures.Future[T]) -> T:
    while not future.done():
        concurrent.futures.wait([future], _POLL_SECONDS)
    return future.result()


def interruptibly(function: Callable[[], T]) -> T:
    """`function()`, which may stay in compiled code for long. After Ctrl-C it finishes unheeded."""
    if threading.current_thread() is not threading.main_thread():
        return function()
    pool = concurrent.futures.ThreadPoolExecutor(1)
    try:
        return result_of(pool.submit(with_callers_settings(function)))
    finally:
        pool.shutdown(wait=False)
