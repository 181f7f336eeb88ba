"""The delta method: the derivative of the map in each dissimilarity."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..analysis.dense_derivatives import DenseDerivatives
from ..core.arrays import Array, matmul, xp
from ..core.bases import centre, turns
from ..core.pairs import unmask
from ..core.problem import Problem
from ..data.dissimilarities import MatrixLike
from ..data.numbers import Sparse
from ..data.observations import aligned_weights, symmetric
from ..errors import InputError, positive_number
from ..results.fit import Fit
from ..results.record import map_of, model_of
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64
from ..runtime.runner import Runner
from ..runtime.trees import to_numpy
from ..search.batches import pass_cost
from ..solvers.implicit import stationary
from .freedom import free_motions
from .spread import Spread, require_fit, require_pairwise, spread_of


@dataclasses.dataclass(frozen=True, eq=False)
class Influence:
    """pairs: the observed pairs (K, 2). moves: the derivative (K, n, p) of the aligned map in each."""

    pairs: np.ndarray
    moves: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        """The Euclidean length (K,) of each move."""
        return np.asarray(np.linalg.norm(self.moves, axis=(1, 2)))


class _Linearised(NamedTuple):
    problem: Problem
    theta: Array
    ignored: Array  # motions (k, n·p): rigid ones, which an alignment on the firm points removes, then free ones
    amounts: Array  # (k, n·p): how much of each a change of the map holds
    free: Array  # the free motions (f, n, p)
    observed: Array  # positions of the observed pairs among those stored


def _linearise(fit: Fit, name: str) -> _Linearised:
    require_fit(fit, name)
    require_pairwise(fit, name)
    if model_of(fit).level.name == "ordinal":
        raise InputError(f"{name} says nothing at the ordinal level, where only ranks count; use jackknife")
    if not fit.converged:
        raise InputError(f"{name} needs a fit that has converged; raise max_steps")
    problem, (n, p), centred = fit.problem, fit.config.shape, model_of(fit).centred
    if problem.pairs.form == "features":
        require_memory(100 * problem.pairs.count, "listing all pairs", "fit fewer objects")
        problem = dataclasses.replace(problem, pairs=problem.pairs.listed())
    _, _, delta, weights = problem.pairs.listing()
    rotations = ((centre(fit.config) if centred else fit.config) @ turns(p, float)).reshape(-1, n * p) / np.abs(
        fit.config
    ).max()
    rigid = np.concatenate([rotations, np.tile(np.eye(p), n) * centred])[: 0 if model_of(fit).anchored else None]
    free = free_motions(fit)
    flat, firm = free.reshape(-1, n * p), np.repeat(np.abs(free).sum(axis=(0, 2)) < 1e-6, p)
    fitted = np.linalg.pinv(rigid * firm, rtol=1e-8).T
    motions = np.vstack([rigid, flat]), np.vstack([fitted, flat - flat @ rigid.T @ fitted])
    return _Linearised(problem, fit.theta, *motions, free, np.flatnonzero((delta >= 0) & (weights > 0)))


def _rows_of_point(at: _Linearised, point: Array) -> Array:
    """The derivatives (p, K) of one point's coordinates, from p linear solves."""
    problem, pairs = at.problem, at.problem.pairs

    def aligned(delta: Array) -> Array:
        moved = problem.with_pairs(dataclasses.replace(pairs, delta=delta))  # type: ignore[call-arg]
        config = problem.to_config(stationary(moved, at.theta, True)).ravel()
        return (config - matmul(matmul(at.amounts, config), at.ignored)).reshape(problem.n, -1)[point]

    pull_back = jax.vjp(aligned, pairs.delta)[1]  # type: ignore[attr-defined]
    rows = jax.lax.map(lambda axis: pull_back(axis)[0].ravel()[at.observed], jnp.eye(problem.ndim))
    return xp.asarray(rows / pairs.unit)


def _covariance_of_point(shared: tuple[_Linearised, Array], point: Array) -> Array:
    rows = _rows_of_point(shared[0], point)
    return matmul(rows * shared[1], rows.T)


def _dense_covariances(at: _Linearised, variances: np.ndarray) -> np.ndarray | None:
    """The same in NumPy, for a small ratio problem whose Hessian is clearly regular."""
    problem, loss = at.problem, at.problem.pair_loss
    if problem.transformation is not None or not DenseDerivatives.serve(problem):
        return None
    dense = DenseDerivatives(np.asarray(at.theta), problem)
    _, lengths, directions = np.linalg.svd(np.vstack([problem.basis.gauge(at.theta), np.zeros(problem.size)]))
    kept = directions[np.sum(lengths > 1e-7 * np.linalg.norm(at.theta)) :].T
    values, vectors = np.linalg.eigh(kept.T @ dense.hessian() @ kept)
    firm = np.argsort(np.abs(values))[len(at.free) :]
    values, vectors = values[firm], vectors[:, firm]
    if not np.abs(values).min() > 1e-6:
        return None
    delta, weights = unmask(dense.pairs.delta, dense.pairs.weights)
    steepness = {"sstress": 2 * delta, "log": 1 / delta}.get(loss.name, 1) / problem.pairs.unit
    if loss.name == "huber":
        steepness = steepness * (np.abs(delta - np.sqrt(dense.square)) <= loss.parameter)
    noise = np.zeros(len(delta))
    noise[weights > 0] = variances
    pushes = dense.outer(np.where(weights > 0, noise * (2 * dense.weights * dense.rise * steepness) ** 2, 0))
    moves = dense.jacobian.T @ (kept @ vectors / values) @ (kept @ vectors).T * (problem.length / problem.radius)
    moves = (moves - at.ignored.T @ (at.amounts @ moves)).reshape(problem.n, problem.ndim, -1)
    return np.asarray(moves @ pushes @ moves.mT)


def _for_each_point(
    function: Callable[..., Array], shared: object, fit: Fit, label: str, progress: bool | None
) -> np.ndarray:
    result = Runner(progress=progress).map(function, shared, np.arange(len(fit.config)), pass_cost(fit.problem), label)
    if not np.isfinite(result).all():
        raise InputError("the map has no derivative here, since the Hessian is singular; see fit.diagnose()")
    return np.asarray(result)


@in_float64
def influence(fit: Fit, *, progress: bool | None = None) -> Influence:
    """How the map (n, p) moves, after Procrustes alignment, as each of the K observed dissimilarities grows.

    Motions that the data leave free are not counted.
    """
    at = _linearise(fit, "influence")
    require_memory(24 * len(at.observed) * fit.config.size, "the influence of every pair", "use covariance")
    rows = _for_each_point(_rows_of_point, at, fit, "influence", progress)
    pairs = np.sort(np.stack([map_of(fit).observed.first, map_of(fit).observed.second], axis=1), axis=1)
    order = np.lexsort(pairs.T[::-1])
    return Influence(pairs[order], rows.transpose(2, 0, 1)[order])


def _residual_variances(fit: Fit, at: _Linearised) -> np.ndarray:
    seen, loss = map_of(fit).observed, fit.problem.pair_loss
    spare = (
        len(seen.delta)
        - at.problem.size
        + len(at.free)
        + np.linalg.matrix_rank(to_numpy(at.problem.basis.gauge(at.theta)))
    )
    if spare < 1:
        raise InputError("there are too few pairs to estimate the noise; pass sd=")
    residuals = seen.disparities - map_of(fit).observed_distances() ** (
        2 * float(loss.r) if loss.name == "rstress" else 1
    )
    if (threshold := model_of(fit).threshold) is not None:
        # Huber's sandwich: gross errors count as the threshold, and only the other pairs hold the map.
        residuals = np.clip(residuals, -threshold, threshold) / np.mean(np.abs(residuals) <= threshold) ** 0.5
    return np.asarray(seen.weights @ residuals**2 / spare / seen.weights)


@in_float64
def covariance(fit: Fit, sd: MatrixLike | None = None, *, progress: bool | None = None) -> Spread:
    """Each point's covariance (n, p, p) under independent noise in the dissimilarities, to first order.

    `sd` is the noise's standard deviation: one number, or a matrix shaped as the data. By default it is
    estimated from the residuals, taking the weights as inverse variances.
    """
    at = _linearise(fit, "covariance")
    if sd is None:
        variances = _residual_variances(fit, at)
    elif not isinstance(sd, Sparse) and np.asarray(sd).ndim == 0:
        variances = np.full(len(at.observed), positive_number("sd", np.asarray(sd).tolist()) ** 2)
    else:
        down, across = (range(len(fit.config))[side] for side in model_of(fit).sides)
        if down == across:
            matrix = symmetric(aligned_weights(sd, fit.labels, len(down), "sd"), "sd", fit.labels)
        elif (matrix := np.asarray(sd)).shape != (len(down), len(across)):
            raise InputError(f"sd must be a number or have shape {(len(down), len(across))}, not {matrix.shape}")
        variances = matrix[map_of(fit).observed.first, map_of(fit).observed.second - across.start] ** 2
        if not np.isfinite(variances).all():
            raise InputError("sd is NaN for a pair that is observed")
    if sd is not None and (scales := model_of(fit).source_scales) is not None:
        variances = variances * scales[0] ** 2
    if (covariances := _dense_covariances(at, variances)) is None:
        covariances = _for_each_point(_covariance_of_point, (at, variances), fit, "covariance", progress)
    return spread_of(fit, covariances, np.asarray(at.free))
