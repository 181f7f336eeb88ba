"""Spreading work over a mesh of devices, which may belong to several processes."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from ..core.problem import Problem
from ..core.tiles import TiledPairs
from ..errors import InputError

AXIS = "mdsjax"
EVERYWHERE, SPLIT = PartitionSpec(), PartitionSpec(AXIS)


def flat_mesh(mesh: Any) -> Mesh | None:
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


def distribute(tree: Any, mesh: Mesh, specs: Any = EVERYWHERE) -> Any:
    """Global arrays from values that every process has."""

    def place(leaf: Any, spec: PartitionSpec) -> jax.Array:
        value = np.asarray(leaf)
        return jax.make_array_from_callback(value.shape, NamedSharding(mesh, spec), lambda index: value[index])

    if isinstance(specs, PartitionSpec):
        return jax.tree.map(lambda leaf: place(leaf, specs), tree)
    return jax.tree.map(place, tree, specs)


def over_items(function: Callable[[Any, Any], Any], mesh: Mesh) -> Callable[[Any, Any], Any]:
    """`function(shared, items)` with the items split. Devices meet only to gather the results."""

    def gathered(shared: Any, items: Any) -> Any:
        return lax.all_gather(function(shared, items), AXIS, tiled=True)

    return jax.shard_map(gathered, mesh=mesh, in_specs=(EVERYWHERE, SPLIT), out_specs=EVERYWHERE, check_vma=False)


def can_split_tiles(problem: Problem, mesh: Mesh) -> bool:
    return isinstance(problem.pairs, TiledPairs) and len(problem.pairs.corners) >= mesh.size


def _tile_specs(problem: Problem) -> Any:
    specs = jax.tree.map(lambda _: EVERYWHERE, problem)
    split = dict.fromkeys(problem.pairs.stored(), SPLIT)  # type: ignore[attr-defined]
    return dataclasses.replace(specs, pairs=dataclasses.replace(specs.pairs, **split))


def split_tiles(problem: Problem, mesh: Mesh) -> Problem:
    """The problem with its tiles, which run along the rows, dealt out in blocks to the devices."""
    assert isinstance(problem.pairs, TiledPairs)
    problem = dataclasses.replace(problem, pairs=dataclasses.replace(problem.pairs.padded(mesh.size), axis=AXIS))
    return distribute(problem, mesh, _tile_specs(problem))


@jax.jit(static_argnames=("function", "mesh"))
def call(function: Callable[..., Any], mesh: Mesh | None, problem: Problem, *rest: Any) -> Any:
    """`function(problem, *rest)`; with a mesh, on a problem from `split_tiles`."""
    if mesh is None:
        return function(problem, *rest)
    specs = (_tile_specs(problem), *[EVERYWHERE] * len(rest))
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=EVERYWHERE, check_vma=False)(problem, *rest)
