"""Frames: maps W (n, q) from coordinates to one column of a configuration, with W'VW = I or nearly."""

import dataclasses
from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax import lax

from .arrays import Array, matmul, pytree, static

# Y -> VY, with the weights scaled so that they sum to two.
Laplacian = Callable[[Array], Array]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Frame:
    exact: bool = static()  # W'VW = I; otherwise only the diagonal of V is used, and W'VW ⪯ 2I

    @property
    def work(self) -> int:
        return 0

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

    def _reflect(self, columns: Array) -> Array:
        return columns - self.mirror[:, None] * matmul(self.mirror, columns)

    def expand(self, coordinates: Array) -> Array:
        return self.scale[:, None] * self._reflect(jnp.pad(coordinates, ((1, 0), (0, 0))))

    def contract(self, points: Array, laplacian: Laplacian | None = None) -> Array:
        return self._reflect(points / self.scale[:, None])[1:]


def centered_frame(degree: Array, exact: bool) -> CenteredFrame:
    """From the diagonal of V. With equal weights this whitens exactly."""
    n = len(degree)
    root = jnp.sqrt(degree * n / (n - 1))
    translation = root / jnp.linalg.norm(root)
    return CenteredFrame(1 / root, translation.at[0].add(1) / jnp.sqrt(1 + translation[0]), exact=exact)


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
        return jnp.zeros((self.n, scaled.shape[1]), scaled.dtype).at[self.free].set(scaled)

    def contract(self, points: Array, laplacian: Laplacian) -> Array:
        return points[self.free] / self.scale[:, None]


@pytree
class FactoredFrame(Frame):
    """W held as a matrix."""

    matrix: Array  # (n, q)

    @property
    def work(self) -> int:
        return self.matrix.size

    @property
    def size(self) -> int:
        return self.matrix.shape[-1]

    def expand(self, coordinates: Array) -> Array:
        return matmul(self.matrix, coordinates)

    def contract(self, points: Array, laplacian: Laplacian) -> Array:
        return matmul(self.matrix.T, laplacian(points))


def whiten(columns: Array, gram: Array) -> Array:
    """Columns (N, q) made orthonormal in the metric behind `gram` (q, q), in Cholesky order."""
    factor = jnp.linalg.cholesky(gram)
    return lax.linalg.triangular_solve(factor, columns, lower=True, transpose_a=True)


def factored_frame(v: Array) -> FactoredFrame:
    """The centred frame for any V (n, n); it equals `centered_frame` when the weights are equal."""
    n = len(v)
    plain = centered_frame(jnp.full(n, (n - 1) / n, v.dtype), True)
    columns = plain.expand(jnp.eye(n - 1, dtype=v.dtype))
    return FactoredFrame(whiten(columns, plain.contract(plain.contract(v).T)), exact=True)
