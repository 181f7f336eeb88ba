"""Building a `Problem` from pairs and the space of configurations that a model allows."""

import numpy as np

from ..core.arrays import Array, Scalar, namespace, pytree, static, xp
from ..core.bases import Basis, ColumnBasis
from ..core.frames import Frame, centered_frame, factored_frame
from ..core.levels import Level, Transformation, prepare_level
from ..core.losses import Loss, LossOption
from ..core.pairs import Pairs
from ..core.problem import Problem, measure
from ..data.numbers import is_traced
from ..errors import InputError, Option, positive_number, whole_number
from ..runtime.memory import require_memory
from ..runtime.precision import in_dtype
from ..runtime.programs import run_compiled
from ..runtime.trees import jit_with_static, to_numpy

# Beyond this, factoring V costs more than the steps that it saves.
_FACTOR_UP_TO = 3000
_HUBER_SHARE, _MEDIAN_OF = 0.05, 200_000


def degrees(pairs: Pairs, weight_sum: Array) -> Array:
    """The diagonal of V."""
    return pairs.laplacian(pairs.origin()).degree.reshape(-1, pairs.n).sum(axis=0) * (2 / weight_sum)


def dense_v(pairs: Pairs, weight_sum: Array) -> Array | None:
    """V (n, n), or None if it is too large to factor."""
    if pairs.scalable or pairs.n > _FACTOR_UP_TO:
        return None
    weights = pairs.squares()[1].sum(axis=0) * (2 / weight_sum)
    return xp.diag(weights.sum(axis=1)) - weights


@pytree
class Space:
    """Which configurations are allowed: here, all. It becomes a basis once the weights are known."""

    ndim: int = static()
    precondition: bool = static(False)  # use only the diagonal of V

    def frame(self, pairs: Pairs, weight_sum: Array) -> Frame:
        if pairs.complete:
            return centered_frame(namespace(pairs).full(pairs.n, 4 / pairs.n, weight_sum.dtype), True)
        v = None if self.precondition else dense_v(pairs, weight_sum)
        return centered_frame(degrees(pairs, weight_sum), False) if v is None else factored_frame(v)

    def basis(self, pairs: Pairs, weight_sum: Array, length: Array) -> Basis:
        return ColumnBasis(self.frame(pairs, weight_sum), self.ndim)


def _derived_parts(
    level: Level, pairs: Pairs, loss: Loss, space: Space
) -> tuple[Basis, Transformation | None, Array, Array, Array]:
    radius, weight_sum, norm = measure(pairs, loss)
    basis = space.basis(pairs, weight_sum, radius * loss.ideal_distance(pairs.unit))
    transformation = None if level.name == "ratio" else prepare_level(level, pairs.as_list(), loss)
    return basis, transformation, radius, weight_sum, norm


_traced_parts = jit_with_static("level")(_derived_parts)


def assemble(
    pairs: Pairs,
    loss: Loss,
    space: Space,
    level: Level,
    groups: int = 1,
    host: bool = False,
    kind: type[Problem] = Problem,
) -> Problem:
    """The problem for checked pairs, `groups` of which get a transformation each. `host` rules out any trace."""
    if level.name != "ratio":
        if loss.name in ("custom", "huber"):  # the best disparities are known for least squares only
            who = "a loss function of your own" if loss.name == "custom" else Option("loss", "huber")
            raise InputError(who, " needs ", Option("level", "ratio"), f", not {level.name!r}")
        require_memory(pairs.count * 200, f"the {level.name} level", "use the ratio level, fewer pairs or landmarks")
        pairs = pairs.listed(groups, ordered=True)
    needs_jax = loss.name == "custom" or pairs.form == "features"
    if is_traced(pairs, loss, space) or (needs_jax and not host):
        return kind(pairs, loss, *_traced_parts(level, pairs, loss, space))
    if needs_jax:
        return kind(pairs, loss, *run_compiled(_derived_parts, pairs, loss, space, static=(level,)))
    with np.errstate(all="ignore"):
        parts = _derived_parts(level, *to_numpy((pairs, loss, space)))
    return to_numpy(kind(pairs, loss, *in_dtype(parts, pairs.unit.dtype)))


def chosen_threshold(loss: LossOption, threshold: Scalar | None, pairs: Pairs) -> Scalar | None:
    """Huber's threshold in the user's units: by default a share of the median positive dissimilarity."""
    if loss != "huber":
        if threshold is not None:
            raise InputError(
                Option("threshold"), " belongs to ", Option("loss", "huber"), f", but the loss is {loss!r}"
            )
        return None
    if threshold is not None:
        return threshold if is_traced(threshold) else positive_number("threshold", np.asarray(threshold).tolist())
    if not is_traced(pairs) and (drawn := pairs.sample(np.random.default_rng(0), _MEDIAN_OF)) is not None:
        return _HUBER_SHARE * float(np.median(np.asarray(drawn[2])[np.asarray(drawn[2]) > 0]))
    _, _, delta, weights = pairs.listing()
    return _HUBER_SHARE * pairs.unit * xp.nanmedian(xp.where((delta > 0) & (weights > 0), delta, np.nan))


def checked_ndim(ndim: int, n: int) -> int:
    if whole_number("ndim", ndim, 1) > n:
        raise InputError(Option("ndim", ndim), f" is impossible for {n} objects, which span {n - 1} dimensions at most")
    return int(ndim)
