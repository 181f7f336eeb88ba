"""Varied problems on which the search is judged."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path
from scipy.spatial import ConvexHull, Delaunay
from scipy.spatial.distance import pdist, squareform
from sklearn import datasets
from sklearn.preprocessing import normalize, scale

import mdsjax


class Case(NamedTuple):
    delta: np.ndarray
    weights: np.ndarray | None = None
    ndim: int = 2


def classic(name):
    """A matrix from the folder named by MDSJAX_REFERENCE_DATA, or None."""
    folder = os.environ.get("MDSJAX_REFERENCE_DATA")
    if not folder:
        return None
    return np.genfromtxt(Path(folder) / "data" / f"{name}.csv", delimiter=",")[1:, 1:]


def between(features, metric="euclidean"):
    return squareform(pdist(features, metric))


def paths(edges):
    return shortest_path(edges, directed=False, unweighted=True)


def inverse_power(delta, power):
    return np.divide(1, delta**power, out=np.zeros_like(delta), where=delta > 0)


def problems(seed=0):
    rng = np.random.default_rng(seed)
    wine, iris = scale(datasets.load_wine().data), datasets.load_iris().data
    cancer, digits = scale(datasets.load_breast_cancer().data), datasets.load_digits().data
    spanning = paths(minimum_spanning_tree(np.triu(rng.random((150, 150)), 1)))
    ring = np.roll(np.eye(120), 1, axis=1) + np.roll(np.eye(120), 2, axis=1) + (rng.random((120, 120)) < 0.002)
    cube = np.array([[(k >> bit) & 1 for bit in range(6)] for k in range(64)])
    observed = squareform(rng.random(178 * 177 // 2) < 0.3).astype(float)
    cases = {
        "De Gruijter": Case(mdsjax.datasets.gruijter().matrix),
        "iris": Case(between(iris)),
        "iris, cityblock": Case(between(iris, "cityblock")),
        "wine": Case(between(wine)),
        "wine, cosine": Case(between(wine, "cosine")),
        "wine, 70% missing": Case(between(wine), observed),
        "wine, 1-D": Case(between(wine), ndim=1),
        "diabetes, chebyshev": Case(between(datasets.load_diabetes().data, "chebyshev")),
        "breast cancer": Case(between(cancer)),
        "digits 500": Case(between(digits[:500])),
        "digits 300, cityblock": Case(between(digits[500:800], "cityblock")),
        "digits 300, 3-D": Case(between(digits[800:1100]), ndim=3),
        "digits 200, 1/δ": Case(between(digits[-200:]), inverse_power(between(digits[-200:]), 1)),
        "tree": Case(spanning),
        "tree, 1/δ²": Case(spanning, inverse_power(spanning, 2)),
        "small world, 1/δ²": Case(paths(ring), inverse_power(paths(ring), 2)),
        "6-cube": Case(between(cube, "cityblock")),
    }
    for name in ("ekman", "morse", "wish", "kinship", "eurodist"):
        if (delta := classic(name)) is not None:
            cases[name.capitalize()] = Case(delta)
    if "Morse" in cases:
        cases["Morse, 1-D"] = Case(cases["Morse"].delta, ndim=1)
    return cases


def stress(config, delta, weights=None):
    """Normalised stress, in NumPy."""
    target = squareform(delta, checks=False)
    w = 1 if weights is None else squareform(weights, checks=False)
    return np.sum(w * (target - pdist(config)) ** 2) / np.sum(w * target**2)


def _graph(first, second):
    n = max(np.max(first), np.max(second)) + 1
    delta = paths(coo_array((np.ones(len(first)), (first, second)), (n, n)).tocsr())
    return Case(delta, inverse_power(delta, 2))


def tree(rng, n, extra=0, preferential=False):
    """Each vertex joins an earlier one, chosen evenly or by its degree; then `extra` random edges."""
    ends = [0]
    for vertex in range(1, n):
        ends += [vertex, ends[rng.integers(len(ends))] if preferential else rng.integers(vertex)]
    return _graph(*np.vstack([np.reshape(ends[1:], (-1, 2)), rng.integers(n, size=(extra, 2))]).T)


def small_world(rng, n, reach, shortcuts):
    ring = [np.stack([np.arange(n), (np.arange(n) + k + 1) % n]) for k in range(reach)]
    return _graph(*np.hstack([*ring, rng.integers(n, size=(2, shortcuts))]))


def rewired_ring(rng, n, reach, share):
    """Watts and Strogatz's small world, in which shortcuts replace edges. The ring itself stays."""
    first, step = np.tile(np.arange(n), reach), np.repeat(np.arange(reach), n) + 1
    moved = (rng.random(len(first)) < share) & (step > 1)
    return _graph(first, np.where(moved, rng.integers(n, size=len(first)), (first + step) % n))


def grid(shape, wrapped=False):
    vertices = np.arange(np.prod(shape)).reshape(shape)
    sides = [np.moveaxis(vertices, axis, 0) for axis in range(len(shape))]
    edges = [(side, np.roll(side, 1, axis=0)) if wrapped else (side[1:], side[:-1]) for side in sides]
    return _graph(*np.hstack([np.reshape(edge, (2, -1)) for edge in edges]))


def triangulation(points):
    corners = Delaunay(points).simplices if points.shape[1] == 2 else ConvexHull(points).simplices
    return _graph(corners.ravel(), np.roll(corners, 1, axis=1).ravel())


def clusters(rng, n, count, dimensions, uneven=False):
    shares = rng.dirichlet(np.full(count, 1.5)) if uneven else None
    member, spread = rng.choice(count, n, p=shares), rng.uniform(0.5, 1.5, count) if uneven else np.ones(count)
    features = 2 * rng.normal(size=(count, dimensions))[member] + spread[member, None] * rng.normal(
        size=(n, dimensions)
    )
    return Case(between(features))


def large_problems(held_out):
    """By name, functions that make them. The search was tuned on those that are not held out."""
    rng = np.random.default_rng
    if not held_out:
        return {
            "12 clusters": lambda: clusters(rng(0), 1000, 12, 30),
            "tree": lambda: tree(rng(0), 1000),
            "small world": lambda: small_world(rng(0), 1000, 2, 60),
            "grid": lambda: grid((25, 40)),
            "box": lambda: grid((10, 10, 12)),
            "noise": lambda: Case(between(rng(0).normal(size=(1200, 12)))),
            "tree with 200 more edges": lambda: tree(rng(0), 2000, 200),
            "small world, large": lambda: small_world(rng(1), 2500, 3, 300),
            "12 clusters, large": lambda: clusters(rng(1), 5200, 12, 30),
            "preferential tree": lambda: tree(rng(102), 1000, preferential=True),
            "preferential tree with 100 more edges": lambda: tree(rng(106), 3000, 100, preferential=True),
            "Delaunay mesh": lambda: triangulation(rng(103).random((1100, 2))),
            "torus mesh": lambda: grid((30, 50), wrapped=True),
            "small world, few shortcuts": lambda: small_world(rng(104), 1500, 4, 25),
            "small world, many shortcuts": lambda: small_world(rng(107), 4000, 2, 800),
        }
    return {
        "7 uneven clusters": lambda: clusters(rng(101), 1000, 7, 20, uneven=True),
        "tree with 30 more edges": lambda: tree(rng(202), 1200, 30),
        "mesh of a Gaussian cloud": lambda: triangulation(rng(203).normal(size=(1300, 2))),
        "rewired ring": lambda: rewired_ring(rng(204), 1400, 3, 0.02),
        "three-way torus": lambda: grid((9, 12, 15), wrapped=True),
        "digits": lambda: Case(between(datasets.load_digits().data)),
        "mesh on a sphere": lambda: triangulation(normalize(rng(105).normal(size=(2000, 3)))),
        "preferential tree, large": lambda: tree(rng(206), 2600, preferential=True),
        "rewired ring, large": lambda: rewired_ring(rng(207), 3500, 4, 0.03),
        "25 uneven clusters": lambda: clusters(rng(108), 10_000, 25, 15, uneven=True),
    }


def small_held_out():
    rng = np.random.default_rng(200)
    counts = rng.poisson(np.exp(1 + rng.normal(size=(60, 3)) @ rng.normal(size=(3, 40)) / 2))
    return {
        "counts": Case(between(counts, "braycurtis")),
        "presences": Case(between(rng.random((45, 30)) < 0.4, "jaccard")),
        "uniform dissimilarities": Case(squareform(rng.uniform(1, 2, 30 * 29 // 2))),
        "heavy tails": Case(between(rng.standard_t(3, (140, 6)))),
        "5 uneven clusters": clusters(rng, 250, 5, 10, uneven=True),
        "15 uneven clusters, 3-D": clusters(rng, 400, 15, 12, uneven=True)._replace(ndim=3),
        "preferential tree": tree(rng, 200, preferential=True),
        "mesh on a sphere": triangulation(normalize(rng.normal(size=(160, 3)))),
        "torus": grid((9, 14), wrapped=True),
        "S-curve, 1-D": Case(between(datasets.make_s_curve(90, random_state=0)[0]), ndim=1),
    }
