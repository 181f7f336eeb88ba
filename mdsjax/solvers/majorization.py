"""SMACOF: the Guttman transform, with relaxation."""

import jax.numpy as jnp

from ..core.arrays import Array, divide, pytree, static
from ..core.problem import Problem
from ..errors import Option
from .base import Solver, State, require


def require_guttman(solver: Solver, problem: Problem) -> None:
    require(solver, problem.pair_loss.name == "stress", Option("loss", "stress"), f", not {problem.pair_loss.name!r}")
    require(solver, problem.basis.affine, "a single matrix (Sweep majorizes individual differences)")


def guttman_step(problem: Problem, state: State) -> Array:
    """The move to the minimum of the majorizing quadratic. A preconditioner bounds V by twice itself."""
    return -state.grad if problem.basis.whitened else -state.grad / 2


@pytree
class Majorization(Solver):
    """θ ← θ + relax·(Γ(θ) − θ), for stress at any level. The loss never rises for 0 < relax ≤ 2.

    Near relax=2 the error along θ only changes sign, so a plain step is taken whenever such an
    oscillation dominates. `rescale` applies each step to the best multiple of θ.
    """

    relax: float = 1.0
    rescale: bool = static(False)

    def init(self, problem: Problem, theta: Array) -> State:
        require_guttman(self, problem)
        if self.rescale:
            require(self, problem.basis.linear and problem.basis.whitened, "a whitened basis to rescale")
        return State.at(problem, theta, jnp.bool_(False))

    def step(self, problem: Problem, state: State) -> State:
        relax = jnp.where(state.extra, 1, self.relax).astype(state.theta.dtype)
        theta = state.theta + relax * guttman_step(problem, state)
        if self.rescale:
            excess = divide(jnp.sum(state.theta * state.grad), jnp.sum(state.theta**2))
            theta -= (1 - relax) * excess * state.theta
        new = State.at(problem, theta)
        return new._replace(extra=(relax > 1.9) & (jnp.sum(new.grad * state.grad) < 0))
