"""Levels of measurement: the admissible targets that lie nearest to the fitted values.

Each level is a cone. The best target of a given size is the projection on the cone, rescaled. Only the face on which
that lies is searched for; the projection on it is linear.
"""

import dataclasses
from collections.abc import Callable, Iterable
from typing import get_args

import jax.numpy as jnp
import numpy as np

from ..data.options import Knots, LevelName, Ties
from ..errors import InputError, choose, whole_number
from ..native.layout import LevelLayout
from ..runtime.trees import on_host
from .arrays import (
    Array,
    LinearMap,
    constant,
    divide,
    for_each,
    matmul,
    pytree,
    repeat_while,
    safe_sqrt,
    static,
    xp,
)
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
    keeps_zeros: bool = (
        False  # with secondary ties: a dissimilarity of zero has a disparity of zero, as in scikit-learn
    )


def make_level(level: LevelName | Level, ties: Ties, degree: int, knots: Knots) -> Level:
    if isinstance(level, Level):
        return level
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


_Pivoting = tuple[Array, Array | bool, Array | int]  # which entries are free, whether that changed, and the round


def _settled(update: Callable[[_Pivoting], _Pivoting], free: Array, rounds: int) -> Array:
    start: _Pivoting = free, True, 0
    return repeat_while(lambda carry: carry[1] & (carry[2] < rounds), update, start, on_host(free))[0]


def _tertiary(fitted: Array, weights: Array, ties: Array, floor: float) -> LinearMap:
    """Only the means of the ties are ordered. Entries that would fall below `floor` are held at zero."""

    def shift(fitted: Array, weights: Array, free: Array) -> LinearMap:
        total, loose = set_sums(weights, ties), xp.where(free, weights, 0)
        free_weight = set_sums(loose, ties)
        stiffness = divide(total**2, free_weight)
        sets = level_sets(divide(set_sums(loose * fitted, ties), total), stiffness)

        def shifted(values: Array) -> Array:
            means = divide(set_sums(loose * values, ties), total)
            return values + ((set_means(means, stiffness, sets) - means) * divide(total, free_weight))[ties]

        return shifted

    frozen = constant((fitted, weights))

    def update(carry: _Pivoting) -> _Pivoting:
        free = shift(*frozen, carry[0])(frozen[0]) >= floor
        return free, ((free != carry[0]) & (frozen[1] > 0)).any(), carry[2] + 1

    free = _settled(update, xp.ones_like(fitted, bool), 30)
    shifted = shift(fitted, weights, free)
    return lambda values: xp.where(free, shifted(values), 0)


def _ordinal(fitted: Array, weights: Array, ties: Array, approach: Ties, floor: float) -> LinearMap:
    if approach == "tertiary":
        return _tertiary(fitted, weights, ties, floor)
    if approach == "primary":
        sets = level_sets(fitted, weights, ties)
    else:
        total = set_sums(weights, ties)
        sets = level_sets(divide(set_sums(weights * fitted, ties), total), total)[ties]
    return lambda values: set_means(values, weights, sets, ordered=approach != "primary")


def i_splines(x: Array, knots: Array, degree: int) -> Array:
    """Monotone splines (len(knots) + degree + 1, K) on [0, 1]; the first is the constant."""
    edges = xp.concatenate([xp.zeros(degree + 1, x.dtype), knots, xp.ones(degree + 1, x.dtype)])[:, None]
    span = xp.sum(x >= xp.where(knots < 1, knots, 2)[:, None], axis=0) + degree
    splines = (xp.arange(len(edges) - 1)[:, None] == span).astype(x.dtype)
    for order in range(1, degree + 1):
        rising = divide(x - edges[:-order], edges[order:] - edges[:-order])
        splines = rising[:-1] * splines[:-1] + (1 - rising[1:]) * splines[1:]
    return xp.cumsum(splines[::-1], axis=0)[::-1]


def _non_negative_fit(columns: Array, fitted: Array, weights: Array) -> LinearMap:
    """Least squares with non-negative coefficients, by Murty's pivoting on the normal equations."""
    gram, right = matmul(columns * weights, columns.T), matmul(columns, weights * fitted)
    size, eps = len(right), jnp.finfo(right.dtype).eps
    # With fewer distinct values than splines the system is singular.
    gram = gram + 8 * eps * constant(xp.trace(gram) + eps) * xp.eye(size, dtype=gram.dtype)

    def solve(gram: Array, right: Array, free: Array) -> Array:
        system = xp.where(free[:, None] & free, gram, xp.eye(size, dtype=gram.dtype))
        return xp.asarray(xp.linalg.solve(system, xp.where(free, right, 0)))

    gram_, right_ = constant((gram, right))

    def pivot(carry: _Pivoting) -> _Pivoting:
        free, _, count = carry
        coefficients = solve(gram_, right_, free)
        slack = matmul(gram_, coefficients) - right_
        wrong = xp.where(free, coefficients < 0, slack < -64 * eps * xp.abs(right_).max())
        return free ^ (wrong & (xp.cumsum(wrong, dtype=np.int32) == 1)), wrong.any(), count + 1

    free = _settled(pivot, xp.ones_like(right, bool), 50 * size)
    return lambda values: matmul(solve(gram, matmul(columns, weights * values), free), columns)


def _spline_columns(delta: Array, weights: Array, level: Level, loss: Loss, unit: Array) -> Array:
    """I-splines of the targets of one group, which is sorted by delta."""
    observed = weights > 0
    rank = xp.cumsum(observed)
    target = loss.target(delta)

    def quantile(share: Array) -> Array:
        place = 1 + share * (rank[-1] - 1)
        below, above = (target[xp.searchsorted(rank, end(place))] for end in (xp.floor, xp.ceil))
        return below + (place % 1).astype(delta.dtype) * (above - below)

    low, high = quantile(xp.array([0.0, 1.0]))
    if isinstance(level.knots, tuple):
        knots = loss.target(xp.array(level.knots, delta.dtype) / unit)
    else:
        knots = quantile(xp.arange(1, level.knots + 1) / (level.knots + 1))

    def to_unit_interval(values: Array) -> Array:
        x = divide(values - low, high - low)
        return xp.where(x < 0, 0, xp.where(x > 1, 1, x))

    return i_splines(to_unit_interval(target), to_unit_interval(knots), level.degree)


@pytree
class Transformation:
    """A level prepared for one list of pairs, whose groups are sorted by delta."""

    prepared: Array  # ordinal: the tie of each pair (groups, K); otherwise I-splines (groups, q, K)
    level: Level = static()

    def layout(self) -> LevelLayout:
        if self.level.name == "ordinal":
            name = "zeros kept" if self.level.keeps_zeros else self.level.ties
            return LevelLayout(name, len(self.prepared), ints=(self.prepared,))
        return LevelLayout("splines", len(self.prepared), self.prepared.shape[1], reals=(self.prepared,))

    def _face(
        self, loss: Loss, prepared: Array, target: Array, fitted: Array, weights: Array
    ) -> tuple[LinearMap, Array]:
        """For one group: the projection that holds near `fitted`, and the target less what stays constant."""

        def centred(values: Array) -> Array:
            # Logarithms have no natural zero: their mean and variance are kept instead.
            if loss.homogeneous:
                return xp.where(target > 0, values, 0) if self.level.keeps_zeros else values
            return values - divide(matmul(values, weights), xp.sum(weights))[..., None]

        if self.level.name == "ordinal":
            project = _ordinal(centred(fitted), weights, prepared, self.level.ties, 0 if loss.homogeneous else -np.inf)
        else:
            project = _non_negative_fit(centred(prepared)[int(not loss.homogeneous) :], centred(fitted), weights)
        return lambda values: project(centred(values)), centred(target)

    def _groups(self, pairs: ListedPairs, loss: Loss, square: Array) -> tuple[Array, ...]:
        delta, weights = unmask(pairs.delta, pairs.weights)
        return self.prepared, *(c.reshape(pairs.groups, -1) for c in (loss.target(delta), loss.fitted(square), weights))

    def targets(self, pairs: ListedPairs, loss: Loss, square: Array) -> Array:
        """The best admissible targets (K,), with the sum of squares that the data have in each group."""

        def transform(prepared: Array, target: Array, fitted: Array, weights: Array) -> Array:
            project, varying = self._face(loss, prepared, target, fitted, weights)
            best = project(fitted)
            size = xp.sum(weights * best**2)
            scaled = best * safe_sqrt(divide(xp.sum(weights * varying**2), size))
            return xp.where(size > 0, scaled if loss.homogeneous else target - varying + scaled, target)

        groups = self._groups(pairs, loss, square)
        return transform(*(part[0] for part in groups)) if pairs.groups == 1 else for_each(transform, *groups).ravel()

    def tangents(self, pairs: ListedPairs, loss: Loss, square: Array, changes: Array) -> Array:
        """How the targets move for each row of `changes` (k, K) in the fitted values."""

        def along(prepared: Array, target: Array, fitted: Array, weights: Array, changes: Array) -> Array:
            project, varying = self._face(loss, prepared, target, fitted, weights)
            best, moved = project(fitted), for_each(project, changes)
            size = xp.sum(weights * best**2)
            across = moved - divide(matmul(moved, weights * best), size)[:, None] * best
            return across * safe_sqrt(divide(xp.sum(weights * varying**2), size))

        by_group = changes.reshape(len(changes), pairs.groups, -1).swapaxes(0, 1)
        return for_each(along, *self._groups(pairs, loss, square), by_group).swapaxes(0, 1).reshape(changes.shape)


def prepare_level(level: Level, pairs: ListedPairs, loss: Loss) -> Transformation:
    delta = pairs.delta.reshape(pairs.groups, -1)
    if level.name == "ordinal":
        rises = xp.diff(delta, prepend=delta[:, :1]) > pairs.rounding * xp.abs(delta)
        return Transformation(xp.cumsum(rises, axis=1, dtype=np.int32), level)
    delta, weights = unmask(delta, pairs.weights.reshape(delta.shape))
    columns = for_each(lambda d, w: _spline_columns(d, w, level, loss, pairs.unit), delta, weights)
    return Transformation(columns, level)
