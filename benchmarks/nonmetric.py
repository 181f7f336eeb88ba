"""Ordinal MDS beside scikit-learn and vegan, and individual differences by number of sources."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from common import duration, header, once, row, warm
from scipy.optimize import isotonic_regression
from scipy.spatial.distance import pdist, squareform
from sklearn.datasets import load_digits
from sklearn.manifold import MDS
from suite import between

import mdsjax

VEGAN = """
suppressMessages(library(vegan))
d <- as.dist(as.matrix(read.table("delta.txt")))
cat(system.time(fit <- monoMDS(d, y = cmdscale(d, 2), k = 2, weakties = TRUE))[["elapsed"]])
write.table(fit$points, "config.txt", row.names = FALSE, col.names = FALSE)
"""


def stress1(config, delta, ties):
    d, delta = pdist(config), squareform(delta)
    if ties == "primary":
        d = d[np.lexsort((d, delta))]
        fitted = isotonic_regression(d).x
    else:
        _, tie, counts = np.unique(delta, return_inverse=True, return_counts=True)
        fitted = isotonic_regression(np.bincount(tie, d) / counts, weights=counts).x[tie]
    return np.sqrt(np.sum((d - fitted) ** 2) / (d @ d))


def vegan(delta):
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "delta.txt", delta)
        done = subprocess.run(["Rscript", "-e", VEGAN], cwd=folder, capture_output=True, text=True)
        return None if done.returncode else (float(done.stdout), np.loadtxt(Path(folder) / "config.txt"))


def race(peer, delta, ties, seconds, config):
    def until(tol):
        return mdsjax.fit(delta, level="ordinal", ties=ties, starts="classical", tol=tol, progress=False)

    goal, compiling = stress1(config, delta, ties), warm(lambda: until(1), 1).compiling
    tol = next((tol for tol in np.geomspace(1e-2, 1e-8, 31) if stress1(until(tol).config, delta, ties) <= goal), 1e-8)
    ours = warm(lambda: until(tol), 5)._replace(compiling=compiling)
    reached = f"{stress1(ours.result.config, delta, ties):.5f} against {goal:.5f}"
    row(f"500 digits, {ties} ties, against {peer}", ours, duration(seconds), f"{seconds / ours.seconds:.1f}×", reached)


def sources(count):
    rng = np.random.default_rng(0)
    config = rng.normal(size=(50, 2))
    deltas = [pdist(config * rng.uniform(0.5, 1.5, 2)) * rng.lognormal(0, 0.1, 1225) for _ in range(count)]
    ours = warm(lambda: mdsjax.fit_individual(deltas, starts="classical"), 5)
    row(count, ours, ours.result.steps, duration(ours.seconds / count))


def main():
    delta = between(load_digits().data[:500])
    header("Ordinal, classical start, to the peer's Stress-1", "mdsjax", "Peer", "Faster by", "Stress-1")
    peer = MDS(metric_mds=False, init="classical_mds", metric="precomputed")
    race("scikit-learn", delta, "secondary", *once(lambda: peer.fit_transform(delta)))
    if found := vegan(delta):
        race("vegan's monoMDS", delta, "primary", *found)
    else:
        print("R with vegan is not installed; its row is left out")
    header("Sources (INDSCAL, n = 50)", "Time", "Steps", "Per source")
    for count in (20, 50, 100, 200):
        sources(count)
