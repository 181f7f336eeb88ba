"""Spreading work over a mesh of devices, which may belong to several processes."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from numpy.typing import ArrayLike

from ..errors import InputError
from .trees import length, mapped

T = TypeVar("T")
AXIS = "mdsjax"
EVERYWHERE, SPLIT = PartitionSpec(), PartitionSpec(AXIS)


def without_mesh() -> contextlib.AbstractContextManager[object]:
    """Lifts the caller's `jax.set_mesh`, under which arrays and programs could use no other mesh."""
    ambient = jax.sharding.get_abstract_mesh()
    return contextlib.nullcontext() if ambient.empty else jax.set_mesh(None)


def flat_mesh(mesh: Mesh | None) -> Mesh | None:
    """The user's mesh as one axis. Without one: all local accelerators, if there are several."""
    if mesh is None:
        devices = jax.local_devices()
        if len(devices) == 1 or devices[0].platform == "cpu":
            return None
    elif isinstance(mesh, Mesh):
        devices = list(mesh.devices.flat)
    else:
        raise InputError(f"mesh must be a jax.sharding.Mesh, not {type(mesh).__name__}")
    return Mesh(np.array(devices), (AXIS,), axis_types=(AxisType.Auto,))


def distribute(tree: T, mesh: Mesh, specs: T | PartitionSpec = EVERYWHERE) -> T:
    """Global arrays from values that every process has."""

    def place(leaf: ArrayLike, spec: PartitionSpec) -> jax.Array:
        value = np.asarray(leaf)
        return jax.make_array_from_callback(value.shape, NamedSharding(mesh, spec), lambda index: value[index])

    if isinstance(specs, PartitionSpec):
        return mapped(lambda leaf: place(leaf, specs), tree)
    return mapped(place, tree, specs)


def over_items(function: Callable[..., T], mesh: Mesh) -> Callable[..., T]:
    """`function(shared, items)` with the items split over all axes. Devices meet only to gather the results."""
    axes = tuple(mesh.axis_names)

    def gathered(shared: object, items: object) -> T:
        size = length(items) // mesh.size
        own = mapped(lambda leaf: lax.dynamic_slice_in_dim(leaf, lax.axis_index(axes) * size, size), items)
        return mapped(lambda leaf: lax.all_gather(leaf, axes, tiled=True), function(shared, own))

    return jax.shard_map(gathered, mesh=mesh, in_specs=EVERYWHERE, out_specs=EVERYWHERE, check_vma=False)


def memory_of(device: Any) -> int | None:
    """The bytes that an accelerator has free, if it says."""
    stats = device.memory_stats() or {}
    return stats["bytes_limit"] - stats.get("bytes_in_use", 0) if "bytes_limit" in stats else None


def is_exhaustion(error: BaseException) -> bool:
    return isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error)
