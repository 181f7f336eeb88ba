"""Varied problems on which the search is judged."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path
from scipy.spatial.distance import pdist, squareform
from sklearn import datasets
from sklearn.preprocessing import scale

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
    tree = paths(minimum_spanning_tree(np.triu(rng.random((150, 150)), 1)))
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
        "tree": Case(tree),
        "tree, 1/δ²": Case(tree, inverse_power(tree, 2)),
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
