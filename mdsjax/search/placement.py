"""Placing single points among points that stay where they are."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Array, divide, fixed_noise, matmul, safe_sqrt, xp
from ..core.losses import Loss
from ..core.pairs import unmask
from ..core.problem import Problem
from ..core.tiles import squares_between
from ..models.plain import Newcomers
from ..native.calls import call_kernel
from ..native.layout import LOSSES
from ..native.library import library
from ..runtime.precision import in_dtype
from ..runtime.programs import run_compiled
from ..runtime.runner import Runner
from ..runtime.trees import take
from ..solvers.driver import Stop, drive
from ..solvers.lbfgs import LBFGS
from .packed import size_class

_SITES = 96
# Starts closer than this, in units of the radius, tend to end in the same place.
APART = 0.4
T = TypeVar("T")


class Terrain(NamedTuple):
    """Fixed points, against which rows (k, n) of dissimilarities are placed. MISSING marks a gap in a row."""

    loss: Loss
    radius: Array
    norm: Array  # the mean baseline of a pair
    anchors: Array  # (p, n), centred and in units of the radius
    metrics: Array | None = None  # (p, p, n): A_k·A_k' of the source in which each anchor is seen

    @classmethod
    def of(cls, problem: Problem, anchors: Array) -> Self:
        norm = np.asarray(problem.norm / problem.weight_sum)
        return cls(problem.pair_loss, problem.radius, norm, np.ascontiguousarray(anchors.T))

    def gaps(self, places: Array) -> tuple[list[Array], Array]:
        """Half the gradients (k, n) of the squared distances from `places` (k, p), by coordinate, and those squares."""
        gaps = pulls = [x[:, None] - column[None] for x, column in zip(places.T, self.anchors)]
        if self.metrics is not None:
            pulls = [functools.reduce(xp.add, (e[None] * gap for e, gap in zip(row, gaps))) for row in self.metrics]
        return pulls, functools.reduce(xp.add, (gap * pull for gap, pull in zip(gaps, pulls))) * self.radius**2

    def sites(self) -> Array:
        """Places (sites, p) spread over and around the anchors, from which a new point can start."""
        p, n = self.anchors.shape
        inner = self.anchors.T[np.linspace(0, n - 1, 2 * _SITES // 3).astype(int)]
        noise = fixed_noise((_SITES, p), self.anchors)
        outward = noise[len(inner) :] / xp.linalg.norm(noise[len(inner) :], axis=1, keepdims=True)
        ring = outward * xp.max(matmul(outward, self.anchors), axis=1, keepdims=True)
        return xp.concatenate([inner + 0.1 * noise[: len(inner)], ring])

    def computed(self, function: Callable[..., T], *args: object) -> T:
        """`function(self, *args)`, compiled only if the loss is a user's."""
        return run_compiled(function, self, *args) if self.loss.name == "custom" else function(self, *args)


class Rows(NamedTuple):
    delta: np.ndarray
    weights: np.ndarray | None

    def terms(self, loss: Loss) -> tuple[Array, Array]:
        """The targets, and weights that sum to one in each row."""
        delta, weights = unmask(self.delta, self.weights)
        return loss.target(delta), divide(weights, weights.sum(axis=-1, keepdims=True))


class _Newcomer(NamedTuple):
    """The loss of one point as a function of its place, scaled so that its curvature is near one."""

    land: Terrain
    target: Array  # (n,)
    weight: Array  # (n,), summing to one

    def value_and_grad(self, place: Array) -> tuple[Array, Array]:
        land, (gaps, (square,)) = self.land, self.land.gaps(place[None])
        slope = land.loss.slope(self.target, square) * self.weight
        gradient = jnp.stack([matmul(gap[0], slope) for gap in gaps])
        value = matmul(land.loss.value(self.target, square), self.weight) / 2
        return value / land.norm, gradient * land.radius**2 / land.norm


def settle_in_jax(land: Terrain, rows: Rows, starts: Array, stop: Stop) -> tuple[Array, Array]:
    def best_of(row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        ends = lax.map(lambda start: drive(LBFGS(3), _Newcomer(land, *row[:2]), start, stop), row[2])
        best = jnp.nanargmin(ends.loss)
        return ends.theta[best], ends.loss[best]

    return cast(tuple[Array, Array], lax.map(best_of, (*rows.terms(land.loss), starts)))


def settle(land: Terrain, rows: Rows, starts: Array, stop: Stop) -> tuple[np.ndarray, np.ndarray]:
    """The lowest place (k, p) that each row reaches from its `starts` (k, s, p), and the loss (k,) there."""
    (count, tries, ndim), dtype = starts.shape, rows.delta.dtype
    if not library() or land.metrics is not None or land.loss.name not in LOSSES:
        index = np.minimum(np.arange(size_class(count, 1, 2)), count - 1)
        stop = Stop(np.asarray(stop.tol, dtype), np.int32(stop.max_steps))
        found = run_compiled(settle_in_jax, *in_dtype((land, take(rows, index), starts[index]), dtype), stop)
        return np.asarray(found[0][:count]), np.asarray(found[1][:count])
    header = [LOSSES.index(land.loss.name), count, land.anchors.shape[1], ndim, tries, rows.weights is not None]
    reals = ([land.loss.parameter, land.norm, land.radius, stop.tol], land.anchors, starts, *jax.tree.leaves(rows))
    inputs = [np.array([*header, stop.max_steps], np.int32), *(np.asarray(part, dtype) for part in reals)]
    places, losses = call_kernel("settle", [((count, ndim), dtype), ((count,), dtype)], *inputs)
    return places, losses


def site_values(land: Terrain, targets: Array, shares: Array) -> tuple[Array, Array]:
    """The sites (sites, p), and twice the norm times each row's loss there (k, sites)."""
    sites = land.sites()
    return sites, land.loss.crossed_totals(targets, shares, land.gaps(sites)[1])


def _starts(land: Terrain, rows: Rows) -> Array:
    """From trilateration, which is exact for exact distances, and from the best sites in three regions."""
    targets, shares = rows.terms(land.loss)
    sites, values = site_values(land, targets, shares)
    near = squares_between(sites.T, sites.T) <= APART**2
    starts = []
    for _ in range(3):
        best = xp.argmin(values, axis=1)
        starts.append(sites[best])
        values = xp.where(near[best], np.inf, values)

    points, p = land.anchors.T, len(land.anchors)
    squares = (land.loss.ideal_distance(land.loss.dissimilarity(targets)) / land.radius) ** 2
    middle, excess = matmul(shares, points), shares * (xp.sum(points**2, axis=1)[None] - squares) / 2
    gram = matmul(shares, (points[:, :, None] * points[:, None]).reshape(-1, p * p)).reshape(-1, p, p)
    gram = gram - middle[:, :, None] * middle[:, None]
    gram += 1e-9 * (xp.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-9) * np.eye(p, dtype=gram.dtype)[None]
    right = matmul(excess, points) - middle * excess.sum(axis=1, keepdims=True)
    linear = xp.linalg.solve(gram, right[:, :, None])[:, :, 0]
    # Far outside the cloud there is no site, and trilateration gets the direction right sooner than the distance.
    reach = safe_sqrt(xp.sum(shares * squares, axis=1, keepdims=True))
    outside = middle + divide(linear - middle, safe_sqrt(xp.sum((linear - middle) ** 2, axis=1, keepdims=True))) * reach
    return xp.stack([linear, outside, *starts], axis=1)


def best_places(land: Terrain, rows: Rows, stop: Stop) -> tuple[np.ndarray, np.ndarray]:
    return settle(land, rows, land.computed(_starts, rows), stop)


def place_in_blocks(
    runner: Runner, land: Terrain, rows_at: Callable[[np.ndarray], Rows], count: int, stop: Stop
) -> tuple[np.ndarray, np.ndarray]:
    """`best_places` for `count` rows, which are made a few at a time."""
    n = land.anchors.shape[1]
    size = 1 << max(2**17 // n, 1).bit_length() - 1
    return runner.collect(
        lambda index, _: best_places(land, rows_at(index), stop), np.arange(count), size, n, "placing"
    )


class _Arriving(NamedTuple):
    newcomers: Newcomers
    row: object

    def value_and_grad(self, theta: Array) -> tuple[Array, Array]:
        return cast(tuple[Array, Array], jax.value_and_grad(lambda at: self.newcomers.loss(self.row, at))(theta))


def _settle_newcomer(shared: tuple[Newcomers, Stop], row: object) -> tuple[Array, Array]:
    newcomers, stop = shared
    ends = lax.map(lambda start: drive(LBFGS(), _Arriving(newcomers, row), start, stop), newcomers.starts(row))
    best = jnp.nanargmin(ends.loss)
    return newcomers.place(row, ends.theta[best]), ends.loss[best]


def place_newcomers(runner: Runner, newcomers: Newcomers, rows: object, stop: Stop) -> tuple[Array, Array]:
    """The lowest place (k, p) of each of a model's own kind of rows, and the loss (k,) there."""
    return runner.map(_settle_newcomer, (newcomers, stop), rows, 2000, "placing")
