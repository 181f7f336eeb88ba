"""Bases: maps from θ to points."""

import dataclasses
import itertools
from typing import ClassVar, Self

import numpy as np

from ..native.layout import BasisLayout
from ..runtime.trees import DType
from .arrays import Array, matmul, pytree, static, xp
from .frames import Frame, Laplacian


def turns(ndim: int, dtype: DType) -> Array:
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

    @property
    def work(self) -> int:
        """The cost of `points`, where that is more than linear in θ."""
        return 0

    @property
    def auxiliary(self) -> int:
        """How many entries at the end of θ move no point."""
        return 0

    def layout(self) -> BasisLayout | None:
        """For the native kernels, if they know this basis."""
        return None

    def reweighted(self) -> Self:
        """The same map, for weights other than those that it whitens."""
        return self

    def with_ndim(self, ndim: int) -> Self:
        raise NotImplementedError

    def common_space(self, theta: Array, config: Array, weights: Array) -> Array:
        """The `config` of θ in the scale that makes it unique, given a weight for each source."""
        return config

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
        return xp.asarray(noise * (2 / self.size) ** 0.5)


@dataclasses.dataclass(frozen=True)
class FramedBasis(Basis):
    """θ begins with a flattened matrix (q, ndim) of coordinates in one frame."""

    frame: Frame
    ndim: int = static()

    @property
    def size(self) -> int:
        return self.frame.size * self.ndim

    @property
    def whitened(self) -> bool:
        return self.frame.exact

    @property
    def work(self) -> int:
        return self.frame.work

    def layout(self) -> BasisLayout | None:
        frame = self.frame.layout()
        return frame and BasisLayout(frame, self.ndim, self.ndim)

    def reweighted(self) -> Self:
        return dataclasses.replace(self, frame=self.frame.inexact())

    def with_ndim(self, ndim: int) -> Self:
        return dataclasses.replace(self, ndim=ndim)


@pytree
class ColumnBasis(FramedBasis):
    """The same frame for every dimension, and nothing else."""

    free: bool = static(True)  # False when external variables restrict the frame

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
