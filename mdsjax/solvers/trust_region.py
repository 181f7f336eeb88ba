"""Newton's method in a trust region, by Steihaug's conjugate gradients."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from ..core.arrays import Array, divide, fixed_noise, pytree, select, xp
from ..core.problem import Problem
from ..runtime.trees import while_loop
from .base import Solver, State, accepted, decrease, halve_until_lower, negligible


class _Search(NamedTuple):
    move: Array
    residual: Array  # gradient + Hessian·move
    direction: Array
    curvature: Array  # along the last direction tried, for unit length
    products: Array
    at_edge: Array


def _steihaug(product: Callable[[Array], Array], gradient: Array, radius: Array, tol: Array, most: int) -> _Search:
    """Minimise the quadratic model until the residual is below `tol` or the step leaves the region."""

    def unfinished(search: _Search) -> Array:
        return xp.asarray(~search.at_edge & (jnp.linalg.norm(search.residual) > tol) & (search.products < most))

    def iterate(search: _Search) -> _Search:
        move, residual, direction = search[:3]
        length = jnp.linalg.norm(direction)
        unit = direction / length
        pushed = product(unit)
        curvature, along = jnp.sum(unit * pushed), jnp.sum(move * unit)
        to_edge = jnp.sqrt(along**2 + jnp.maximum(radius**2 - jnp.sum(move**2), 0)) - along
        to_minimum = divide(jnp.sum(residual**2) / length, curvature)
        at_edge = (curvature <= 0) | (to_minimum >= to_edge)
        distance = jnp.where(at_edge, to_edge, to_minimum)
        following = residual + distance * pushed
        conjugate = direction * jnp.sum(following**2) / jnp.sum(residual**2) - following
        direction = jnp.where(at_edge, unit, conjugate)
        return _Search(move + distance * unit, following, direction, curvature, search.products + 1, at_edge)

    start = _Search(0 * gradient, gradient, -gradient, jnp.ones((), gradient.dtype), jnp.int32(0), jnp.bool_(False))
    return while_loop(unfinished, iterate, start)


@pytree
class TrustRegion(Solver):
    """Safeguarded Newton on Hessian-vector products, for every loss and any size. Monotone.

    Before it stops it looks for negative curvature, so it leaves a saddle even when started on it.
    `inner_steps` bounds the products in one step.
    """

    inner_steps: int = 200

    def init(self, problem: Problem, theta: Array) -> State:
        return State.at(problem, theta, jnp.asarray(0.5, theta.dtype))

    def step(self, problem: Problem, state: State) -> State:
        product, project = problem.curvature(state.theta)
        radius, gradient = state.extra, project(state.grad)
        norm = jnp.linalg.norm(gradient)
        search = _steihaug(product, gradient, radius, norm * jnp.clip(jnp.sqrt(norm), 1e-4, 0.3), self.inner_steps)
        trial = State.at(problem, state.theta + search.move, radius)
        promised = -jnp.sum(search.move * (gradient + search.residual)) / 2
        quality = divide(decrease(state, trial), promised)
        grown = jnp.where((quality > 0.75) & search.at_edge, 2 * radius, radius)
        radius = jnp.where(quality > 0.25, grown, jnp.linalg.norm(search.move) / 4)
        reached = select(quality > 1e-4, accepted(state, trial), state)
        return reached._replace(extra=radius, stalled=negligible(search.move, state.theta))

    def escape(self, problem: Problem, state: State) -> State:
        """At a stationary point: a lower state along negative curvature, or else the same state."""
        product, project = problem.curvature(state.theta)
        eps = jnp.finfo(state.theta.dtype).eps
        # Conjugate gradients on a generic right-hand side cannot converge without meeting such a direction.
        probe = project(fixed_noise(state.theta.shape, state.theta))
        norm = jnp.linalg.norm(probe)
        search = _steihaug(product, probe, norm / eps**0.5, 1e-5 * norm, self.inner_steps)
        downhill = jnp.where(jnp.sum(search.direction * state.grad) > 0, -0.5, 0.5) * search.direction
        lower = halve_until_lower(problem, state, jnp.where(search.curvature < 0, downhill, 0), 64 * eps)
        return select(lower.stalled, state, lower._replace(extra=jnp.linalg.norm(lower.theta - state.theta)))
