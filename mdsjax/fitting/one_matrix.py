"""`fit`: one matrix of dissimilarities."""

from typing import Any, get_args

import jax
import numpy as np
from jax.sharding import Mesh
from numpy.typing import ArrayLike

from ..core.levels import make_level
from ..core.losses import LossOption
from ..data.dissimilarities import MatrixLike
from ..data.features import Features, subset
from ..data.maps import MapLike
from ..data.observations import DeltaLike, Observations, observe, weighting_in
from ..data.options import FilePath, Knots, LevelName, SphereName, Ties
from ..data.restrictions import ByObject, FixedLike, checked_external, checked_fixed
from ..errors import InputError, Option, choose, positive_number
from ..models.building import checked_ndim
from ..models.by_options import make_model
from ..models.pairing import usable_pairs
from ..models.plain import Model
from ..results.fit import Fit
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64
from ..runtime.runner import Runner
from ..solvers.by_name import SolverOption
from .facing import checked_target, facing
from .landmarks import choose_landmarks, extended
from .pipeline import SearchOptions, fit_model
from .starting import Starts


def model_for(
    data: Observations, ndim: int, external: ByObject | None = None, fixed: FixedLike | None = None, **fields: Any
) -> Model:
    ndim = checked_ndim(ndim, len(data.labels))
    if fields["sphere"] is not None:
        choose("sphere", fields["sphere"], get_args(SphereName))
        if ndim < 2:
            raise InputError(Option("sphere"), " needs ", Option("ndim", 2), " for a circle, or 3 for a globe")
    if fields["radius"] is not None:
        fields["radius"] = positive_number("radius", fields["radius"])
        if fields["sphere"] is None:
            raise InputError(Option("radius"), " belongs to ", Option("sphere"))
    external, held = checked_external(external, data.labels, ndim), checked_fixed(fixed, data.labels, ndim)
    anchors = () if held is None else np.flatnonzero(np.isfinite(held[:, 0]))
    pairs = usable_pairs(data, fields["loss"], np.float64, anchors)
    return make_model(
        pairs, labels=data.labels, features=data.features, ndim=ndim, external=external, fixed=held, **fields
    )


@in_float64
def fit(
    delta: DeltaLike,
    ndim: int = 2,
    *,
    weights: MatrixLike | None = None,
    loss: LossOption = "stress",
    r: float | None = None,
    threshold: float | None = None,
    level: LevelName = "ratio",
    ties: Ties = "primary",
    degree: int = 2,
    knots: Knots = 2,
    starts: Starts = "auto",
    effort: float = 1,
    solver: SolverOption = None,
    seed: int = 0,
    tol: float | None = None,
    max_steps: int | None = None,
    external: ByObject | None = None,
    fixed: FixedLike | None = None,
    landmarks: ArrayLike | None = None,
    align_to: MapLike | None = None,
    sphere: SphereName | None = None,
    radius: float | None = None,
    symmetrize: bool = False,
    progress: bool | None = None,
    mesh: Mesh | None = None,
    checkpoint: FilePath | None = None,
) -> Fit:
    """Find points (n, ndim) whose distances match the dissimilarities `delta`.

    delta: square (n, n) or condensed (n(n−1)/2,) in SciPy's order; a DataFrame; `Dissimilarities`; a
        SciPy sparse matrix, whose stored entries are the observed pairs; or `Features`. NaN is missing.
    weights: shaped as `delta`, and aligned by label if both have labels; or "sammon" (1/δ) or "elastic" (1/δ²).
    loss: "stress", "rstress" with the power `r`, "sstress", "log", "huber", or an elementwise JAX function of
        (delta, d).
    threshold: for "huber", the residual, in the units of `delta`, beyond which a pair counts as a gross error; by
        default 5% of the median dissimilarity.
    level: "ratio", "interval", "ordinal" with `ties` "primary", "secondary" or "tertiary", or "spline"
        with `degree` and `knots` (a number of interior knots, or their positions).
    starts: "auto" (a global search; `effort` prolongs it), "classical", a number of random
        starts, configurations (n, ndim) or (k, n, ndim), or an earlier result. `seed` fixes the draws.
    solver: an object from `mdsjax.solvers` or its name in snake case; LBFGS by default.
    tol, max_steps: a run stops at this gradient norm in θ (1e-8) or number of steps (10,000, or 2,000
        for large problems).
    external: E (n, q); the configuration is restricted to E·R.
    fixed: known coordinates, as {label: point}, a DataFrame, or (n, ndim) with NaN rows for free points.
    landmarks: with `Features`, fit this many objects, or those at these positions, and place the rest.
    sphere: put the points on a circle (ndim=2) or a globe (3), and fit their "arc" or "chord" distances. Its `radius`
        is estimated unless given.
    align_to: a result or coordinates; the map is rotated and reflected to face as that does, by the labels they share.
    symmetrize: average an asymmetric matrix instead of refusing it.
    progress: force the progress bar on or off; by default it appears on long runs.
    mesh: a `jax.sharding.Mesh` to share the work; all local accelerators by default.
    checkpoint: a file that records finished starts, so that the same call can resume.

    Raises `InputError` for bad input, and `Interrupted`, which holds the best so far, on Ctrl-C.
    Warns with `FitWarning` if the best run has not converged, or the data do not determine the map.
    """
    options = SearchOptions.among(locals())
    if isinstance(delta, jax.core.Tracer) or isinstance(weights, jax.core.Tracer):
        raise InputError("fit runs on the host and cannot be traced; use mdsjax.embed or mdsjax.solve")
    everything = chosen = None
    if landmarks is not None:
        if any(option is not None for option in (weights, external, fixed)):
            raise InputError(Option("landmarks"), " cannot be combined with weights, external or fixed")
        chosen = choose_landmarks(landmarks, delta, checked_ndim(ndim, 2**31), seed)
    if isinstance(delta, Features):
        # A copy, so that the result does not change when the caller's array does.
        everything = subset(delta)
        delta = everything if chosen is None else subset(everything, chosen)
    data = observe(delta, weights, symmetrize, require_memory)
    scaling = {"loss": loss, "r": r, "threshold": threshold, "level": make_level(level, ties, degree, knots)}
    model = model_for(
        data, ndim, external, fixed, weighting=weighting_in(weights), sphere=sphere, radius=radius, **scaling
    )
    del data
    if align_to is not None and model.anchored:
        raise InputError(Option("align_to"), " cannot be combined with fixed points, which say how the map faces")
    everyone = model.labels if everything is None else everything.labels or range(everything.X.shape[0])
    target = None if align_to is None else checked_target(align_to, everyone, model.ndim)

    def complete(result: Fit, runner: Runner) -> Fit:
        if chosen is not None and everything is not None:
            result = extended(result, everything, chosen, seed, runner)
        return facing(result, target)

    return fit_model(model, options, complete)
