"""`load`: a saved result, rebuilt."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import in_float64
from ..core.features import Features, feature_pairs
from ..core.levels import make_level
from ..core.pairs import Pairs
from ..data.dissimilarities import expand_condensed
from ..errors import InputError
from ..models.pairing import listed_pairs, stacked_pairs
from ..models.plain import Task
from . import storage
from .fit import Fit, Minimum, result_for


def _absent(name: str) -> Callable[..., Any]:
    def refuse(*_: Any) -> Any:
        raise InputError(f"this result used a {name} function, which no file holds; pass it: load(path, {name}=...)")

    return refuse


def _restored(label: Any) -> Any:
    return tuple(map(_restored, label)) if isinstance(label, list) else label


def _pairs(saved: dict[str, Any], features: Features | None) -> Pairs:
    meta, delta, weights = saved["meta"], saved.get("delta"), saved.get("weights")
    pairs: Pairs
    if meta["form"] == "features":
        assert features is not None
        fitted = Features(features.X[saved.get("landmarks", slice(None))], features.metric)
        pairs = feature_pairs(fitted, np.float64, np.float64(meta["unit"]))
    elif meta["form"] == "pairs":
        pairs = listed_pairs(saved["first"], saved["second"], saved["delta"], saved["weights"], meta["n"], np.float64)
    elif meta["form"] == "rectangle":
        pairs = stacked_pairs(saved["delta"], weights, np.float64, square=False)
    else:
        delta, weights = (
            None if rows is None else np.stack([expand_condensed(row, meta["n"]) for row in rows])
            for rows in (saved["delta"], weights)
        )
        pairs = stacked_pairs(delta, weights, np.float64)
    return dataclasses.replace(pairs, rounding=np.asarray(meta["rounding"]))


def _rebuilt(saved: dict[str, Any], loss: Any, metric: Any) -> Fit:
    meta, config = saved["meta"], saved["config"]
    settings = meta["settings"]
    labels, sources = (None if meta[key] is None else list(map(_restored, meta[key])) for key in ("labels", "sources"))
    features = None
    if meta["metric"] is not None:
        metric = metric or _absent("metric") if meta["metric"] == "custom" else meta["metric"]
        features = Features(saved["features"], metric, labels=labels)
    task = Task(
        _pairs(saved, features),
        labels or range(len(config)),
        settings["ndim"],
        loss or _absent("loss") if settings["loss"] == "custom" else settings["loss"],
        settings["r"],
        make_level(settings["level"], settings["ties"], settings["degree"], settings["knots"]),
        features=features,
        model=settings["model"],
        rank=settings["rank"] or 0,
        conditionality=settings["conditionality"] or "unconditional",
        sources=sources,
        **{name: saved.get(name) for name in storage.TASK_ARRAYS},
    )
    if config.shape != (len(task.labels), task.ndim) or len(saved.get("landmarks", config)) != task.pairs.n:
        raise ValueError("its arrays do not agree in size")
    configs = saved["minima_configs"]
    minima = [
        Minimum(float(value), int(count), configs[k] if k < len(configs) else None)
        for k, (value, count) in enumerate(zip(saved["minima_losses"], saved["minima_counts"]))
    ]
    return result_for(
        task,
        saved["transforms"] if task.model else None,
        saved["source_losses"] if task.model else None,
        **{name: saved[name] for name in ("config", "start_losses", "point_stress")},
        **{name: meta["result"][name] for name in storage.SCALARS},
        minima=minima,
        settings=settings,
    )


@in_float64
def load(path: str | os.PathLike[str], *, loss: Any = None, metric: Any = None) -> Fit:
    """Read a result that `Fit.save` wrote, or the best so far from a checkpoint. No code is unpickled.

    A file cannot hold a function: pass your own `loss` or `metric` again to place points or diagnose.
    """
    saved = storage.read(path)
    try:
        return _rebuilt(saved, loss, metric)
    except KeyError as error:
        raise storage.damaged(path, f"it lacks {error}") from error
    except (ValueError, TypeError, IndexError) as error:
        raise storage.damaged(path, error) from error
