"""Procrustes alignment."""

import numpy as np
from numpy.typing import ArrayLike

from ..data.numbers import as_numbers
from ..errors import InputError


def procrustes(
    config: ArrayLike, target: ArrayLike, *, scale: bool = False, weights: ArrayLike | None = None
) -> np.ndarray:
    """`config` (..., n, p) shifted, rotated and reflected to lie nearest to `target` (n, p).

    `scale` allows a change of size too. `weights` (..., n) say how much each point counts; all
    points are moved.
    """
    config, target = (np.asarray(as_numbers(x, name), float) for x, name in ((config, "config"), (target, "target")))
    if config.ndim < 2 or config.shape[-2:] != target.shape[-2:]:
        raise InputError(f"config has shape {config.shape} and target {target.shape}; both must end in (n, p)")
    if not (np.isfinite(config).all() and np.isfinite(target).all()):
        raise InputError("config and target must be finite; give a point weight zero to leave it out")
    share = np.ones(config.shape[-2]) if weights is None else np.asarray(weights, float)
    share = (share / share.sum(axis=-1, keepdims=True))[..., None]
    middle = (share * target).sum(axis=-2, keepdims=True)
    config = config - (share * config).sum(axis=-2, keepdims=True)
    left, values, right = np.linalg.svd((share * config).mT @ (target - middle))
    size = values.sum(axis=-1) / (share * config**2).sum(axis=(-2, -1)) if scale else np.ones(())
    return np.asarray(size[..., None, None] * config @ left @ right + middle)
