"""`Fit.place`: new objects in a fixed map."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arrays import Array, in_float64, pytree, static
from ..core.features import Features, Metric, distances
from ..core.problem import Problem
from ..data.checks import Labels, as_numbers, check_range, frame_labels, named
from ..data.dissimilarities import is_sparse
from ..errors import InputError, some
from ..runtime.memory import require_memory
from ..runtime.runner import Runner
from ..search.placement import Terrain, place_one, terrain
from ..solvers.driver import Solution, Stop

if TYPE_CHECKING:
    from .fit import Fit

_STOP = Stop(np.float64(1e-9), np.int32(200))
frozen = jax.jit(Problem.frozen)


class Observed(NamedTuple):
    """The observed pairs of a fit, in the user's units. Points are numbered source after source."""

    first: np.ndarray
    second: np.ndarray
    delta: np.ndarray
    disparities: np.ndarray
    weights: np.ndarray


def transformation_curve(fit: "Fit", source: int = 0) -> tuple[np.ndarray, np.ndarray] | None:
    """The fitted transformation as a broken line. Beyond the data it goes on in proportion."""
    if fit._task.level.name == "ratio":
        return None
    seen = fit._observed
    own = seen.first // fit._task.pairs.n == source if fit._task.groups > 1 else slice(None)
    knots, tie = np.unique(seen.delta[own], return_inverse=True)
    heights = np.bincount(tie, (seen.weights * seen.disparities)[own]) / np.bincount(tie, seen.weights[own])
    start = [0.0] if knots[0] > 0 else []
    return np.r_[start, knots, 1e9 * knots[-1]], np.r_[start, heights, 1e9 * heights[-1]]


def _terrain(fit: "Fit", points: np.ndarray) -> tuple[Terrain, np.ndarray]:
    problem, middle = fit.problem, points.mean(axis=0)
    anchors = (points - middle) / float(problem.length)
    return terrain(problem.pair_loss, problem.radius, problem.norm / problem.weight_sum, jnp.asarray(anchors)), middle


@pytree
class _FeatureMap:
    terrain: Terrain
    features: Array
    curve: tuple[Array, Array] | None
    unit: Array
    metric: Metric = static()


@jax.jit
def _place_by_features(known: _FeatureMap, row: Array) -> Solution:
    delta = distances(row[None], known.features, metric=known.metric)[0]
    delta = delta if known.curve is None else jnp.interp(delta, *known.curve)
    return place_one((known.terrain, Stop(1e-7, 100)), (delta / known.unit, jnp.ones_like(delta)))


def place_features(fit: "Fit", rows: np.ndarray, runner: Runner) -> tuple[np.ndarray, np.ndarray]:
    """Places (k, p) and losses (k,) of rows of features, against the objects that were fitted."""
    features = fit._task.features
    if features is None:
        raise InputError("this map was not fitted to Features, so pass dissimilarities to its objects")
    if rows.shape[1] != features.X.shape[1]:
        raise InputError(f"the new objects have {rows.shape[1]} features, the fitted ones {features.X.shape[1]}")
    land, middle = _terrain(fit, fit._spaces()[0])
    fitted = features.X if fit.landmarks is None else features.X[fit.landmarks]
    known = _FeatureMap(land, fitted.astype(float), transformation_curve(fit), fit._task.pairs.unit, features.metric)
    ends = runner.map(_place_by_features, known, rows.astype(float), len(fitted), "placing", longest=1024)
    if not np.isfinite(ends.loss).all():
        raise InputError(f"the metric gave NaN or infinity for rows {named(range(len(rows)), ~np.isfinite(ends.loss))}")
    return ends.theta * float(fit.problem.length) + middle, ends.loss


def _aligned(values: Any, labels: Labels, name: str) -> np.ndarray:
    """An array (..., n) with its last axis in the order of `labels`."""
    if is_sparse(values):
        require_memory(40 * values.shape[0] * values.shape[1], "placing these rows at once", "place them in parts")
        entries = values.tocoo()
        values = np.full(entries.shape, np.nan)
        values[entries.coords] = entries.data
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


@in_float64
def place(fit: "Fit", new_delta: Any, weights: Any, progress: bool | None) -> np.ndarray:
    task, runner = fit._task, Runner(progress=progress)
    if isinstance(new_delta, Features):
        if weights is not None:
            raise InputError("weights go with dissimilarities, not with Features")
        return place_features(fit, new_delta.X, runner)[0]
    labels, points = task.labels[task.pairs.rows :], fit.config[task.pairs.rows :]
    delta = _aligned(new_delta, labels, "new_delta")
    weight = np.ones(delta.shape) if weights is None else _aligned(weights, labels, "weights")
    sources = task.pairs.sources if task.model is not None else 1
    stacked = delta.ndim == 3 and len(delta) == sources
    if weight.shape != delta.shape or not (stacked or (delta.ndim < 3 and sources == 1)):
        wanted = f"({'' if task.model is None else f'{sources}, '}k, {len(labels)})"
        raise InputError(f"new_delta and its weights must have shape {wanted}, not {delta.shape} and {weight.shape}")
    one_row = delta.ndim == 1
    delta, weight = (x.reshape(sources, -1, len(labels)) for x in (delta, weight))
    names = (None if one_row else frame_labels(new_delta)[0]) or range(delta.shape[1])
    if not len(names):
        return np.zeros((0, task.ndim))
    for name, values in (("new_delta", delta), ("weights", weight)):
        check_range(values, name, lambda _, i, j: f"row {names[i]!r}, object {labels[j]!r}", 1e-10)
    weight = np.where(np.isnan(delta), 0, np.nan_to_num(weight))
    needed = min(task.ndim + 1, len(labels))
    if (few := (weight > 0).any(axis=0).sum(axis=1) < needed).any():
        rows = named(names, few)
        raise InputError(f"too few observations in row {rows} of new_delta: {needed} are needed for ndim={task.ndim}")
    if task.loss == "log" and (zeros := np.argwhere((delta <= 0) & (weight > 0))).size:
        raise InputError(f"the log loss needs positive dissimilarities, but row {names[zeros[0, 1]]!r} has a zero")
    delta = np.maximum(np.nan_to_num(delta), 0)
    for source in range(sources):
        delta[source] *= 1 if task.source_scales is None else task.source_scales[source]
        if (curve := transformation_curve(fit, source)) is not None:
            delta[source] = np.interp(delta[source], *curve)
    land, middle = _terrain(fit, np.tile(points, (sources, 1)))
    if (transforms := getattr(fit, "transforms", None)) is not None:
        land = land._replace(metrics=np.repeat((transforms @ transforms.mT).T, len(points), axis=2))
    items = tuple(np.concatenate(x, axis=1) for x in (delta / task.pairs.unit, weight))
    ends = runner.map(place_one, (land, _STOP), items, sources * len(points), "placing", longest=64)
    places = ends.theta * float(fit.problem.length) + middle
    return places[0] if one_row else places
