"""`align_to=`: turning a map to face the same way as another."""

import dataclasses

import numpy as np

from ..data.labels import Labels
from ..data.maps import MapLike, labelled_map
from ..errors import InputError, Option, some
from ..results.fit import Fit


def checked_target(target: MapLike, labels: Labels, ndim: int) -> np.ndarray:
    """Coordinates (n, ndim) in the order of `labels`, centred; zero for the objects that the target lacks."""
    config, own = labelled_map(target, "align_to")
    config = np.pad(config, ((0, 0), (0, ndim)))[:, :ndim]
    if own is None or isinstance(labels, range):
        if len(config) != len(labels):
            raise InputError(Option("align_to"), f" has {len(config)} points for {len(labels)} objects; label both")
        return np.asarray(config - config.mean(axis=0))
    place = {str(label): k for k, label in enumerate(own)}
    rows = np.array([place.get(str(label), -1) for label in labels])
    if (shared := rows >= 0).sum() < min(ndim + 1, len(labels)):
        unknown = some([label for label, known in zip(labels, shared) if not known])
        raise InputError(Option("align_to"), f" needs {ndim + 1} labels in common with the data, but lacks {unknown}")
    return np.where(shared[:, None], config[rows] - config[rows[shared]].mean(axis=0), 0)


def facing(fit: Fit, target: np.ndarray | None) -> Fit:
    """Rotated and reflected about the origin, and neither moved nor scaled."""
    if target is None:
        return fit

    def turned(config: np.ndarray) -> np.ndarray:
        left, _, right = np.linalg.svd(config.T @ target)
        return np.asarray(config @ left @ right)

    minima = [one if one.config is None else dataclasses.replace(one, config=turned(one.config)) for one in fit.minima]
    return dataclasses.replace(fit, config=turned(fit.config), minima=minima)
