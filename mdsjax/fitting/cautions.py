"""Warnings about a result that is returned but may mislead."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..data.features import raw_rows
from ..errors import FitWarning, Option
from ..results.fit import Fit
from ..results.fitted_map import FittedMap
from ..results.record import map_of, model_of
from ..solvers import Status

_RESUME = Option("starts", Path("FILE"), "starts=fit")
_ADVICE = {
    Status.MAX_STEPS: (
        "raise ",
        Option("max_steps", spelling="max_steps"),
        ", or go on from this result with ",
        _RESUME,
    ),
    Status.STALLED: ("no step lowers the loss: tol may be below rounding error, or the loss has a kink here",),
}


def _separated(fitted: FittedMap) -> tuple[np.ndarray, float] | None:
    """Groups (n,) between which no dissimilarity is smaller than any within, and the least of those between.

    A monotone transformation can shrink such groups to points.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

    seen, n = fitted.observed, fitted.model.pairs.n
    own = seen.first < n
    first, second, delta = seen.first[own], seen.second[own], seen.delta[own]
    values, ranks = np.unique(delta, return_inverse=True)
    tree = minimum_spanning_tree(coo_array((ranks + 1.0, (first, second)), (n, n))).tocoo()
    for rank in np.unique(tree.data)[::-1][:20].astype(int):
        near = tree.data < rank
        group = connected_components(coo_array((tree.data[near], (tree.row[near], tree.col[near])), (n, n)), False)[1]
        within = delta[group[first] == group[second]]
        if len(within) and np.mean(within > values[rank - 1]) < 0.02:
            return group, float(values[rank - 1])
    return None


def _cause_of_collapse(fitted: FittedMap) -> str:
    model = fitted.model
    if (found := _separated(fitted)) is None:
        return "scale the clusters one by one"
    (group, least), features = found, model.features
    sizes = np.bincount(group)
    alone, unrelated = np.flatnonzero(sizes[group] == 1), least >= fitted.observed.delta.max() * (1 - 1e-9)
    if np.sum(sizes > 1) > 1:
        groups = "; ".join(f"[{model.names(np.flatnonzero(group == k))}]" for k in np.argsort(-sizes)[:4])
        how = "have nothing in common" if unrelated else "are further apart than their own members"
        return f"fit one by one these {len(sizes)} groups, which {how}: {groups}{'; ...' * (len(sizes) > 4)}"
    if (
        features is not None
        and not raw_rows(features, alone if model.landmarks is None else model.landmarks[alone]).any()
    ):
        return f"remove the empty samples {model.names(alone)}"
    if unrelated:
        return f"remove {model.names(alone)}: an empty sample, or an outlier with nothing in common with any other"
    return (
        f"remove the outlier{'s' * (len(alone) > 1)} {model.names(alone)}, further from the rest than any two of those"
    )


def cautions(fit: Fit, status: int, collapsed: bool) -> Iterator[FitWarning]:
    model = model_of(fit)
    if not fit.converged:
        state = f"gradient norm {fit.grad_norm:.1e} after {fit.steps} steps"
        yield FitWarning(f"the best run has not converged ({state}); ", *_ADVICE[Status(status)])
    if len(model.loose):
        yield FitWarning(
            f"the data do not determine where to put {model.names(model.loose)}, which can be moved or mirrored at no "
            f"cost. A point needs {model.freedom + 1} observed pairs, and a group more; add pairs, or lower ",
            Option("ndim", spelling="ndim"),
        )
    yield from map(FitWarning, model.cautions(map_of(fit).pose))
    if collapsed:
        yield FitWarning(
            "the solution is degenerate: the stress is near zero because points have collapsed into clusters. Use ",
            Option("level", "interval"),
            f" or 'ratio', or {_cause_of_collapse(map_of(fit))}",
        )
