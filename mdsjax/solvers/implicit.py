"""`solve`, and its derivative by the implicit function theorem."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.sparse.linalg import cg

from ..core.arrays import Array, xp
from ..core.problem import Problem, data_tangent
from ..data.numbers import is_traced
from ..errors import InputError
from ..runtime.trees import DType, jit_with_static, lenient
from .base import Solver
from .by_name import SolverOption, chosen_solver, chosen_stop
from .driver import Solution, Stop, drive


def _conjugate_gradients(product: Callable[[Array], Array], right: Array) -> Array:
    """The solution, or NaN if the system is too near singular to have one."""
    tol = 1e-9 if jnp.finfo(right.dtype).bits == 64 else 1e-5
    # Derivatives carry the user's units, whose squares can leave the range of float32.
    size = jnp.max(jnp.abs(right))
    right = right / jnp.where(size > 0, size, 1)
    solution = cg(product, right, tol=tol, maxiter=min(10 * len(right) + 50, 5000))[0]
    solved = jnp.linalg.norm(product(solution) - right) <= 1000 * tol * jnp.linalg.norm(right)
    return jnp.where(solved, solution * size, jnp.nan)


def _poison(converged: Array, dtype: DType) -> Array:
    return jnp.where(converged, 1, jnp.nan).astype(dtype)


@jax.custom_jvp
def stationary(problem: Problem, theta: Array, converged: Array) -> Array:
    """θ itself, with the derivative that keeps the gradient zero as the problem moves."""
    return theta


@lenient
def _stationary_jvp(primals: tuple[Problem, Array, Array], tangents: tuple[Problem, ...]) -> tuple[Array, Array]:
    problem, _, converged = primals
    theta = stationary(*primals)
    shift = data_tangent(lambda moved: moved.value_and_grad(theta)[1], problem, tangents[0])
    if shift is None:
        return theta, jnp.zeros_like(theta)
    product, project = problem.curvature(theta)
    tangent = lax.custom_linear_solve(product, -project(shift), _conjugate_gradients, symmetric=True)
    return theta, tangent * _poison(converged, theta.dtype)


stationary.defjvp(_stationary_jvp, symbolic_zeros=True)


@jax.custom_jvp
def _optimal_loss(problem: Problem, theta: Array, converged: Array) -> Array:
    return problem.loss(theta)


@lenient
def _optimal_loss_jvp(primals: tuple[Problem, Array, Array], tangents: tuple[Problem, ...]) -> tuple[Array, Array]:
    """At a stationary point the move of θ adds nothing, so no linear system is solved."""
    problem, theta, converged = primals
    value = _optimal_loss(*primals)
    slope = data_tangent(lambda moved: moved.loss(theta), problem, tangents[0])
    return value, jnp.zeros_like(value) if slope is None else slope * _poison(converged, value.dtype)


_optimal_loss.defjvp(_optimal_loss_jvp, symbolic_zeros=True)


@jit_with_static("history")
def solve_checked(problem: Problem, theta: Array, solver: Solver, stop: Stop, history: int = 0) -> Solution:
    frozen = lax.stop_gradient((solver, problem, problem.checked(theta), stop))
    solution = drive(*frozen, history)
    theta = stationary(problem, solution.theta, solution.converged)
    return dataclasses.replace(solution, theta=theta, loss=_optimal_loss(problem, theta, solution.converged))


def history_length(history: bool, max_steps: int) -> int:
    if history and is_traced(max_steps):
        raise InputError("history=True needs a max_steps that is known, not traced")
    return int(max_steps) + 1 if history else 0


@lenient
def solve(
    problem: Problem,
    theta: Array,
    solver: SolverOption = None,
    tol: float | None = None,
    max_steps: int = 1000,
    history: bool = False,
) -> Solution:
    """Run `solver` (an object or a name; LBFGS by default) from θ (m,) until the gradient norm is ≤ `tol`.

    `tol` defaults to 1e-8 in float64 and 1e-5 in float32. Works under `jit` and `vmap`, and never
    raises for a run that fails: read `status`. `theta` and `loss` of the result are differentiable in
    the problem, to any order; their derivatives are NaN if the run did not converge.
    """
    stop = chosen_stop(tol, max_steps, problem.dtype)
    theta = xp.asarray(theta)
    return solve_checked(problem, theta, chosen_solver(solver, problem), stop, history_length(history, max_steps))
