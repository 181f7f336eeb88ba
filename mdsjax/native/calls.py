"""Calling a kernel, on the host or in traced code."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from numpy.typing import ArrayLike

from ..runtime.trees import DType, lenient, mapped, on_host
from .library import Kernel, Library, library

T = TypeVar("T")


def call_kernel(
    kernel: Kernel, results: Sequence[tuple[tuple[int, ...], DType]], *inputs: ArrayLike, in_place: int = 0
) -> list[Any]:
    """Arrays of these shapes and types, of the same kind as the inputs. The first `in_place` inputs may be reused."""
    if on_host(inputs):
        outputs = [np.empty(*result) for result in results]
        cast(Library, library()).call(kernel, inputs, outputs)
        return outputs
    shapes, aliases = [jax.ShapeDtypeStruct(*result) for result in results], {k: k for k in range(in_place)}
    call = jax.ffi.ffi_call(f"mdsjax_{kernel}", shapes, vmap_method="sequential", input_output_aliases=aliases)
    return list(call(*inputs))


def moving_jvp(
    function: Callable[..., T], primals: tuple[object, ...], tangents: tuple[object, ...]
) -> tuple[T, T] | None:
    """`jax.jvp` along the leaves that move, which spares the work on zeros; None if none does."""
    structure: Any
    leaves, structure = jax.tree.flatten(primals)
    along = structure.flatten_up_to(tangents)
    moving = [k for k, t in enumerate(along) if not isinstance(t, SymbolicZero) and t.dtype != jax.dtypes.float0]
    if not moving:
        return None

    def of_moving(*values: jax.Array) -> T:
        replaced = dict(zip(moving, values))
        return function(*structure.unflatten(replaced.get(k, leaf) for k, leaf in enumerate(leaves)))

    return cast(tuple[T, T], jax.jvp(of_moving, [leaves[k] for k in moving], [along[k] for k in moving]))


def accelerated(definition: Callable[..., T], kernel: Callable[..., T]) -> Callable[..., T]:
    """`kernel` on a CPU. The `definition` serves other devices, and gives every derivative."""

    @jax.custom_jvp
    def either(*args: object) -> T:
        return cast(T, lax.platform_dependent(*args, cpu=kernel, default=definition))

    @lenient
    def rule(primals: tuple[object, ...], tangents: tuple[object, ...]) -> tuple[T, T]:
        if (moved := moving_jvp(definition, primals, tangents)) is not None:
            return moved
        result = either(*primals)
        return result, mapped(lambda leaf: SymbolicZero(jax.typeof(leaf).to_tangent_aval()), result)

    either.defjvp(rule, symbolic_zeros=True)
    return lambda *args: either(*args) if library() else definition(*args)
