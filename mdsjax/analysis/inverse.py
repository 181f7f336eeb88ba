"""Inverse MDS: the dissimilarities for which a given configuration is stationary."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ..data.dissimilarities import MatrixLike
from ..data.numbers import as_numbers
from ..data.observations import aligned_weights, symmetric
from ..errors import InputError, whole_number
from ..runtime.memory import require_memory


@dataclasses.dataclass(frozen=True, eq=False)
class InverseSet:
    """Every δ = `distances` + c·`directions` makes the configuration a stationary point of stress.

    distances: (K,), condensed. directions: (k, K). Pairs of weight zero keep their distance.
    """

    distances: np.ndarray
    directions: np.ndarray


class _Geometry:
    def __init__(self, config: ArrayLike, weights: MatrixLike | None) -> None:
        from scipy.linalg import null_space

        config = np.asarray(as_numbers(config, "config"), float)
        if config.ndim != 2 or len(config) < 2 or not np.isfinite(config).all():
            raise InputError(f"config must be a finite array (n, p) with n >= 2, not one of shape {config.shape}")
        n = len(config)
        require_memory(8 * n**4, "inverse MDS", "use fewer points")
        first, second = np.triu_indices(n, 1)
        self.weights = np.ones(len(first))
        if weights is not None:
            square = symmetric(aligned_weights(weights, None, n, "weights"), "weights", range(n), False)
            self.weights = np.nan_to_num(square[first, second])
        gaps = config[first] - config[second]
        self.distances, used = np.linalg.norm(gaps, axis=1), self.weights > 0
        if not self.distances[used].all():
            k = np.flatnonzero(used & (self.distances == 0))[0]
            raise InputError(f"points {first[k]} and {second[k]} coincide, so stress has no gradient there")
        self.incidence = np.eye(n)[first] - np.eye(n)[second]
        self.units = gaps / np.where(used, self.distances, 1)[:, None]
        self.pulls = (self.incidence[:, :, None] * self.units[:, None]).reshape(len(first), -1)
        free = null_space((self.weights[:, None] * self.pulls)[used].T).T
        self.directions = np.zeros((len(free), len(first)))
        self.directions[:, used] = free

    def curvature(self, delta: np.ndarray) -> np.ndarray:
        """Half the Hessian of raw stress in the coordinates; it is affine in delta."""
        ratio = self.weights * delta / np.where(self.weights > 0, self.distances, 1)
        laplacian = self.incidence.T * (self.weights - ratio) @ self.incidence
        return np.asarray(np.kron(laplacian, np.eye(self.units.shape[1])) + self.pulls.T * ratio @ self.pulls)


def inverse_mds(config: ArrayLike, *, weights: MatrixLike | None = None) -> InverseSet:
    """All dissimilarities for which `config` (n, p) is stationary: minima and saddles, of either sign."""
    geometry = _Geometry(config, weights)
    return InverseSet(geometry.distances, geometry.directions)


def sample_inverse(
    config: ArrayLike, count: int = 1, *, weights: MatrixLike | None = None, minimum: bool = False, seed: int = 0
) -> np.ndarray:
    """`count` condensed, non-negative dissimilarities (count, K) for which `config` (n, p) is stationary.

    With `minimum`, only those for which the Hessian has no negative eigenvalue. Both sets are convex.
    Each sample lies a random way from the exact distances to the boundary, in a random direction.
    """
    from scipy.linalg import eigh

    geometry, rng = _Geometry(config, weights), np.random.default_rng(seed)
    distances, count = geometry.distances, whole_number("count", count, 1)
    if not len(geometry.directions):
        return np.tile(distances, (count, 1))
    exact = geometry.curvature(distances)
    values, vectors = np.linalg.eigh(exact)
    stiff = vectors[:, values > 1e-10 * values[-1]]
    samples = []
    for direction in rng.normal(size=(count, len(geometry.directions))) @ geometry.directions:
        reach = np.min(-distances[direction < 0] / direction[direction < 0])
        if minimum:
            change = geometry.curvature(distances + reach * direction) - exact
            loose = change - stiff @ (stiff.T @ change)
            if np.abs(loose).max() > 1e-8 * values[-1]:
                raise InputError("config is flat or not rigid, so no neighbourhood of its distances gives minima")
            lowest = eigh(stiff.T @ change @ stiff, stiff.T @ exact @ stiff, eigvals_only=True)[0]
            reach /= max(1, -lowest)
        samples.append(distances + rng.uniform() * reach * direction)
    return np.array(samples)
