"""How far each point can move, with the others held, for a given rise in loss."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arrays import Array, matmul, xp
from ..core.problem import Problem
from ..errors import InputError, positive_number
from ..runtime.precision import in_float64
from ..runtime.programs import run_compiled
from .precision import widen


@dataclasses.dataclass(frozen=True, eq=False)
class Ellipsoids:
    """One ellipsoid for each point, in the user's units.

    centers: (n, p). semi_axes: (n, p), longest first; infinite where nothing holds the point.
    axes: (n, p, p), with the direction of each semi-axis in a column.
    """

    centers: np.ndarray
    semi_axes: np.ndarray
    axes: np.ndarray


def _diagonal_blocks(problem: Problem, theta: Array) -> Array:
    """The p × p blocks (n, p, p) of the Hessian in the points."""
    points, loss = problem.points(theta), problem.pair_loss
    n, p = points.shape
    if problem.transformation is not None:
        # The transformation couples all pairs, so each block takes its own Hessian products.
        def column(place: Array) -> Array:
            nudge = jnp.zeros(n * p, points.dtype).at[place].set(1).reshape(n, p)
            return xp.asarray(jax.jvp(lambda x: problem.descend(x)[1], (points,), (nudge,))[1][place // p])

        return xp.asarray(jax.lax.map(column, jnp.arange(n * p)).reshape(n, p, p))

    def bend(target: Array, weight: Array, square: Array) -> tuple[tuple[()], Array]:
        return (), weight * jax.jvp(lambda q: loss.slope(target, q), (square,), (jnp.ones_like(square),))[1]

    # Σ c (x − y)(x − y)' = x·(Lx)' + (Lx)·x' − L(xx'), for the Laplacian L of c.
    outer = matmul(points[:, :, None], points[:, None]).reshape(n, -1)
    product = problem.sweep(bend, points, jnp.concatenate([points, outer], axis=1)).product
    mixed = points[:, :, None] * product[:, None, :p]
    slopes = problem.sweep(lambda t, w, q: ((), w * loss.slope(t, q)), points).degree
    blocks = 4 * (mixed + mixed.mT - product[:, p:].reshape(n, p, p)) + 2 * slopes[:, None, None] * jnp.eye(p)
    return blocks / problem.norm


@in_float64
def sensitivity(theta: Array, problem: Problem, increase: float = 0.001) -> Ellipsoids:
    """Ellipsoids on which the normalised loss, to second order, is `increase` above its value at θ (m,).

    Each point moves alone. These are not confidence regions; see `mdsjax.uncertainty.covariance`.
    """
    increase = positive_number("increase", increase)
    theta, problem = widen(theta, problem)
    if not problem.basis.affine:
        raise InputError("sensitivity needs a single matrix, a flat map and no penalty; use uncertainty.jackknife")
    values, axes = np.linalg.eigh(run_compiled(_diagonal_blocks, problem, theta))
    squares = np.divide(
        2 * increase, values, out=np.full_like(values, np.inf), where=values > 1e-6 * values[:, -1:].clip(0)
    )
    return Ellipsoids(
        np.asarray(problem.config_of(theta)), np.sqrt(squares) * float(problem.length / problem.radius), axes
    )
