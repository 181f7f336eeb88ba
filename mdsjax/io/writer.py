"""Results as JSON."""

import json

import numpy as np

from ..results.fit import Fit
from ..results.record import added_arrays


def as_json(fit: Fit) -> str:
    names = ["loss", "raw_loss", "stress1", "converged", "steps", "hits", "labels", "config", "point_stress"]
    names += ["sources", "saliences", "transforms", "source_losses"] * bool(added_arrays(fit))
    names += ["landmarks"] * (fit.landmarks is not None) + ["settings"]
    return json.dumps({name: getattr(fit, name) for name in names}, default=np.ndarray.tolist)
