"""The best point in the plane of θ and its update, from the end of De Leeuw's "Pictures of Stress"."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import lax

from ..core.arrays import Array, divide, matmul, pytree, select, static
from ..core.problem import Problem
from ..errors import choose
from .base import Solver, State, accepted, decrease, require
from .driver import Stop, drive
from .lbfgs import LBFGS
from .newton import newton_step

_ANGLES = 12


class _Plane(NamedTuple):
    problem: Problem
    axes: Array  # (2, m)

    def value_and_grad(self, place: Array) -> tuple[Array, Array]:
        value, gradient = self.problem.value_and_grad(matmul(place, self.axes))
        return value, matmul(self.axes, gradient)


@pytree
class PlaneSearch(Solver):
    """Moves to the best point in the plane of θ and its "guttman" or "newton" update. Monotone.

    The half circle of directions is scanned, each at its best scale, and the best is refined.
    For stress, sstress and rstress; for the last two "guttman" means the gradient.
    """

    direction: Literal["guttman", "newton"] = static("guttman")

    def init(self, problem: Problem, theta: Array) -> State:
        choose("direction", self.direction, ("guttman", "newton"))
        require(self, problem.pair_loss.homogeneous, "stress, sstress or rstress")
        require(self, problem.basis.linear, "a linear basis")
        return State.at(problem, theta)

    def _best_in_plane(self, problem: Problem, state: State, move: Array) -> State:
        length = jnp.linalg.norm(state.theta)
        along = divide(state.theta, length)
        across = move - jnp.sum(move * along) * along
        across = across - jnp.sum(across * along) * along
        axes = jnp.stack([along, divide(across, jnp.linalg.norm(across))])
        angles = jnp.arange(_ANGLES, dtype=axes.dtype) * (jnp.pi / _ANGLES)
        places = jnp.stack([jnp.cos(angles), jnp.sin(angles)], axis=1)
        places = jnp.concatenate([places, matmul(axes, state.theta + move)[None]])
        candidates = lax.map(problem.rescaled, matmul(places, axes))
        losses = lax.map(problem.loss, candidates)
        start = matmul(axes, candidates[jnp.nanargmin(losses)])
        stop = Stop(1e-3 * jnp.linalg.norm(matmul(axes, state.grad)), 30)
        return State.at(problem, matmul(drive(LBFGS(2), _Plane(problem, axes), start, stop).theta, axes))

    def step(self, problem: Problem, state: State) -> State:
        moves = [-state.grad] if self.direction == "guttman" else [newton_step(problem, state), -state.grad]

        # Near a saddle, Newton's plane can hold nothing better; the gradient's plane always does.
        trials = lax.map(lambda move: self._best_in_plane(problem, state, move), jnp.stack(moves))
        falls = lax.map(lambda trial: decrease(state, trial), trials)
        best = jnp.argmax(falls)
        trial = State(trials.theta[best], trials.loss[best], trials.grad[best], (), state.stalled)
        return select(falls[best] > 0, accepted(state, trial), state._replace(stalled=jnp.bool_(True)))
