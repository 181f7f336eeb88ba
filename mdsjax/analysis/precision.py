"""Bringing a caller's problem and θ to the host, in float64."""

import dataclasses

import numpy as np

from ..core.arrays import Array
from ..core.problem import Problem, measure
from ..errors import InputError
from ..models.evaluation import evaluated
from ..runtime.precision import in_dtype


def _sums(problem: Problem) -> tuple[Array, Array]:
    return measure(problem.pairs, problem.pair_loss)[1:]


def widen_problem(problem: Problem) -> Problem:
    """Call inside a 64-bit scope. The data keep their values; the sums over them are made exact."""
    wide = in_dtype(problem, np.float64)
    if problem.radius.dtype == np.float64:
        return wide
    weight_sum, norm = evaluated(_sums, wide)
    return dataclasses.replace(wide, weight_sum=weight_sum, norm=norm)


def widen(theta: Array, problem: Problem) -> tuple[np.ndarray, Problem]:
    if not isinstance(problem, Problem):
        raise InputError("pass theta first and the problem second")
    problem = widen_problem(problem)
    theta = np.asarray(problem.checked(np.asarray(theta)))
    if not np.isfinite(theta).all():
        raise InputError("theta holds NaN or infinite values")
    return theta, problem
