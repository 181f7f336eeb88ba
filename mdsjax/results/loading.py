"""`load`: a saved result, rebuilt."""

import dataclasses
from typing import Any

import numpy as np

from ..core.levels import make_level
from ..core.losses import LossFunction
from ..core.pairs import Pairs
from ..data.dissimilarities import expand_condensed
from ..data.features import Features, subset
from ..data.labels import Labels
from ..data.observations import Observations
from ..data.options import FilePath, Metric
from ..models.by_options import make_model
from ..models.pairing import pairs_of
from ..runtime.precision import in_float64
from . import storage
from .classical import classical_in
from .contents import FORMS
from .fit import Fit, result_for
from .readings import reading_in
from .record import Minimum
from .stored_features import features_in


def _pairs(saved: storage.Saved, features: Features | None) -> Pairs:
    meta, delta, weights = saved["meta"], saved.get("delta"), saved.get("weights")
    form = {name: form for form, name in FORMS.items()}[meta["form"]]
    ends = (saved["first"], saved["second"]) if form == "list" else ()
    if form == "features" and features is not None:
        features = subset(features, saved["landmarks"]) if "landmarks" in saved else features
        delta = features.X
    elif form == "square":
        delta, weights = (
            None if rows is None else np.stack([expand_condensed(row, meta["n"]) for row in rows])
            for rows in (delta, weights)
        )
    if delta is None:
        raise KeyError("delta")
    data = Observations(form=form, labels=range(meta["n"]), delta=delta, weights=weights, ends=ends, features=features)
    pairs = pairs_of(data, unit=np.asarray(meta["unit"]) if form == "features" else None)
    return dataclasses.replace(pairs, rounding=np.asarray(meta["rounding"]))


def _rebuilt(saved: storage.Saved, loss: LossFunction | None, metric: Metric | None) -> Fit:
    meta, config = saved["meta"], saved["config"]
    settings = meta["settings"]
    labels: Labels | None
    labels, sources = (storage.restored_labels(meta[key]) for key in ("labels", "sources"))
    features = features_in(saved, labels, metric)
    options = settings | {name: saved.get(name) for name in ("external", "fixed", "landmarks", "source_scales")}
    level = make_level(settings["level"], settings["ties"], settings["degree"], settings["knots"])
    options["level"] = dataclasses.replace(level, keeps_zeros=settings.get("keeps_zeros", False))
    options["loss"] = loss or storage.absent_function("loss") if settings["loss"] == "custom" else settings["loss"]
    options["penalty"] = settings.get("penalty") and tuple(settings["penalty"])
    labels = labels or range(len(config))
    model = make_model(_pairs(saved, features), labels=labels, features=features, sources=sources, **options)
    if model.stacked and not {"transforms", "source_losses"} <= saved.keys():
        raise KeyError("transforms")
    if options["penalty"] and "disparities" not in saved:
        raise KeyError("disparities")
    if (
        config.shape != (len(model.labels), model.ndim)
        or len(config if model.landmarks is None else model.landmarks) != model.pairs.n
    ):
        raise ValueError("its arrays do not agree in size")
    configs = saved["minima_configs"]
    minima = [
        Minimum(float(value), int(count), configs[k] if k < len(configs) else None)
        for k, (value, count) in enumerate(zip(saved["minima_losses"], saved["minima_counts"]))
    ]
    return result_for(model, saved | meta["result"] | {"minima": minima, "settings": settings})


@in_float64
def load(path: FilePath, *, loss: LossFunction | None = None, metric: Metric | None = None) -> Any:
    """Read a result of any kind that its `save` wrote, or the best so far from a checkpoint. No code is unpickled.

    A file cannot hold a function: pass your own `loss` or `metric` again to place points or diagnose.
    """
    saved = storage.read(path)
    try:
        kind = saved["meta"].get("kind", "fit")
        if kind == "fit":
            return _rebuilt(saved, loss, metric)
        return classical_in(saved, metric) if kind == "classical" else reading_in(saved)
    except KeyError as error:
        raise storage.damaged(path, f"it lacks {error}") from error
    except (ValueError, TypeError, IndexError) as error:
        raise storage.damaged(path, error) from error
