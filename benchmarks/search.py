"""The default search where it was not tuned: community data, large problems, and how often it misses."""

import csv
import os
import shutil
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
from common import duration, header, once, row, sgd_peer
from scipy.spatial.distance import pdist, squareform
from suite import classic, large_problems, problems, small_held_out, stress

import mdsjax

META_MDS = """
suppressMessages(library(vegan))
x <- read.csv(commandArgs(TRUE)[1], row.names = 1)
run <- function(seed) {
  set.seed(seed)
  c(system.time(fit <- metaMDS(x, autotransform = FALSE, trace = 0))[["elapsed"]], fit$stress)
}
runs <- sapply(0:10, run)[, -1]
cat(median(runs[1, ]), max(runs[2, ]))
"""


def data_file(name):
    return Path(os.environ["MDSJAX_REFERENCE_DATA"]) / "data" / f"{name}.csv"


def fits(function, seeds):
    """The median time of warm calls, and their results."""
    function(seed=0, progress=False)
    times, results = zip(*(once(lambda seed=seed: function(seed=seed, progress=False)) for seed in range(seeds)))
    return np.median(times), results


def communities():
    header("Ordinal, raw Bray-Curtis", "Worst Stress-1 of 10 seeds", "Time", "metaMDS: worst", "Time", "Our time")
    for name in ("dune", "varespec", "bci"):
        table = classic(name)
        seconds, results = fits(lambda X=table, **o: mdsjax.fit(pdist(X, "braycurtis"), level="ordinal", **o), 10)
        peer = ["not installed", "", ""]
        if shutil.which("Rscript"):
            done = subprocess.run(["Rscript", "-e", META_MDS, data_file(name)], capture_output=True, text=True)
            if not done.returncode:
                theirs, worst = map(float, done.stdout.split())
                peer = [f"{worst:.7f}", duration(theirs), f"{seconds / theirs:.2f}×"]
        row(name, f"{max(fit.stress1 for fit in results):.7f}", duration(seconds), *peer)


def titre_distances():
    with open(data_file("h3_titres")) as file:
        logs = np.log2(
            [[float(cell) if cell.isdecimal() else np.nan for cell in row[1:]] for row in csv.reader(file)][1:]
        )
    return np.nanmax(logs, axis=0) - logs


def titres():
    seconds, results = fits(partial(mdsjax.fit_unfolding, titre_distances()), 10)
    losses = [fit.raw_loss for fit in results]
    header("Unfolding", "Raw stress, seed 0", "Best and worst of 10 seeds", "Time")
    row("H3 titres", f"{losses[0]:.2f}", f"{min(losses):.2f}, {max(losses):.2f}", duration(seconds))


def large(held_out, s_gd2):
    header(f"Large, {'held out' if held_out else 'tuned on'}", "n", "Stress", "Time", "s_gd2", "Time", "Faster by")
    for name, make in large_problems(held_out).items():
        delta, weights, _ = make()
        seconds, (fit,) = fits(partial(mdsjax.fit, delta, weights=weights), 1)
        peer = ["", "", ""]
        if s_gd2:
            condensed = squareform(delta)
            w = np.ones_like(condensed) if weights is None else squareform(weights)
            theirs, config = once(partial(s_gd2.mds_direct, len(delta), condensed, w, random_seed=0))
            peer = [f"{stress(config, delta, weights):.7f}", duration(theirs), f"{theirs / seconds:.1f}×"]
        label = name + ", 1/δ²" * (weights is not None)
        row(label, f"{len(delta):,}", f"{stress(fit.config, delta, weights):.7f}", duration(seconds), *peer)


def misses():
    """The best known minimum is the lowest of these seeds and of a search with four times the effort."""
    header("Small problems", "Fits", "Above the best known", "By over 0.01%", "By over 0.1%", "Worst")
    for name, cases in {"Tuned on": problems(), "Held out": small_held_out()}.items():
        excess = []
        for delta, weights, ndim in cases.values():
            options = [{"seed": seed} for seed in range(4)] + [{"seed": 9, "effort": 4}]
            losses = np.array([mdsjax.fit(delta, ndim, weights=weights, progress=False, **o).loss for o in options])
            excess += list(losses[:-1] / losses.min() - 1)
        shares = (f"{np.mean(np.array(excess) > margin):.0%}" for margin in (1e-6, 1e-4, 1e-3))
        row(name, len(excess), *shares, f"{max(excess):.2%}")


def main():
    if os.environ.get("MDSJAX_REFERENCE_DATA"):
        communities()
        titres()
    else:
        print("MDSJAX_REFERENCE_DATA is unset; the community data and the titres are left out")
    large(True, sgd_peer())
    misses()
