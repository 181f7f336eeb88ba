"""Newton's method as the papers study it: no safeguards."""

import jax.numpy as jnp

from ..core.arrays import Array, pytree, when
from ..core.problem import Problem
from .base import Solver, State
from .majorization import guttman_step, require_guttman
from .matrices import hessian_matrix, pseudo_solve, require_square


def newton_step(problem: Problem, state: State) -> Array:
    require_square(problem, "the dense Hessian", "use TrustRegion or LBFGS")
    return -pseudo_solve(hessian_matrix(problem, state.theta), state.grad)


@pytree
class Newton(Solver):
    """θ ← θ − (Hessian)⁺·gradient, for any loss. It goes to a saddle as readily as to a minimum."""

    def step(self, problem: Problem, state: State) -> State:
        return State.at(problem, state.theta + newton_step(problem, state))


@pytree
class Hybrid(Solver):
    """Guttman steps, then Newton steps from step number `switch` on. For stress."""

    switch: int = 10

    def init(self, problem: Problem, theta: Array) -> State:
        require_guttman(self, problem)
        return State.at(problem, theta, jnp.int32(1))

    def step(self, problem: Problem, state: State) -> State:
        move = when(state.extra >= self.switch, lambda _: newton_step(problem, state), guttman_step(problem, state))
        return State.at(problem, state.theta + move, state.extra + 1)
