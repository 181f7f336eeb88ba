"""The penalised stress of Busing, Groenen and Heiser, as a function of θ.

The penalty couples the cells, so no projection gives the best disparities: they stand in θ, after the points.
"""

import dataclasses
from typing import ClassVar, NamedTuple, Self, cast

import jax
import numpy as np

from ..core.arrays import Array, Scalar, divide, fixed_noise, pytree, safe_sqrt, static, xp
from ..core.bases import Basis
from ..core.frames import Laplacian
from ..core.pairs import MISSING, Pairs
from ..core.problem import Problem
from ..core.tiles import squares_between
from ..native.calls import accelerated, call_kernel
from ..native.layout import BasisLayout
from .cone import Cone


def criterion(distances: Array, disparities: Array, weights: Array, penalty: Array) -> tuple[Array, Array]:
    """For groups (G, L): their normalised stress, and the factor by which too little variation raises it."""
    total, mean, square, misfit = (
        xp.sum(weights * term, axis=1) for term in (1, disparities, disparities**2, (disparities - distances) ** 2)
    )
    variance = xp.sum(weights * (disparities - divide(mean, total)[:, None]) ** 2, axis=1)
    flatness = divide(mean**2, total * variance).sum() / xp.sum(total > 0)
    return xp.sum(total * divide(misfit, square)) / total.sum(), (1 + penalty[1] * flatness) ** (1 / penalty[0])


def rms(values: Array, weights: Array) -> Array:
    return xp.sqrt(xp.sum(weights * values**2) / weights.sum())


@pytree
class JointBasis(Basis):
    """θ holds the points in another basis, then the logarithm of a scale, then the parameters of a cone."""

    affine: ClassVar[bool] = False
    inner: Basis
    cone: Cone
    start: Array

    @property
    def ndim(self) -> int:  # type: ignore[override]
        return self.inner.ndim

    @property
    def auxiliary(self) -> int:
        return 1 + self.cone.size

    @property
    def size(self) -> int:
        return self.inner.size + self.auxiliary

    @property
    def work(self) -> int:
        return 20 * self.cone.rank.size + 10_000

    def points(self, theta: Array) -> Array:
        return self.inner.points(theta[: self.inner.size])

    def config(self, theta: Array) -> Array:
        return self.inner.config(theta[: self.inner.size])

    def coordinates(self, config: Array, laplacian: Laplacian) -> Array:
        return xp.concatenate([self.inner.coordinates(config, laplacian), self.start])

    def from_noise(self, noise: Array) -> Array:
        rest = xp.broadcast_to(self.start, (*noise.shape[:-1], self.auxiliary))
        return xp.concatenate([self.inner.from_noise(noise[..., : self.inner.size]), rest], axis=-1)

    def gauge(self, theta: Array) -> Array:
        turns = xp.pad(self.inner.gauge(theta[: self.inner.size]), ((0, 0), (0, self.auxiliary)))
        scaling = xp.pad(self.cone.scaling(theta[-self.cone.size :]), (self.inner.size + 1, 0))
        return xp.concatenate([turns, scaling[None]])


@pytree
class PenalisedProblem(Problem):
    """Its pairs list all cells, row by row. Its `transformation` is the cone."""

    pairwise: ClassVar[bool] = False
    penalty: Array  # λ and ω
    floating: bool = static()  # whether the map has its size from fixed points, so that the disparities follow it

    def _cells_at(self, points: Array, rest: Array) -> tuple[Array, Array, Array]:
        free, rows = cast(JointBasis, self.basis).cone.disparities(rest[1:]), self.pairs.rows
        distances = safe_sqrt(squares_between(points[:rows].T, points[rows:].T)).reshape(free.shape)
        weights = self.pairs.as_list().weights.reshape(free.shape)
        scale = rms(distances, weights) * xp.exp(rest[0]) if self.floating else self.radius
        return distances, free * (scale / rms(free, weights)), weights

    def cells(self, theta: Array) -> tuple[Array, Array, Array]:
        """Distances, disparities and weights (G, L), in stored units."""
        return self._cells_at(self.points(theta), theta[-self.basis.auxiliary :])

    def descend_in_jax(self, points: Array, rest: Array) -> tuple[Array, Array, Array]:
        """The loss, and its gradients in the points and in the `rest` of θ."""

        def value(*at: Array) -> Array:
            stress, factor = criterion(*self._cells_at(*at), self.penalty)
            return stress * factor

        loss, gradients = jax.value_and_grad(value, (0, 1))(points, rest)
        return loss, *gradients

    def descend_natively(self, points: Array, rest: Array) -> tuple[Array, Array, Array]:
        cone, rows = cast(JointBasis, self.basis).cone, self.pairs.rows
        flags = cone.tied is not None, cone.level.name != "ratio", self.floating
        header = np.array([rows, self.n - rows, self.ndim, *cone.steps.shape, *flags], np.int32)
        numbers = self.penalty, cone.linearity, self.radius, cone.gains
        tables = cone.position, self.pairs.as_list().weights, cone.steps, *([] if cone.tied is None else [cone.tied])
        results = [(shape, points.dtype) for shape in ((), points.shape, rest.shape)]
        loss, pulls, slopes = call_kernel("penalised", results, header, cone.rank, points, rest, *numbers, *tables)
        return loss, pulls, slopes

    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        inner = cast(JointBasis, self.basis).inner
        points, pull_back = jax.vjp(lambda at: self.radius * inner.points(at), theta[: inner.size])
        value, pulls, slopes = _descend(self, points, theta[inner.size :])
        return value, xp.concatenate([*pull_back(pulls), slopes])

    def layout(self, basis: BasisLayout | None) -> None:
        return None

    def frozen(self, theta: Array) -> Problem:
        _, disparities, weights = self.cells(theta)
        squares = xp.sum(weights * disparities**2, axis=1, keepdims=True)
        # Each group is normalised by itself.
        weights = weights * divide(weights.sum(axis=1, keepdims=True) / weights.sum() * squares.sum(), squares)
        delta = xp.where(weights > 0, disparities, MISSING)
        pairs = dataclasses.replace(self.pairs.as_list(), delta=delta.ravel(), weights=weights.ravel())
        return Problem(pairs, self.pair_loss, self.basis, None, self.radius, weights.sum(), squares.sum())

    def in_points(self, theta: Array) -> tuple[Problem, Scalar]:
        return self.frozen(theta), criterion(*self.cells(theta), self.penalty)[1]

    def with_pairs(self, pairs: Pairs) -> Self:
        return dataclasses.replace(self, pairs=pairs)


_descend = accelerated(PenalisedProblem.descend_in_jax, PenalisedProblem.descend_natively)


class NewRows(NamedTuple):
    """Each has its own transformation. Its θ is its place, the logarithm of a scale, and its cone's parameters."""

    columns: Array  # (m, p), centred and in units of `length`
    middle: Array
    length: Array
    penalty: Array

    def starts(self, row: tuple[Cone, Array, Array]) -> Array:
        cone, weights, start = row
        best = self.columns[xp.argsort(xp.where(weights[0] > 0, cone.position[0], np.inf))[:2]]
        spread = fixed_noise((5, self.columns.shape[1]), self.columns)
        places = xp.concatenate([best, 2 * best[:1], spread[:5]]) + 0.01 * spread[:1]
        return xp.column_stack([places, xp.zeros(len(places)), xp.tile(start, (len(places), 1))])

    def loss(self, row: tuple[Cone, Array, Array], theta: Array) -> Array:
        (cone, weights, _), p = row, self.columns.shape[1]
        distances, free = (
            safe_sqrt(xp.sum((self.columns - theta[:p]) ** 2, axis=1))[None],
            cone.disparities(theta[p + 1 :]),
        )
        disparities = free * (rms(distances, weights) * xp.exp(theta[p]) / rms(free, weights))
        stress, factor = criterion(distances, disparities, weights, self.penalty)
        return stress * factor

    def place(self, row: object, theta: Array) -> Array:
        return self.middle + self.length * theta[: self.columns.shape[1]]
