"""Data, and independent NumPy versions of what the library computes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

import mdsjax

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())
INPUTS, CASES = REFERENCE["inputs"], REFERENCE["cases"]
PARTIES = mdsjax.datasets.gruijter()
GRUIJTER = PARTIES.matrix
NORMALISED = GRUIJTER / np.linalg.norm(squareform(GRUIJTER))
EQUAL4 = squareform(np.full(6, 6**-0.5))
SHAPES = {name: np.array(INPUTS[name]) for name in ("square", "triangle", "line")}
TRIANGLES = {
    "square": lambda i, j: True,
    "lower": lambda i, j: j <= i,
    "strict lower": lambda i, j: j < i,
    "upper": lambda i, j: j >= i,
    "strict upper": lambda i, j: j > i,
}


def check(case, **found):
    """Every expected figure of a reference case, within the case's own tolerance."""
    expected, tolerance = CASES[case]["expected"], CASES[case]["tolerance"]
    for name, value in expected.items():
        allowed = tolerance[name] if isinstance(tolerance, dict) else tolerance
        assert np.shape(found[name]) == np.shape(value), f"{case}: {name}"
        assert np.all(np.abs(np.asarray(found[name]) - value) <= allowed), f"{case}: {name} {found[name]} != {value}"


def cases(prefix):
    return [name for name in CASES if name.startswith(prefix)]


def between(points):
    return squareform(pdist(points))


def planted(n, ndim=2, noise=0.0, seed=0):
    """Points and their distances, each multiplied by log-normal noise."""
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(n, ndim))
    return points, squareform(pdist(points) * np.exp(noise * rng.normal(size=n * (n - 1) // 2)))


def random_weights(n, seed=0):
    return squareform(np.random.default_rng(seed).uniform(0.2, 3, n * (n - 1) // 2))


def with_missing(delta, share, seed=0):
    gone = squareform(np.random.default_rng(seed).random(len(delta) * (len(delta) - 1) // 2) < share)
    return np.where(gone, np.nan, delta)


def numpy_loss(config, delta, weights=None, loss="stress", r=None):
    d, delta = pdist(config), squareform(delta, checks=False)
    w = np.ones(len(d)) if weights is None else squareform(weights, checks=False)
    seen = ~np.isnan(delta)
    d, delta, w = d[seen], delta[seen], w[seen]
    if loss == "log":
        return w @ np.log(delta / d) ** 2 / w.sum()
    target, fitted = (delta**2, d**2) if loss == "sstress" else (delta, d ** (2 * (r or 0.5)))
    return w @ (target - fitted) ** 2 / (w @ target**2)


def torgerson(delta, ndim=2):
    centring = np.eye(len(delta)) - 1 / len(delta)
    values, vectors = np.linalg.eigh(-centring @ delta**2 @ centring / 2)
    return (vectors * np.sqrt(np.abs(values)))[:, ::-1][:, :ndim]


def slope(function, at, direction, step=1e-5):
    """A central difference."""
    return (function(at + step * direction) - function(at - step * direction)) / (2 * step)


def steps_until(history, change):
    """The papers' stopping rule: the first step that changes the loss by less than `change`."""
    history = np.asarray(history)[np.isfinite(history)]
    small = np.flatnonzero(np.abs(np.diff(history)) < change)
    steps = small[0] + 1 if len(small) else len(history) - 1
    return steps, history[steps]


def optimally_scaled(config, delta):
    d = pdist(config)
    return config * (d @ squareform(delta)) / (d @ d)


def approx(expected, *tolerances, **options):
    """`pytest.approx`, which cannot take JAX arrays."""
    return pytest.approx(np.asarray(expected, float).tolist(), *tolerances, **options)


def meadows(n=20, species=15, seed=0):
    """Counts of species with Gaussian niches along two gradients, and the samples' variables."""
    rng = np.random.default_rng(seed)
    places, niches = rng.uniform(-1, 1, (n, 2)), rng.uniform(-1.2, 1.2, (species, 2))
    counts = rng.poisson(0.1 + 70 * np.exp(-1.5 * np.sum((places[:, None] - niches) ** 2, axis=2)))
    labels = [f"s{k}" for k in range(n)]
    soil = {"water": places[:, 0] + 0.2 * rng.normal(size=n), "pH": 6 + places[:, 1], "noise": rng.normal(size=n)}
    soil["site"] = np.array(["dry", "mid", "wet"])[np.digitize(places[:, 0], [-0.3, 0.3])]
    return pd.DataFrame(counts, labels, [f"sp{k}" for k in range(species)]), pd.DataFrame(soil, labels)
