"""Dissimilarities from prepared rows of features, on the host. A user's metric is compiled once."""

import numpy as np

from ..core.metrics import KERNELS, kernel_between, paired_distances
from ..data.metrics import between
from ..data.options import Kernel
from ..runtime.programs import run_compiled


def host_distances(left: np.ndarray, right: np.ndarray, kernel: Kernel) -> np.ndarray:
    if callable(kernel):
        return np.array(run_compiled(kernel_between, left, right, static=(kernel,)))
    return between(left, right, kernel)


def host_paired(left: np.ndarray, right: np.ndarray, kernel: Kernel) -> np.ndarray:
    """Between each row of `left` and the same row of `right`."""
    if callable(kernel) or kernel in KERNELS:
        return np.asarray(run_compiled(paired_distances, left, right, static=(kernel,)))
    parts = (slice(at, at + 16) for at in range(0, len(left), 16))
    return np.concatenate([np.diagonal(between(left[part], right[part], kernel)) for part in parts])
