"""Random and classical starts."""

from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.sparse.linalg import lobpcg_standard

from ..core.arrays import Array, divide, fixed_noise, matmul
from ..core.bases import centre
from ..core.features import FeaturePairs
from ..core.problem import Problem, pooled_distances
from ..data.numbers import is_traced
from ..errors import InputError, whole_number
from ..runtime.trees import jit, jit_with_static, to_numpy

_ALL_EIGENVECTORS_UP_TO = 300
_PIVOTS = 24


def random_starts(key: Array, problem: Problem, count: int) -> Array:
    """`count` starts (count, m), normal in θ and about as large as a good fit, from a JAX PRNG key."""
    shape = (whole_number("count", count, 1), problem.size)
    return problem.basis.from_noise(jax.random.normal(key, shape, problem.dtype))


def _from_eigenpairs(values: Array, vectors: Array, ndim: int) -> Array:
    """Torgerson's coordinates from descending eigenpairs.

    A negative eigenvalue gives a short axis, not an empty one, since no solver can leave a subspace.
    """
    values, vectors = values[:ndim], vectors[:, :ndim]
    lengths = jnp.sqrt(jnp.where(values > 0, values, -1e-4 * values))
    peaks = jnp.take_along_axis(vectors, jnp.argmax(jnp.abs(vectors), axis=0)[None], axis=0)
    return jnp.pad(vectors * jnp.sign(peaks) * lengths, ((0, 0), (0, ndim - len(values))))


@jit
def _torgerson(problem: Problem) -> Array:
    ideal, weights = pooled_distances(problem)
    if not problem.pairs.complete:
        known = (weights > 0) | jnp.eye(problem.n, dtype=bool)

        def through(k: Array, paths: Array) -> Array:
            return jnp.minimum(paths, paths[:, k, None] + paths[k])

        paths = lax.fori_loop(0, jnp.where(known.all(), 0, problem.n), through, jnp.where(known, ideal, jnp.inf))
        ideal = jnp.where(known, ideal, jnp.minimum(paths, problem.n * ideal.max()))
        ideal = jnp.where(jnp.isfinite(paths), ideal, problem.radius)
    products = -centre(centre(ideal**2).T) / 2
    # Push the constant vector to the bottom, below the negative eigenvalues.
    values, vectors = jnp.linalg.eigh(products - 2 * jnp.linalg.norm(products) / problem.n)
    return _from_eigenpairs(values[:0:-1], vectors[:, :0:-1], problem.ndim)


@jit
def _leading_torgerson(problem: Problem) -> Array:
    """Only the leading eigenvectors, from passes over the pairs. Missing pairs get the mean square."""
    pairs, n = problem.pairs, problem.n

    def visit(delta: Array, weight: Array, _: Array) -> tuple[tuple[()], Array]:
        return (), jnp.where(weight > 0, (problem.pair_loss.ideal_distance(delta) / problem.radius) ** 2 - 1, 0)

    def product(vectors: Array) -> jax.Array:
        vectors = centre(vectors)
        stacked = jnp.tile(vectors, (pairs.sources, 1))
        sums = pairs.sweep(visit, pairs.origin(), stacked)
        excess = (sums.degree[:, None] * stacked - sums.product).reshape(pairs.sources, n, -1).mean(axis=0)
        return jnp.asarray(centre(vectors - excess) / 2)

    guess = fixed_noise((n, problem.ndim + 2), problem.dtype)
    tol = max(1e-6 / n, float(jnp.finfo(problem.dtype).eps) / n)
    values, vectors, _ = lobpcg_standard(product, jnp.asarray(guess), m=40, tol=tol)
    order = jnp.argsort(-values)
    return problem.radius * _from_eigenpairs(values[order], vectors[:, order], problem.ndim)


@jit_with_static("ndim")
def _from_pivots(distances: Array, pivots: Array, ndim: int) -> Array:
    """De Silva and Tenenbaum's landmark MDS from the distances (k, n) to k pivots."""
    squares = distances**2
    values, vectors = jnp.linalg.eigh(-centre(centre(squares[:, pivots]).T) / 2)
    values, vectors = values[::-1], vectors[:, ::-1]
    floor = 1e-8 * values[0]
    axes = _from_eigenpairs(jnp.where(values > floor, 1 / jnp.maximum(values, floor), 0), vectors, ndim)
    config = -matmul(centre(squares.T), axes) / 2
    return config + 1e-4 * jnp.sqrt(jnp.mean(squares)) * fixed_noise(config.shape, config.dtype)


def _pivot_count(problem: Problem) -> int:
    return min(problem.n, max(_PIVOTS, 3 * problem.ndim))


@jit
def _feature_pivots(problem: Problem) -> Array:
    pairs = cast(FeaturePairs, problem.pairs)
    # Evenly spaced pivots follow the bulk of the data, where the furthest points are its outliers.
    pivots = np.linspace(0, problem.n - 1, min(problem.n, 10 * _pivot_count(problem))).astype(np.int32)
    return _from_pivots(problem.pair_loss.ideal_distance(lax.map(pairs.to_pivot, pivots)), pivots, problem.ndim)


def _graph_pivots(problem: Problem) -> Array:
    """Distances to pivots are shortest paths, each pivot the furthest point from those before it."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    if is_traced(problem):
        raise InputError("the classical start of sparse data cannot be traced: compute it first and pass it in")
    n = problem.n
    first, second, delta, weights = to_numpy(problem.pairs).listing()
    kept = (delta >= 0) & (weights > 0)
    lengths = np.asarray(problem.pair_loss.ideal_distance(delta[kept]), float) + 1e-12
    ends = np.concatenate([first[kept], second[kept]]), np.concatenate([second[kept], first[kept]])
    graph = csr_array((np.tile(lengths, 2), ends), (n, n))
    pivots, rows, nearest = [0], [], np.full(n, np.inf)
    for _ in range(_pivot_count(problem)):
        rows.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
        pivots.append(int(nearest.argmax()))
    paths = np.array(rows)
    # Groups that only anchors connect have no path between them.
    paths[np.isinf(paths)] = lengths.max()
    return _from_pivots(paths.astype(problem.dtype), np.array(pivots[:-1]), problem.ndim)


@jit
def _rectangle(problem: Problem) -> Array:
    """Unfolding: the double-centred squares are products of row and column coordinates.

    Those are known up to a linear map and a shift, which the margins determine (Schönemann, "On
    metric multidimensional unfolding"). Where noise spoils that, the map is taken as a multiple of I.
    """
    pairs, p = problem.pairs, problem.ndim
    first, second, delta, weights = pairs.listing()
    weights = jnp.where(delta >= 0, weights, 0)
    blank = jnp.zeros((pairs.rows, pairs.n - pairs.rows), problem.dtype)
    cell = (first % pairs.n, jnp.maximum(second % pairs.n - pairs.rows, 0))
    total = blank.at[cell].add(weights, mode="drop")
    squares = divide(blank.at[cell].add(weights * problem.pair_loss.ideal_distance(delta) ** 2, mode="drop"), total)
    squares = jnp.where(total > 0, squares, problem.radius**2)
    left, values, right = jnp.linalg.svd(-centre(centre(squares).T).T / 2, full_matrices=False)
    g, h = (jnp.pad(side * jnp.sqrt(values), ((0, 0), (0, p)))[:, :p] for side in (left, right.T))

    design = jnp.concatenate([(g[:, :, None] * g[:, None]).reshape(len(g), -1), -2 * g], axis=1)
    margins = squares.mean(axis=1)
    solution = jnp.linalg.lstsq(centre(design), margins - margins.mean())[0]
    scales, axes = jnp.linalg.eigh(solution[: p * p].reshape(p, p))
    balance = (len(g) / len(h)) ** 0.25
    usable = (scales[0] > 1e-2 * balance**2) & (len(g) > design.shape[1])
    stretch = jnp.where(usable, jnp.sqrt(jnp.abs(scales)), balance)
    shift = jnp.where(usable, matmul(solution[p * p :], axes) / stretch, 0)
    config = jnp.concatenate([matmul(g, axes) * stretch, matmul(h, axes) / stretch + shift])
    return config + 1e-4 * problem.radius * fixed_noise(config.shape, config.dtype)


@jit
def _in_basis(problem: Problem, config: Array) -> Array:
    return problem.to_theta(config * problem.length / problem.radius)


def classical_start(problem: Problem) -> Array:
    """Torgerson's solution, not rescaled, as θ (m,); for rstress it is that of δ^(1/(2r)).

    Up to 300 objects, missing pairs are filled with shortest paths. Beyond that they get the mean,
    and only the leading eigenvectors are computed. Sparse data and large `Features` use pivots.
    """
    pairs = problem.pairs
    method: Callable[[Problem], Array]
    if pairs.rows:
        method = _rectangle
    elif pairs.form == "features":
        method = _feature_pivots
    elif pairs.scalable:
        method = _graph_pivots
    elif problem.n <= max(_ALL_EIGENVECTORS_UP_TO, 5 * (problem.ndim + 2)):
        method = _torgerson
    else:
        method = _leading_torgerson
    return _in_basis(problem, method(problem))
