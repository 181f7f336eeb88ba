"""What the driver asks of a solver, and the pieces that solvers share."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp

from ..core.arrays import Array, Scalar, select, xp
from ..core.problem import Problem
from ..errors import InputError
from ..runtime.trees import lenient, while_loop


class Objective(Protocol):
    """All that LBFGS asks of a problem."""

    def value_and_grad(self, theta: Array) -> tuple[Array, Array]: ...


class State(NamedTuple):
    """A point with its loss and gradient. `extra` is the solver's own pytree."""

    theta: Array
    loss: Array
    grad: Array
    extra: Any = ()
    stalled: Array | bool = False  # set by a solver that can make no more progress

    @classmethod
    def at(cls, problem: Objective, theta: Array, extra: object = ()) -> "State":
        """Evaluate the problem at θ (m,)."""
        loss, grad = problem.value_and_grad(theta)
        return cls(theta, loss, grad, extra, jnp.bool_(False))


class Solver:
    """The base of all solvers. A subclass is hashable (a frozen dataclass will do) and defines `step`."""

    def __init_subclass__(cls) -> None:
        # Users may call these steps themselves, outside any scope of ours.
        for name in {"init", "step", "escape"} & vars(cls).keys() if cls.__module__.startswith("mdsjax.") else ():
            setattr(cls, name, lenient(vars(cls)[name]))

    def init(self, problem: Problem, theta: Array) -> State:
        """The state at the start θ (m,). Raise here if the solver does not fit the problem."""
        return State.at(problem, theta)

    def step(self, problem: Problem, state: State) -> State:
        """The next state, with the same shapes and dtypes."""
        raise NotImplementedError


def require(solver: Solver, holds: bool, *needs: object) -> None:
    if not holds:
        raise InputError(f"{type(solver).__name__} needs ", *needs, "; LBFGS and TrustRegion fit every problem")


def decrease(old: State, new: State) -> Array:
    """How far the loss fell. Where rounding hides that, the trapezoid rule on the gradients tells."""
    fall = old.loss - new.loss
    size = jnp.abs(old.loss)
    noise = 16 * jnp.finfo(fall.dtype).eps * jnp.maximum(size, 1)
    by_slope = jnp.sum((old.grad + new.grad) * (old.theta - new.theta)) / 2
    fall = jnp.where(jnp.abs(fall) <= noise, by_slope, fall)
    return jnp.where(jnp.isfinite(new.loss + by_slope), fall, -jnp.inf)


def accepted(old: State, new: State) -> State:
    """`new`, after `decrease` found it lower: a loss that seems higher is rounding error."""
    return new._replace(loss=jnp.minimum(old.loss, new.loss))


def negligible(step: Array, theta: Array) -> Array:
    return xp.asarray(~(jnp.linalg.norm(step) > jnp.finfo(theta.dtype).eps * jnp.linalg.norm(theta)))


def halve_until_lower(problem: Problem, state: State, step: Array, by: Scalar = 0) -> State:
    """Take `step`, halved until the loss falls by more than `by`; stall if it never does."""

    def unfinished(carry: tuple[State, Array]) -> Array:
        return ~(decrease(state, carry[0]) > by) & ~negligible(carry[1], state.theta)

    def attempt(carry: tuple[State, Array]) -> tuple[State, Array]:
        return State.at(problem, state.theta + carry[1], state.extra), carry[1] / 2

    step = jnp.where(jnp.isfinite(step), step, 0)
    trial, _ = while_loop(unfinished, attempt, (state, step))
    return select(decrease(state, trial) > by, accepted(state, trial), state._replace(stalled=jnp.bool_(True)))
