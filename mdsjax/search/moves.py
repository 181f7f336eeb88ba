"""Ways out of a poor minimum that a descent cannot find."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..core.arrays import Array, divide, matmul
from ..core.bases import centre
from ..core.pairs import unmask
from ..core.problem import Problem, pooled_distances
from ..core.tiles import squares_between
from ..runtime.trees import jit, while_loop
from ..solvers import LBFGS
from ..solvers.driver import Stop, drive
from .placement import Newcomer, newcomer, terrain

_STAGES = 10
_STAGE_STEPS = 16
SQUEEZE_PASSES = _STAGES * _STAGE_STEPS
_FEWEST_TRIED = 256


class _Squeezed(NamedTuple):
    problem: Problem
    penalty: Array  # for each column of θ

    def value_and_grad(self, theta: Array) -> tuple[Array, Array]:
        value, gradient = self.problem.value_and_grad(theta)
        pull = (theta.reshape(-1, len(self.penalty)) * self.penalty).ravel()
        return value + jnp.sum(pull * theta) / 2, gradient + pull


@jit
def squeeze(shared: tuple[Problem, Array], item: tuple[Array, Array]) -> Array:
    """Solve with extra dimensions, in which points can pass each other, and press those flat by stages.

    `shared` is the wide problem and a mask of its extra columns; `item` is a start and the first penalty.
    """
    (problem, extra), (theta, lightest) = shared, item

    def stage(theta: Array, penalty: Array) -> tuple[Array, None]:
        theta = drive(LBFGS(), _Squeezed(problem, penalty * extra), theta, Stop(1e-4, _STAGE_STEPS)).theta
        columns = theta.reshape(-1, len(extra))
        return matmul(columns, jnp.linalg.eigh(matmul(columns.T, columns))[1][:, ::-1]).ravel(), None

    penalties = lightest ** jnp.linspace(1, 0, _STAGES, dtype=theta.dtype)
    return lax.scan(stage, theta, penalties)[0]


@jit
def other_places(problem: Problem, theta: Array) -> tuple[Array, Array]:
    """For each point, with the rest held: its best place (n, p) elsewhere, as a move, and what that gains.

    Of many points only the most hopeful are tried; the others get zeros.
    """
    loss, anchors = problem.pair_loss, centre(problem.basis.config(theta))
    delta, weights = problem.frozen(theta).pairs.squares()
    weight = weights.sum(axis=0)
    delta = divide(jnp.sum(weights * delta, axis=0), weight)
    land = terrain(loss, problem.radius, problem.norm / problem.weight_sum, anchors)
    _, targets, shares = newcomer(land, delta, weight)
    at_sites = loss.crossed_totals(targets, shares, squares_between(land.sites.T, land.anchors) * problem.radius**2)
    away = jnp.where(land.far_from(anchors), at_sites, jnp.inf)

    def consider(k: Array) -> tuple[Array, Array]:
        point = Newcomer(land, targets[k], shares[k])
        there = point.settle(land.sites[jnp.argmin(away[k])], Stop(1e-3, 5))
        return there.theta - anchors[k], (point.value(anchors[k]) - there.loss) * weight[k].sum()

    hopeful = jnp.arange(problem.n)
    if problem.n > _FEWEST_TRIED:
        # Few points are trapped, and for those some far site is nearly as good as where they are.
        squares = squares_between(land.anchors, land.anchors) * problem.radius**2
        here = jnp.sum(shares * loss.value(targets, squares), axis=1)
        hopeful = jnp.argsort(away.min(axis=1) - here)[: max(_FEWEST_TRIED, problem.n // 8)]
    found = lax.map(consider, hopeful, batch_size=None if problem.n > 64 else problem.n)
    moves, gains = (jnp.zeros_like(part, shape=(problem.n, *part.shape[1:])).at[hopeful].set(part) for part in found)
    return moves * problem.length, gains


@jit
def trilaterated_places(problem: Problem, theta: Array) -> tuple[Array, Array]:
    """`other_places` for a sparse list, in time linear in its pairs: each point tries its least-squares place."""
    loss, points = problem.pair_loss, problem.points(theta)
    first, second, delta, weights = problem.frozen(theta).pairs.listing()
    delta, weights = unmask(delta, weights)

    def by_point(term: Callable[[Array, Array], Array]) -> Array:
        """Σw·term(point, its partner) over the pairs of each point."""
        return jnp.add(
            *(
                jax.ops.segment_sum((weights * term(own, other).T).T, own, problem.n)
                for own, other in ((first, second), (second, first))
            )
        )

    def local_loss(places: Array) -> Array:
        target = loss.target(delta)
        return by_point(lambda own, other: loss.value(target, jnp.sum((places[own] - points[other]) ** 2, axis=1)))

    middles = divide(by_point(lambda _, other: points[other]), by_point(lambda *_: jnp.ones((1, 1), delta.dtype)))

    def normal_equations(own: Array, other: Array) -> Array:
        spread = points[other] - middles[own]
        excess = jnp.sum(spread**2, axis=1) - loss.ideal_distance(delta) ** 2
        return spread[:, :, None] * jnp.column_stack([spread, excess / 2])[:, None]

    system = by_point(normal_equations)
    gram = system[:, :, :-1] + 1e-12 * jnp.eye(problem.ndim, dtype=points.dtype)
    places = middles + jnp.linalg.solve(gram, system[:, :, -1:])[:, :, 0]
    moves = (places - points) * (problem.length / problem.radius)
    return jnp.nan_to_num(moves), local_loss(points) - local_loss(places)


@jit
def reorder(problem: Problem, theta: Array) -> Array:
    """One dimension: move points to their best rank until none gains, and return the θ of that order.

    Given an order, stress is least at x = V⁺t, where t_i = Σ_j wδ·sign(x_i − x_j). The gain is
    measured by Σt_i²/V_ii, which is exact for equal weights.
    """
    ideal, weights = pooled_distances(problem)
    pull, degree, n = ideal * weights, weights.sum(axis=1), problem.n
    slots = jnp.arange(n)

    def insert(point: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        order, t, moved = map(jnp.asarray, carry)
        here = jnp.argmax(order == point)
        right, left = slots > here, slots < here
        swing = 2 * pull[point][order] * jnp.where(right, 1, -1)

        def passing(values: Array) -> Array:
            """Sums over the points passed on the way to each slot."""
            running = jnp.cumsum(values)
            return jnp.where(right, running - running[here], running[here] - values[here] - running + values)

        own = passing(swing)
        gain = own * (2 * t[point] + own) / degree[point] + passing(swing * (swing - 2 * t[order]) / degree[order])
        there = jnp.argmax(gain)
        there = jnp.where(gain[there] > 1e-12 * jnp.sum(t**2 / degree), there, here)
        passed = (right & (slots <= there)) | (left & (slots >= there))
        t = t.at[order].add(-swing * passed).at[point].add(jnp.sum(swing * passed))
        source = slots + ((slots >= here) & (slots < there)) - ((slots <= here) & (slots > there)).astype(int)
        return order[source].at[there].set(point), t, moved | (there != here)

    def sweep(carry: tuple[tuple[Array, Array, Array], Array]) -> tuple[tuple[Array, Array, Array], Array]:
        return lax.fori_loop(0, n, insert, (*carry[0][:2], jnp.bool_(False))), carry[1] + 1

    order: Array = jnp.argsort(problem.basis.config(theta)[:, 0])
    rank = jnp.argsort(order)
    t: Array = jnp.sum(jnp.where(rank[:, None] > rank, pull, -pull), axis=1)
    (order, t, _), _ = while_loop(lambda c: c[0][2] & (c[1] < 50), sweep, ((order, t, jnp.bool_(True)), 0))
    line = jnp.sort(t / degree)[jnp.argsort(order)]
    return problem.basis.coordinates(line[:, None] / problem.radius, problem.laplacian)
