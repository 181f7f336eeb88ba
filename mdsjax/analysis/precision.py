"""Bringing a caller's problem and θ into float64."""

import dataclasses

import jax
import numpy as np

from ..core.arrays import Array
from ..core.problem import Problem, measure
from ..errors import InputError
from ..runtime.precision import in_dtype
from ..runtime.trees import on_device


def widen_problem(problem: Problem) -> Problem:
    """Call inside a 64-bit scope. The data keep their values; the sums over them are made exact."""
    wide = on_device(in_dtype(problem, np.float64))
    if problem.radius.dtype == np.float64:
        return wide
    _, weight_sum, norm = jax.jit(measure)(wide.pairs, wide.pair_loss)
    return dataclasses.replace(wide, weight_sum=weight_sum, norm=norm)


def widen(theta: Array, problem: Problem) -> tuple[np.ndarray, Problem]:
    if not isinstance(problem, Problem):
        raise InputError("pass theta first and the problem second")
    problem = widen_problem(problem)
    theta = np.asarray(problem.checked(theta))
    if not np.isfinite(theta).all():
        raise InputError("theta holds NaN or infinite values")
    return theta, problem
