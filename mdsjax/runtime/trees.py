"""Pytrees, and the JAX functions on them that lack types."""

import functools
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar, cast

import jax
import numpy as np
from jax import lax
from numpy.typing import ArrayLike

T = TypeVar("T")
P = ParamSpec("P")
_HOST_TYPES = {np.ndarray, np.float64, np.float32, float, int, bool, type(None)}
DType = np.dtype | type


def mapped(function: Callable[..., object], tree: T, *others: T) -> T:
    """`jax.tree.map`, for a function that keeps the structure."""
    result: T = jax.tree.map(function, tree, *others)
    return result


def to_numpy(tree: T) -> T:
    return mapped(np.asarray, tree)


def concatenate(parts: Sequence[T]) -> T:
    return mapped(lambda *columns: np.concatenate(columns), *parts)


def take(tree: T, index: ArrayLike | slice | None) -> T:
    return mapped(lambda column: column[index], tree)


def length(tree: object) -> int:
    return len(jax.tree.leaves(tree)[0])


def on_device(tree: T) -> T:
    return cast(T, jax.device_put(tree))


def lenient(function: Callable[P, T]) -> Callable[P, T]:
    """Our formulas broadcast and promote as NumPy's do, however strict the caller has made JAX for its own."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            return function(*args, **kwargs)

    return wrapped


def jit_with_static(*names: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    return lambda function: jax.jit(lenient(function), static_argnames=names)


def jit(function: Callable[P, T]) -> Callable[P, T]:
    return jax.jit(lenient(function))


def on_host(*trees: object) -> bool:
    """Whether no leaf is a JAX array. The host asks this for each operation, so common types are looked at first."""
    for tree in trees:
        if type(tree) not in _HOST_TYPES:
            leaves = (leaf for leaf in jax.tree.leaves(tree) if type(leaf) not in _HOST_TYPES)
            if any(isinstance(leaf, jax.Array) for leaf in leaves):
                return False
    return True


def while_loop(condition: Callable[[T], object], body: Callable[[T], T], start: object) -> T:
    return lax.while_loop(condition, body, cast(T, start))


def aligned_zeros(shape: tuple[int, ...], dtype: DType) -> np.ndarray:
    """Memory that JAX on a CPU can adopt without a copy. Pages that are never written take no room."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
