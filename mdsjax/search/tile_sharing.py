"""One large problem shared among devices by its tiles."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.sharding import Mesh

from ..core.problem import Problem
from ..runtime.devices import AXIS, EVERYWHERE, SPLIT, distribute
from ..runtime.trees import mapped

T = TypeVar("T")


def _tile_specs(problem: Problem) -> Problem:
    specs = mapped(lambda _: EVERYWHERE, problem)
    split: dict[str, Any] = dict.fromkeys(problem.pairs.stored(), SPLIT)
    return dataclasses.replace(specs, pairs=dataclasses.replace(specs.pairs, **split))


def split_tiles(problem: Problem, mesh: Mesh) -> Problem:
    """The problem with its tiles, which run along the rows, dealt out in blocks to the devices."""
    problem = dataclasses.replace(problem, pairs=problem.pairs.shared_over(AXIS, mesh.size))
    return distribute(problem, mesh, _tile_specs(problem))


def on_tiles(function: Callable[..., T], mesh: Mesh | None, problem: Problem, *rest: object) -> T:
    """`function(problem, *rest)`; with a mesh, on a problem from `split_tiles`."""
    if mesh is not None:
        specs = (_tile_specs(problem), *[EVERYWHERE] * len(rest))
        function = jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=EVERYWHERE, check_vma=False)
    return function(problem, *rest)
