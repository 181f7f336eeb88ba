"""Which points the observed pairs do not hold in place, whatever their values.

Up to a few hundred objects the answer is exact, by the test of Gortler, Healy and Thurston, "Characterizing generic
global rigidity". Beyond that it finds points with too few pairs, and parts that hang on too few pairs or points.
"""

from typing import Any

import numpy as np

_EXACT_UP_TO = 400


def _stress_kernel(first: np.ndarray, second: np.ndarray, n: int, ndim: int) -> np.ndarray:
    """The null space (n, k) of a random equilibrium stress at random points; k is ndim + 1 if the map is unique."""
    rng = np.random.default_rng(0)
    points, stress = rng.normal(size=(n, ndim)), rng.normal(size=len(first))
    gaps = points[first] - points[second]
    gaps /= np.linalg.norm(gaps, axis=1, keepdims=True)

    def laplacian(values: np.ndarray) -> np.ndarray:
        matrix = np.zeros((n, n, *values.shape[1:]))
        matrix[first, second] = matrix[second, first] = -values
        matrix[np.diag_indices(n)] = -matrix.sum(axis=1)
        return matrix

    stiffness = laplacian(gaps[:, :, None] * gaps[:, None]).swapaxes(1, 2).reshape(n * ndim, -1)
    inverse = np.linalg.inv(stiffness + 1e-9 * np.eye(n * ndim))
    for _ in range(6):
        forces = [np.bincount(first, pull, n) - np.bincount(second, pull, n) for pull in stress * gaps.T]
        moves = (inverse @ np.ravel(forces, order="F")).reshape(n, ndim)
        stress -= np.sum((moves[first] - moves[second]) * gaps, axis=1)
    values, vectors = np.linalg.eigh(laplacian(stress / np.linalg.norm(points[first] - points[second], axis=1)))
    return np.asarray(vectors[:, np.abs(values) < 1e-11])


def _loose_exactly(joined: np.ndarray, ndim: int, anchors: np.ndarray) -> np.ndarray:
    n, degree = len(joined), joined.sum(axis=1)
    first, second = np.nonzero(np.triu(joined))
    if degree.min() == n - 1 or (kernel := _stress_kernel(first, second, n, ndim)).shape[1] <= ndim + 1:
        return np.zeros(n, bool)

    def tied_to(seeds: list[int]) -> np.ndarray:
        """The points that move with ndim + 1 well-joined ones; the rows of one rigid body span that many dimensions."""
        while len(seeds) <= ndim:
            score = n * joined[seeds].sum(axis=0) + degree
            score[seeds] = -1
            seeds.append(int(score.argmax()))
        span = np.linalg.qr(kernel[seeds].T)[0]
        return np.asarray(np.linalg.norm(kernel - kernel @ span @ span.T, axis=1) < 1e-5)

    tried = [anchors[: ndim + 1].tolist()] if len(anchors) else [[k] for k in np.argsort(-degree)[:: n // 50 + 1]]
    return ~max(map(tied_to, tried), key=np.count_nonzero)


def _spread(graph: Any, inside: np.ndarray, needed: np.ndarray | int) -> np.ndarray:
    """`inside`, and again and again every point with `needed` partners in it."""
    inside, partners, new = inside.copy(), np.zeros(len(inside), int), np.flatnonzero(inside)
    needed = np.broadcast_to(needed, inside.shape)
    while len(new):
        reached, counts = np.unique(graph[new].indices, return_counts=True)
        partners[reached] += counts
        new = reached[(partners[reached] >= needed[reached]) & ~inside[reached]]
        inside[new] = True
    return inside


def _hanging(graph: Any, core: np.ndarray, ndim: int, anchors: np.ndarray) -> np.ndarray:
    """The parts outside `core` that too little joins to it; of two such sides, the smaller or unanchored one."""
    from scipy.sparse.csgraph import connected_components

    outside, loose = np.flatnonzero(~core), np.zeros(len(core), bool)
    count, part = connected_components(graph[outside][:, outside], directed=False)
    inner, outer = graph[outside][:, np.flatnonzero(core)].nonzero()
    sizes, pairs = np.bincount(part), np.bincount(part[inner], minlength=count)
    own, other = (
        np.bincount(np.unique(part[inner].astype(np.int64) * len(core) + end) // len(core), minlength=count)
        for end in (inner, outer)
    )
    few = (other <= ndim) | ((sizes > ndim) & ((own <= ndim) | (pairs <= ndim * (ndim + 1) // 2)))
    for k in np.flatnonzero(few):
        side = np.zeros(len(core), bool)
        side[outside[part == k]] = True
        loose |= ~side if (side[anchors].any() if len(anchors) else 2 * sizes[k] > len(core)) else side
    return loose


def _loose_by_cuts(first: np.ndarray, second: np.ndarray, n: int, ndim: int, anchors: np.ndarray) -> np.ndarray:
    from scipy.sparse import csr_array

    graph = csr_array((np.ones(2 * len(first), bool), (np.r_[first, second], np.r_[second, first])), (n, n))
    spare = np.diff(graph.indptr) - ndim
    spare[anchors] = n
    loose = _spread(graph, spare <= 0, spare)
    kept = np.flatnonzero(~loose)
    graph, anchors = graph[kept][:, kept] if loose.any() else graph, np.searchsorted(kept, anchors)
    for seed in np.random.default_rng(0).integers(len(kept), size=3) if len(kept) else ():
        core = np.arange(len(kept)) == seed
        # Trilateration needs a large enough beginning, but that must not reach across a weak joint.
        for _ in range(3):
            core = _spread(graph, core | (graph @ core), ndim + 1)
            if core.all() or (found := _hanging(graph, core, ndim, anchors)).any():
                break
        if not core.all():
            loose[kept] |= found
    return loose


def loose_points(first: np.ndarray, second: np.ndarray, n: int, ndim: int, anchors: np.ndarray) -> np.ndarray:
    """Positions of the points that can be moved or mirrored against the main body without changing a distance."""
    for step in range(1, ndim + 2):
        first, second = np.r_[first, anchors[:-step]], np.r_[second, anchors[step:]]
    if n > _EXACT_UP_TO:
        loose = _loose_by_cuts(first, second, n, ndim, anchors)
    else:
        joined, loose = np.zeros((n, n), bool), np.zeros(n, bool)
        joined[first, second] = joined[second, first] = True
        degree = joined.sum(axis=1, dtype=float)
        degree[anchors] = np.inf
        while degree[weakest := degree.argmin()] < min(ndim + 1, n - 1 - loose.sum()):
            degree, loose[weakest] = degree - joined[weakest], True
            degree[weakest] = np.inf
        kept = np.flatnonzero(~loose)
        loose[kept] = _loose_exactly(joined[np.ix_(kept, kept)], ndim, np.searchsorted(kept, anchors))
    loose[anchors] = False
    return np.flatnonzero(loose)
