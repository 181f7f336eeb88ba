"""Random and classical starts."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Array, LinearMap, divide, fixed_noise, matmul, namespace, repeat_while, sums_at, xp
from ..core.bases import centre
from ..core.features import FeaturePairs
from ..core.problem import Problem, pooled_distances
from ..core.tiles import DensePairs
from ..data.numbers import is_traced
from ..errors import InputError, whole_number
from ..runtime.trees import jit, lenient, on_host, to_numpy

_ALL_EIGENVECTORS_UP_TO = 300
_PIVOTS = 24
_LANCZOS_DEPTH = 5


@lenient
def random_starts(key: Array, problem: Problem, count: int) -> Array:
    """`count` starts (count, m), normal in θ and about as large as a good fit, from a JAX PRNG key."""
    shape = (whole_number("count", count, 1), problem.size)
    return problem.basis.from_noise(jax.random.normal(key, shape, problem.dtype))


def _from_eigenpairs(values: Array, vectors: Array, ndim: int) -> Array:
    """Torgerson's coordinates from descending eigenpairs.

    A negative eigenvalue gives a short axis, not an empty one, since no solver can leave a subspace.
    """
    values, vectors = values[:ndim], vectors[:, :ndim]
    lengths = xp.sqrt(xp.where(values > 0, values, -1e-4 * values))
    peaks = xp.take_along_axis(vectors, xp.argmax(xp.abs(vectors), axis=0)[None], axis=0)
    return xp.pad(vectors * xp.sign(peaks) * lengths[None], ((0, 0), (0, ndim - len(values))))


def _torgerson(problem: Problem) -> Array:
    ideal, weights = pooled_distances(problem)
    if not problem.pairs.complete:
        known = (weights > 0) | namespace(ideal).eye(problem.n, dtype=bool)

        def through(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            paths, k = carry
            return xp.minimum(paths, paths[:, k, None] + paths[k][None]), k + 1

        start: tuple[Array, Array] = xp.where(known, ideal, np.inf), xp.where(known.all(), problem.n, 0)
        paths = repeat_while(lambda carry: carry[1] < problem.n, through, start, on_host(ideal))[0]
        ideal = xp.where(known, ideal, xp.minimum(paths, problem.n * ideal.max()))
        ideal = xp.where(xp.isfinite(paths), ideal, problem.radius)
    products = -centre(centre(ideal**2).T) / 2
    # Push the constant vector to the bottom, below the negative eigenvalues.
    values, vectors = xp.linalg.eigh(products - 2 * xp.linalg.norm(products) / problem.n)
    return _from_eigenpairs(values[:0:-1], vectors[:, :0:-1], problem.ndim)


def _excess_product(problem: Problem) -> LinearMap:
    """The product with the squares less their mean, averaged over sources. Missing pairs count as the mean."""
    pairs, n = problem.pairs, problem.n

    def excess(delta: Array, weight: Array) -> Array:
        return xp.where(weight > 0, (problem.pair_loss.ideal_distance(delta) / problem.radius) ** 2 - 1, 0)

    def swept(vectors: Array) -> Array:
        stacked = xp.tile(vectors, (pairs.sources, 1))
        sums = pairs.sweep(lambda delta, weight, _: ((), excess(delta, weight)), pairs.origin(), stacked)
        return (sums.degree[:, None] * stacked - sums.product).reshape(pairs.sources, n, -1).mean(axis=0)

    if not on_host(problem) or pairs.form != "square":
        return swept
    tiles = [(a, b, excess(*tile).astype(np.float32)) for a, b, *tile in cast(DensePairs, pairs).each_tile()]

    def stored(vectors: Array) -> Array:
        stacked = np.tile(vectors.astype(np.float32), (pairs.sources, 1))
        sums = np.zeros_like(stacked)
        for down, across, tile in tiles:
            sums[down] += tile @ stacked[across]
            sums[across] += tile.T @ stacked[down]
        return np.asarray(sums.reshape(pairs.sources, n, -1).mean(axis=0, dtype=vectors.dtype))

    return stored


def _leading_torgerson(problem: Problem) -> Array:
    """Only the leading eigenvectors, by block Lanczos iterations that restart from their best vectors."""
    times_excess, width = _excess_product(problem), problem.ndim + 2

    def cycle(carry: tuple[Array, Array, Array | bool, Array | int]) -> tuple[Array, Array, Array | bool, Array | int]:
        blocks: list[Array] = []
        images, block = [], carry[1]
        for _ in range(_LANCZOS_DEPTH):
            # Householder's QR gives new directions even when the data have few.
            block = xp.linalg.qr(xp.concatenate([xp.ones_like(block[:, :1]), *blocks, block], axis=1))[0][:, -width:]
            blocks.append(block)
            images.append(block := centre(block - times_excess(block)) / 2)
        span, image = xp.concatenate(blocks, axis=1), xp.concatenate(images, axis=1)
        values, mixes = xp.linalg.eigh(matmul(span.T, image))
        values, mixes = values[: -width - 1 : -1], mixes[:, : -width - 1 : -1]
        vectors = matmul(span, mixes)
        residual = (matmul(image, mixes) - vectors * values[None])[:, : problem.ndim]
        return values, vectors, xp.linalg.norm(residual) > 1e-4 * xp.abs(values[0]), carry[3] + 1

    guess = fixed_noise((problem.n, width), problem.radius)
    start: tuple[Array, Array, Array | bool, Array | int] = guess[0], guess, True, 0
    values, vectors, _, _ = repeat_while(lambda carry: carry[2] & (carry[3] < 10), cycle, start, on_host(problem))
    return problem.radius * _from_eigenpairs(values, vectors, problem.ndim)


def _from_pivots(distances: Array, pivots: Array, ndim: int) -> Array:
    """De Silva and Tenenbaum's landmark MDS from the distances (k, n) to k pivots."""
    squares = distances**2
    values, vectors = xp.linalg.eigh(-centre(centre(squares[:, pivots]).T) / 2)
    values, vectors = values[::-1], vectors[:, ::-1]
    floor = 1e-8 * values[0]
    axes = _from_eigenpairs(xp.where(values > floor, 1 / xp.maximum(values, floor), 0), vectors, ndim)
    config = -matmul(centre(squares.T), axes) / 2
    return config + 1e-4 * xp.sqrt(xp.mean(squares)) * fixed_noise(config.shape, config)


def _pivot_count(problem: Problem) -> int:
    return min(problem.n, max(_PIVOTS, 3 * problem.ndim))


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


def _rectangle(problem: Problem) -> Array:
    """Unfolding: the double-centred squares are products of row and column coordinates.

    Those are known up to a linear map and a shift, which the margins determine (Schönemann, "On
    metric multidimensional unfolding"). Where noise spoils that, the map is taken as a multiple of I.
    """
    pairs, p = problem.pairs, problem.ndim
    first, second, delta, weights = pairs.listing()
    weights = xp.where(delta >= 0, weights, 0)
    height, width = pairs.rows, pairs.n - pairs.rows
    cell = xp.minimum(first % pairs.n, height - 1) * width + xp.maximum(second % pairs.n - height, 0)
    terms = (weights, weights * problem.pair_loss.ideal_distance(delta) ** 2)
    total, squares = (sums_at(cell, term, height * width).reshape(height, width) for term in terms)
    squares = divide(squares, total)
    squares = xp.where(total > 0, squares, problem.radius**2)
    left, values, right = xp.linalg.svd(-centre(centre(squares).T).T / 2, full_matrices=False)
    g, h = (xp.pad(side * xp.sqrt(values), ((0, 0), (0, p)))[:, :p] for side in (left, right.T))

    design = xp.concatenate([(g[:, :, None] * g[:, None]).reshape(len(g), -1), -2 * g], axis=1)
    margins = squares.mean(axis=1)
    solution = xp.linalg.lstsq(centre(design), margins - margins.mean())[0]
    scales, axes = xp.linalg.eigh(solution[: p * p].reshape(p, p))
    balance = (len(g) / len(h)) ** 0.25
    usable = (scales[0] > 1e-2 * balance**2) & (len(g) > design.shape[1])
    stretch = xp.where(usable, xp.sqrt(xp.abs(scales)), balance)
    shift = xp.where(usable, matmul(solution[p * p :], axes) / stretch, 0)
    config = xp.concatenate([matmul(g, axes) * stretch, matmul(h, axes) / stretch + shift])
    return config + 1e-4 * problem.radius * fixed_noise(config.shape, config)


def classical_theta(problem: Problem) -> Array:
    """`classical_start`, for either kind of array."""
    pairs = problem.pairs
    if pairs.rows:
        config = _rectangle(problem)
    elif pairs.form == "features":
        config = _feature_pivots(problem)
    elif pairs.scalable:
        config = _graph_pivots(problem)
    elif problem.n <= max(_ALL_EIGENVECTORS_UP_TO, (_LANCZOS_DEPTH + 1) * (problem.ndim + 2)):
        config = _torgerson(problem)
    else:
        config = _leading_torgerson(problem)
    return problem.basis.coordinates(config / problem.radius, problem.laplacian)


_compiled_start = jit(classical_theta)


@lenient
def classical_start(problem: Problem) -> Array:
    """Torgerson's solution, not rescaled, as θ (m,); for rstress it is that of δ^(1/(2r)).

    Up to 300 objects, missing pairs are filled with shortest paths. Beyond that they get the mean,
    and only the leading eigenvectors are computed. Sparse data and large `Features` use pivots.
    """
    if problem.pairs.form == "list" and problem.pairs.scalable and not problem.pairs.rows:
        return jnp.asarray(classical_theta(problem))
    return _compiled_start(problem)
