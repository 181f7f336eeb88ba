"""Points on a circle or a globe, whose chords or arcs are fitted."""

import dataclasses
from functools import cached_property
from typing import ClassVar, cast

import jax
import numpy as np

from ..core.arrays import Array, divide, matmul, pytree, safe_sqrt, static, xp
from ..core.bases import Basis, centre, turns
from ..core.frames import Laplacian
from ..core.losses import Loss
from ..core.pairs import Pairs
from ..core.problem import Problem, pooled_distances
from ..data.options import SphereName
from ..native.layout import BasisLayout, Layout
from .building import Space
from .evaluation import evaluated
from .plain import Limit, Model, Newcomers, Pose

# A sphere whose radius is this many times the longest distance stands for a plane.
_FLAT = 100
_SPECTRAL_UP_TO = 500


def _unit(vectors: Array) -> Array:
    return divide(vectors, safe_sqrt(xp.sum(vectors**2, axis=-1, keepdims=True)))


def _spread(units: Array) -> Array:
    return safe_sqrt(2 * xp.sum(centre(units) ** 2) / len(units))


def _arcs(square: Array, radius_square: Array) -> tuple[Array, Array]:
    """Squared arcs from squared chords, and their derivative, which counts as zero at the antipode."""
    sine, cosine = safe_sqrt(square / (4 * radius_square)), safe_sqrt(1 - square / (4 * radius_square))
    half = xp.arctan2(sine, cosine)
    return 4 * radius_square * half**2, xp.where(sine > 1e-7, divide(half, sine * cosine), 1)


@pytree
class SphereBasis(Basis):
    """θ holds a vector in the direction of each point and, unless the radius is given, the size of the map.

    The radius is that size over the spread of the directions, so that the curvature can change while the size stays.
    """

    affine: ClassVar[bool] = False
    given: Array | None
    gain: Array
    n: int = static()
    ndim: int = static()

    @property
    def size(self) -> int:
        return self.n * self.ndim + (self.given is None)

    @property
    def work(self) -> int:
        return 20_000

    def vectors(self, theta: Array) -> Array:
        return self.gain * theta[: self.n * self.ndim].reshape(self.n, -1)

    def points(self, theta: Array) -> Array:
        units = _unit(self.vectors(theta))
        return units * (theta[-1] / _spread(units) if self.given is None else self.given)

    def coordinates(self, config: Array, laplacian: Laplacian) -> Array:
        units = _unit(config)
        size = _spread(units) * xp.mean(xp.sum(config * units, axis=1))
        return xp.concatenate([units.ravel() / self.gain, size[None]])[: self.size]

    def from_noise(self, noise: Array) -> Array:
        units = _unit(noise[..., : self.n * self.ndim].reshape(*noise.shape[:-1], self.n, -1))
        parts = [units.reshape(*noise.shape[:-1], -1) / self.gain, xp.ones_like(noise[..., :1])]
        return xp.concatenate(parts, axis=-1)[..., : self.size]

    def gauge(self, theta: Array) -> Array:
        rotations = matmul(self.vectors(theta) / self.gain, turns(self.ndim, theta.dtype)).reshape(
            -1, self.n * self.ndim
        )
        return xp.pad(rotations, ((0, 0), (0, self.size - rotations.shape[1])))


@pytree
class _OnSphere(Space):
    _: dataclasses.KW_ONLY
    radius: Array | None

    def basis(self, pairs: Pairs, weight_sum: Array, length: Array) -> Basis:
        given = None if self.radius is None else self.radius / length
        gain = (pairs.n / 2) ** 0.5 / (xp.ones_like(length) if given is None else given)
        return SphereBasis(given, gain, pairs.n, self.ndim)


@pytree
class ChordProblem(Problem):
    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        """With a term that keeps the vectors near length one, and moves no minimum."""
        basis = cast(SphereBasis, self.basis)

        def stretch(at: Array) -> Array:
            return xp.sum((xp.sum(basis.vectors(at) ** 2, axis=1) - 1) ** 2) / (40 * basis.gain**2)

        (value, gradient), (added, pull) = super().evaluate(theta), jax.value_and_grad(stretch)(theta)
        return value + added, gradient + pull


@pytree
class ArcProblem(ChordProblem):
    work: ClassVar[int] = 60

    def separation(self, square: Array, points: Array) -> Array:
        return _arcs(square, xp.sum(points**2) / len(points))[0]

    def layout(self, basis: BasisLayout | None) -> Layout | None:
        return None

    def descend(self, points: Array) -> tuple[Array, Array]:
        loss, size = self.pair_loss, xp.sum(points**2)

        def visit(delta: Array, weight: Array, chords: Array) -> tuple[object, Array]:
            square, rise = _arcs(chords, size / len(points))
            level = self.transformation
            target = loss.target(delta) if level is None else level.targets(self.pairs.as_list(), loss, square)
            slope = weight * loss.slope(target, square)
            return (weight * loss.value(target, square), slope * square), slope * rise

        (value, growth), product, _ = self.pairs.sweep(visit, points)
        # Along the sphere the chords tell all. Outward, all arcs grow with the radius.
        along = product - points * xp.sum(product * points, axis=1, keepdims=True) * (len(points) / size)
        return value / self.norm, (along + points * (growth / size)) * (2 / self.norm)


@pytree
class _Arrivals:
    """New points, whose θ is a vector in their direction."""

    pair_loss: Loss
    units: Array  # (n, ndim)
    radius: Array  # in stored units
    length: Array  # the same in the user's
    norm: Array
    arcs: bool = static()

    def starts(self, row: tuple[Array, Array]) -> Array:
        delta, weights = row
        nearest = self.units[xp.argsort(xp.where(weights > 0, delta, np.inf))[:4]]
        furthest = self.units[xp.argmax(xp.where(weights > 0, delta, -1))]
        middle = _unit(nearest.sum(axis=0) + 1e-3 * nearest[0])
        return _unit(
            xp.vstack([0.9 * nearest + 0.1 * middle, middle, 1.5 * nearest[0] - 0.5 * middle, 1e-3 * middle - furthest])
        )

    def loss(self, row: tuple[Array, Array], theta: Array) -> Array:
        square = self.radius**2 * xp.sum((self.units - _unit(theta)) ** 2, axis=1)
        square = _arcs(square, self.radius**2)[0] if self.arcs else square
        value = matmul(row[1], self.pair_loss.value(self.pair_loss.target(row[0]), square))
        return value / (2 * self.norm * row[1].sum())

    def place(self, row: object, theta: Array) -> Array:
        return self.length * _unit(theta)


def _loss_of(problem: Problem, config: Array) -> Array:
    return problem.descend(problem.points(problem.theta_of(config)))[0]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Sphere(Model):
    centred: ClassVar[bool] = False
    moves_singly: ClassVar[bool] = False
    needs_float64: ClassVar[bool] = True
    rugged: ClassVar[bool] = True
    sphere: SphereName
    radius: float | None = None
    flat: bool = False  # the data show no curvature, so the radius is held at a large one

    @property
    def problem_kind(self) -> type[Problem]:
        return ArcProblem if self.sphere == "arc" else ChordProblem

    @property
    def freedom(self) -> int:
        return self.ndim - 1

    @cached_property
    def _plane(self) -> Model:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(Model)}
        return dataclasses.replace(Model(**fields), ndim=self.ndim - 1)

    @cached_property
    def _longest(self) -> float:
        drawn = self.pairs.sample(np.random.default_rng(0), 100_000)
        longest = self.pairs.listing()[2].max() * self.pairs.unit if drawn is None else drawn[2].max()
        return float(self.pair_loss(self.pairs).ideal_distance(np.asarray(longest)))

    def space(self) -> Space:
        radius = _FLAT * self._longest if self.flat else self.radius
        return _OnSphere(self.ndim, radius=None if radius is None else np.asarray(float(radius)))

    @property
    def squeezed_in(self) -> Problem:
        return self.pilot

    def _lifted(self, config: np.ndarray, radius: float) -> np.ndarray:
        """A flat map (n, ndim − 1) wrapped around the pole."""
        angles = np.linalg.norm(config, axis=1, keepdims=True) / radius
        return np.column_stack([config * np.sinc(angles / np.pi), radius * np.cos(angles)])

    def from_pilot(self, configs: np.ndarray) -> np.ndarray:
        """Around the centre of the sphere that passes nearest to the points; a given large one has them as a cap."""
        if self.radius is not None and self.radius > self._longest:
            axes = np.linalg.svd(configs, full_matrices=False)[2][:, :-1].mT
            return np.array([self._lifted(config, self.radius) for config in configs @ axes])
        design = np.concatenate([2 * configs, np.ones_like(configs[:, :, :1])], axis=2)
        middles = (np.linalg.pinv(design) @ np.sum(configs**2, axis=2, keepdims=True))[:, None, :-1, 0]
        return np.asarray(configs - middles)

    def first_start(self) -> np.ndarray | None:
        """From the leading eigenvectors of the cosines, at the radius that fits best."""
        pilot, arcs = self.pilot, self.sphere == "arc"
        if pilot.n > _SPECTRAL_UP_TO or not pilot.pairs.complete:
            return None
        ideal = evaluated(pooled_distances, pilot)[0] * float(pilot.length / pilot.radius)
        least = self._longest / (np.pi if arcs else 2)
        configs = []
        for radius in least * 2 ** (np.arange(9) / 2) if self.radius is None else [self.radius]:
            values, vectors = np.linalg.eigh(np.cos(ideal / radius) if arcs else 1 - ideal**2 / (2 * radius**2))
            lengths = np.sqrt(np.maximum(values[-self.ndim :], 1e-6 * values[-2:].min().clip(1e-9)))
            configs.append(radius * _unit(vectors[:, -self.ndim :] * lengths + 1e-12))
        return np.asarray(min(configs, key=lambda config: float(evaluated(_loss_of, self.problem, config))))

    @property
    def limit(self) -> Limit | None:
        if self.radius is not None or self.flat:
            return None
        radii, edge = self._longest * np.array([0.25, 0.5, 1, 2, 4, 16, _FLAT]), dataclasses.replace(self, flat=True)
        return Limit(
            self._plane,
            lambda config: np.array([self._lifted(config, radius) for radius in radii]),
            edge,
            lambda config: bool(np.linalg.norm(config[0]) > radii[-1]),
        )

    def apart(self, straight: np.ndarray, config: np.ndarray) -> np.ndarray:
        if self.sphere == "chord":
            return straight
        return np.asarray(np.sqrt(_arcs(straight**2, np.sum(config**2) / len(config))[0]))

    def radius_of(self, config: np.ndarray) -> float:
        return self.radius or float(np.linalg.norm(config, axis=1).mean())

    @property
    def places_by_itself(self) -> bool:
        return True

    def newcomers(self, points: np.ndarray, delta: Array, weights: Array) -> tuple[Newcomers, object]:
        problem, length = self.problem, np.asarray(self.radius_of(points))
        numbers = length * problem.radius / problem.length, length, problem.norm / problem.weight_sum
        shared = _Arrivals(problem.pair_loss, _unit(points), *numbers, self.sphere == "arc")
        return shared, (delta, np.broadcast_to(weights, delta.shape))

    def cautions(self, pose: Pose) -> list[str]:
        advice = f"fit ndim={self.ndim - 1} without a sphere"
        text = f"the data show no curvature, so the radius is held at {_FLAT} times the longest distance; {advice}"
        return [text] * self.flat

    def facts(self, pose: Pose) -> dict[str, str]:
        how = "given" if self.radius else "held, since the data show no curvature" if self.flat else "estimated"
        return {"Radius": f"{self.radius_of(pose.config):.7g} ({how})"}

    def describe(self) -> list[str]:
        return [*super().describe(), f"{self.sphere}s of a {'circle' if self.ndim == 2 else 'sphere'}"]

    def settings(self) -> dict[str, object]:
        return (
            super().settings() | {"sphere": self.sphere, "radius": self.radius} | ({"flat": True} if self.flat else {})
        )
