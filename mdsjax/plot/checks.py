"""Pictures that check a fit or a search."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..errors import InputError
from ..results.classical import Classical
from ..results.fit import Fit
from ..results.record import map_of, model_of
from ..results.sampling import sample_pairs
from ..solvers.driver import Solution
from ..uncertainty.dimensions import Scree
from .canvas import PLAIN, flat_axes, text_of

_MOST_PAIRS = 30_000


def shepard(fit: Fit, ax: Axes | None = None) -> Axes:
    """Distances against dissimilarities, with the fitted transformation; a sample if there are many pairs."""
    ax = flat_axes(ax)
    delta, disparities, distances, source, whole = sample_pairs(map_of(fit), _MOST_PAIRS)
    many = len(delta) > 2000
    name = "pairs" if whole else f"{len(delta):,} sampled pairs"
    size, alpha = (2, 0.2) if many else (12, 0.6)
    ax.scatter(delta, distances, s=size, alpha=alpha, linewidths=0, rasterized=many, label=name)
    ideal = disparities ** (0.5 / (fit.settings["r"] or 0.5))
    separate = fit.problem.transformation is not None and model_of(fit).groups > 1
    for k in np.unique(source)[:100] if separate else [0]:
        own = np.flatnonzero(source == k) if separate else np.arange(len(delta))
        own = own[np.lexsort((ideal[own], delta[own]))]
        ax.plot(
            delta[own],
            ideal[own],
            color="C3",
            linewidth=0.7 if separate else 1.5,
            label="perfect fit" * int(k == 0),
        )
    ax.set(xlabel="Dissimilarity", ylabel="Distance", title=f"Stress-1 = {fit.stress1:.4f}")
    ax.legend(loc="upper left", frameon=False, markerscale=3 if many else 1)
    return ax


def point_stress(fit: Fit, ax: Axes | None = None, *, most: int = 25) -> Axes:
    """The share of the loss of the `most` worst-fitting objects, from `point_stress` (n,)."""
    ax, n = flat_axes(ax), len(fit.point_stress)
    worst = np.argsort(-fit.point_stress, kind="stable")[:most][::-1]
    ax.barh(np.arange(len(worst)), 100 * fit.point_stress[worst] / (fit.point_stress.sum() or 1))
    ax.set_yticks(np.arange(len(worst)), [text_of(fit.labels[k]) for k in worst], fontsize="small", **PLAIN)
    ax.axvline(100 / n, color="0.3", linestyle=":", label="equal shares")
    ax.set(xlabel="% of the loss", title="" if len(worst) == n else f"The worst {len(worst)} of {n:,} objects")
    ax.legend(loc="lower right")
    return ax


def convergence(solution: Solution | ArrayLike, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The loss above its last value, by step, for a `Solution` with `history=True`, or histories (..., steps)."""
    history = getattr(solution, "history", solution)
    if history is None or hasattr(history, "config"):
        raise InputError("convergence needs a history: use mdsjax.solve(fit.problem, theta, history=True)")
    ax, history = flat_axes(ax), np.atleast_2d(np.asarray(history, float))
    last = history[np.arange(len(history)), np.maximum(np.isfinite(history).sum(axis=1) - 1, 0)]
    excess = np.abs(history - last[:, None])[:200]
    first, *others = ax.plot(np.where(excess > 0, excess, np.nan).T, alpha=1 if len(history) == 1 else 0.3)
    for line in others:
        line.set_color(first.get_color())
    ax.set(
        xlabel="Step",
        ylabel="Distance from the final loss",
        yscale="log" if np.nanmax(excess) > 0 else "linear",
    )
    if label is not None:
        first.set_label(label)
        for text in ax.legend(frameon=False).get_texts():
            text.set(**PLAIN)
    return ax


def minima(fit: Fit, ax: Axes | None = None) -> Axes:
    """Where the starts ended, lowest first, from `start_losses` (starts,). A plateau is one minimum."""
    ax, losses = flat_axes(ax), np.sort(fit.start_losses[np.isfinite(fit.start_losses)])
    ranks = np.arange(1, len(losses) + 1)
    ax.plot(ranks[fit.hits :], losses[fit.hits :], ".", markersize=4, label="other starts")
    ax.plot(
        ranks[: fit.hits],
        losses[: fit.hits],
        ".",
        color="C3",
        label=f"best: {losses[0]:.6g}, {fit.hits} of {len(losses)}",
    )
    ax.set(xlabel="Start, by rank", ylabel="Loss")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="upper left", frameon=False)
    return ax


def scree(result: Scree, ax: Axes | None = None) -> Axes:
    """The `losses` (k,) of `uncertainty.scree` by dimension."""
    if not hasattr(result, "dims"):
        raise InputError("scree draws the result of mdsjax.uncertainty.scree(fit)")
    ax = flat_axes(ax)
    ax.plot(result.dims, result.losses, "o-", clip_on=False)
    ax.set(xlabel="Dimensions", ylabel="Loss", xticks=result.dims, ylim=(0, None))
    return ax


def eigenvalues(result: Classical, ax: Axes | None = None) -> Axes:
    """All eigenvalues (n,) of `classical`. Negative ones show how far the data are from Euclidean."""
    if not hasattr(result, "explained"):
        raise InputError("eigenvalues draws the result of mdsjax.classical")
    ax, values, kept = flat_axes(ax), result.eigenvalues, result.config.shape[1]
    ranks, few = np.arange(1, len(values) + 1), len(values) <= 60
    kinds = {
        f"kept: {result.explained.sum():.1%} of the positive": ((ranks <= kept) & (values > 0), "C0"),
        "other positive": ((ranks > kept) & (values > 0), "0.6"),
        "negative": (values < 0, "C3"),
    }
    for label, (chosen, colour) in kinds.items():
        if chosen.any() and few:
            ax.bar(ranks[chosen], values[chosen], color=colour, label=label)
        elif chosen.any():
            ax.vlines(ranks[chosen], 0, values[chosen], color=colour, linewidth=0.8)
            ax.plot(ranks[chosen], values[chosen], ".", color=colour, markersize=4, label=label)
    ax.axhline(0, color="0.2", linewidth=0.6)
    ax.set(xlabel="Axis", ylabel="Eigenvalue", xscale="linear" if few else "log")
    if few:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="upper right", frameon=False)
    return ax
