"""Maps that come from anywhere: a result, an array, a DataFrame or a file of coordinates."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .features import Features
from .labels import Labels, frame_labels, named, unique_labels
from .numbers import HasConfig, Table, as_numbers

MapLike = HasConfig | ArrayLike | Features


def labelled_map(given: MapLike, name: str) -> tuple[np.ndarray, Labels | None]:
    """Finite coordinates (n, p), and their labels unless those only count the rows."""
    values: object
    if isinstance(given, Features):
        values, labels = given.X, given.labels
    elif isinstance(given, HasConfig) and not isinstance(given, Table):
        values, labels = given.config, getattr(given, "labels", None)
    else:
        values, labels = given, frame_labels(given)[0]
    config = np.array(as_numbers(values, name), float)
    config = config[:, None] if config.ndim == 1 else config
    if config.ndim != 2 or not config.size:
        raise InputError(f"{name} must be a result or coordinates (n, p), not an array of shape {config.shape}")
    if not (finite := np.isfinite(config).all(axis=1)).all():
        raise InputError(f"{name} has NaN or infinite coordinates for {named(labels or range(len(config)), ~finite)}")
    return config, None if labels is None or list(labels) == list(range(len(config))) else unique_labels(labels, name)
