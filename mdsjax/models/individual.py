"""Individual-differences models X_k = Z·A_k (Heiser and Stoop)."""

import dataclasses
from functools import cached_property
from typing import ClassVar, Literal, Self, cast, get_args

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, for_each, matmul, pytree, static, xp
from ..core.bases import Basis, FramedBasis, centre, turns
from ..core.frames import Laplacian
from ..core.pairs import Pairs
from ..core.problem import Problem, pooled_distances
from ..data.numbers import as_numbers
from ..data.observations import Observations
from ..data.options import Conditionality, ModelName
from ..errors import InputError, Option, choose, whole_number
from ..native.layout import BasisLayout
from ..runtime.trees import to_numpy
from .building import Space
from .evaluation import evaluated
from .orientation import fixed_signs, principal_rotation
from .pairing import pairs_of
from .plain import Model, Pose
from .restricted import External


@pytree
class IndividualBasis(FramedBasis):
    """θ holds the coordinates of Z in the frame of the pooled weights, then the free entries of the A_k.

    The diagonal_reduced model is the diagonal one with zeros: a zero salience has zero gradient.
    """

    affine: ClassVar[bool] = False
    model: ModelName = static()
    sources: int = static()
    rank: int = static()
    equal_weights: bool = static()

    @property
    def diagonal(self) -> bool:
        return self.model in ("diagonal", "diagonal_reduced")

    @property
    def _identity(self) -> np.ndarray:
        """The free entries when every A_k is the identity, or its first columns."""
        if self.model == "identity":
            return np.zeros((self.sources, 0))
        one = np.ones(self.ndim) if self.diagonal else np.eye(self.ndim, self.rank)
        return np.broadcast_to(one, (self.sources, *one.shape))

    @property
    def _gain(self) -> float:
        """Gives the A_k about the curvature that Z has."""
        return float((self.sources * self.ndim / 2) ** 0.5)

    @property
    def size(self) -> int:
        return self.frame.size * self.ndim + self._identity.size

    def common_space(self, theta: Array, config: Array, weights: Array) -> Array:
        return self.identified(config, self.split(theta)[1] * weights[:, None, None])[0]

    def layout(self) -> BasisLayout | None:
        shared = super().layout()
        if shared is None or self.model == "identity":
            return shared
        kind: Literal["diagonal", "full"] = "diagonal" if self.diagonal else "full"
        return shared._replace(rank=self.ndim if self.diagonal else self.rank, transforms=kind, gain=self._gain)

    def split(self, theta: Array) -> tuple[Array, Array]:
        """The coordinates (q, ndim) of Z and the transforms (sources, ndim, ndim or rank)."""
        cut = self.frame.size * self.ndim
        entries = theta[cut:].reshape(self._identity.shape) * self._gain
        eye = xp.eye(self.ndim, dtype=theta.dtype)
        if self.model == "identity":
            entries = xp.broadcast_to(eye, (self.sources, *eye.shape))
        return theta[:cut].reshape(-1, self.ndim), entries[:, :, None] * eye if self.diagonal else entries

    def join(self, common: Array, transforms: Array) -> Array:
        if self.model == "identity":
            return common.ravel()
        if self.diagonal:
            transforms = xp.diagonal(transforms, axis1=1, axis2=2)
        return xp.concatenate([common.ravel(), transforms.ravel() / self._gain])

    def points(self, theta: Array) -> Array:
        common, transforms = self.split(theta)
        return matmul(self.frame.expand(common), transforms).reshape(-1, transforms.shape[2])

    def config(self, theta: Array) -> Array:
        return centre(self.frame.expand(self.split(theta)[0]))

    def coordinates(self, config: Array, laplacian: Laplacian) -> Array:
        entries = xp.asarray(self._identity.ravel() / self._gain, config.dtype)
        return xp.concatenate([self.frame.contract(centre(config), laplacian).ravel(), entries])

    def from_noise(self, noise: Array) -> Array:
        cut = self.frame.size * self.ndim
        entries = (self._identity.ravel().astype(noise.dtype) + 0.3 * noise[..., cut:]) / self._gain
        return xp.concatenate([noise[..., :cut] * (2 / cut) ** 0.5, entries], axis=-1)

    def gauge(self, theta: Array) -> Array:
        common, transforms = self.split(theta)
        p, dtype = self.ndim, theta.dtype
        changes: Array = xp.eye(p * p, dtype=dtype).reshape(-1, p, p)
        if self.model == "identity":
            changes = turns(p, dtype)
        elif self.diagonal:
            changes = changes[:: p + 1]
        directions: list[Array] = [xp.zeros((0, self.size), dtype)]
        if len(changes):
            directions.append(for_each(lambda t: self.join(matmul(common, t), -matmul(t, transforms)), changes))
        if self.model in ("full", "reduced") and transforms.shape[2] > 1:
            turned = matmul(transforms[None], turns(transforms.shape[2], dtype)[:, None])
            alone = turned[:, None] * xp.eye(self.sources, dtype=dtype)[:, :, None, None]
            alone = alone.reshape(-1, *transforms.shape)
            directions.append(for_each(lambda moved: self.join(0 * common, moved), alone))
        if self.model == "diagonal_reduced":
            unused = theta[common.size :] == 0
            directions.append(xp.eye(len(unused), self.size, common.size, dtype) * unused[:, None])
        return xp.concatenate(directions)

    def identified(self, common: Array, transforms: Array) -> tuple[Array, Array]:
        """The same X_k with (1/m)ΣA_kA_k' = I. An axis that no source uses is left alone."""
        cross = xp.mean(matmul(transforms, transforms.mT), axis=0)
        if not self.diagonal:
            cross += jnp.finfo(cross.dtype).eps * xp.trace(cross) * xp.eye(self.ndim, dtype=cross.dtype)
        factor = xp.linalg.cholesky(cross + xp.diag(xp.diag(cross) == 0))
        return matmul(common, factor), matmul(xp.linalg.inv(factor), transforms)

    def widened(self) -> Self:
        """The model without its limit on rank. Zeros and rank never grow back, so this is fitted first."""
        wider: dict[ModelName, ModelName] = {"reduced": "full", "diagonal_reduced": "diagonal"}
        return dataclasses.replace(self, model=wider.get(self.model, self.model), rank=self.ndim)

    def strongest_axes(self, saliences: Array, spread: Array) -> Array:
        """Keep, for each source, the `rank` saliences (sources, ndim) that explain most."""
        place = xp.argsort(xp.argsort(-(saliences**2) * spread, axis=-1, stable=True), axis=-1)
        return xp.where(place < self.rank, saliences, 0)

    def narrowed(self, wide_theta: Array) -> Array:
        """The θ of this model that lies nearest to a θ of `widened()`."""
        common, transforms = self.widened().split(wide_theta)
        if self.diagonal:
            kept = self.strongest_axes(xp.diagonal(transforms, axis1=1, axis2=2), xp.sum(common**2, axis=0))
            return self.join(common, for_each(xp.diag, kept))
        spaces = matmul(common, transforms)
        axes = xp.linalg.eigh(matmul(spaces.mT, spaces))[1][:, :, ::-1]
        return self.join(common, matmul(transforms, axes[:, :, : self.rank]))


@pytree
class _Sources(Space):
    _: dataclasses.KW_ONLY
    common: Space
    model: ModelName = static()
    rank: int = static()
    equal_weights: bool = static()

    def basis(self, pairs: Pairs, weight_sum: Array, length: Array) -> Basis:
        frame = self.common.frame(pairs, weight_sum)
        return IndividualBasis(frame, self.ndim, self.model, pairs.sources, self.rank, self.equal_weights)


def _source_norms(problem: Problem, theta: Array) -> Array:
    """Each source's share (sources,) of what the loss is divided by."""
    sums = problem.sweep(lambda t, w, q: ((), w * problem.pair_loss.baseline(t)), problem.points(theta))
    weights = problem.pairs.laplacian(problem.pairs.origin()).degree
    shares = xp.where(xp.isfinite(sums.degree.sum()) & (sums.degree.sum() > 0), sums.degree, weights)
    return shares.reshape(-1, problem.n).sum(axis=1) / shares.sum()


def checked_rank(model: ModelName, rank: int | None, ndim: int, sources: int) -> int:
    if rank is not None and whole_number("rank", rank, 1) > ndim:
        raise InputError(
            Option("rank", rank),
            " is above ",
            Option("ndim", ndim),
            "; a source cannot use more dimensions than there are",
        )
    if "reduced" not in choose("model", model, get_args(ModelName)):
        if rank not in (None, ndim):
            raise InputError(
                Option("rank", rank), " needs ", Option("model", "reduced"), f" or 'diagonal_reduced', not {model!r}"
            )
        return ndim
    if rank is None:
        raise InputError(
            Option("model", model), " needs ", Option("rank"), ", the number of dimensions that each source uses"
        )
    if rank * sources < ndim:
        raise InputError(f"{sources} sources of ", Option("rank", rank), " cannot span ", Option("ndim", ndim))
    return int(rank)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Individual(Model):
    result: ClassVar[Literal["plain", "individual", "unfolding"]] = "individual"
    stacked: ClassVar[bool] = True
    rugged: ClassVar[bool] = True
    model: ModelName
    rank: int
    conditionality: Conditionality

    def space(self) -> Space:
        equal = self.pairs.complete
        if not equal:
            _, _, delta, weights = self.pairs.listing()
            by_source = np.where(delta >= 0, weights, 0).reshape(self.pairs.sources, -1)
            equal = bool((by_source == by_source[0]).all())
        return _Sources(self.ndim, common=super().space(), model=self.model, rank=self.rank, equal_weights=equal)

    @property
    def groups(self) -> int:
        return self.pairs.sources if self.conditionality == "matrix" else 1

    @property
    def _basis(self) -> IndividualBasis:
        return cast(IndividualBasis, self.problem.basis)

    @property
    def squeezed_in(self) -> Problem:
        # The transforms would stretch back whatever is pressed flat.
        return self.pilot

    def pilot_pairs(self) -> Pairs:
        ideal, weights = to_numpy(pooled_distances(dataclasses.replace(self.problem, pairs=self.pairs)))
        delta = np.asarray(ideal ** (2 * self.r if self.r else 1) * self.pairs.unit)[None]
        pooled = None if self.pairs.complete else np.asarray(weights)[None]
        return pairs_of(Observations(form="square", labels=self.labels, delta=delta, weights=pooled))

    @cached_property
    def relaxed(self) -> Problem:
        wide = self._basis.widened()
        return self.problem if wide.model == self.model else dataclasses.replace(self.problem, basis=wide)

    def narrowed(self, theta: np.ndarray) -> np.ndarray:
        return np.asarray(self._basis.narrowed(theta))

    def given_start(self, parts: tuple[ArrayLike, ArrayLike]) -> tuple[ArrayLike, ArrayLike | None]:
        return parts if np.ndim(parts[1]) == 3 else super().given_start(parts)

    def posed(self, theta: Array) -> Pose:
        basis = self._basis
        config, transforms = map(np.asarray, basis.identified(self.problem.config_of(theta), basis.split(theta)[1]))
        if basis.diagonal:
            order = np.argsort(-np.sum(config**2, axis=0), kind="stable")
            saliences = np.abs(np.diagonal(transforms, axis1=1, axis2=2))[:, order]
            used = np.sort(np.argsort(-saliences, axis=1, kind="stable")[:, : basis.rank], axis=1)
            transforms = np.take_along_axis(saliences[:, :, None] * np.eye(basis.ndim), used[:, None], axis=2)
            return Pose(config[:, order] * fixed_signs(config[:, order]), transforms)
        rotation = principal_rotation(config)
        if basis.model == "identity":
            return Pose(config @ rotation, np.tile(np.eye(basis.ndim), (basis.sources, 1, 1)))
        # Each source's own rotation is free: take the symmetric transform, or its principal axes.
        left, lengths, _ = np.linalg.svd(rotation.T @ transforms, full_matrices=False)
        stretched = left * lengths[:, None]
        return Pose(config @ rotation, stretched @ left.mT if basis.model == "full" else stretched * fixed_signs(left))

    def theta(self, pose: Pose) -> np.ndarray:
        basis, p = self._basis, self.ndim
        transforms = np.asarray(as_numbers(pose.transforms, "transforms"), float)
        widths = {basis.rank, p} if basis.diagonal else {basis.rank}
        if transforms.ndim != 3 or transforms.shape[:2] != (basis.sources, p) or transforms.shape[2] not in widths:
            raise InputError(f"the transforms must have shape {(basis.sources, p, basis.rank)}, not {transforms.shape}")
        if basis.diagonal:
            used = transforms != 0
            if used.sum(axis=1).max() > 1 or used.sum(axis=2).max() > 1 or used.sum(axis=(1, 2)).max() > basis.rank:
                raise InputError(f"the transforms must be diagonal, each with at most {basis.rank} saliences")
            transforms = transforms.sum(axis=2)[:, :, None] * np.eye(p)
        return np.asarray(basis.join(basis.split(super().theta(pose))[0], transforms))

    def spaces(self, pose: Pose) -> np.ndarray:
        return np.asarray(pose.config @ np.asarray(pose.transforms))

    def source_losses(self, theta: Array, shares: np.ndarray) -> np.ndarray | None:
        return np.asarray(shares.sum(axis=1) / np.asarray(evaluated(_source_norms, self.problem, theta)))

    def describe(self) -> list[str]:
        rank, parts = f" of rank {self.rank}" * ("reduced" in self.model), super().describe()
        return [*parts[:2], f"{self.model} model{rank} for {self.pairs.sources} sources", *parts[2:]]

    def settings(self) -> dict[str, object]:
        return super().settings() | {"model": self.model, "rank": self.rank, "conditionality": self.conditionality}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ExternalIndividual(Individual, External):
    """The common space is made of external variables."""
