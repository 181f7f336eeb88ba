"""Restricted maps: made of external variables, or with some points fixed."""

import dataclasses
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ..core.arrays import Array, matmul, namespace, pytree, xp
from ..core.bases import Basis, ColumnBasis, FramedBasis, turns
from ..core.frames import FactoredFrame, Frame, Laplacian, SelectedFrame, whiten
from ..core.pairs import Pairs
from ..core.problem import pooled_laplacian
from ..data.restrictions import standardised
from ..native.layout import BasisLayout
from .building import Space, degrees, dense_v
from .plain import Model, Pose


@pytree
class _Combinations(Space):
    columns: Array = dataclasses.field(kw_only=True)  # (n, q), centred and of full rank

    def frame(self, pairs: Pairs, weight_sum: Array) -> Frame:
        gram = matmul(self.columns.T, pooled_laplacian(pairs, weight_sum, self.columns))
        return FactoredFrame(whiten(self.columns, gram), exact=True)

    def basis(self, pairs: Pairs, weight_sum: Array, length: Array) -> Basis:
        return ColumnBasis(self.frame(pairs, weight_sum), self.ndim, free=False)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class External(Model):
    moves_singly: ClassVar[bool] = False
    external: np.ndarray  # (n, q)

    def space(self) -> Space:
        from scipy.linalg import orth

        return _Combinations(self.ndim, columns=orth(standardised(self.external), 1e-10))

    @cached_property
    def loose(self) -> np.ndarray:
        """The variables hold every point."""
        return np.zeros(0, int)

    def describe(self) -> list[str]:
        return [*super().describe(), f"{self.external.shape[1]} external variables"]

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"external": self.external}


@pytree
class AnchoredBasis(FramedBasis):
    """Some points are fixed; the others move from the centroid of those."""

    _: dataclasses.KW_ONLY
    rest: Array  # (n, ndim): the configuration at θ = 0
    anchored: Array  # (n, 1) bool
    loose: Array  # (ndim, k): the directions that the anchors do not span

    @property
    def linear(self) -> bool:
        return False

    def layout(self) -> BasisLayout | None:
        shared = super().layout()
        return shared and shared._replace(rest=(self.rest,))

    def with_ndim(self, ndim: int) -> Self:
        more = ndim - self.ndim
        loose = np.column_stack([np.pad(self.loose, ((0, more), (0, 0))), np.eye(ndim)[:, self.ndim :]])
        return dataclasses.replace(self, ndim=ndim, rest=np.pad(self.rest, ((0, 0), (0, more))), loose=loose)

    def points(self, theta: Array) -> Array:
        return self.rest + self.frame.expand(theta.reshape(-1, self.ndim))

    def coordinates(self, config: Array, laplacian: Laplacian) -> Array:
        return self.frame.contract(xp.where(self.anchored, 0, config - self.rest), laplacian).ravel()

    def gauge(self, theta: Array) -> Array:
        generators = matmul(matmul(self.loose, turns(self.loose.shape[1], theta.dtype)), self.loose.T)
        return matmul(theta.reshape(-1, self.ndim), generators).reshape(-1, self.size)


@pytree
class _Anchors(Space):
    _: dataclasses.KW_ONLY
    coordinates: Array  # (n, ndim) in the user's units; the anchors' centroid where a point is free
    free: Array  # positions of the points that move
    loose: Array  # (ndim, k): directions that the anchors do not span

    def frame(self, pairs: Pairs, weight_sum: Array) -> Frame:
        if (v := dense_v(pairs, weight_sum)) is None:
            return SelectedFrame(self.free, degrees(pairs, weight_sum)[self.free] ** -0.5, pairs.n, exact=False)
        columns = namespace(v).eye(pairs.n, dtype=v.dtype)[:, self.free]
        return FactoredFrame(whiten(columns, v[self.free][:, self.free]), exact=True)

    def basis(self, pairs: Pairs, weight_sum: Array, length: Array) -> Basis:
        held = ~xp.isin(xp.arange(pairs.n), self.free)[:, None]
        frame = self.frame(pairs, weight_sum)
        return AnchoredBasis(frame, self.ndim, rest=self.coordinates / length, anchored=held, loose=self.loose)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Anchored(Model):
    anchored: ClassVar[bool] = True
    fixed: np.ndarray  # (n, ndim), NaN where a point is free

    @property
    def held(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.fixed[:, 0]))

    def space(self) -> Space:
        from scipy.linalg import null_space

        free, anchors = np.isnan(self.fixed), self.fixed[self.held]
        middle = anchors.mean(axis=0)
        loose = null_space(np.linalg.qr(anchors - middle, mode="r"), 1e-10)
        return _Anchors(
            self.ndim, coordinates=np.where(free, middle, self.fixed), free=np.flatnonzero(free[:, 0]), loose=loose
        )

    def from_pilot(self, configs: np.ndarray) -> np.ndarray:
        anchors = self.fixed[self.held]
        configs = configs - configs[:, self.held].mean(axis=1, keepdims=True)
        left, _, right = np.linalg.svd(configs[:, self.held].mT @ anchors)
        return np.asarray(configs @ left @ right + anchors.mean(axis=0))

    def posed(self, theta: Array) -> Pose:
        return Pose(np.where(np.isnan(self.fixed), self.problem.config_of(theta), self.fixed))

    def describe(self) -> list[str]:
        return [*super().describe(), f"{len(self.held)} fixed points"]

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"fixed": self.fixed}
