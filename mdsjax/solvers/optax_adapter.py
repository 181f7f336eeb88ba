"""Any optax optimiser as a solver."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp

from ..core.arrays import Array, pytree, static
from ..core.problem import Problem
from .base import Solver, State

if TYPE_CHECKING:
    import optax


@pytree
class Optax(Solver):
    """Runs an optax `optimizer`, which may use a line search, on any loss.

    Optimisers compare by identity: keep the object, or each new one compiles again.
    """

    optimizer: "optax.GradientTransformation" = static()

    def init(self, problem: Problem, theta: Array) -> State:
        return State.at(problem, theta, self.optimizer.init(theta))

    def step(self, problem: Problem, state: State) -> State:
        import optax

        updates, extra = optax.with_extra_args_support(self.optimizer).update(
            state.grad, state.extra, state.theta, value=state.loss, grad=state.grad, value_fn=problem.loss
        )
        # Some optimisers widen their state in the first update, which a loop does not allow.
        extra = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), extra, state.extra)
        return State.at(problem, optax.apply_updates(state.theta, updates), extra)
