"""Arrays of numbers from whatever users bring. A JAX tracer cannot be looked at, and passes for an array."""

import os
import sys
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]


@runtime_checkable
class Table(Protocol):
    """A pandas DataFrame or Series."""

    index: Any
    iloc: Any

    def __array__(self) -> np.ndarray: ...


@runtime_checkable
class Sparse(Protocol):
    """A SciPy sparse matrix."""

    shape: tuple[int, ...]
    ndim: int
    dtype: np.dtype

    def tocoo(self, copy: bool = False) -> Any: ...
    def tocsr(self) -> Any: ...


@runtime_checkable
class HasConfig(Protocol):
    """A result of any kind."""

    @property
    def config(self) -> np.ndarray: ...


def is_traced(*trees: object) -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def densified(matrix: np.ndarray | Sparse, absent: float = np.nan) -> np.ndarray:
    if not isinstance(matrix, Sparse):
        return matrix
    entries, dense = matrix.tocoo(copy=True), np.full(matrix.shape, absent)
    entries.sum_duplicates()
    dense[entries.coords] = entries.data
    return dense


def rounding_of(dtype: np.dtype) -> float:
    """How far apart, relatively, two numbers of this type can drift through arithmetic alone."""
    return max(4 * float(np.finfo(dtype).eps), 1e-12) if dtype.kind == "f" else 1e-12


def as_numbers(values: object, name: str) -> np.ndarray:
    """A floating-point array, with NaN for masked, None and NA entries. Tracers pass through."""
    if is_traced(values):
        jnp = sys.modules["jax.numpy"]
        traced: np.ndarray = jnp.asarray(values, jnp.result_type(jnp.asarray(values), float))
        return traced
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if array.dtype in (np.float32, np.float64):
        return array
    if array.dtype.kind in "biuf":
        return array.astype(np.float32 if array.dtype == np.float16 else np.float64)
    if array.ndim == 0:
        hint = "; mdsjax.read(path) reads a file" if isinstance(values, str | os.PathLike) else ""
        raise InputError(f"{name} must be an array of numbers, not {type(values).__name__}{hint}")
    if array.dtype.kind == "c":
        raise InputError(f"{name} holds complex numbers")
    numbers = np.empty(array.shape)
    for place, value in np.ndenumerate(array):
        try:
            numbers[place] = np.nan if value is None or repr(value) == "<NA>" else float(value)
        except (TypeError, ValueError):
            raise InputError(f"{name} has {str(value)!r} at position {place}, which is not a number") from None
    return numbers
