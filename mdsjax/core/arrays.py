"""Small helpers for arrays and pytrees."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..runtime.trees import mapped, on_host, while_loop

# Pytrees hold NumPy arrays on the host, and JAX arrays or tracers elsewhere.
Array = jax.Array | np.ndarray
Scalar = Array | float
LinearMap = Callable[[Array], Array]
T = TypeVar("T")


class _Namespace:
    """jax.numpy for JAX arrays, and NumPy, which compiles nothing, for all else."""

    def __init__(self, host: object, traced: object) -> None:
        self._host, self._traced = host, traced

    def __getattr__(self, name: str) -> object:
        host, traced = getattr(self._host, name), getattr(self._traced, name)

        def either(*args: object, **options: object) -> object:
            return (host if on_host(*args) else traced)(*args, **options)

        vars(self)[name] = either if callable(host) else _Namespace(host, traced)
        return vars(self)[name]


if TYPE_CHECKING:
    xp = jnp
else:
    xp = _Namespace(np, jnp)


def namespace(*trees: object) -> Any:
    """For making arrays from nothing, which in a program should not become constants."""
    return np if on_host(*trees) else jnp


def constant(tree: T) -> T:
    return tree if on_host(tree) else lax.stop_gradient(tree)


def for_each(function: Callable[..., T], *batches: Array) -> T:
    """`jax.vmap`, or on the host a loop."""
    if not on_host(batches):
        return jax.vmap(function)(*batches)
    return mapped(lambda *parts: np.stack(parts), *map(function, *batches))


def repeat_while(condition: Callable[[T], object], body: Callable[[T], T], value: T, host: bool) -> T:
    if not host:
        return while_loop(condition, body, value)
    while condition(value):
        value = body(value)
    return value


def sums_at(index: Array, values: Array, size: int, ordered: bool = False) -> Array:
    """The rows of `values` summed by their `index`, which is below `size`, and never falls if `ordered`."""
    if not on_host(index, values):
        return jax.ops.segment_sum(values, index, size, indices_are_sorted=ordered)
    columns = [np.bincount(index, column, size) for column in values.reshape(len(index), -1).T]
    return np.stack(columns, axis=1).reshape(size, *values.shape[1:]).astype(values.dtype, copy=False)


def matmul(left: Array, right: Array) -> Array:
    # Accelerators would otherwise round float32 products to about three digits.
    return np.asarray(left @ right) if on_host(left, right) else jnp.matmul(left, right, precision="highest")


def static(default: Any = dataclasses.MISSING) -> Any:
    """A field that belongs to the compiled program and is not traced."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True)
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass that JAX can trace.

    With `register_dataclass`, two classes with like fields have equal tree structures, and jit now and
    then runs the program of one for the other. So the class is made part of the structure.
    """
    fields = dataclasses.fields(dataclasses.dataclass(frozen=True)(cls))  # type: ignore[arg-type]
    fixed = [field.name for field in fields if field.metadata.get("static")]
    traced = [field.name for field in fields if field.name not in fixed]

    def flatten(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(node, name) for name in traced], (cls, *(getattr(node, name) for name in fixed))

    def flatten_with_keys(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        children, structure = flatten(node)
        return list(zip(map(jax.tree_util.GetAttrKey, traced), children)), structure

    def unflatten(structure: Any, children: Any) -> T:
        return cls(**dict(zip(traced + fixed, (*children, *structure[1:]))))

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls


def select(condition: Array | bool, yes: T, no: T) -> T:
    return mapped(lambda a, b: jnp.where(condition, a, b), yes, no)


def when(condition: Array, change: Callable[[T], T], value: T) -> T:
    """Apply `change` if `condition` holds. Unlike `lax.cond` under vmap, it is free if no lane needs it."""
    return jax.lax.while_loop(
        lambda carry: carry[0], lambda carry: (jnp.bool_(False), change(carry[1])), (condition, value)
    )[1]


def divide(top: Scalar, bottom: Array) -> Array:
    """top / bottom, or zero where bottom is not positive; derivatives stay finite."""
    return xp.where(bottom > 0, top / xp.where(bottom > 0, bottom, 1), 0)


def safe_sqrt(square: Array) -> Array:
    """The square root, with all derivatives zero at zero."""
    # XLA may compute `square` twice and round it differently, so the stand-in must be near zero too.
    stand_in = float(jnp.finfo(jnp.result_type(square, float)).eps) ** 2
    return xp.where(square <= 0, 0, xp.sqrt(xp.where(square <= 0, stand_in, square)))


def fixed_noise(shape: tuple[int, ...], like: Array) -> Array:
    """Numbers in general position that are the same in every call, for probes and tie-breaks."""
    count: Array = namespace(like).arange(1, np.prod(shape, dtype=int) + 1, dtype=np.uint32)
    for multiplier in (0x7FEB352D, 0x846CA68B):
        count = (count ^ (count >> 15)) * np.uint32(multiplier)
    return ((count >> 8).astype(like.dtype) / 2**23 - 1).reshape(shape)
