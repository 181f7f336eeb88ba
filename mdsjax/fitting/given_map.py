"""`evaluate`: scoring a map that was made elsewhere."""

import dataclasses

import numpy as np

from ..core.arrays import Array, divide, xp
from ..core.levels import make_level
from ..core.losses import LossOption
from ..core.problem import Problem
from ..data.dissimilarities import MatrixLike
from ..data.features import Features, subset
from ..data.labels import positions
from ..data.maps import MapLike, labelled_map
from ..data.observations import DeltaLike, observe, weighting_in
from ..data.options import Knots, LevelName, SphereName, Ties
from ..errors import InputError
from ..models.evaluation import evaluated
from ..models.pairing import with_matrix
from ..models.plain import Model, Pose
from ..results.fit import Fit
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64
from ..runtime.programs import run_compiled
from ..solvers.driver import Solution, Status
from .one_matrix import model_for
from .pipeline import result_of_runs

_STATIONARY = 1e-6


def _best_size(problem: Problem, theta: Array) -> Array:
    """The multiple of the map that fits its disparities best."""
    loss, points = problem.pair_loss, problem.points(theta)
    if loss.homogeneous:
        sums = problem.sweep(lambda t, w, q: ((w * t * loss.fitted(q), w * loss.fitted(q) ** 2), w), points)
        return divide(*sums.totals) ** (0.5 / loss.r)
    excess = problem.sweep(lambda t, w, q: (w * (t - loss.fitted(q)), w), points).totals
    return xp.exp(excess / problem.weight_sum)


def _in_units_of(model: Model, config: np.ndarray) -> Model:
    """Above the ratio level the size of a map means nothing, so the data are brought to the size that it has."""
    size = float(evaluated(_best_size, model.problem, model.theta(Pose(config))))
    factor, level = size ** (-2 * (model.r or 0.5)) if size > 0 else 1.0, model.level
    if isinstance(level.knots, tuple):
        level = dataclasses.replace(level, knots=tuple(knot * factor for knot in level.knots))
    pairs = dataclasses.replace(model.pairs, unit=np.asarray(model.pairs.unit * factor))
    return dataclasses.replace(model, pairs=pairs, level=level, source_scales=np.array([factor]))


def _gradient(problem: Problem, theta: Array) -> Array:
    return problem.value_and_grad(theta)[1]


@in_float64
def evaluate(
    delta: DeltaLike,
    config: MapLike,
    *,
    weights: MatrixLike | None = None,
    loss: LossOption = "stress",
    r: float | None = None,
    threshold: float | None = None,
    level: LevelName = "ratio",
    ties: Ties = "primary",
    degree: int = 2,
    knots: Knots = 2,
    sphere: SphereName | None = None,
    symmetrize: bool = False,
) -> Fit:
    """A `Fit` of the map `config` (n, p), which is not moved: its loss, Stress-1, diagnosis, plots and new points.

    `config` is a result or coordinates, aligned by label if both have labels. At the ratio level `loss` is that of the
    map at the size given; `stress1`, and at the other levels everything, is free of its size. `converged` says whether
    the map is stationary. The options are those of `fit`.
    """
    points, own = labelled_map(config, "config")
    data = observe(subset(delta) if isinstance(delta, Features) else delta, weights, symmetrize, require_memory)
    if own is not None and not isinstance(data.labels, range):
        points = points[positions(data.labels, own, "config")]
    if len(points) != len(data.labels):
        raise InputError(f"config has {len(points)} points for {len(data.labels)} objects")
    if not np.ptp(points, axis=0).any():
        raise InputError("all the points of config coincide")
    if sphere is not None and np.ptp(lengths := np.linalg.norm(points, axis=1)) > 1e-3 * lengths.mean():
        raise InputError(
            f"config is not on a sphere about the origin: its radii run from {lengths.min():g} to {lengths.max():g}"
        )
    scaling = make_level(level, ties, degree, knots)
    data = data if level == "ratio" else with_matrix(data)
    model = model_for(
        data,
        points.shape[1],
        weighting=weighting_in(weights),
        loss=loss,
        r=r,
        threshold=threshold,
        level=scaling,
        sphere=sphere,
        radius=None,
    )
    model = model if level == "ratio" else _in_units_of(model, points)
    theta = model.theta(Pose(points))
    norm = np.linalg.norm(run_compiled(_gradient, model.problem, theta))
    status = Status.CONVERGED if norm <= _STATIONARY else Status.MAX_STEPS
    ends = Solution(theta[None], np.zeros(1), np.array([norm]), np.zeros(1, int), np.array([status.value]))
    fit = result_of_runs(model, model, ends, model.settings() | {"starts": "evaluated"})[0]
    return dataclasses.replace(fit, config=points, start_losses=np.array([fit.loss]), minima=[])
