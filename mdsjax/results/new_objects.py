"""`Fit.place`: new objects in a fixed map."""

import warnings
from collections.abc import Callable

import numpy as np

from ..core.pairs import MISSING
from ..data.checks import check_range
from ..data.dissimilarities import MatrixLike
from ..data.features import Features
from ..data.labels import Labels, frame_labels, named
from ..data.numbers import Sparse, as_numbers, densified
from ..data.observations import DeltaLike
from ..errors import FitWarning, InputError, Option, some
from ..models.metrics import host_distances
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64
from ..runtime.runner import Runner
from ..runtime.trees import take
from ..search.placement import Rows, Terrain, place_in_blocks
from ..solvers.driver import Stop
from .fitted_map import FittedMap

_STOP = Stop(np.float64(1e-9), np.int32(200))


def _placed(
    fit: FittedMap, points: np.ndarray, rows_at: Callable[[np.ndarray], Rows], count: int, stop: Stop, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    problem, middle, transforms = fit.model.problem, points.mean(axis=0), fit.pose.transforms
    land = Terrain.of(problem, np.tile(points - middle, (problem.pairs.sources, 1)) / problem.length)
    if transforms is not None:
        land = land._replace(metrics=np.repeat((transforms @ transforms.mT).T, len(points), axis=2))
    places, losses = place_in_blocks(runner, land, rows_at, count, stop)
    return places * float(problem.length) + middle, losses


def place_features(fit: FittedMap, rows: np.ndarray, runner: Runner) -> tuple[np.ndarray, np.ndarray]:
    """Places (k, p) and losses (k,) of rows of features, against the objects that were fitted."""
    features = fit.model.features
    if features is None:
        raise InputError("this map was not fitted to Features, so pass dissimilarities to its objects")
    if rows.shape[1] != features.X.shape[1]:
        raise InputError(f"the new objects have {rows.shape[1]} features, the fitted ones {features.X.shape[1]}")
    fitted = (features.X if fit.model.landmarks is None else features.X[fit.model.landmarks]).astype(float)
    curve = fit.curve()

    def rows_at(index: np.ndarray) -> Rows:
        delta = host_distances(rows[index].astype(float), fitted, features.metric)
        if not (finite := np.isfinite(delta).all(axis=1)).all():
            raise InputError(f"the metric gave NaN or infinity for rows {some(index[~finite].tolist())}")
        return Rows((delta if curve is None else np.interp(delta, *curve)) / float(fit.model.pairs.unit), None)

    return _placed(fit, fit.spaces[0], rows_at, len(rows), Stop(1e-7, 100), runner)


def _aligned(values: MatrixLike, labels: Labels, name: str) -> np.ndarray:
    """An array (..., n) with its last axis in the order of `labels`."""
    if isinstance(values, Sparse):
        require_memory(40 * values.shape[0] * values.shape[1], "placing these rows at once", "place them in parts")
        values = densified(values)
    rows, columns = frame_labels(values)
    array = np.asarray(as_numbers(values, name), float)
    columns = rows if array.ndim == 1 else columns
    if columns is None or (isinstance(labels, range) and not all(c in labels for c in columns)):
        if array.ndim == 0 or array.shape[-1] != len(labels):
            raise InputError(f"{name} needs a column for each of the {len(labels)} fitted objects, not {array.shape}")
        return array
    place = {str(label): k for k, label in enumerate(labels)}
    if unknown := [label for label in columns if str(label) not in place]:
        raise InputError(f"{name} has columns that are not fitted objects: {some(unknown)}")
    full = np.full((*array.shape[:-1], len(labels)), np.nan)
    full[..., [place[str(label)] for label in columns]] = array
    return full


def _can_be_mirrored(config: np.ndarray, points: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """For each row of `seen` (k, n), whether those of the `points` span fewer dimensions than the map."""
    spread = np.linalg.eigvalsh(np.atleast_2d(np.cov(config.T)))
    points, shares = points - points.mean(axis=0), seen / seen.sum(axis=1, keepdims=True)
    middles = shares @ points
    products = np.tensordot(shares, points[:, :, None] * points[:, None], 1) - middles[:, :, None] * middles[:, None]
    floor = 1e-11 * spread[-1]
    return np.asarray(np.sum(np.linalg.eigvalsh(products) > floor, axis=1) < np.sum(spread > floor))


@in_float64
def place(
    fit: FittedMap, config: np.ndarray, new_delta: DeltaLike, weights: MatrixLike | None, progress: bool | None
) -> np.ndarray:
    model, runner = fit.model, Runner(progress=progress)
    if isinstance(new_delta, Features):
        if weights is not None:
            raise InputError("weights go with dissimilarities, not with Features")
        return place_features(fit, new_delta.X, runner)[0]
    labels, points = model.labels[model.sides[1]], config[model.sides[1]]
    delta = _aligned(new_delta, labels, "new_delta")
    weight = np.ones(delta.shape) if weights is None else _aligned(weights, labels, "weights")
    sources = model.pairs.sources
    stacked = delta.ndim == 3 and len(delta) == sources
    if weight.shape != delta.shape or not (stacked or (delta.ndim < 3 and sources == 1)):
        wanted = f"({f'{sources}, ' * model.stacked}k, {len(labels)})"
        raise InputError(f"new_delta and its weights must have shape {wanted}, not {delta.shape} and {weight.shape}")
    one_row = delta.ndim == 1
    delta, weight = (x.reshape(sources, -1, len(labels)) for x in (delta, weight))
    names = (None if one_row else frame_labels(new_delta)[0]) or range(delta.shape[1])
    if not len(names):
        return np.zeros((0, model.ndim))
    for name, values in (("new_delta", delta), ("weights", weight)):
        check_range(values, name, lambda _, i, j: f"row {names[i]!r}, object {labels[j]!r}", 1e-10)
    weight = np.where(np.isnan(delta), 0, np.nan_to_num(weight))
    needed = min(model.ndim + 1, len(labels))
    if (few := (weight > 0).any(axis=0).sum(axis=1) < needed).any():
        rows = named(names, few)
        raise InputError(
            f"too few observations in row {rows} of new_delta: {needed} are needed for ", Option("ndim", model.ndim)
        )
    if model.loss == "log" and (zeros := np.argwhere((delta <= 0) & (weight > 0))).size:
        raise InputError(f"the log loss needs positive dissimilarities, but row {names[zeros[0, 1]]!r} has a zero")
    if (flat := _can_be_mirrored(config, points, np.max(weight, axis=0) > 0)).any():
        warnings.warn(
            f"the data do not determine where to put {named(names, flat)}: the objects that each is compared with lie "
            "on one line or plane, so it can be mirrored or turned about them at no cost",
            FitWarning,
            stacklevel=5,
        )
    delta = np.maximum(np.nan_to_num(delta), 0)
    for source in range(sources):
        delta[source] *= model.arrays().get("source_scales", np.ones(sources))[source]
        if (curve := fit.curve(source)) is not None:
            delta[source] = np.interp(delta[source], *curve)
    given = Rows(
        *(np.concatenate(x, axis=1) for x in (np.where(weight > 0, delta / model.pairs.unit, MISSING), weight))
    )
    places = _placed(fit, points, lambda index: take(given, index), len(names), _STOP, runner)[0]
    return places[0] if one_row else places
