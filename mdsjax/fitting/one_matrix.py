"""`fit`: one matrix of dissimilarities."""

import dataclasses
import os
from typing import Any

import numpy as np

from ..core.arrays import in_float64, is_traced
from ..core.features import Features
from ..core.levels import make_level
from ..core.losses import make_loss
from ..data.restrictions import checked_external, checked_fixed
from ..errors import InputError
from ..models.building import checked_ndim
from ..models.pairing import check_usable, read_data
from ..models.plain import Task
from ..results.fit import Fit
from .landmarks import choose_landmarks, extended
from .pipeline import Options, run_task


@in_float64
def fit(
    delta: Any,
    ndim: int = 2,
    *,
    weights: Any = None,
    loss: Any = "stress",
    r: float | None = None,
    level: str = "ratio",
    ties: str = "primary",
    degree: int = 2,
    knots: Any = 2,
    starts: Any = "auto",
    effort: float = 1,
    solver: Any = None,
    seed: int = 0,
    tol: float | None = None,
    max_steps: int | None = None,
    external: Any = None,
    fixed: Any = None,
    landmarks: Any = None,
    symmetrize: bool = False,
    progress: bool | None = None,
    mesh: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Fit:
    """Find points (n, ndim) whose distances match the dissimilarities `delta`.

    delta: square (n, n) or condensed (n(n−1)/2,) in SciPy's order; a DataFrame; `Dissimilarities`; a
        SciPy sparse matrix, whose stored entries are the observed pairs; or `Features`. NaN is missing.
    weights: shaped as `delta`, and aligned by label if both have labels.
    loss: "stress", "rstress" with the power `r`, "sstress", "log", or an elementwise JAX function of
        (delta, d).
    level: "ratio", "interval", "ordinal" with `ties` "primary", "secondary" or "tertiary", or "spline"
        with `degree` and `knots` (a number of interior knots, or their positions).
    starts: "auto" (a global search; `effort` multiplies its budget), "classical", a number of random
        starts, configurations (n, ndim) or (k, n, ndim), or an earlier result. `seed` fixes the draws.
    solver: an object from `mdsjax.solvers` or its name in snake case; LBFGS by default.
    tol, max_steps: a run stops at this gradient norm in θ (1e-8) or number of steps (10,000, or 2,000
        for large problems).
    external: E (n, q); the configuration is restricted to E·R.
    fixed: known coordinates, as {label: point}, a DataFrame, or (n, ndim) with NaN rows for free points.
    landmarks: with `Features`, fit this many objects, or those at these positions, and place the rest.
    symmetrize: average an asymmetric matrix instead of refusing it.
    progress: force the progress bar on or off; by default it appears on long runs.
    mesh: a `jax.sharding.Mesh` to share the work; all local accelerators by default.
    checkpoint: a file that records finished starts, so that the same call can resume.

    Raises `InputError` for bad input, and `Interrupted`, which holds the best so far, on Ctrl-C.
    Warns with `FitWarning` if the best run has not converged.
    """
    options = Options(starts, solver, seed, effort, tol, max_steps, progress, mesh, checkpoint)
    if is_traced(delta if hasattr(delta, "aval") else None, weights if hasattr(weights, "aval") else None):
        raise InputError("fit runs on the host and cannot be traced; use mdsjax.embed or mdsjax.solve")
    everything, chosen = delta, None
    if landmarks is not None:
        if any(option is not None for option in (weights, external, fixed)):
            raise InputError("landmarks= cannot be combined with weights, external or fixed")
        chosen = choose_landmarks(landmarks, delta, checked_ndim(ndim, 2**31), seed)
    if isinstance(delta, Features):
        # A copy, so that the result does not change when the caller's array does.
        everything = delta = Features(delta.X.copy(), delta.metric, labels=delta.labels)
        if chosen is not None:
            names = [delta.labels[i] for i in chosen] if delta.labels else chosen
            delta = Features(delta.X[chosen], delta.metric, labels=names)
    data = read_data(delta, weights, symmetrize=symmetrize, dtype=np.float64)
    ndim = checked_ndim(ndim, data.pairs.n)
    make_loss(loss, r, data.pairs.unit)
    if external is not None and fixed is not None:
        raise InputError("external and fixed cannot be combined")
    external, fixed = checked_external(external, data.labels, ndim), checked_fixed(fixed, data.labels, ndim)
    check_usable(data, loss, () if fixed is None else np.flatnonzero(np.isfinite(fixed[:, 0])))
    task = Task(
        *data,
        ndim,
        loss,
        None if r is None else float(r),
        make_level(level, ties, degree, knots),
        external,
        fixed,
    )
    task = dataclasses.replace(task, features=delta if isinstance(delta, Features) else None)
    if chosen is None:
        return run_task(task, options)
    return run_task(task, options, lambda partial, runner: extended(partial, everything, chosen, seed, runner))
