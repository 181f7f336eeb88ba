"""What a saved `Fit` holds: data and results in the user's terms, and nothing of the inner layout."""

import numpy as np

from ..data.options import Form
from ..models.plain import Model
from .record import Record, added_arrays, model_of
from .storage import Saved, plain_labels
from .stored_features import with_features

FORMS: dict[Form, str] = {"square": "condensed", "rectangle": "rectangle", "list": "pairs", "features": "features"}


SCALARS = ("loss", "raw_loss", "stress1", "converged", "steps", "grad_norm", "hits")


def data_contents(model: Model) -> Saved:
    """The arrays that hold the data, and under "meta" what describes them."""
    pairs, features = model.pairs, model.features
    saved: Saved = model.arrays() | pairs.exported()
    meta = saved["meta"] = {"form": FORMS[pairs.form], "n": pairs.n, "rounding": float(pairs.rounding), "metric": None}
    if features is not None:
        with_features(saved, features)
    if pairs.form == "features":
        meta["unit"] = float(pairs.unit)
    meta |= {"labels": plain_labels(model.labels), "sources": plain_labels(model.sources)}
    return saved


def contents(fit: Record) -> Saved:
    saved = data_contents(model_of(fit))
    saved["meta"] |= {"settings": fit.settings, "result": {name: getattr(fit, name) for name in SCALARS}}
    saved |= {"config": fit.config, "start_losses": fit.start_losses, "point_stress": fit.point_stress}
    saved |= added_arrays(fit)
    if (features := model_of(fit).features) is not None:
        saved["meta"]["columns"] = plain_labels(features.columns)
    saved["minima_losses"] = np.array([minimum.loss for minimum in fit.minima], float)
    saved["minima_counts"] = np.array([minimum.count for minimum in fit.minima], np.int64)
    configs = [minimum.config for minimum in fit.minima if minimum.config is not None]
    saved["minima_configs"] = np.array(configs, float).reshape(-1, *fit.config.shape)
    return saved
