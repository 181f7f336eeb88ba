"""Results as JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

_READINGS = {
    "variables": ("r2", "p_value", "directions", "centroids", "counts"),
    "species": ("labels", "config"),
    "comparison": ("correlation", "p_value", "residuals"),
    "asymmetry": ("share", "drift"),
}


def _plain(value: object) -> object:
    """JSON has no NaN."""
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _names(result: Any) -> list[str]:
    if hasattr(result, "correction"):
        return ["labels", "config", "correction", "constant", "eigenvalues", "explained", "goodness_of_fit"]
    names = ["loss", "raw_loss", "stress1", "converged", "steps", "hits", "labels", "config", "point_stress"]
    names += ["sources", "saliences", "transforms", "source_losses"] * (getattr(result, "transforms", None) is not None)
    rare = ("landmarks", "radius", "penalized_stress", "indices")
    return [*names, *(name for name in rare if getattr(result, name, None) is not None), "settings"]


def as_json(result: Any, readings: Mapping[str, object]) -> str:
    fields = {name: getattr(result, name) for name in _names(result)}
    fields |= {kind: {name: getattr(found, name) for name in _READINGS[kind]} for kind, found in readings.items()}
    return json.dumps(_plain(fields))
