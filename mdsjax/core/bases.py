"""Bases: maps from θ to points."""

import itertools
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from .arrays import Array, matmul, pytree, static
from .frames import Frame, Laplacian


def turns(ndim: int, dtype: Any) -> Array:
    """The generators (ndim(ndim−1)/2, ndim, ndim) of rotation."""
    planes = list(itertools.combinations(range(ndim), 2))
    generators = np.zeros((len(planes), ndim, ndim), dtype)
    for generator, (a, b) in zip(generators, planes):
        generator[a, b], generator[b, a] = 1, -1
    return generators


def centre(points: Array) -> Array:
    return points - points.mean(axis=-2, keepdims=True)


class Basis:
    """θ (size,) -> points, in units of the problem's radius."""

    ndim: int
    affine: ClassVar[bool] = True

    @property
    def size(self) -> int:
        raise NotImplementedError

    @property
    def linear(self) -> bool:
        """Scaling θ scales the points."""
        return self.affine

    @property
    def whitened(self) -> bool:
        """Σw C_k = I exactly."""
        return True

    @property
    def unrestricted(self) -> bool:
        """θ is a matrix (n − 1, ndim) that reaches every configuration."""
        return False

    def points(self, theta: Array) -> Array:
        """The points (sources·n, p) whose distances are fitted."""
        raise NotImplementedError

    def config(self, theta: Array) -> Array:
        """The configuration (n, ndim) that users see."""
        return self.points(theta)

    def coordinates(self, config: Array, laplacian: Laplacian) -> Array:
        """The θ of a configuration, or of the nearest one in the basis."""
        raise NotImplementedError

    def gauge(self, theta: Array) -> Array:
        """Directions (k, size), maybe dependent, that change no distance or that the model forbids."""
        raise NotImplementedError

    def from_noise(self, noise: Array) -> Array:
        """Random starts (..., size) from standard normal numbers; θ'θ is near two, as at a good fit."""
        return noise * (2 / self.size) ** 0.5


@pytree
class ColumnBasis(Basis):
    """The same frame for every dimension; θ is a flattened matrix (q, ndim)."""

    frame: Frame
    ndim: int = static()
    free: bool = static(True)  # False when external variables restrict the frame

    @property
    def size(self) -> int:
        return self.frame.size * self.ndim

    @property
    def whitened(self) -> bool:
        return self.frame.exact

    @property
    def unrestricted(self) -> bool:
        return self.free

    def points(self, theta: Array) -> Array:
        return self.frame.expand(theta.reshape(-1, self.ndim))

    def config(self, theta: Array) -> Array:
        return centre(self.points(theta))

    def coordinates(self, config: Array, laplacian: Laplacian) -> Array:
        return self.frame.contract(centre(config), laplacian).ravel()

    def gauge(self, theta: Array) -> Array:
        return matmul(theta.reshape(-1, self.ndim), turns(self.ndim, theta.dtype)).reshape(-1, self.size)


@pytree
class AnchoredBasis(Basis):
    """Some points are fixed; the others move from the centroid of those."""

    frame: Frame
    rest: Array  # (n, ndim): the configuration at θ = 0
    anchored: Array  # (n, 1) bool
    loose: Array  # (ndim, k): the directions that the anchors do not span
    ndim: int = static()

    @property
    def size(self) -> int:
        return self.frame.size * self.ndim

    @property
    def linear(self) -> bool:
        return False

    @property
    def whitened(self) -> bool:
        return self.frame.exact

    def points(self, theta: Array) -> Array:
        return self.rest + self.frame.expand(theta.reshape(-1, self.ndim))

    def coordinates(self, config: Array, laplacian: Laplacian) -> Array:
        return self.frame.contract(jnp.where(self.anchored, 0, config - self.rest), laplacian).ravel()

    def gauge(self, theta: Array) -> Array:
        generators = matmul(matmul(self.loose, turns(self.loose.shape[1], theta.dtype)), self.loose.T)
        return matmul(theta.reshape(-1, self.ndim), generators).reshape(-1, self.size)


@pytree
class ExplicitBasis(Basis):
    """Whitened configurations held as the columns of a matrix."""

    matrix: Array  # (n·ndim, size)
    ndim: int = static()
    triangular: bool = static(False)

    @property
    def size(self) -> int:
        return self.matrix.shape[-1]

    def points(self, theta: Array) -> Array:
        return matmul(self.matrix, theta).reshape(-1, self.ndim)

    def coordinates(self, config: Array, laplacian: Laplacian) -> Array:
        config = centre(config)
        if self.triangular:
            rotation = jnp.linalg.qr(config[::-1][: self.ndim].T)[0]
            config = matmul(config, rotation * jnp.where(jnp.diag(rotation) < 0, -1, 1))
        return matmul(laplacian(config).ravel(), self.matrix)

    def gauge(self, theta: Array) -> Array:
        if self.triangular or self.ndim == 1:
            return jnp.zeros((0, self.size), theta.dtype)
        # Keep the combinations of rotations that the basis can express.
        columns = centre(self.matrix.T.reshape(self.size, -1, self.ndim)).reshape(self.size, -1)
        rotated = matmul(centre(self.points(theta)), turns(self.ndim, theta.dtype))
        rotated = rotated.reshape(len(rotated), -1)
        nearest = jnp.linalg.solve(matmul(columns, columns.T), matmul(columns, rotated.T)).T
        missed = (rotated - matmul(nearest, columns)) / jnp.linalg.norm(rotated)
        overlap = matmul(missed, missed.T) / jnp.finfo(theta.dtype).eps ** 0.75
        keep = jnp.linalg.inv(overlap + jnp.eye(len(overlap), dtype=theta.dtype))
        keep = jnp.where(jnp.abs(keep) > 1e-3, keep, 0)
        return matmul(keep, nearest)


def triangular_configurations(n: int, ndim: int) -> np.ndarray:
    """De Leeuw's basis (m, n, ndim): orthonormal polynomials on the first n − s points in column s."""
    blocks = []
    for column in range(min(ndim, n - 1)):
        length = n - column
        # The three-term recurrence of the discrete Chebyshev polynomials, as an eigenproblem.
        k = np.arange(1, length)
        coupling = np.sqrt(k**2 * (length**2 - k**2) / (4.0 * k**2 - 1))
        polynomials = np.linalg.eigh(np.diag(coupling, -1))[1][:, ::-1]
        block = np.zeros((length - 1, n, ndim))
        block[:, :length, column] = (polynomials * np.sign(polynomials[0]))[1:]
        blocks.append(block)
    return np.concatenate(blocks)
