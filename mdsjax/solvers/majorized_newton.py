"""Newton's method on the convex majorizer of rStress."""

import jax

from ..core.arrays import Array, pytree, xp
from ..core.problem import Problem
from .base import Solver, State, halve_until_lower, require
from .matrices import matrix_of, pseudo_solve, require_square


@pytree
class MajorizedNewton(Solver):
    """θ ← θ + T⁺(B − C)θ, halved until the loss falls. For rStress, stress and sstress.

    At r = ½ this is the Guttman transform. For r ≤ ¼, where T is indefinite, the sizes of its
    eigenvalues are used.
    """

    def init(self, problem: Problem, theta: Array) -> State:
        require(self, problem.pair_loss.homogeneous, "stress, sstress or rstress")
        require(self, problem.basis.affine, "a single matrix")
        require_square(problem, "the matrix T", "use TrustRegion or LBFGS")
        return State.at(problem, theta)

    def step(self, problem: Problem, state: State) -> State:
        # 4rT is the Hessian of the loss with all targets zero.
        def convex_gradient(theta: Array) -> Array:
            points, pull_back = jax.vjp(problem.points, theta)
            sums = problem.pairs.sweep(lambda d, w, q: ((), w * problem.pair_loss.slope(0 * d, q)), points)
            return xp.asarray(pull_back(sums.product * (2 / problem.norm))[0])

        curvature = matrix_of(lambda v: jax.jvp(convex_gradient, (state.theta,), (v,))[1], problem)
        return halve_until_lower(problem, state, -pseudo_solve(curvature, state.grad, definite=True))
