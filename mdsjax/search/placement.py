"""Placing single points among points that stay where they are."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Array, divide, fixed_noise, matmul, xp
from ..core.losses import Loss
from ..runtime.trees import jit
from ..solvers import LBFGS
from ..solvers.driver import Solution, Stop, drive

_SITES = 96
# Starts closer than this, in units of the radius, tend to end in the same place.
_APART = 0.4


class Terrain(NamedTuple):
    """Fixed points, and sites spread over and around them from which a new point can start."""

    loss: Loss
    radius: Array
    norm: Array  # the mean baseline of a pair
    anchors: Array  # (p, n), in units of the radius
    sites: Array  # (sites, p)
    metrics: Array | None = None  # (p, p, n): A_k·A_k' of the source in which each anchor is seen

    def far_from(self, places: Array) -> Array:
        """Whether each of `places` (k, p) is far from each site: (k, sites)."""
        return xp.asarray(jnp.linalg.norm(places[:, None] - self.sites, axis=2) > _APART)


def terrain(loss: Loss, radius: Array, norm: Array, anchors: Array) -> Terrain:
    """`anchors` (n, p) are centred and in units of the radius."""
    n, p = anchors.shape
    inner = anchors[np.linspace(0, n - 1, 2 * _SITES // 3).astype(int)]
    noise = fixed_noise((_SITES, p), anchors.dtype)
    outward = noise[len(inner) :] / jnp.linalg.norm(noise[len(inner) :], axis=1, keepdims=True)
    ring = outward * jnp.max(matmul(outward, anchors.T), axis=1, keepdims=True)
    return Terrain(loss, radius, norm, anchors.T, jnp.concatenate([inner + 0.1 * noise[: len(inner)], ring]))


class Newcomer(NamedTuple):
    """The loss of one point as a function of its place, scaled so that its curvature is near one."""

    terrain: Terrain
    target: Array  # (n,)
    weight: Array  # (n,), summing to one

    def _terms(self, place: Array) -> tuple[list[Array], Array]:
        gaps = [x - column for x, column in zip(place, self.terrain.anchors)]
        pulls = gaps
        if self.terrain.metrics is not None:
            pulls = [sum(entry * gap for entry, gap in zip(row, gaps)) for row in self.terrain.metrics]
        return pulls, sum(gap * pull for gap, pull in zip(gaps, pulls)) * self.terrain.radius**2

    def value(self, place: Array) -> Array:
        values = self.terrain.loss.value(self.target, self._terms(place)[1])
        return matmul(values, self.weight) / (2 * self.terrain.norm)

    def value_and_grad(self, place: Array) -> tuple[Array, Array]:
        gaps, square = self._terms(place)
        slope = self.terrain.loss.slope(self.target, square) * self.weight
        gradient = jnp.stack([matmul(slope, gap) for gap in gaps])
        return self.value(place), gradient * self.terrain.radius**2 / self.terrain.norm

    def site_values(self) -> Array:
        return jax.vmap(self.value)(self.terrain.sites)

    def best_site_away(self, values: Array, places: Array) -> Array:
        """The lowest site that is not near any of `places` (k, p)."""
        return self.terrain.sites[jnp.argmin(jnp.where(self.terrain.far_from(places).all(axis=0), values, jnp.inf))]

    def settle(self, start: Array, stop: Stop) -> Solution:
        return drive(LBFGS(3), self, start, stop)

    def trilaterated(self) -> Array:
        """The linear least-squares place, which is exact for exact distances."""
        loss, anchors = self.terrain.loss, self.terrain.anchors
        distance = loss.ideal_distance(loss.dissimilarity(self.target)) / self.terrain.radius
        middle = matmul(anchors, self.weight)
        spread = anchors - middle[:, None]
        gram = matmul(spread * self.weight, spread.T)
        gram += 1e-9 * (jnp.trace(gram) + 1e-9) * jnp.eye(len(gram), dtype=gram.dtype)
        right = matmul(spread, self.weight * (jnp.sum(spread**2, axis=0) - distance**2)) / 2
        return xp.asarray(middle + jnp.linalg.solve(gram, right))


def newcomer(land: Terrain, delta: Array, weight: Array) -> Newcomer:
    """From one row (n,) of dissimilarities and weights. Of several rows, only the fields are of use."""
    target = land.loss.target(jnp.where(weight > 0, delta, 1))
    return Newcomer(land, target, divide(weight, weight.sum(axis=-1, keepdims=True)))


@jit
def place_one(shared: tuple[Terrain, Stop], row: tuple[Array, Array]) -> Solution:
    """The best of four runs: from trilateration, and from the best sites in three regions."""
    point = newcomer(shared[0], *row)
    values = point.site_values()
    starts = point.terrain.sites[jnp.argmin(values)][None]
    for _ in range(2):
        starts = jnp.concatenate([starts, point.best_site_away(values, starts)[None]])
    ends = lax.map(lambda start: point.settle(start, shared[1]), jnp.concatenate([point.trilaterated()[None], starts]))
    return cast(Solution, jax.tree.map(lambda column: column[jnp.nanargmin(ends.loss)], ends))
