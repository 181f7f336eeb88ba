"""The standard position of a map."""

import numpy as np


def fixed_signs(columns: np.ndarray) -> np.ndarray:
    """Signs that make the first clearly largest entry of each column positive."""
    sizes = np.abs(columns)
    first = np.argmax(sizes >= (1 - 1e-6) * sizes.max(axis=-2, keepdims=True), axis=-2, keepdims=True)
    return np.where(np.take_along_axis(columns, first, axis=-2) < 0, -1.0, 1.0)


def principal_rotation(config: np.ndarray) -> np.ndarray:
    """The matrix (p, p) that takes a centred configuration to principal axes with fixed signs."""
    axes = np.linalg.eigh(config.T @ config)[1][:, ::-1]
    return np.asarray(axes * fixed_signs(config @ axes))
