"""Classical scaling and permutation tests beside their peers, and Huber's threshold on noisy data."""

import shutil
import subprocess
import sys
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from common import duration, header, once, row, warm
from scipy.spatial import procrustes
from scipy.spatial.distance import pdist, squareform

import mdsjax

PCOA = {
    "mdsjax": ("mdsjax", "import mdsjax", "mdsjax.classical(D).config"),
    "mdsjax, with all eigenvalues": ("mdsjax", "import mdsjax", "(r := mdsjax.classical(D)).config + 0 * r.explained"),
    "scikit-learn `ClassicalMDS`": (
        "sklearn", "from sklearn.manifold import ClassicalMDS", "ClassicalMDS(metric='precomputed').fit_transform(D)",
    ),
    "scikit-bio `pcoa(dimensions=2)`": (
        "skbio", "import skbio", "skbio.stats.ordination.pcoa(skbio.DistanceMatrix(D), dimensions=2).samples",
    ),
    "The same with `method='fsvd'`, approximate": (
        "skbio", "import skbio", "skbio.stats.ordination.pcoa(skbio.DistanceMatrix(D), 'fsvd', 2, seed=0).samples",
    ),
}  # fmt: skip
TIMED = """
import sys, time, warnings, numpy as np
{}
warnings.simplefilter("ignore")
D = np.load(sys.argv[1])
for _ in range(2):
    began = time.perf_counter()
    config = np.asarray({})
    print(time.perf_counter() - began, np.sum(config**2))
"""
VEGAN = """
suppressMessages(library(vegan))
x <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
env <- data.frame(x[, 5:14], f = factor(x[, 15]))
timed <- function(f) median(replicate(3, system.time(f())[["elapsed"]]))
cat(timed(function() envfit(x[, 1:2], env)), timed(function() protest(x[, 1:2], x[, 3:4])))
"""


def classical(folder, n=5000):
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(1 + rng.normal(size=(n, 5)) @ rng.normal(size=(5, 60)) / 2))
    np.save(path := folder / "delta.npy", squareform(pdist(counts, "braycurtis")))
    header(f"PCoA of Bray-Curtis, n = {n:,}", "New process", "Warm", "Against ours", "Sum of the two eigenvalues")
    ours = None
    for name, (package, imports, call) in PCOA.items():
        if not find_spec(package):
            row(name, "not installed", "", "", "")
            continue
        line = [sys.executable, "-c", TIMED.format(imports, call), path]
        whole, output = once(partial(subprocess.check_output, line, text=True))
        again, total = map(float, output.split()[-2:])
        ours = ours or (whole - again, again)
        ratios = f"{(whole - again) / ours[0]:.1f}×, {again / ours[1]:.1f}×"
        row(name, duration(whole - again), duration(again), ratios, f"{total:.6f}")


def permutations(folder):
    header("999 permutations", "`variables`, 10 and a factor", "`envfit`", "`compare`", "`protest`")
    for n in (24, 500, 5000):
        rng = np.random.default_rng(n)
        table = np.column_stack([rng.normal(size=(n, 14)), rng.integers(4, size=n)])
        np.savetxt(path := folder / "table.csv", table, delimiter=",")
        fitted = warm(partial(mdsjax.interpret.variables, table[:, :2], table[:, 4:], factors=[10])).seconds
        compared = warm(partial(mdsjax.interpret.compare, table[:, :2], table[:, 2:4])).seconds
        peers = ["not installed"] * 2
        if shutil.which("Rscript"):
            done = subprocess.run(["Rscript", "-e", VEGAN, path], capture_output=True, text=True)
            times = zip(map(float, done.stdout.split()), (fitted, compared))
            peers = [f"{duration(theirs)}, {theirs / ours:.1f}×" for theirs, ours in times] or peers
        row(f"n = {n:,}", duration(fitted), peers[0], duration(compared), peers[1])


def thresholds():
    header("Noise, gross errors", "Least squares", "Huber, default", "Huber, 20% of the median", "Set aside by default")
    for noise, share in ((0, 0.04), (0.05, 0), (0.05, 0.04), (0.2, 0), (0.2, 0.04)):
        figures = []
        for seed in range(100, 110):
            rng = np.random.default_rng(seed)
            points = rng.uniform(size=(30, 2))
            delta = pdist(points) * np.exp(noise * rng.normal(size=435)) + 3 * (rng.random(435) < share)
            huber = {"loss": "huber"}
            fits = [mdsjax.fit(delta, **o) for o in ({}, huber, huber | {"threshold": 0.2 * np.median(delta)})]
            aside = np.mean(np.abs(delta - pdist(fits[1].config)) > fits[1].settings["threshold"])
            figures.append([*(procrustes(points, fit.config)[2] ** 0.5 for fit in fits), aside])
        *errors, aside = np.mean(figures, axis=0)
        row(f"{noise:.0%}, {share:.0%}", *(f"{error:.4f}" for error in errors), f"{aside:.0%}")
    delta = pdist(np.random.default_rng(0).normal(size=(2000, 3)))
    problems = [mdsjax.make_problem(delta.astype(np.float32), loss=loss) for loss in ("stress", "huber")]
    plain, robust = (warm(partial(p.value_and_grad, mdsjax.classical_start(p)), 25).seconds for p in problems)
    print(f"\nA pass of Huber's loss at n = 2,000 takes {robust / plain:.2f} times as long as one of stress.")


def main():
    with tempfile.TemporaryDirectory() as folder:
        classical(Path(folder))
        permutations(Path(folder))
    thresholds()
