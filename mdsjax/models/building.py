"""Building a `Problem`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Array, is_traced, matmul, pytree, static
from ..core.bases import AnchoredBasis, Basis, ColumnBasis, ExplicitBasis, centre, triangular_configurations
from ..core.frames import FactoredFrame, Frame, SelectedFrame, centered_frame, factored_frame, whiten
from ..core.levels import Level, Transformation, make_level, prepare_level
from ..core.losses import Loss, make_loss
from ..core.pairs import ListedPairs, Pairs
from ..core.problem import Problem, measure, pooled_laplacian
from ..data.checks import as_numbers
from ..errors import InputError, choose, whole_number
from ..runtime.memory import require_memory
from .individual import IndividualBasis
from .pairing import check_usable, read_data

# Beyond this, factoring V costs more than the steps that it saves.
_FACTOR_UP_TO = 3000


@pytree
class Anchors:
    coordinates: Array  # (n, ndim) in the user's units; the anchors' centroid where a point is free
    free: Array  # positions of the points that move
    loose: Array  # (ndim, k): directions that the anchors do not span


@pytree
class Layout:
    """Which configurations are allowed."""

    ndim: int = static()
    configurations: Array | None = None  # an explicit basis (m, n, ndim)
    external: Array | None = None  # (n, q), centred and of full rank
    anchors: Anchors | None = None
    triangular: bool = static(False)
    precondition: bool = static(False)  # use only the diagonal of V
    model: str | None = static(None)
    rank: int = static(0)
    equal_weights: bool = static(False)


def _frame(pairs: Pairs, weight_sum: Array, layout: Layout) -> Frame:
    n, dtype = pairs.n, weight_sum.dtype
    if layout.external is not None:
        columns = layout.external.astype(dtype)
        return FactoredFrame(whiten(columns, matmul(columns.T, pooled_laplacian(pairs, weight_sum, columns))))
    if pairs.complete and layout.anchors is None:
        return centered_frame(jnp.full(n, 4 / n, dtype), True)
    if layout.precondition or pairs.scalable or n > _FACTOR_UP_TO:
        degree = pairs.laplacian(pairs.origin()).degree.reshape(-1, n).sum(axis=0) * (2 / weight_sum)
        if layout.anchors is None:
            return centered_frame(degree, False)
        return SelectedFrame(layout.anchors.free, degree[layout.anchors.free] ** -0.5, n)
    weights = pairs.squares()[1].sum(axis=0) * (2 / weight_sum)
    v = jnp.diag(weights.sum(axis=1)) - weights
    if layout.anchors is None:
        return factored_frame(v)
    free = layout.anchors.free
    return FactoredFrame(whiten(jnp.eye(n, dtype=dtype)[:, free], v[free][:, free]))


def _basis(pairs: Pairs, weight_sum: Array, length: Array, layout: Layout) -> Basis:
    if layout.configurations is not None:
        given = layout.configurations.astype(weight_sum.dtype)
        pulled = lax.map(lambda one: pooled_laplacian(pairs, weight_sum, one), given)
        columns = given.reshape(len(given), -1).T
        gram = matmul(pulled.reshape(len(given), -1), columns)
        return ExplicitBasis(whiten(columns, gram), layout.ndim, layout.triangular)
    frame = _frame(pairs, weight_sum, layout)
    if layout.model is not None:
        return IndividualBasis(frame, layout.ndim, layout.model, pairs.sources, layout.rank, layout.equal_weights)
    if layout.anchors is not None:
        anchored = jnp.ones((pairs.n, 1), bool).at[layout.anchors.free].set(False)
        return AnchoredBasis(frame, layout.anchors.coordinates / length, anchored, layout.anchors.loose, layout.ndim)
    return ColumnBasis(frame, layout.ndim, layout.external is None)


@jax.jit(static_argnames="level")
def _derived_parts(
    pairs: Pairs, loss: Loss, layout: Layout, level: Level
) -> tuple[Basis, Transformation | None, Array, Array, Array]:
    radius, weight_sum, norm = measure(pairs, loss)
    basis = _basis(pairs, weight_sum, radius * loss.ideal_distance(pairs.unit), layout)
    transformation = None
    if level.name != "ratio":
        assert isinstance(pairs, ListedPairs)
        transformation = prepare_level(level, pairs, loss)
    return basis, transformation, radius, weight_sum, norm


def assemble(pairs: Pairs, loss: Loss, layout: Layout, level: Level, groups: int = 1) -> Problem:
    """The problem for checked pairs. `groups` of pairs get a transformation each."""
    if level.name != "ratio":
        if loss.name == "custom":
            raise InputError(f"a loss function of your own needs level='ratio', not {level.name!r}")
        require_memory(pairs.count * 200, f"level={level.name!r}", "use level='ratio', fewer pairs or landmarks=")
        pairs = pairs.listed(groups, ordered=True)
    pairs, loss = jax.tree.map(lambda leaf: leaf if is_traced(leaf) else jax.device_put(leaf), (pairs, loss))
    return Problem(pairs, loss, *_derived_parts(pairs, loss, layout, level))


def checked_ndim(ndim: Any, n: int) -> int:
    if whole_number("ndim", ndim, 1) > n:
        raise InputError(f"ndim={ndim} is impossible for {n} objects, which span {n - 1} dimensions at most")
    return int(ndim)


def _layout(basis: Any, n: int, ndim: int) -> Layout:
    if isinstance(basis, str):
        if choose("basis", basis, ("centered", "triangular")) == "centered":
            return Layout(ndim)
        require_memory(40 * (n * ndim) ** 2, "the triangular basis", "use basis='centered'")
        return Layout(ndim, triangular_configurations(n, ndim), triangular=True)
    given = as_numbers(basis, "basis")
    if given.ndim != 3 or given.shape[1:] != (n, ndim) or not len(given):
        raise InputError(f"basis must have shape (m, {n}, {ndim}) for ndim={ndim}, not {given.shape}")
    if not is_traced(given):
        if not np.isfinite(given).all():
            raise InputError("basis holds NaN or infinite values")
        rank = np.linalg.matrix_rank(centre(given).reshape(len(given), -1))
        if rank < len(given):
            raise InputError(f"the {len(given)} configurations of basis, once centred, have rank {rank} only")
    return Layout(ndim, given)


def make_problem(
    delta: Any,
    ndim: int = 2,
    *,
    weights: Any = None,
    loss: Any = "stress",
    r: float | None = None,
    level: str = "ratio",
    ties: str = "primary",
    basis: Any = "centered",
    degree: int = 2,
    knots: Any = 2,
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
    data = read_data(delta, weights, symmetrize=symmetrize)
    layout = _layout(basis, data.pairs.n, checked_ndim(ndim, data.pairs.n))
    pair_loss = make_loss(loss, r, data.pairs.unit)
    check_usable(data, loss)
    return assemble(data.pairs, pair_loss, layout, make_level(level, ties, degree, knots))
