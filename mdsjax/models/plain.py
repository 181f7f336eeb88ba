"""The plain model, one matrix and every point free. Its methods are the interface that all models answer."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.features import FeaturePairs
from ..core.levels import Level
from ..core.losses import Loss, LossOption, make_loss
from ..core.pairs import Pairs, unmask
from ..core.problem import Problem
from ..data.features import Features
from ..data.labels import Labels
from ..data.observations import Observations
from ..data.options import Weighting
from ..data.rigidity import loose_points
from ..errors import InputError, some
from ..runtime.precision import in_float64
from ..runtime.trees import to_numpy
from .building import Space, assemble
from .metrics import host_distances
from .orientation import principal_rotation
from .pairing import usable_pairs

_LIGHT_FROM = 700


class Pose(NamedTuple):
    """A map as users get it."""

    config: np.ndarray  # (n, ndim)
    transforms: np.ndarray | None = None  # (sources, ndim, rank)
    disparities: np.ndarray | None = None  # in the form of the data, where they do not follow from the points


class Newcomers(Protocol):
    """A pytree of what new objects share. Each has its own row, a pytree too, and its own θ."""

    def starts(self, row: Any) -> Array: ...
    def loss(self, row: Any, theta: Array) -> Array: ...
    def place(self, row: Any, theta: Array) -> Array: ...


class Limit(NamedTuple):
    """A simpler model that another tends to."""

    simpler: "Model"
    near: Callable[[np.ndarray], np.ndarray]  # from its configuration, starts for the other; the last is for `edge`
    edge: "Model"  # the other, held as near to the limit as is useful
    is_beyond: Callable[[np.ndarray], bool]  # whether a configuration of the other lies past that


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Checked data with what to fit to them: all that is needed to build the problem again."""

    result: ClassVar[Literal["plain", "individual", "unfolding"]] = "plain"
    stacked: ClassVar[bool] = False  # the data have a leading axis of sources
    anchored: ClassVar[bool] = False  # the map has its own position, size and dimension
    moves_singly: ClassVar[bool] = True  # one point can move while the others stay
    centred: ClassVar[bool] = True  # moving the whole map changes nothing
    needs_float64: ClassVar[bool] = False  # even to explore
    patience: ClassVar[int] = 1  # a run takes so many times the usual steps
    rugged: ClassVar[bool] = False  # even few points have many minima

    pairs: Pairs  # float64, as given, before any sorting for a level
    labels: Labels
    ndim: int
    loss: LossOption
    r: float | None
    level: Level
    sources: Labels | None = None
    features: Features | None = None
    landmarks: np.ndarray | None = None  # positions of the objects that `pairs` holds

    threshold: float | None = None  # of Huber's loss, in the user's units
    weighting: Weighting | None = None  # already in `pairs`; kept for new objects
    source_scales: np.ndarray | None = None  # what each source's dissimilarities were multiplied by
    light: bool = False  # V is not factored

    # The problem

    def space(self) -> Space:
        return Space(self.ndim, self.light)

    @property
    def problem_kind(self) -> type[Problem]:
        return Problem

    def pair_loss(self, pairs: Pairs) -> Loss:
        return make_loss(self.loss, self.r, pairs.unit, self.threshold)

    def for_search(self) -> Self:
        """The same model in the basis that suits the default search.

        For many objects, most of whose pairs are observed, the diagonal of V saves as many steps as its factor.
        """
        pairs = self.pairs
        if pairs.complete or pairs.form != "square" or pairs.sources > 1 or pairs.n <= _LIGHT_FROM:
            return self
        delta, weights = pairs.between(np.arange(0, pairs.n, pairs.n // 64)[:, None], np.arange(pairs.n))
        return dataclasses.replace(self, light=True) if np.mean(unmask(delta, weights)[1] > 0) > 0.5 else self

    @property
    def groups(self) -> int:
        """How many transformations are fitted."""
        return 1

    @cached_property
    @in_float64
    def problem(self) -> Problem:
        loss = self.pair_loss(self.pairs)
        return to_numpy(assemble(self.pairs, loss, self.space(), self.level, self.groups, True, self.problem_kind))

    @property
    def held(self) -> np.ndarray:
        """Positions of the points that do not move."""
        return np.zeros(0, int)

    @property
    def freedom(self) -> int:
        """In how many directions a point can move."""
        return self.ndim

    @cached_property
    def loose(self) -> np.ndarray:
        """Positions of the points that the observed pairs do not determine."""
        if (ends := self.pairs.observed_ends()) is None:
            return np.zeros(0, int)
        return loose_points(*ends, self.pairs.n, self.freedom, self.held)

    # Starts

    def pilot_pairs(self) -> Pairs:
        return self.pairs

    @cached_property
    def pilot(self) -> Problem:
        """The problem at ratio level with one source and every point free, from which starts are taken."""
        if self.problem.basis.unrestricted:
            return dataclasses.replace(self.problem, pairs=self.pairs, transformation=None)
        pairs = self.pilot_pairs()
        return assemble(
            pairs,
            self.pair_loss(pairs),
            Space(self.ndim, self.anchored or self.light),
            Level(),
            host=True,
        )

    @property
    def squeezed_in(self) -> Problem:
        """The problem at ratio level that is given extra dimensions. Its θ is a matrix."""
        return dataclasses.replace(self.problem, pairs=self.pairs, transformation=None)

    def block(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The pilot's dissimilarities, in its stored units, and weights between some of the objects."""
        pairs = self.pilot.pairs
        if pairs.form == "features":
            stored = cast(FeaturePairs, pairs)
            left, right = (np.asarray(stored.features)[index] for index in (rows, columns))
            return host_distances(left, right, stored.metric) / pairs.unit, None
        return pairs.between(rows[:, None], columns)

    def sampled(self, index: np.ndarray) -> "Model | None":
        """The plain model of some of the objects, if they determine a map that can stand for the whole."""
        pairs = self.pilot.pairs
        if pairs.form not in ("square", "features"):
            return None
        delta, weights = self.block(index, index)
        delta = np.where(delta >= 0, delta * pairs.unit, np.nan)
        np.fill_diagonal(delta, 0)
        labels = range(len(index))
        data = Observations(
            form="square", labels=labels, delta=delta[None], weights=None if weights is None else weights[None]
        )
        try:
            few = usable_pairs(data, self.loss, np.float64)
        except InputError:
            return None
        level = Level() if self.stacked else self.level
        few = dataclasses.replace(few, rounding=pairs.rounding)
        return Model(
            pairs=few, labels=labels, ndim=self.ndim, loss=self.loss, r=self.r, level=level, threshold=self.threshold
        )

    def first_start(self) -> np.ndarray | None:
        """A configuration to start from, if the model knows a better one than the pilot's classical one."""
        return None

    @property
    def limit(self) -> "Limit | None":
        """Where the lowest loss may lie without being reached."""
        return None

    def from_pilot(self, configs: np.ndarray) -> np.ndarray:
        """Configurations (k, n, ndim) of the pilot, moved to where they suit this model."""
        return configs

    @property
    def relaxed(self) -> Problem:
        """The problem in which starts first settle, if it is not `problem` itself."""
        return self.problem

    def narrowed(self, theta: np.ndarray) -> np.ndarray:
        """From a θ of `relaxed` to one of `problem`."""
        return theta

    def nudged(self, theta: np.ndarray) -> np.ndarray | None:
        """A start beside the end of a run, if θ can hold a run where the loss itself would not."""
        return None

    def given_start(self, parts: tuple[ArrayLike, ArrayLike]) -> tuple[ArrayLike, ArrayLike | None]:
        """The configurations, and the transforms if any, that a start in two parts stands for."""
        return np.asarray(parts), None

    # The result

    def posed(self, theta: Array) -> Pose:
        """In standard position."""
        config = np.array(self.problem.config_of(theta))
        return Pose(config @ principal_rotation(config))

    def apart(self, straight: np.ndarray, config: np.ndarray) -> np.ndarray:
        """The distances that are fitted, from the Euclidean ones in a map."""
        return straight

    def radius_of(self, config: np.ndarray) -> float | None:
        return None

    @property
    def places_by_itself(self) -> bool:
        """Whether the loss of a new object is other than that of one point in flat space."""
        return False

    def newcomers(self, points: np.ndarray, delta: Array, weights: Array) -> tuple[Newcomers, object]:
        """If so, from rows (k, n) in stored units against `points`: what they share, and each one's own."""
        raise NotImplementedError

    def theta(self, pose: Pose) -> np.ndarray:
        return np.asarray(self.problem.theta_of(pose.config))

    def spaces(self, pose: Pose) -> np.ndarray:
        """The points (sources, n, p) whose distances are fitted."""
        return pose.config[None]

    def source_losses(self, theta: Array, shares: np.ndarray) -> np.ndarray | None:
        """From each point's part (sources, n) of the loss."""
        return None

    @property
    def sides(self) -> tuple[slice, slice]:
        """The objects down and across the matrix. New objects are placed against the second."""
        return slice(0, None), slice(0, None)

    def completed(self, stack: np.ndarray) -> np.ndarray:
        """Matrices in which each pair stands once, as users expect them."""
        stack = np.fmax(stack, stack.mT)
        stack[:, *np.diag_indices(stack.shape[1])] = 0
        return np.asarray(stack)

    def names(self, positions: np.ndarray) -> str:
        """The first few of these fitted objects, for a message."""
        return some([self.labels[k] for k in (positions if self.landmarks is None else self.landmarks[positions])])

    def cautions(self, pose: Pose) -> list[str]:
        """What is amiss with a result that only this model can tell."""
        return []

    def facts(self, pose: Pose) -> dict[str, str]:
        """Lines for the summary."""
        return {}

    def objects(self) -> str:
        return str(len(self.labels))

    def describe(self) -> list[str]:
        loss = "custom loss" if callable(self.loss) else self.loss if self.r is None else f"rstress (r = {self.r:g})"
        level = f"ordinal ({self.level.ties} ties)" if self.level.name == "ordinal" else self.level.name
        return [loss, level, *[f"{self.weighting} weights"] * bool(self.weighting)]

    def settings(self) -> dict[str, object]:
        level = self.level
        knots = list(level.knots) if isinstance(level.knots, tuple) else level.knots
        rare = {"threshold": self.threshold, "weighting": self.weighting, "keeps_zeros": level.keeps_zeros}
        return {
            "ndim": self.ndim, "loss": "custom" if callable(self.loss) else self.loss, "r": self.r,
            "level": level.name, "ties": level.ties, "degree": level.degree, "knots": knots,
            "model": None, "rank": None, "conditionality": None,
        } | {name: value for name, value in rare.items() if value}  # fmt: skip

    def arrays(self) -> dict[str, np.ndarray]:
        """What a saved file needs beside the pairs and the settings, by the name of the field."""
        arrays = {"landmarks": self.landmarks, "source_scales": self.source_scales}
        return {name: array for name, array in arrays.items() if array is not None}
