"""Exact derivatives of a problem's loss in θ, by automatic differentiation.

At the interval, ordinal and spline levels they account for the fitted transformation.
"""

import jax
import jax.numpy as jnp

from .core.arrays import Array, xp
from .core.problem import Problem
from .runtime.memory import require_memory
from .runtime.trees import jit
from .solvers.matrices import hessian_matrix, require_square

__all__ = ["gradient", "hessian", "hvp", "third", "third_directional"]


@jit
def gradient(theta: Array, problem: Problem) -> Array:
    """The gradient (m,) at θ (m,)."""
    return xp.asarray(jax.grad(problem.loss)(problem.checked(theta)))


@jit
def hvp(theta: Array, problem: Problem, direction: Array) -> Array:
    """The Hessian at θ (m,) times `direction` (m,), in the time and memory of a few gradients."""
    return problem.hvp(problem.checked(theta), problem.checked(direction))


@jit
def hessian(theta: Array, problem: Problem) -> Array:
    """The Hessian (m, m) at θ (m,)."""
    require_square(problem, "the dense Hessian", "use derivatives.hvp", copies=2)
    return hessian_matrix(problem, problem.checked(theta))


@jit
def third_directional(theta: Array, problem: Problem, direction: Array) -> Array:
    """The third derivative of t ↦ loss(θ + t·direction) at zero, a scalar; both are (m,)."""
    theta, direction = problem.checked(theta), problem.checked(direction)
    return xp.asarray(jax.jvp(lambda at: jnp.sum(direction * problem.hvp(at, direction)), (theta,), (direction,))[1])


@jit
def third(theta: Array, problem: Problem) -> Array:
    """The tensor (m, m, m) of third derivatives at θ (m,)."""
    size = 2 * problem.size**3 * problem.dtype.itemsize
    require_memory(size, "the third-derivative tensor", "use derivatives.third_directional")
    theta = problem.checked(theta)
    return xp.asarray(
        jax.lax.map(
            lambda direction: jax.jvp(lambda at: hessian_matrix(problem, at), (theta,), (direction,))[1],
            jnp.eye(problem.size, dtype=theta.dtype),
        )
    )
