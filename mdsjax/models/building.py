"""Building a `Problem` from pairs and the space of configurations that a model allows."""

import jax
import jax.numpy as jnp

from ..core.arrays import Array, pytree, static
from ..core.bases import Basis, ColumnBasis
from ..core.frames import Frame, centered_frame, factored_frame
from ..core.levels import Level, Transformation, prepare_level
from ..core.losses import Loss
from ..core.pairs import Pairs
from ..core.problem import Problem, measure
from ..data.numbers import is_traced
from ..errors import InputError, Option, whole_number
from ..runtime.memory import require_memory
from ..runtime.trees import jit_with_static, on_device

# Beyond this, factoring V costs more than the steps that it saves.
_FACTOR_UP_TO = 3000


def degrees(pairs: Pairs, weight_sum: Array) -> Array:
    """The diagonal of V."""
    return pairs.laplacian(pairs.origin()).degree.reshape(-1, pairs.n).sum(axis=0) * (2 / weight_sum)


def dense_v(pairs: Pairs, weight_sum: Array) -> Array | None:
    """V (n, n), or None if it is too large to factor."""
    if pairs.scalable or pairs.n > _FACTOR_UP_TO:
        return None
    weights = pairs.squares()[1].sum(axis=0) * (2 / weight_sum)
    return jnp.diag(weights.sum(axis=1)) - weights


@pytree
class Space:
    """Which configurations are allowed: here, all. It becomes a basis once the weights are known."""

    ndim: int = static()
    precondition: bool = static(False)  # use only the diagonal of V

    def frame(self, pairs: Pairs, weight_sum: Array) -> Frame:
        if pairs.complete:
            return centered_frame(jnp.full(pairs.n, 4 / pairs.n, weight_sum.dtype), True)
        v = None if self.precondition else dense_v(pairs, weight_sum)
        return centered_frame(degrees(pairs, weight_sum), False) if v is None else factored_frame(v)

    def basis(self, pairs: Pairs, weight_sum: Array, length: Array) -> Basis:
        return ColumnBasis(self.frame(pairs, weight_sum), self.ndim)


@jit_with_static("level")
def _derived_parts(
    pairs: Pairs, loss: Loss, space: Space, level: Level
) -> tuple[Basis, Transformation | None, Array, Array, Array]:
    radius, weight_sum, norm = measure(pairs, loss)
    basis = space.basis(pairs, weight_sum, radius * loss.ideal_distance(pairs.unit))
    transformation = None if level.name == "ratio" else prepare_level(level, pairs.as_list(), loss)
    return basis, transformation, radius, weight_sum, norm


def assemble(pairs: Pairs, loss: Loss, space: Space, level: Level, groups: int = 1) -> Problem:
    """The problem for checked pairs. `groups` of pairs get a transformation each."""
    if level.name != "ratio":
        if loss.name == "custom":
            raise InputError("a loss function of your own needs ", Option("level", "ratio"), f", not {level.name!r}")
        require_memory(pairs.count * 200, f"the {level.name} level", "use the ratio level, fewer pairs or landmarks")
        pairs = pairs.listed(groups, ordered=True)
    pairs, loss = jax.tree.map(lambda leaf: leaf if is_traced(leaf) else on_device(leaf), (pairs, loss))
    return Problem(pairs, loss, *_derived_parts(pairs, loss, space, level))


def checked_ndim(ndim: int, n: int) -> int:
    if whole_number("ndim", ndim, 1) > n:
        raise InputError(Option("ndim", ndim), f" is impossible for {n} objects, which span {n - 1} dimensions at most")
    return int(ndim)
