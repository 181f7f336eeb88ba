"""The sweep of Heiser and Stoop, "Explicit SMACOF algorithms for individual differences scaling"."""

from typing import Literal, cast

import jax
import jax.numpy as jnp

from ..core.arrays import Array, divide, matmul, pytree, static, xp
from ..core.problem import Problem
from ..errors import Option, choose
from ..models.individual import IndividualBasis
from ..runtime.memory import require_memory
from .base import Solver, State, require
from .matrices import pseudo_solve


def _source_metrics(problem: Problem, basis: IndividualBasis) -> Array:
    """The V_k (sources, q, q) in the coordinates of the frame. With equal weights each is I/m."""
    require_memory(24 * basis.sources * problem.n**2, "Sweep with unequal weights", "use LBFGS")
    frame = basis.frame.expand(jnp.eye(basis.frame.size, dtype=problem.dtype))
    weights = problem.pairs.squares()[1] * (2 / problem.weight_sum)
    return matmul(frame.T, weights.sum(axis=2)[:, :, None] * frame - matmul(weights, frame))


@pytree
class Sweep(Solver):
    """Majorization for individual differences: update Z, then every A_k, then identify. Monotone.

    With unequal weights `update` chooses between "dimensionwise", which solves for one column of Z
    at a time, and "simultaneous". With equal weights neither needs a solve of that size.
    """

    update: Literal["dimensionwise", "simultaneous"] = static("dimensionwise")

    def _basis(self, problem: Problem) -> IndividualBasis:
        require(self, isinstance(problem.basis, IndividualBasis), "a model of fit_individual")
        return cast(IndividualBasis, problem.basis)

    def init(self, problem: Problem, theta: Array) -> State:
        choose("update", self.update, ("dimensionwise", "simultaneous"))
        basis = self._basis(problem)
        require(self, problem.pair_loss.name == "stress", Option("loss", "stress"))
        equal = basis.equal_weights and basis.frame.exact
        return State.at(problem, theta, None if equal else _source_metrics(problem, basis))

    def _common_space(self, common: Array, cross: Array, right: Array, metrics: Array | None) -> Array:
        """Solve ΣV_k·Z·C_k = right, or improve `common` towards that."""
        if metrics is None:
            return matmul(right, jnp.linalg.pinv(cross.mean(axis=0), hermitian=True))
        if self.update == "simultaneous":
            require_memory(40 * common.size**2, "the simultaneous update", "use update='dimensionwise'")
            system = jnp.einsum("kij,kab->iajb", metrics, cross, precision="highest").reshape(common.size, -1)
            return pseudo_solve(system, right.ravel()).reshape(common.shape)
        common = jnp.asarray(common)
        for a in range(common.shape[1]):
            others = matmul(common.at[:, a].set(0), cross[:, :, a].T)
            corrected = right[:, a] - jnp.einsum("kij,jk->i", metrics, others, precision="highest")
            system = jnp.sum(cross[:, a, a, None, None] * metrics, axis=0)
            common = common.at[:, a].set(pseudo_solve(system, corrected))
        return common

    def step(self, problem: Problem, state: State) -> State:
        basis, metrics = self._basis(problem), state.extra

        def weigh(spaces: Array) -> Array:
            return spaces / basis.sources if metrics is None else matmul(metrics, spaces)

        def guttman_products(common: Array, transforms: Array) -> Array:
            """The B_k(X_k)X_k, from the gradient V_kX_k − B_kX_k."""
            spaces = matmul(common, transforms)
            points, pull_back = jax.vjp(lambda x: problem.radius * jax.vmap(basis.frame.expand)(x), spaces)
            gradient = problem.descend(points.reshape(-1, points.shape[2]))[1]
            return xp.asarray(weigh(spaces) - pull_back(gradient.reshape(points.shape))[0])

        common, transforms = basis.split(state.theta)
        right = matmul(guttman_products(common, transforms), transforms.mT).sum(axis=0)
        common = self._common_space(common, matmul(transforms, transforms.mT), right, metrics)
        if basis.model != "identity":
            spread = matmul(common.T, weigh(jnp.broadcast_to(common, (basis.sources, *common.shape))))
            pull = matmul(common.T, guttman_products(common, transforms))
            if basis.diagonal:
                spread = jax.vmap(jnp.diag)(spread)
                saliences = basis.strongest_axes(divide(jax.vmap(jnp.diag)(pull), spread), spread)
                transforms = jax.vmap(jnp.diag)(saliences)
            else:
                transforms = matmul(jnp.linalg.pinv(spread, hermitian=True), pull)
            common, transforms = basis.identified(common, transforms)
        return State.at(problem, basis.join(common, transforms), metrics)
