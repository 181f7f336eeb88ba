"""`make_problem`, and the bases that only it offers."""

import dataclasses
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, for_each, matmul, pytree, static, xp
from ..core.bases import Basis, centre, turns
from ..core.frames import Laplacian, whiten
from ..core.levels import make_level
from ..core.losses import LossOption, make_loss
from ..core.pairs import Pairs
from ..core.problem import Problem, pooled_laplacian
from ..data.dissimilarities import MatrixLike
from ..data.numbers import as_numbers, is_traced
from ..data.observations import DeltaLike, observe
from ..data.options import Knots, LevelName, Ties
from ..errors import InputError, choose
from ..runtime.memory import require_memory
from ..runtime.trees import lenient, on_device
from .building import Space, assemble, checked_ndim, chosen_threshold
from .pairing import usable_pairs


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
            rotation = xp.linalg.qr(config[::-1][: self.ndim].T)[0]
            config = matmul(config, rotation * xp.where(xp.diag(rotation) < 0, -1, 1))
        return matmul(laplacian(config).ravel(), self.matrix)

    def gauge(self, theta: Array) -> Array:
        if self.triangular or self.ndim == 1:
            return xp.zeros((0, self.size), theta.dtype)
        # Keep the combinations of rotations that the basis can express.
        columns = centre(self.matrix.T.reshape(self.size, -1, self.ndim)).reshape(self.size, -1)
        rotated = matmul(centre(self.points(theta)), turns(self.ndim, theta.dtype))
        rotated = rotated.reshape(len(rotated), -1)
        nearest = xp.linalg.solve(matmul(columns, columns.T), matmul(columns, rotated.T)).T
        missed = (rotated - matmul(nearest, columns)) / xp.linalg.norm(rotated)
        overlap = matmul(missed, missed.T) / jnp.finfo(theta.dtype).eps ** 0.75
        keep = xp.linalg.inv(overlap + xp.eye(len(overlap), dtype=theta.dtype))
        keep = xp.where(xp.abs(keep) > 1e-3, keep, 0)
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


@pytree
class _Spanned(Space):
    configurations: Array = dataclasses.field(kw_only=True)  # (m, n, ndim)
    triangular: bool = static(False)

    def basis(self, pairs: Pairs, weight_sum: Array, length: Array) -> Basis:
        given = self.configurations.astype(weight_sum.dtype)
        pulled = for_each(lambda one: pooled_laplacian(pairs, weight_sum, one), given)
        columns = given.reshape(len(given), -1).T
        gram = matmul(pulled.reshape(len(given), -1), columns)
        return ExplicitBasis(whiten(columns, gram), self.ndim, self.triangular)


def _space(basis: ArrayLike, n: int, ndim: int) -> Space:
    if isinstance(basis, str):
        if choose("basis", basis, ("centered", "triangular")) == "centered":
            return Space(ndim)
        require_memory(40 * (n * ndim) ** 2, "the triangular basis", "use basis='centered'")
        return _Spanned(ndim, configurations=triangular_configurations(n, ndim), triangular=True)
    given = as_numbers(basis, "basis")
    if given.ndim != 3 or given.shape[1:] != (n, ndim) or not len(given):
        raise InputError(f"basis must have shape (m, {n}, {ndim}) for ndim={ndim}, not {given.shape}")
    if not is_traced(given):
        if not np.isfinite(given).all():
            raise InputError("basis holds NaN or infinite values")
        rank = np.linalg.matrix_rank(centre(given).reshape(len(given), -1))
        if rank < len(given):
            raise InputError(f"the {len(given)} configurations of basis, once centred, have rank {rank} only")
    return _Spanned(ndim, configurations=given)


@lenient
def make_problem(
    delta: DeltaLike,
    ndim: int = 2,
    *,
    weights: MatrixLike | None = None,
    loss: LossOption = "stress",
    r: float | None = None,
    threshold: float | None = None,
    level: LevelName = "ratio",
    ties: Ties = "primary",
    basis: Literal["centered", "triangular"] | ArrayLike = "centered",
    degree: int = 2,
    knots: Knots = 2,
    symmetrize: bool = False,
) -> Problem:
    """The normalised loss of `delta` in `ndim` dimensions, as a pytree for the functional API.

    `delta` and `weights` are square (n, n) or condensed (n(n−1)/2,), or another form that `fit`
    takes; NaN is missing. The problem has the dtype of `delta`, as far as JAX's 64-bit setting
    allows. It is traceable in `delta`, `weights` and `r`; values are checked only when not traced.

    `basis` is "centered" (θ has (n − 1)·ndim entries), "triangular" (De Leeuw's, without rotation) or
    an array (m, n, ndim) of configurations, which is whitened in Cholesky order. The other options
    are those of `fit`.
    """
    pairs = usable_pairs(observe(delta, weights, symmetrize, require_memory), loss)
    space = _space(basis, pairs.n, checked_ndim(ndim, pairs.n))
    pair_loss = make_loss(loss, r, pairs.unit, chosen_threshold(loss, threshold, pairs))
    problem = assemble(pairs, pair_loss, space, make_level(level, ties, degree, knots))
    with jax.ensure_compile_time_eval():
        return problem if is_traced(problem) else on_device(problem)
