"""Very many objects: fit some, place the rest, and estimate the loss from pairs that neither step saw."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ..data.features import Features, prepared_rows, recipe_of
from ..data.observations import DeltaLike
from ..errors import InputError, Option, whole_number
from ..models.metrics import host_paired
from ..models.orientation import principal_rotation
from ..results.fit import Fit
from ..results.new_objects import place_features
from ..results.record import Minimum, map_of, model_of
from ..runtime.runner import Runner
from .measures import kruskal

_HELD_OUT = 200_000


def choose_landmarks(landmarks: ArrayLike, features: DeltaLike, ndim: int, seed: int) -> np.ndarray | None:
    """Sorted positions; None when they would be all the objects."""
    if not isinstance(features, Features):
        raise InputError(Option("landmarks"), " needs mdsjax.Features(X), from which any dissimilarity can be computed")
    n = features.X.shape[0]
    if np.ndim(landmarks) == 0:
        count = whole_number("landmarks", landmarks, ndim + 1)
        chosen = np.random.default_rng(seed).choice(n, min(count, n), replace=False)
    else:
        chosen = np.asarray(landmarks)
        valid = chosen.ndim == 1 and chosen.dtype.kind in "iu" and ((chosen >= 0) & (chosen < n)).all()
        if not valid or len(np.unique(chosen)) != len(chosen) or len(chosen) <= ndim:
            raise InputError(f"landmarks must be a number, or at least {ndim + 1} distinct positions below {n}")
    return None if len(chosen) == n else np.sort(chosen)


def extended(fit: Fit, features: Features, landmarks: np.ndarray, seed: int, runner: Runner) -> Fit:
    """From the fit of the landmarks to a fit of all objects."""
    n, problem = features.X.shape[0], fit.problem
    others = np.setdiff1d(np.arange(n), landmarks)
    config, misfit = np.empty((n, fit.config.shape[1])), np.empty(n)
    config[landmarks], misfit[landmarks] = fit.config, fit.point_stress * len(landmarks) / 2
    config[others], misfit[others] = place_features(map_of(fit), features, others, runner)

    rng, pool = np.random.default_rng([seed, 1]), others if len(others) > 10 else np.arange(n)
    count = min(_HELD_OUT, 10**7 // features.X.shape[1])
    first = rng.integers(len(pool), size=count)
    first, second = pool[first], pool[(first + rng.integers(1, len(pool), size=count)) % len(pool)]
    delta = host_paired(prepared_rows(features, first), prepared_rows(features, second), recipe_of(features).kernel)
    first, second, delta = (column[~np.isnan(delta)] for column in (first, second, delta))
    delta = delta if (curve := map_of(fit).curve()) is None else np.interp(delta, *curve)
    distance = model_of(fit).apart(np.linalg.norm(config[first] - config[second], axis=1), fit.config)
    pair_loss, unit = problem.pair_loss, problem.pairs.unit
    target = pair_loss.target(delta / unit)
    mean = float(np.mean(pair_loss.value(target, (distance * float(problem.radius / problem.length)) ** 2)))
    baseline = float(np.mean(pair_loss.baseline(target)))
    loss = mean / (baseline if 0 < baseline < np.inf else 1)

    config -= config.mean(axis=0) * model_of(fit).centred
    labels = features.labels or range(n)
    model = dataclasses.replace(model_of(fit), labels=labels, features=features, landmarks=landmarks)
    return dataclasses.replace(
        fit,
        config=config @ principal_rotation(config),
        loss=loss,
        raw_loss=mean * float(pair_loss.raw_factor(unit)) * n * (n - 1) / 2,
        stress1=float(kruskal(delta @ distance, delta @ delta, distance @ distance, np.sum((delta - distance) ** 2))),
        point_stress=loss * misfit / (misfit.sum() or 1),
        minima=[Minimum(minimum.loss, minimum.count, None) for minimum in fit.minima],
        _model=model,
    )
