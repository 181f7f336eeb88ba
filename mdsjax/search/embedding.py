"""`embed`: dissimilarities to a configuration, as one differentiable function."""

import dataclasses

import jax.numpy as jnp
from jax import lax

from ..core.arrays import Array, divide, fixed_noise, matmul, safe_sqrt
from ..core.levels import make_level
from ..core.losses import LossOption, make_loss
from ..data.dissimilarities import MatrixLike
from ..data.numbers import is_traced
from ..data.observations import DeltaLike, observe
from ..data.options import Knots, LevelName, Ties
from ..models.building import Space, assemble, checked_ndim, chosen_threshold
from ..models.pairing import usable_pairs
from ..runtime.memory import require_memory
from ..runtime.trees import jit, lenient
from ..solvers.by_name import SolverOption
from ..solvers.implicit import solve
from .starts import classical_start


@jit
def _oriented(config: Array) -> Array:
    """The rotation or reflection X·Q for which (X·Q)'R is upper triangular, for a constant R.

    Principal axes would jump where two of them are equally long; this is smooth there.
    """
    config = jnp.asarray(config)
    reference = fixed_noise(config.shape, config)
    size = lax.stop_gradient(jnp.abs(config).max())
    for axis in range(config.shape[1]):
        rest = config[:, axis:]
        aim = jnp.asarray(matmul(reference[:, axis], rest / size))
        sign = jnp.where(aim[0] < 0, -1, 1)
        mirror = aim.at[0].add(sign * safe_sqrt(jnp.sum(aim**2)))
        rest = rest - matmul(rest, mirror)[:, None] * jnp.asarray(divide(2 * mirror, jnp.sum(mirror**2)))
        config = config.at[:, axis:].set(jnp.asarray(rest).at[:, 0].multiply(-sign))
    return config


@lenient
def embed(
    delta: DeltaLike,
    ndim: int = 2,
    *,
    weights: MatrixLike | None = None,
    start: Array | None = None,
    loss: LossOption = "stress",
    r: float | None = None,
    threshold: float | None = None,
    level: LevelName = "ratio",
    ties: Ties = "primary",
    degree: int = 2,
    knots: Knots = 2,
    solver: SolverOption = None,
    tol: float | None = None,
    max_steps: int = 5000,
) -> Array:
    """The configuration (n, ndim) that one run reaches from `start` (n, ndim), or the classical start.

    Traceable, and differentiable to any order in `delta` and `weights` (square or condensed), with
    memory that does not grow with the steps. The result is centred, and oriented by a fixed rule
    that is smooth in the data. If the run does not converge, the configuration is the last one
    reached and all its derivatives are NaN. `tol` defaults to 1e-10 in float64 and 1e-5 in float32.
    """
    pairs = usable_pairs(observe(delta, weights, False, require_memory), loss)
    # Traced data may or may not be complete; the diagonal of V serves both without a factorisation.
    space = Space(checked_ndim(ndim, pairs.n), precondition=weights is None and is_traced(pairs))
    pair_loss = make_loss(loss, r, pairs.unit, chosen_threshold(loss, threshold, pairs))
    problem = assemble(pairs, pair_loss, space, make_level(level, ties, degree, knots))
    # The configuration does not depend on the basis, so neither need its derivative.
    constant = lax.stop_gradient(problem)
    problem = dataclasses.replace(problem, basis=constant.basis, radius=constant.radius, norm=constant.norm)
    theta = classical_start(constant) if start is None else constant.to_theta(lax.stop_gradient(jnp.asarray(start)))
    if tol is None and problem.dtype == jnp.float64:
        tol = 1e-10
    return _oriented(problem.to_config(solve(problem, theta, solver, tol, max_steps).theta))
