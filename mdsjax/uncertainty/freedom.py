"""The ways in which a map can move at no cost, beyond those of a rigid body."""

import numpy as np

from ..core.arrays import sums_at
from ..results.fit import Fit
from ..results.record import map_of, model_of
from ..runtime.memory import require_memory


def free_motions(fit: Fit) -> np.ndarray:
    """Orthonormal motions (k, n, p) of the loose points along which the loss is flat, with the others held."""
    loose, (n, p), problem = model_of(fit).loose, fit.config.shape, fit.problem
    if not len(loose) or model_of(fit).stacked or not model_of(fit).centred:
        return np.zeros((0, n, p))
    require_memory(40 * (len(loose) + 1) * n * p * p, "finding the free directions", "remove the loose points")
    seen, size, loss = map_of(fit).observed, len(loose) + 1, problem.pair_loss
    slot = np.full(n, size - 1)
    slot[loose] = np.arange(size - 1)
    own = np.minimum(slot[seen.first], slot[seen.second]) < size - 1
    first, second, weights = seen.first[own], seen.second[own], seen.weights[own]
    gaps = (fit.config[first] - fit.config[second]) * float(problem.radius / problem.length)
    target, square = loss.target(seen.disparities[own] / problem.pairs.unit), np.sum(gaps**2, axis=1)
    below, slope, above = (np.asarray(loss.slope(target, square * factor)) for factor in (1 - 1e-5, 1, 1 + 1e-5))
    bend = np.nan_to_num((above - below) / (2e-5 * square))
    blocks = (2 * weights * bend)[:, None, None] * gaps[:, :, None] * gaps[:, None]
    blocks += (weights * slope)[:, None, None] * np.eye(p)
    joint = np.asarray(sums_at(slot[first] * size + slot[second], blocks, size**2)).reshape(size, size, p, p)
    joint = -(joint + joint.swapaxes(0, 1))
    joint[np.diag_indices(size)] -= joint.sum(axis=1)
    values, vectors = np.linalg.eigh(joint[:-1, :-1].swapaxes(1, 2).reshape(len(loose) * p, -1))
    flat = vectors[:, np.abs(values) < 1e-5 * np.abs(blocks).max()].T
    motions = np.zeros((len(flat), n, p))
    motions[:, loose] = flat.reshape(-1, len(loose), p)
    return motions
