"""The figures that describe a finished fit, and the orientation in which it is returned."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arrays import Array, safe_sqrt, to_numpy
from ..core.problem import Problem
from ..models.individual import IndividualBasis
from ..models.plain import Task


class Measures(NamedTuple):
    loss: Array
    raw_loss: Array
    stress1: Array
    shares: Array  # (sources·n,): half the loss of each point's pairs
    collapsed: Array  # the share of weight on pairs that are far closer than their dissimilarity suggests


def kruskal(cross: Any, squares: Any, distances: Any, residuals: Any) -> Any:
    """Stress-1 from Σwd̂d, Σwd̂², Σwd² and Σw(d̂ − d)², with d̂ at its best scale; exact near zero."""
    return np.sqrt(max(residuals - (squares - cross) ** 2 / squares, 0) / distances) if distances > 0 else 1.0


@jax.jit
def _sums(problem: Problem, theta: Array) -> tuple[Any, ...]:
    loss, points = problem.pair_loss, problem.points(theta)
    to_stored_units = loss.ideal_distance(problem.pairs.unit) / problem.pairs.unit

    def visit(target: Array, weight: Array, square: Array) -> tuple[Any, Array]:
        disparity, distance = loss.dissimilarity(target), safe_sqrt(square) * to_stored_units
        terms = (disparity * distance, disparity**2, distance**2, (disparity - distance) ** 2)
        return tuple(weight * term for term in terms), weight * loss.value(target, square)

    def is_collapsed(delta: Array, square: Array) -> Array:
        return (square < (0.05 * problem.radius) ** 2) & (9 * square < loss.ideal_distance(delta) ** 2)

    sums = problem.sweep(visit, points)
    collapsed = 0 if problem.transformation is None else problem.pairs.total(is_collapsed, points)
    factor = loss.raw_factor(problem.pairs.unit) * problem.pairs.weight_unit
    return sums.totals, sums.degree / 2, factor, collapsed / problem.weight_sum


def measure_fit(problem: Problem, theta: np.ndarray) -> Measures:
    totals, shares, factor, collapsed = to_numpy(_sums(problem, theta))
    raw, norm = shares.sum(), float(problem.norm)
    return Measures(raw / norm, raw * factor, kruskal(*totals), shares / norm, collapsed)


@jax.jit
def source_norms(problem: Problem, theta: Array) -> Array:
    """Each source's share (sources,) of what the loss is divided by."""
    sums = problem.sweep(lambda t, w, q: ((), w * problem.pair_loss.baseline(t)), problem.points(theta))
    weights = problem.pairs.laplacian(problem.pairs.origin()).degree
    shares = jnp.where(jnp.isfinite(sums.degree.sum()) & (sums.degree.sum() > 0), sums.degree, weights)
    return shares.reshape(-1, problem.n).sum(axis=1) / shares.sum()


def _signs(columns: np.ndarray) -> np.ndarray:
    """Signs that make the first clearly largest entry of each column positive."""
    sizes = np.abs(columns)
    first = np.argmax(sizes >= (1 - 1e-6) * sizes.max(axis=-2, keepdims=True), axis=-2, keepdims=True)
    return np.where(np.take_along_axis(columns, first, axis=-2) < 0, -1.0, 1.0)


def principal_rotation(config: np.ndarray) -> np.ndarray:
    """The matrix (p, p) that takes a centred configuration to principal axes with fixed signs."""
    axes = np.linalg.eigh(config.T @ config)[1][:, ::-1]
    return axes * _signs(config @ axes)


@jax.jit
def _identified(problem: Problem, theta: Array) -> tuple[Array, Array]:
    basis = problem.basis
    assert isinstance(basis, IndividualBasis)
    return basis.identified(problem.to_config(theta), basis.split(theta)[1])


def oriented(task: Task, problem: Problem, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The configuration as users get it, and the transforms if there is a model."""
    basis = problem.basis
    if not isinstance(basis, IndividualBasis):
        config = np.array(problem.to_config(theta))
        if task.fixed is not None:
            return np.where(np.isnan(task.fixed), config, task.fixed), None
        return config @ principal_rotation(config), None
    config, transforms = to_numpy(_identified(problem, theta))
    if basis.diagonal:
        order = np.argsort(-np.sum(config**2, axis=0), kind="stable")
        saliences = np.abs(np.diagonal(transforms, axis1=1, axis2=2))[:, order]
        used = np.sort(np.argsort(-saliences, axis=1, kind="stable")[:, : basis.rank], axis=1)
        transforms = np.take_along_axis(saliences[:, :, None] * np.eye(basis.ndim), used[:, None], axis=2)
        return config[:, order] * _signs(config[:, order]), transforms
    rotation = principal_rotation(config)
    if basis.model == "identity":
        return config @ rotation, np.tile(np.eye(basis.ndim), (basis.sources, 1, 1))
    # Each source's own rotation is free: take the symmetric transform, or its principal axes.
    left, lengths, _ = np.linalg.svd(rotation.T @ transforms, full_matrices=False)
    stretched = left * lengths[:, None]
    return config @ rotation, stretched @ left.mT if basis.model == "full" else stretched * _signs(left)
