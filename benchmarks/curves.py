"""Stress against time on the 1797 digits. Every point is a whole, warm call with its own budget."""

import warnings
from pathlib import Path

import numpy as np
from common import once, sgd_peer
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.spatial.distance import squareform
from sklearn.datasets import load_digits
from sklearn.manifold import MDS
from suite import between, stress

import mdsjax

PICTURE = Path(__file__).parent.parent / "docs" / "stress-against-time.png"


def main():
    delta = between(load_digits().data)
    condensed = squareform(delta)
    methods = {
        "mdsjax, classical start (max_steps)": (
            lambda steps: mdsjax.fit(delta, starts="classical", max_steps=steps, progress=False).config,
            [8, 15, 30, 60, 200],
        ),
        "mdsjax, default search (effort)": (
            lambda effort: mdsjax.fit(delta, effort=effort, progress=False).config,
            [1, 2, 4],
        ),
        "scikit-learn, classical start (max_iter)": (
            lambda steps: MDS(init="classical_mds", metric="precomputed", max_iter=steps, eps=1e-9).fit_transform(
                delta
            ),
            [25, 50, 100, 200, 400],
        ),
    }
    if s_gd2 := sgd_peer():
        weights = np.ones_like(condensed)
        methods["s_gd2 (epochs)"] = (
            lambda epochs: s_gd2.mds_direct(
                len(delta), condensed, weights, s_gd2.default_schedule(weights, t_max=epochs), random_seed=0
            ),
            [8, 15, 30, 60, 120],
        )
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    ax = figure.add_subplot(xscale="log", xlabel="Seconds", ylabel="Stress", title="1797 digits in two dimensions")
    with warnings.catch_warnings(action="ignore", category=mdsjax.FitWarning):
        for name, (run, budgets) in methods.items():
            for budget in budgets if name.startswith("mdsjax") else []:
                run(budget)
            timed = [once(lambda budget=budget, run=run: run(budget)) for budget in budgets]
            ax.plot([seconds for seconds, _ in timed], [stress(config, delta) for _, config in timed], "o-", label=name)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    figure.savefig(PICTURE, dpi=110)
    print(f"\nwrote docs/{PICTURE.name}")
