"""Sstress in canonical form: minimise f(z) = Σw(z'E_kz)² on the unit sphere."""

import jax.numpy as jnp

from ..core.arrays import Array, matmul, pytree, select
from ..core.problem import Problem
from ..errors import Option
from ..runtime.trees import while_loop
from .base import Solver, State, accepted, decrease, require
from .matrices import laplacian_matrix, require_square, sstress_whitener


@pytree
class SphereMajorization(Solver):
    """z ← the bottom eigenvector of H(z) − κzz', for loss="sstress". Monotone.

    κ is halved at each step, then doubled until f falls enough. For squared distances against δ
    itself, pass √δ as the dissimilarities.
    """

    def init(self, problem: Problem, theta: Array) -> State:
        require(
            self,
            problem.pair_loss.name == "sstress",
            Option("loss", "sstress"),
            " (for rstress with ",
            Option("r", 1),
            ", pass √delta)",
        )
        require(self, problem.basis.linear, "a linear basis")
        require_square(problem, "the matrix H(z)", "use TrustRegion or LBFGS")
        theta = problem.rescaled(theta)
        return State.at(problem, theta, (sstress_whitener(problem, theta), jnp.ones((), theta.dtype)))

    def step(self, problem: Problem, state: State) -> State:
        whitener, kappa = state.extra
        if problem.transformation is not None:
            whitener = sstress_whitener(problem, state.theta)
        z = matmul(state.theta, whitener) / jnp.sum(whitener**2, axis=0)
        z = z / jnp.linalg.norm(z)
        h = laplacian_matrix(problem, matmul(whitener, z), lambda t, q: q)
        h = matmul(matmul(whitener.T, h), whitener)

        def attempt(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
            kappa = 2 * carry[1]
            y = jnp.linalg.eigh(h - kappa * jnp.outer(z, z))[1][:, 0]
            y = jnp.where(jnp.sum(y * z) < 0, -y, y)
            trial = State.at(problem, problem.rescaled(matmul(whitener, y)), (whitener, kappa))
            # The loss is 1 − 1/f, so this is the fall in f.
            fall = decrease(state, trial) / ((1 - state.loss) * (1 - trial.loss))
            return trial, kappa, fall > 1e-4 * kappa * jnp.sum((y - jnp.sum(y * z) * z) ** 2)

        def unfinished(carry: tuple[State, Array, Array]) -> Array:
            return ~carry[2] & (carry[1] * jnp.finfo(z.dtype).eps < 1)

        trial, _, fell = while_loop(unfinished, attempt, (state, kappa / 4, jnp.bool_(False)))
        return select(fell, accepted(state, trial), state._replace(stalled=jnp.bool_(True)))
