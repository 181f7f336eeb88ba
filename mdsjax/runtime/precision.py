"""The precision in which host functions work."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..data.numbers import is_traced
from .devices import without_mesh
from .trees import DType, lenient, mapped

T = TypeVar("T")
P = ParamSpec("P")


def in_dtype(tree: T, dtype: DType) -> T:
    """Convert the floating-point leaves to `dtype`."""

    def convert(leaf: np.ndarray) -> np.ndarray:
        leaf = leaf if is_traced(leaf) else np.asarray(leaf)
        return leaf.astype(dtype, copy=False) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return mapped(convert, tree)


def in_float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run a host function with 64-bit JAX and no ambient mesh, leaving the caller's settings alone.

    NumPy is as quiet as JAX.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True), np.errstate(all="ignore"), without_mesh():
            return function(*args, **kwargs)

    return lenient(wrapped)
