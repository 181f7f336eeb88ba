"""Nonmetric unfolding on seeds that it was not tuned on, and the sphere."""

import subprocess
import sys
import warnings
from functools import partial

import numpy as np
from common import duration, header, once, row, warm
from scipy.spatial import procrustes
from scipy.spatial.distance import cdist, pdist
from suite import classic

import mdsjax

LEVELS = {
    "Ordinal, the default": {"level": "ordinal"},
    "Ordinal, `linearity=0`": {"level": "ordinal", "linearity": 0},
    "Interval": {"level": "interval"},
}
NEW_PROCESS = "import numpy as np, mdsjax; X = np.random.default_rng(0).normal(size=(42, 2)); "
NEW_PROCESS += "ranks = np.linalg.norm(X[:30, None] - X[30:], axis=2).argsort(1).argsort(1); "
CALLS = {
    "Ordinal unfolding of 30 × 12 ranks": "mdsjax.fit_unfolding(ranks, level='ordinal', conditionality='row')",
    "Arcs among 42 points": "mdsjax.fit(mdsjax.Features(np.c_[X, np.ones(42)], 'cosine'), 3, sphere='arc')",
}


def simulated(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.normal(size=(30, 2)), rng.normal(size=(12, 2))
    noisy = cdist(rows, columns) * np.exp(0.05 * rng.normal(size=(30, 12)))
    return np.vstack([rows, columns]), noisy.argsort(1).argsort(1) + 1


def unfolding():
    header("30 × 12 ranks by row, 20 seeds", "Procrustes error", "Spearman", "First choices", "Median time", "Longest")
    tables = [simulated(seed) for seed in range(1000, 1020)]
    for name, options in LEVELS.items():
        fitted = partial(mdsjax.fit_unfolding, conditionality="row", progress=False, **options)
        fitted(tables[0][1])
        times, fits = zip(*(once(partial(fitted, ranks)) for _, ranks in tables))
        errors = [procrustes(truth, fit.config)[2] ** 0.5 for (truth, _), fit in zip(tables, fits)]
        means = [
            np.mean(errors),
            *(np.mean([fit.indices[key] for fit in fits]) for key in ("spearman", "first_choices")),
        ]
        row(name, *(f"{mean:.3f}" for mean in means), duration(np.median(times)), duration(max(times)))


def spheres():
    header("Sphere", "Loss", "Reference", "Radius", "Time")
    rng = np.random.default_rng(1000)
    cases = {
        "Great circles among 200 places, radius 6371": (
            6371 * np.arccos(1 - pdist(rng.normal(size=(200, 3)), "cosine")),
            3,
            "arc",
            0,
        ),
        "200 points of a plane": (pdist(rng.normal(size=(200, 2))), 3, "arc", 0),
    }
    if (ekman := classic("ekman")) is not None:
        references = {
            (2, "chord"): 0.01751311,
            (2, "arc"): 0.05192642,
            (3, "chord"): 0.00558317,
            (3, "arc"): 0.01688522,
        }
        cases |= {f"Ekman, {kind}s, `ndim={p}`": (ekman, p, kind, loss) for (p, kind), loss in references.items()}
    for name, (delta, ndim, kind, reference) in cases.items():
        timing = warm(partial(mdsjax.fit, delta, ndim, sphere=kind, progress=False), 1)
        row(name, f"{timing.result.loss:.8f}", f"{reference:.8f}", f"{timing.result.radius:.7g}", timing)


def main():
    header("A new process, empty cache", "Whole wait")
    for name, call in CALLS.items():
        line = [sys.executable, "-W", "ignore", "-c", NEW_PROCESS + call]
        row(name, duration(once(lambda line=line: subprocess.check_call(line))[0]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mdsjax.FitWarning)
        unfolding()
        spheres()
