"""Frames: maps W (n, q) from coordinates to one column of a configuration, with W'VW = I or nearly."""

import dataclasses
from collections.abc import Callable
from typing import Self

import numpy as np
from jax import lax

from ..native.layout import FrameLayout
from ..runtime.trees import on_host
from .arrays import Array, matmul, namespace, pytree, static, sums_at, xp

# Y -> VY, with the weights scaled so that they sum to two.
Laplacian = Callable[[Array], Array]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Frame:
    exact: bool = static()  # W'VW = I; otherwise only the diagonal of V is used, and W'VW ⪯ 2I

    @property
    def work(self) -> int:
        return 0

    def layout(self) -> FrameLayout | None:
        """For the native kernels, if they know this frame."""
        return None

    def inexact(self) -> Self:
        return dataclasses.replace(self, exact=False)

    @property
    def size(self) -> int:
        raise NotImplementedError

    def expand(self, coordinates: Array) -> Array:
        """(q, p) -> (n, p)."""
        raise NotImplementedError

    def contract(self, points: Array, laplacian: Laplacian) -> Array:
        """(n, p) -> (q, p): the inverse of `expand`, or a projection where the points are out of reach."""
        raise NotImplementedError


@pytree
class CenteredFrame(Frame):
    """Scales each point, and drops translation with one Householder reflection. O(n)."""

    scale: Array  # (n,)
    mirror: Array  # (n,), of length √2

    @property
    def size(self) -> int:
        return self.scale.shape[-1] - 1

    def layout(self) -> FrameLayout:
        return FrameLayout("centered", self.size, (self.scale, self.mirror))

    def _reflect(self, columns: Array) -> Array:
        return columns - self.mirror[:, None] * matmul(self.mirror, columns)

    def expand(self, coordinates: Array) -> Array:
        return self.scale[:, None] * self._reflect(xp.concatenate([xp.zeros_like(coordinates[:1]), coordinates]))

    def transposed(self, points: Array) -> Array:
        return self._reflect(points * self.scale[:, None])[1:]

    def contract(self, points: Array, laplacian: Laplacian | None = None) -> Array:
        return self._reflect(points / self.scale[:, None])[1:]


def centered_frame(degree: Array, exact: bool) -> CenteredFrame:
    """From the diagonal of V. With equal weights this whitens exactly."""
    n = len(degree)
    root = xp.sqrt(degree * n / (n - 1))
    translation = root / xp.linalg.norm(root)
    first = namespace(degree).arange(n) == 0
    return CenteredFrame(
        1 / root, xp.where(first, translation + 1, translation) / xp.sqrt(1 + translation[0]), exact=exact
    )


@pytree
class SelectedFrame(Frame):
    """Scales the points that are free and leaves the others at zero."""

    free: Array  # (q,) positions
    scale: Array  # (q,)
    n: int = static()

    @property
    def size(self) -> int:
        return self.free.shape[-1]

    def expand(self, coordinates: Array) -> Array:
        scaled = self.scale[:, None] * coordinates
        return sums_at(self.free, scaled, self.n)

    def contract(self, points: Array, laplacian: Laplacian) -> Array:
        return points[self.free] / self.scale[:, None]


@pytree
class FactoredFrame(Frame):
    """W held as a matrix."""

    matrix: Array  # (n, q)

    @property
    def work(self) -> int:
        return self.matrix.size

    def layout(self) -> FrameLayout:
        return FrameLayout("matrix", self.size, (self.matrix,))

    @property
    def size(self) -> int:
        return self.matrix.shape[-1]

    def expand(self, coordinates: Array) -> Array:
        return matmul(self.matrix, coordinates)

    def contract(self, points: Array, laplacian: Laplacian) -> Array:
        return matmul(self.matrix.T, laplacian(points))


def _inverse_of_lower(factor: np.ndarray) -> np.ndarray:
    """By halves, since NumPy has no triangular solver, and importing SciPy's takes longer than most fits."""
    if (half := len(factor) // 2) < 32:
        return np.linalg.inv(factor)
    inverse = np.zeros_like(factor)
    inverse[:half, :half] = top = _inverse_of_lower(factor[:half, :half])
    inverse[half:, half:] = bottom = _inverse_of_lower(factor[half:, half:])
    inverse[half:, :half] = -bottom @ factor[half:, :half] @ top
    return inverse


def whiten(columns: Array, gram: Array) -> Array:
    """Columns (N, q) made orthonormal in the metric behind `gram` (q, q), in Cholesky order."""
    factor = xp.linalg.cholesky(gram)
    if on_host(columns, gram):
        return matmul(columns, _inverse_of_lower(np.asarray(factor)).T)
    return lax.linalg.triangular_solve(factor, columns, lower=True, transpose_a=True)


def factored_frame(v: Array) -> FactoredFrame:
    """The centred frame for any V (n, n); it equals `centered_frame` when the weights are equal."""
    n, make = len(v), namespace(v)
    plain = centered_frame(make.full(n, (n - 1) / n, v.dtype), True)
    gram = plain.contract(plain.contract(v).T)
    if on_host(v):
        return FactoredFrame(plain.expand(_inverse_of_lower(np.linalg.cholesky(gram)).T), exact=True)
    return FactoredFrame(whiten(plain.expand(make.eye(n - 1, dtype=v.dtype)), gram), exact=True)
