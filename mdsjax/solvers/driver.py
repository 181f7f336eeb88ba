"""The one loop that runs every solver: it counts steps, stops, and records why."""

import enum
from typing import NamedTuple, Protocol, TypeVar, cast

import jax.numpy as jnp
import numpy as np

from ..core.arrays import Array, Scalar, pytree, when
from ..runtime.trees import DType, while_loop
from .base import State

Of = TypeVar("Of", contravariant=True)


class Method(Protocol[Of]):
    """A solver, with the kind of objective that it can evaluate."""

    def init(self, problem: Of, theta: Array) -> State: ...
    def step(self, problem: Of, state: State) -> State: ...


class Status(enum.IntEnum):
    """Why a run ended."""

    CONVERGED = 0  # the gradient norm is at most `tol`
    MAX_STEPS = 1  # raise `max_steps`, or use a faster solver
    STALLED = 2  # no step lowers the loss: `tol` is below rounding error, or the loss has a kink here
    NON_FINITE = 3  # the start, the data or a step gave NaN or infinity


_RUNNING = -1


@pytree
class Solution:
    """The end of a run. From `solve_many` or `vmap`, every field has a leading axis of starts.

    `theta` is (m,). `status` is a `solvers.Status`. `history` is None, or the loss (max_steps + 1,)
    at the start and after each step, padded with NaN.
    """

    theta: Array
    loss: Array
    grad_norm: Array
    steps: Array
    status: Array
    history: Array | None = None

    @property
    def converged(self) -> Array:
        """Whether the gradient norm reached `tol`."""
        return self.status == Status.CONVERGED.value


class Stop(NamedTuple):
    """Traced, so that new values compile nothing."""

    tol: Scalar
    max_steps: Array | np.integer | int


class Run(NamedTuple):
    state: State
    steps: Array
    status: Array
    history: Array | None

    @property
    def running(self) -> Array:
        return self.status == _RUNNING


def default_tol(dtype: DType) -> float:
    return 1e-8 if jnp.finfo(dtype).bits == 64 else 1e-5


def _gradient_norm(solver: object, state: State) -> Array:
    return cast(Array, solver.gradient_norm(state) if hasattr(solver, "gradient_norm") else jnp.linalg.norm(state.grad))


def _judged(solver: Method[Of], problem: Of, run: Run, stop: Stop) -> Run:
    """Record the loss and decide whether to go on."""
    state, history = run.state, run.history
    if history is not None:
        history = jnp.asarray(history).at[run.steps].set(state.loss)
    norm = _gradient_norm(solver, state)
    flat = norm <= stop.tol
    if hasattr(solver, "escape"):
        # A solver that follows negative curvature gets the last word at a stationary point.
        state = when(flat & (run.steps < stop.max_steps), lambda at: solver.escape(problem, at), state)
        flat &= state.loss == run.state.loss
    status = jnp.int32(_RUNNING)
    for condition, reason in (
        (run.steps >= stop.max_steps, Status.MAX_STEPS),
        (state.stalled, Status.STALLED),
        (flat, Status.CONVERGED),
        (~jnp.isfinite(state.loss + norm), Status.NON_FINITE),
    ):
        status = jnp.where(condition, reason.value, status)
    return Run(state, run.steps, status, history)


def begin(solver: Method[Of], problem: Of, theta: Array, stop: Stop, history: int = 0) -> Run:
    """`history` is the number of losses to keep room for."""
    losses = jnp.full(history, jnp.nan, theta.dtype) if history else None
    return _judged(solver, problem, Run(solver.init(problem, theta), jnp.int32(0), jnp.int32(_RUNNING), losses), stop)


def advance(solver: Method[Of], problem: Of, run: Run, stop: Stop, pause_at: Array | int = 2**31 - 1) -> Run:
    """Step until the run ends, or has taken `pause_at` steps."""

    def step(run: Run) -> Run:
        return _judged(solver, problem, run._replace(state=solver.step(problem, run.state), steps=run.steps + 1), stop)

    return while_loop(lambda run: run.running & (run.steps < pause_at), step, run)


def _finish(solver: object, run: Run) -> Solution:
    state = run.state
    status = jnp.where(run.running, Status.MAX_STEPS.value, run.status)
    return Solution(state.theta, state.loss, _gradient_norm(solver, state), run.steps, status, run.history)


def drive(solver: Method[Of], problem: Of, theta: Array, stop: Stop, history: int = 0) -> Solution:
    """A whole run."""
    return _finish(solver, advance(solver, problem, begin(solver, problem, theta, stop, history), stop))
