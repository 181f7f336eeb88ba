"""`embed`: dissimilarities to a configuration, as one differentiable function."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..core.arrays import Array, divide, fixed_noise, is_traced, matmul, safe_sqrt
from ..core.levels import make_level
from ..core.losses import make_loss
from ..models.building import Layout, assemble, checked_ndim
from ..models.pairing import check_usable, read_data
from ..solvers.implicit import solve
from .starts import classical_start


@jax.jit
def _oriented(config: Array) -> Array:
    """The rotation or reflection X·Q for which (X·Q)'R is upper triangular, for a constant R.

    Principal axes would jump where two of them are equally long; this is smooth there.
    """
    reference = fixed_noise(config.shape, config.dtype)
    size = lax.stop_gradient(jnp.abs(config).max())
    for axis in range(config.shape[1]):
        rest = config[:, axis:]
        aim = matmul(reference[:, axis], rest / size)
        sign = jnp.where(aim[0] < 0, -1, 1)
        mirror = aim.at[0].add(sign * safe_sqrt(jnp.sum(aim**2)))
        rest = rest - jnp.outer(matmul(rest, mirror), divide(2 * mirror, jnp.sum(mirror**2)))
        config = config.at[:, axis:].set(rest.at[:, 0].multiply(-sign))
    return config


def embed(
    delta: Any,
    ndim: int = 2,
    *,
    weights: Any = None,
    start: Array | None = None,
    loss: Any = "stress",
    r: float | None = None,
    level: str = "ratio",
    ties: str = "primary",
    degree: int = 2,
    knots: Any = 2,
    solver: Any = None,
    tol: float | None = None,
    max_steps: int = 5000,
) -> Array:
    """The configuration (n, ndim) that one run reaches from `start` (n, ndim), or the classical start.

    Traceable, and differentiable to any order in `delta` and `weights` (square or condensed), with
    memory that does not grow with the steps. The result is centred, and oriented by a fixed rule
    that is smooth in the data. If the run does not converge, the configuration is the last one
    reached and all its derivatives are NaN. `tol` defaults to 1e-10 in float64 and 1e-5 in float32.
    """
    data = read_data(delta, weights)
    check_usable(data, loss)
    # Traced data may or may not be complete; the diagonal of V serves both without a factorisation.
    layout = Layout(checked_ndim(ndim, data.pairs.n), precondition=weights is None and is_traced(data.pairs))
    problem = assemble(data.pairs, make_loss(loss, r, data.pairs.unit), layout, make_level(level, ties, degree, knots))
    # The configuration does not depend on the basis, so neither need its derivative.
    constant = lax.stop_gradient(problem)
    problem = dataclasses.replace(problem, basis=constant.basis, radius=constant.radius, norm=constant.norm)
    theta = classical_start(constant) if start is None else constant.to_theta(lax.stop_gradient(jnp.asarray(start)))
    if tol is None and problem.dtype == jnp.float64:
        tol = 1e-10
    return _oriented(problem.to_config(solve(problem, theta, solver, tol, max_steps).theta))
