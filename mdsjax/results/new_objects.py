"""`Fit.place`: new objects in a fixed map."""

import warnings
from collections.abc import Callable
from typing import cast

import numpy as np

from ..core.pairs import MISSING, unmask
from ..data.checks import check_range
from ..data.dissimilarities import MatrixLike
from ..data.features import Features, prepared_rows
from ..data.labels import Labels, frame_labels, named
from ..data.new_rows import against_objects, like_fitted, to_fitted
from ..data.observations import POWERS, DeltaLike, weighting_in
from ..data.options import Weighting
from ..errors import FitWarning, InputError, Option
from ..models.metrics import host_distances
from ..models.plain import Model
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64
from ..runtime.runner import Runner
from ..runtime.trees import concatenate, take, to_numpy
from ..search.placement import Rows, Terrain, place_in_blocks, place_newcomers
from ..solvers.driver import Stop
from .fitted_map import FittedMap

_STOP = Stop(np.float64(1e-9), np.int32(200))


def _placed(
    fit: FittedMap, points: np.ndarray, rows_at: Callable[[np.ndarray], Rows], count: int, stop: Stop, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    problem, middle, transforms = fit.model.problem, points.mean(axis=0), fit.pose.transforms
    if fit.model.places_by_itself:
        parts = []
        for index in np.array_split(np.arange(count), -(-count * len(points) // 2**22)):
            newcomers = fit.model.newcomers(points, *unmask(*rows_at(index)))
            parts.append(place_newcomers(runner, *newcomers, Stop(stop.tol, np.int32(200 * fit.model.patience))))
        return to_numpy(cast(tuple[np.ndarray, np.ndarray], concatenate(parts)))
    land = Terrain.of(problem, np.tile(points - middle, (problem.pairs.sources, 1)) / problem.length)
    if transforms is not None:
        land = land._replace(metrics=np.repeat((transforms @ transforms.mT).T, len(points), axis=2))
    places, losses = place_in_blocks(runner, land, rows_at, count, stop)
    return places * float(problem.length) + middle, losses


def _weights_by_rule(model: Model, delta: np.ndarray, weighting: Weighting | None) -> np.ndarray:
    """A new object that equals a fitted one is held to it."""
    relative = np.maximum(delta / float(model.pairs.unit), 1e-6)
    return np.where(np.isnan(delta), 0, 1.0 if weighting is None else relative ** -POWERS[weighting])


def _require_enough(seen: np.ndarray, names: Labels, model: Model) -> None:
    needed = min(model.freedom + 1, seen.shape[1])
    if (few := seen.sum(axis=1) < needed).any():
        lack = f"too few observations in row {named(names, few)} of new_delta: {needed} are needed for "
        raise InputError(lack, Option("ndim", model.ndim))


def place_features(fit: FittedMap, new: Features, chosen: np.ndarray, runner: Runner) -> tuple[np.ndarray, np.ndarray]:
    """Places (k, p) and losses (k,) of the `chosen` rows, which are prepared as the fitted ones."""
    model, curve = fit.model, fit.curve()
    fitted = prepared_rows(cast(Features, model.features), slice(None) if model.landmarks is None else model.landmarks)
    names = new.labels or range(new.X.shape[0])

    def rows_at(index: np.ndarray) -> Rows:
        delta = to_fitted(new, chosen[index], fitted, host_distances)
        delta = delta if model.source_scales is None else delta * model.source_scales[0]
        weights = _weights_by_rule(model, delta, model.weighting) if model.weighting else None
        if np.isnan(delta.min()):
            _require_enough(~np.isnan(delta), [names[k] for k in chosen[index]], model)
        delta = (delta if curve is None else np.interp(delta, *curve)) / float(model.pairs.unit)
        return Rows(np.nan_to_num(delta, copy=False, nan=MISSING), weights)

    return _placed(fit, fit.spaces[0], rows_at, len(chosen), Stop(1e-7, 100), runner)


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
        return place_features(fit, like_fitted(new_delta, model.features), np.arange(new_delta.X.shape[0]), runner)[0]
    labels, points = model.labels[model.sides[1]], config[model.sides[1]]
    delta = against_objects(new_delta, labels, "new_delta", require_memory)
    if weights is None or isinstance(weights, str):
        weight = _weights_by_rule(model, delta, weighting_in(weights) or model.weighting)
    else:
        weight = against_objects(weights, labels, "weights", require_memory)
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
    _require_enough(np.max(weight, axis=0) > 0, names, model)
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
