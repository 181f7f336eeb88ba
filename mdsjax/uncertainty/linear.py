"""The delta method: the derivative of the map in each dissimilarity."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arrays import Array, in_float64, matmul, to_numpy
from ..core.bases import centre, turns
from ..core.features import FeaturePairs
from ..core.problem import Problem
from ..data.checks import symmetric_matrix
from ..errors import InputError, positive_number
from ..models.pairing import aligned_weights
from ..results.fit import Fit
from ..runtime.memory import require_memory
from ..runtime.runner import Runner, pass_cost
from ..solvers.implicit import stationary
from .spread import Spread, require_fit


@dataclasses.dataclass(frozen=True, eq=False)
class Influence:
    """pairs: the observed pairs (K, 2). moves: the derivative (K, n, p) of the aligned map in each."""

    pairs: np.ndarray
    moves: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        """The Euclidean length (K,) of each move."""
        return np.linalg.norm(self.moves, axis=(1, 2))


class _Linearised(NamedTuple):
    problem: Problem
    theta: Array
    rigid: Array  # orthonormal rigid motions (k, n·p), which a Procrustes alignment removes
    observed: Array  # positions of the observed pairs among those stored


def _linearise(fit: Fit, name: str) -> _Linearised:
    from scipy.linalg import orth

    require_fit(fit, name)
    if fit._task.level.name == "ordinal":
        raise InputError(f"{name} says nothing at the ordinal level, where only ranks count; use jackknife")
    if not fit.converged:
        raise InputError(f"{name} needs a fit that has converged; raise max_steps")
    problem, (n, p) = fit.problem, fit.config.shape
    if isinstance(problem.pairs, FeaturePairs):
        require_memory(100 * problem.pairs.count, "listing all pairs", "fit fewer objects")
        problem = dataclasses.replace(problem, pairs=problem.pairs.listed())
    _, _, delta, weights = problem.pairs.listing()
    rotations = (centre(fit.config) @ turns(p, float)).reshape(-1, n * p) / np.abs(fit.config).max()
    rigid = orth(np.concatenate([rotations, np.tile(np.eye(p), n)]).T, 1e-8).T
    rigid = rigid if fit._task.fixed is None else rigid[:0]
    return _Linearised(problem, fit.theta, rigid, np.flatnonzero((delta >= 0) & (weights > 0)))


@jax.jit
def _rows_of_point(at: _Linearised, point: Array) -> Array:
    """The derivatives (p, K) of one point's coordinates, from p linear solves."""
    problem, pairs = at.problem, at.problem.pairs

    def aligned(delta: Array) -> Array:
        moved = problem.with_pairs(dataclasses.replace(pairs, delta=delta))  # type: ignore[call-arg]
        config = problem.to_config(stationary(moved, at.theta, True)).ravel()
        return (config - matmul(matmul(at.rigid, config), at.rigid)).reshape(problem.n, -1)[point]

    pull_back = jax.vjp(aligned, pairs.delta)[1]  # type: ignore[attr-defined]
    rows = jax.lax.map(lambda axis: pull_back(axis)[0].ravel()[at.observed], jnp.eye(problem.ndim))
    return rows / pairs.unit


@jax.jit
def _covariance_of_point(shared: tuple[_Linearised, Array], point: Array) -> Array:
    rows = _rows_of_point(shared[0], point)
    return matmul(rows * shared[1], rows.T)


def _for_each_point(function: Any, shared: Any, fit: Fit, label: str, progress: bool | None) -> np.ndarray:
    result = Runner(progress=progress).map(function, shared, np.arange(len(fit.config)), pass_cost(fit.problem), label)
    if not np.isfinite(result).all():
        raise InputError("the map has no derivative here, since the Hessian is singular; see fit.diagnose()")
    return result


@in_float64
def influence(fit: Fit, *, progress: bool | None = None) -> Influence:
    """How the map (n, p) moves, after Procrustes alignment, as each of the K observed dissimilarities grows."""
    at = _linearise(fit, "influence")
    require_memory(24 * len(at.observed) * fit.config.size, "the influence of every pair", "use covariance")
    rows = _for_each_point(_rows_of_point, at, fit, "influence", progress)
    pairs = np.sort(np.stack([fit._observed.first, fit._observed.second], axis=1), axis=1)
    order = np.lexsort(pairs.T[::-1])
    return Influence(pairs[order], rows.transpose(2, 0, 1)[order])


def _residual_variances(fit: Fit, at: _Linearised) -> np.ndarray:
    seen, loss = fit._observed, fit.problem.pair_loss
    spare = len(seen.delta) - at.problem.size + np.linalg.matrix_rank(to_numpy(at.problem.basis.gauge(at.theta)))
    if spare < 1:
        raise InputError("there are too few pairs to estimate the noise; pass sd=")
    residuals = seen.disparities - fit._observed_distances() ** (2 * float(loss.r) if loss.name == "rstress" else 1)
    return seen.weights @ residuals**2 / spare / seen.weights


@in_float64
def covariance(fit: Fit, sd: Any = None, *, progress: bool | None = None) -> Spread:
    """Each point's covariance (n, p, p) under independent noise in the dissimilarities, to first order.

    `sd` is the noise's standard deviation: one number, or a matrix shaped as the data. By default it is
    estimated from the residuals, taking the weights as inverse variances.
    """
    at = _linearise(fit, "covariance")
    if sd is None:
        variances = _residual_variances(fit, at)
    elif np.ndim(sd) == 0:
        variances = np.full(len(at.observed), positive_number("sd", np.asarray(sd).tolist()) ** 2)
    else:
        n, rows = len(fit.config), fit._task.pairs.rows
        if rows and np.shape(sd) != (rows, n - rows):
            raise InputError(f"sd must be a number or have shape {(rows, n - rows)}, not {np.shape(sd)}")
        matrix = (
            np.asarray(sd)
            if rows
            else symmetric_matrix(aligned_weights(sd, fit.labels, n, "sd"), "sd", fit.labels, False)
        )
        variances = matrix[fit._observed.first, fit._observed.second - rows] ** 2
        if not np.isfinite(variances).all():
            raise InputError("sd is NaN for a pair that is observed")
    return Spread(fit.config, _for_each_point(_covariance_of_point, (at, variances), fit, "covariance", progress))
