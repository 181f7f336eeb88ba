"""Running what is done once for a problem on the host, where it need not be compiled."""

from collections.abc import Callable
from typing import TypeVar

from ..core.problem import Problem
from ..runtime.programs import run_compiled
from ..runtime.trees import to_numpy

T = TypeVar("T")


def evaluated(function: Callable[..., T], problem: Problem, *args: object) -> T:
    """`function(problem, *args)` with NumPy results. It is written for either kind of array."""
    if problem.needs_jax:
        return run_compiled(function, problem, *args)
    return to_numpy(function(*to_numpy((problem, *args))))
