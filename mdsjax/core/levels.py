"""Levels of measurement: the admissible targets that lie nearest to the fitted values.

Each level is a cone. The best target of a given size is the projection on the cone, rescaled.
"""

import dataclasses
from collections.abc import Iterable
from typing import get_args

import jax
import jax.numpy as jnp
from jax import lax

from ..data.options import Knots, LevelName, Ties
from ..errors import InputError, choose, whole_number
from ..runtime.trees import while_loop
from .arrays import Array, Scalar, divide, matmul, pytree, safe_sqrt, static, xp
from .isotonic import level_sets, set_means, set_sums
from .losses import Loss
from .pairs import ListedPairs, unmask


@dataclasses.dataclass(frozen=True)
class Level:
    """The user's choice of level; static."""

    name: LevelName = "ratio"
    ties: Ties = "primary"
    degree: int = 2
    knots: int | tuple[float, ...] = 2  # a number of interior knots at quantiles, or their positions


def make_level(level: LevelName, ties: Ties, degree: int, knots: Knots) -> Level:
    choose("level", level, get_args(LevelName))
    choose("ties", ties, get_args(Ties))
    if level != "spline":
        return Level(level, ties) if level == "ordinal" else Level(level, degree=1, knots=0)
    if isinstance(knots, Iterable):
        knots = tuple(sorted(float(knot) for knot in knots))
        if not all(0 < knot < float("inf") for knot in knots):
            raise InputError(f"knots must be positive dissimilarities, not {knots}")
    else:
        knots = whole_number("knots", knots, 0)
    return Level(level, degree=whole_number("degree", degree, 1), knots=knots)


def _tertiary(fitted: Array, weights: Array, ties: Array, floor: float) -> Array:
    """Only the means of the ties are ordered. Entries that would fall below `floor` are held at zero."""
    total = set_sums(weights, ties)

    def shifted(fitted: Array, weights: Array, total: Array, free: Array) -> Array:
        free_weight = set_sums(weights * free, ties)
        means = divide(set_sums(weights * free * fitted, ties), total)
        stiffness = divide(total**2, free_weight)
        ordered = set_means(means, stiffness, level_sets(means, stiffness))
        return fitted + ((ordered - means) * divide(total, free_weight))[ties]

    frozen = lax.stop_gradient((fitted, weights, total))

    def update(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        free = shifted(*frozen, carry[0]) >= floor
        return free, ((free != carry[0]) & (frozen[1] > 0)).any(), carry[2] + 1

    start = (jnp.ones(fitted.shape, bool), jnp.bool_(True), 0)
    free = while_loop(lambda carry: carry[1] & (carry[2] < 30), update, start)[0]
    return jnp.where(free, shifted(fitted, weights, total, free), 0)


def _ordinal(fitted: Array, weights: Array, ties: Array, approach: Ties, floor: float) -> Array:
    if approach == "primary":
        return set_means(fitted, weights, level_sets(fitted, weights, ties))
    if approach == "tertiary":
        return _tertiary(fitted, weights, ties, floor)
    total = set_sums(weights, ties)
    return set_means(fitted, weights, level_sets(divide(set_sums(weights * fitted, ties), total), total)[ties])


def i_splines(x: Array, knots: Array, degree: int) -> Array:
    """Monotone splines (len(knots) + degree + 1, K) on [0, 1]; the first is the constant."""
    edges = jnp.concatenate([jnp.zeros(degree + 1, x.dtype), knots, jnp.ones(degree + 1, x.dtype)])[:, None]
    span = jnp.sum(x >= jnp.where(knots < 1, knots, 2)[:, None], axis=0) + degree
    splines = (jnp.arange(len(edges) - 1)[:, None] == span).astype(x.dtype)
    for order in range(1, degree + 1):
        rising = divide(x - edges[:-order], edges[order:] - edges[:-order])
        splines = rising[:-1] * splines[:-1] + (1 - rising[1:]) * splines[1:]
    return jnp.cumsum(splines[::-1], axis=0)[::-1]


def _non_negative_fit(columns: Array, fitted: Array, weights: Array) -> Array:
    """Least squares with non-negative coefficients, by Murty's pivoting on the normal equations."""
    gram, right = matmul(columns * weights, columns.T), matmul(columns, weights * fitted)
    size, eps = len(right), jnp.finfo(right.dtype).eps
    # With fewer distinct values than splines the system is singular.
    gram = gram + 8 * eps * lax.stop_gradient(jnp.trace(gram) + eps) * jnp.eye(size, dtype=gram.dtype)

    def solve(gram: Array, right: Array, free: Array) -> Array:
        system = jnp.where(free[:, None] & free, gram, jnp.eye(size, dtype=gram.dtype))
        return xp.asarray(jnp.linalg.solve(system, jnp.where(free, right, 0)))

    gram_, right_ = lax.stop_gradient((gram, right))

    def pivot(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        free, _, count = carry
        coefficients = solve(gram_, right_, free)
        slack = matmul(gram_, coefficients) - right_
        wrong = jnp.where(free, coefficients < 0, slack < -64 * eps * jnp.abs(right_).max())
        return free ^ (wrong & (jnp.cumsum(wrong) == 1)), wrong.any(), count + 1

    start = (jnp.ones(size, bool), jnp.bool_(True), 0)
    free = while_loop(lambda carry: carry[1] & (carry[2] < 50 * size), pivot, start)[0]
    return matmul(solve(gram, right, free), columns)


def _spline_columns(delta: Array, weights: Array, level: Level, loss: Loss, unit: Array) -> Array:
    """I-splines of the targets of one group, which is sorted by delta."""
    observed = weights > 0
    rank = jnp.cumsum(observed)
    target = loss.target(delta)

    def quantile(share: Array) -> Array:
        place = 1 + share * (rank[-1] - 1)
        below, above = (target[jnp.searchsorted(rank, end(place))] for end in (jnp.floor, jnp.ceil))
        return below + (place % 1).astype(delta.dtype) * (above - below)

    low, high = quantile(jnp.array([0.0, 1.0]))
    if isinstance(level.knots, tuple):
        knots = loss.target(jnp.array(level.knots, delta.dtype) / unit)
    else:
        knots = quantile(jnp.arange(1, level.knots + 1) / (level.knots + 1))

    def to_unit_interval(values: Array) -> Array:
        x = divide(values - low, high - low)
        return jnp.where(x < 0, 0, jnp.where(x > 1, 1, x))

    return i_splines(to_unit_interval(target), to_unit_interval(knots), level.degree)


@pytree
class Transformation:
    """A level prepared for one list of pairs, whose groups are sorted by delta."""

    layout: Array  # ordinal: the tie of each pair (groups, K); otherwise I-splines (groups, q, K)
    level: Level = static()

    def targets(self, pairs: ListedPairs, loss: Loss, square: Array) -> Array:
        """The best admissible targets (K,), with the sum of squares that the data have in each group."""
        delta, weights = unmask(pairs.delta, pairs.weights)
        columns = (loss.target(delta), loss.fitted(square), weights)

        def transform(layout: Array, target: Array, fitted: Array, weights: Array) -> Array:
            centre: Scalar = 0
            if not loss.homogeneous:
                # Logarithms have no natural zero: their mean and variance are kept instead.
                def mean(values: Array) -> Array:
                    return divide(jnp.sum(weights * values, axis=-1, keepdims=True), jnp.sum(weights))

                centre = mean(target)
                target, fitted = target - centre, fitted - mean(fitted)
                if self.level.name != "ordinal":
                    layout = (layout - mean(layout))[1:]
            if self.level.name == "ordinal":
                best = _ordinal(fitted, weights, layout, self.level.ties, 0 if loss.homogeneous else -jnp.inf)
            else:
                best = _non_negative_fit(layout, fitted, weights)
            size = jnp.sum(weights * best**2)
            scaled = best * safe_sqrt(divide(jnp.sum(weights * target**2), size))
            return centre + jnp.where(size > 0, scaled, target)

        if pairs.groups == 1:
            return transform(self.layout[0], *columns)
        return jax.vmap(transform)(self.layout, *(c.reshape(pairs.groups, -1) for c in columns)).ravel()


def prepare_level(level: Level, pairs: ListedPairs, loss: Loss) -> Transformation:
    delta = pairs.delta.reshape(pairs.groups, -1)
    if level.name == "ordinal":
        rises = jnp.diff(delta, prepend=delta[:, :1]) > pairs.rounding * jnp.abs(delta)
        return Transformation(jnp.cumsum(rises, axis=1, dtype=jnp.int32), level)
    delta, weights = unmask(delta, pairs.weights.reshape(delta.shape))
    columns = jax.vmap(lambda d, w: _spline_columns(d, w, level, loss, pairs.unit))(delta, weights)
    return Transformation(columns, level)
