"""Individual-differences models X_k = Z·A_k (Heiser and Stoop) as a basis."""

import dataclasses
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arrays import Array, matmul, namespace, pytree, static
from ..core.bases import Basis, centre, turns
from ..core.frames import Frame, Laplacian

MODELS = ("identity", "diagonal", "full", "reduced", "diagonal_reduced")


@pytree
class IndividualBasis(Basis):
    """θ holds the coordinates of Z in the frame of the pooled weights, then the free entries of the A_k.

    The diagonal_reduced model is the diagonal one with zeros: a zero salience has zero gradient.
    """

    affine: ClassVar[bool] = False
    frame: Frame
    ndim: int = static()
    model: str = static()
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
        return (self.sources * self.ndim / 2) ** 0.5

    @property
    def size(self) -> int:
        return self.frame.size * self.ndim + self._identity.size

    def split(self, theta: Array) -> tuple[Array, Array]:
        """The coordinates (q, ndim) of Z and the transforms (sources, ndim, ndim or rank)."""
        cut = self.frame.size * self.ndim
        entries = theta[cut:].reshape(self._identity.shape) * self._gain
        eye = jnp.eye(self.ndim, dtype=theta.dtype)
        if self.model == "identity":
            entries = jnp.broadcast_to(eye, (self.sources, *eye.shape))
        return theta[:cut].reshape(-1, self.ndim), entries[:, :, None] * eye if self.diagonal else entries

    def join(self, common: Array, transforms: Array) -> Array:
        if self.model == "identity":
            return common.ravel()
        if self.diagonal:
            transforms = jnp.diagonal(transforms, axis1=1, axis2=2)
        return jnp.concatenate([common.ravel(), transforms.ravel() / self._gain])

    def points(self, theta: Array) -> Array:
        common, transforms = self.split(theta)
        return matmul(self.frame.expand(common), transforms).reshape(-1, transforms.shape[2])

    def config(self, theta: Array) -> Array:
        return centre(self.frame.expand(self.split(theta)[0]))

    def coordinates(self, config: Array, laplacian: Laplacian) -> Array:
        entries = jnp.asarray(self._identity.ravel() / self._gain, config.dtype)
        return jnp.concatenate([self.frame.contract(centre(config), laplacian).ravel(), entries])

    def from_noise(self, noise: Array) -> Array:
        cut = self.frame.size * self.ndim
        entries = (self._identity.ravel().astype(noise.dtype) + 0.3 * noise[..., cut:]) / self._gain
        return namespace(noise).concatenate([noise[..., :cut] * (2 / cut) ** 0.5, entries], axis=-1)

    def gauge(self, theta: Array) -> Array:
        common, transforms = self.split(theta)
        p, dtype = self.ndim, theta.dtype
        changes = jnp.eye(p * p, dtype=dtype).reshape(-1, p, p)
        if self.model == "identity":
            changes = turns(p, dtype)
        elif self.diagonal:
            changes = changes[:: p + 1]
        directions = [jax.vmap(lambda t: self.join(matmul(common, t), -matmul(t, transforms)))(changes)]
        if self.model in ("full", "reduced"):
            turned = matmul(transforms[None], turns(transforms.shape[2], dtype)[:, None])
            alone = turned[:, None] * jnp.eye(self.sources, dtype=dtype)[:, :, None, None]
            alone = alone.reshape(-1, *transforms.shape)
            directions.append(jax.vmap(lambda moved: self.join(0 * common, moved))(alone))
        if self.model == "diagonal_reduced":
            unused = theta[common.size :] == 0
            directions.append(jnp.eye(len(unused), self.size, common.size, dtype) * unused[:, None])
        return jnp.concatenate(directions)

    def identified(self, common: Array, transforms: Array) -> tuple[Array, Array]:
        """The same X_k with (1/m)ΣA_kA_k' = I. An axis that no source uses is left alone."""
        cross = jnp.mean(matmul(transforms, transforms.mT), axis=0)
        if not self.diagonal:
            cross += jnp.finfo(cross.dtype).eps * jnp.trace(cross) * jnp.eye(self.ndim, dtype=cross.dtype)
        factor = jnp.linalg.cholesky(cross + jnp.diag(jnp.diag(cross) == 0))
        return matmul(common, factor), matmul(jnp.linalg.inv(factor), transforms)

    def widened(self) -> Self:
        """The model without its limit on rank. Zeros and rank never grow back, so this is fitted first."""
        model = {"reduced": "full", "diagonal_reduced": "diagonal"}.get(self.model, self.model)
        return dataclasses.replace(self, model=model, rank=self.ndim)

    def strongest_axes(self, saliences: Array, spread: Array) -> Array:
        """Keep, for each source, the `rank` saliences (sources, ndim) that explain most."""
        place = jnp.argsort(jnp.argsort(-(saliences**2) * spread, axis=-1), axis=-1)
        return jnp.where(place < self.rank, saliences, 0)

    def narrowed(self, wide_theta: Array) -> Array:
        """The θ of this model that lies nearest to a θ of `widened()`."""
        common, transforms = self.widened().split(wide_theta)
        if self.diagonal:
            kept = self.strongest_axes(jnp.diagonal(transforms, axis1=1, axis2=2), jnp.sum(common**2, axis=0))
            return self.join(common, jax.vmap(jnp.diag)(kept))
        spaces = matmul(common, transforms)
        axes = jnp.linalg.eigh(matmul(spaces.mT, spaces))[1][:, :, ::-1]
        return self.join(common, matmul(transforms, axes[:, :, : self.rank]))
