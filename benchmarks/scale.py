"""Large problems, each in a process of its own: time with compilation, and peak resident memory."""

import sys
import warnings

import numpy as np
from common import answer, duration, header, in_new_process, once, row
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import mdsjax

RNG = np.random.default_rng(0)


def features(n):
    return RNG.normal(size=(n, 8)) * 0.6 ** np.arange(8)


def dense(n, **options):
    points = features(n)
    return cdist(points, points), {"starts": "classical"} | options


def planted_sparse(n):
    """30 pairs for each point: to near neighbours and to random others."""
    points = RNG.uniform(size=(n, 2))
    others = np.c_[KDTree(points).query(points, 21)[1][:, 1:], RNG.integers(n, size=(n, 22))]
    keys = np.unique(np.minimum(others, np.arange(n)[:, None]) * n + np.maximum(others, np.arange(n)[:, None]))
    first, second = divmod(RNG.choice(keys[keys // n != keys % n], 30 * n, replace=False), n)
    delta = np.linalg.norm(points[first] - points[second], axis=1)
    return sparse.coo_array((delta, (first, second)), (n, n)), {"starts": "classical"}


WORK = {
    "Dense, classical start, n = {:,}": (10_000, dense),
    "{:,} starts at n = 1,000": (1000, lambda count: dense(1000, starts=count)),
    "Sparse, planted, 30n pairs, n = {:,}": (100_000, planted_sparse),
    "`Features`, all pairs, 10 steps, n = {:,}": (
        30_000,
        lambda n: (mdsjax.Features(features(n)), {"starts": "classical", "max_steps": 10}),
    ),
    "`Features`, 500 landmarks, n = {:,}": (1_000_000, lambda n: (mdsjax.Features(features(n)), {"landmarks": 500})),
    "`TrustRegion`, n = {:,}": (2000, lambda n: dense(n, solver="trust_region", tol=1e-12)),
}


def main():
    header("Work", "Time", "Peak memory", "Stress", "At one tenth of the size")
    for name, (size, _) in WORK.items():
        full, tenth = (in_new_process(__file__, name, part) for part in (size, size // 10))
        small = f"{duration(tenth['seconds'])}, {tenth['gigabytes']:.2f} GB"
        row(name.format(size), duration(full["seconds"]), f"{full['gigabytes']:.2f} GB", f"{full['loss']:.3g}", small)


if __name__ == "__main__":
    delta, options = WORK[sys.argv[1]][1](int(sys.argv[2]))
    warnings.simplefilter("ignore" if "max_steps" in options else "error", mdsjax.FitWarning)
    seconds, fit = once(lambda: mdsjax.fit(delta, progress=False, **options))
    answer(seconds=seconds, loss=fit.loss)
