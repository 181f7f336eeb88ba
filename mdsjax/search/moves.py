"""Finding the points that are trapped on the wrong side of others, which a descent cannot free."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..core.arrays import Array, divide, sums_at, xp
from ..core.bases import centre
from ..core.pairs import MISSING, unmask
from ..core.problem import Problem
from ..core.tiles import squares_between
from ..runtime.precision import in_dtype
from ..runtime.trees import DType, take
from ..solvers.driver import Stop
from .placement import APART, Rows, Terrain, settle, site_values

_FEWEST_TRIED = 256
_GLANCE, _STAY = Stop(1e-3, 5), Stop(0.0, 0)


def pooled_rows(problem: Problem) -> Rows:
    """The dissimilarities (n, n) of a ratio problem, averaged over its sources, and their summed weights."""
    delta, weights = problem.pairs.squares()
    weight = weights.sum(axis=0)
    delta = delta[0] if len(delta) == 1 else divide(np.sum(weights * delta, axis=0), weight)
    return Rows(np.where(weight > 0, delta, MISSING), None if problem.pairs.complete else np.asarray(weight))


class Mover:
    """Holds the n × n arrays that `other_places` needs, in `dtype`, for as long as they do not depend on θ."""

    def __init__(self, problem: Problem, dtype: DType = np.float64) -> None:
        self.problem, self.dtype = problem, dtype
        self._constant = None if problem.transformation is not None else self._prepared(problem)

    @cached_property
    def dissimilarities(self) -> np.ndarray:
        return (self._constant[0] if self._constant else pooled_rows(self.problem)).delta

    def _prepared(self, problem: Problem) -> tuple[Rows, Array, Array, np.ndarray]:
        rows = in_dtype(pooled_rows(problem), self.dtype)
        degree = (
            np.full(problem.n, problem.weight_sum * 2 / problem.n) if rows.weights is None else rows.weights.sum(axis=1)
        )
        return rows, *rows.terms(problem.pair_loss), degree

    def other_places(self, theta: Array) -> tuple[np.ndarray, np.ndarray]:
        """For each point, with the rest held: its best place (n, p) elsewhere, as a move, and what that gains.

        Of many points only the most hopeful are tried; the others get zeros.
        """
        problem, anchors = self.problem, centre(self.problem.basis.config(theta))
        rows, targets, shares, degree = self._constant or self._prepared(problem.frozen(theta))
        land = in_dtype(Terrain.of(problem, anchors), self.dtype)
        sites, values = land.computed(site_values, targets, shares)
        away = np.where(squares_between(land.anchors, sites.T) > APART**2, values, np.inf)
        here = settle(land, rows, anchors[:, None], _STAY)[1]
        tried: np.ndarray | slice = slice(None)
        if problem.n > _FEWEST_TRIED:
            # Few points are trapped, and for those some far site is nearly as good as where they are.
            tried = np.argsort(away.min(axis=1) - 2 * land.norm * here)[: max(_FEWEST_TRIED, problem.n // 8)]
        places, there = settle(land, take(rows, tried), sites[away[tried].argmin(axis=1), None], _GLANCE)
        moves, gains = np.zeros(anchors.shape), np.zeros(problem.n)
        moves[tried], gains[tried] = places - anchors[tried], (here[tried] - there) * degree[tried]
        return moves * problem.length, gains


def trilaterated_places(problem: Problem, theta: Array) -> tuple[Array, Array]:
    """`other_places` for a sparse list, in time linear in its pairs: each point tries its least-squares place."""
    loss, points = problem.pair_loss, problem.points(theta)
    first, second, delta, weights = problem.frozen(theta).pairs.listing()
    delta, weights = unmask(delta, weights)

    def by_point(term: Callable[[Array, Array], Array]) -> Array:
        """Σw·term(point, its partner) over the pairs of each point."""
        return xp.add(
            *(
                sums_at(own, (weights * term(own, other).T).T, problem.n)
                for own, other in ((first, second), (second, first))
            )
        )

    def local_loss(places: Array) -> Array:
        target = loss.target(delta)
        return by_point(lambda own, other: loss.value(target, xp.sum((places[own] - points[other]) ** 2, axis=1)))

    middles = divide(by_point(lambda _, other: points[other]), by_point(lambda *_: xp.ones((1, 1), delta.dtype)))

    def normal_equations(own: Array, other: Array) -> Array:
        spread = points[other] - middles[own]
        excess = xp.sum(spread**2, axis=1) - loss.ideal_distance(delta) ** 2
        return spread[:, :, None] * xp.column_stack([spread, excess / 2])[:, None]

    system = by_point(normal_equations)
    gram = system[:, :, :-1] + 1e-12 * xp.eye(problem.ndim, dtype=points.dtype)
    places = middles + xp.linalg.solve(gram, system[:, :, -1:])[:, :, 0]
    moves = (places - points) * (problem.length / problem.radius)
    return xp.nan_to_num(moves), local_loss(points) - local_loss(places)
