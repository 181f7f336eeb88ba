"""Maps that come from anywhere: a result, an array, a DataFrame or a file of coordinates."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, some
from .features import Features, raw_rows
from .labels import Labels, frame_labels, named, positions, unique_labels
from .numbers import HasConfig, Table, as_numbers

MapLike = HasConfig | ArrayLike | Features


def labelled_map(given: MapLike, name: str) -> tuple[np.ndarray, Labels | None]:
    """Finite coordinates (n, p), and their labels unless those only count the rows."""
    values: object
    if isinstance(given, Features):
        values, labels = raw_rows(given), given.labels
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


def rows_for(labels: Labels | None, n: int, own: Labels | None, size: int, name: str) -> np.ndarray:
    """Where the n objects of a map stand among the `size` rows of a table: by label if both have labels."""
    if labels is None and own is not None and set(map(str, own)) == set(map(str, range(n))):
        labels = range(n)
    if labels is None or own is None:
        if size != n:
            raise InputError(f"{name} has {size} rows for {n} objects, and both need labels to be aligned")
        return np.arange(n)
    wanted = set(map(str, labels))
    if wanted < set(map(str, unique_labels(own, name))):
        extra = [label for label in own if str(label) not in wanted]
        warnings.warn(f"{name} has rows that are not in the map, and are left out: {some(extra)}", stacklevel=3)
        return positions([*labels, *extra], own, name)[:n]
    return positions(labels, own, name)
