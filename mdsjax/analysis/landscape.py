"""Stress on the plane of two configurations, after De Leeuw's "Pictures of Stress"."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..data.dissimilarities import MatrixLike
from ..data.numbers import as_numbers
from ..data.observations import DeltaLike
from ..errors import InputError
from ..models.functional import make_problem
from ..runtime.precision import in_float64
from ..runtime.trees import to_numpy
from ..search.many import solve_many
from ..solvers.by_name import SolverOption
from .precision import widen_problem

_BLOCK_ENTRIES = 2**21


@dataclasses.dataclass(frozen=True, eq=False)
class StationaryPoint:
    """θ (2,) = ρ·(sin angle, cos angle); −θ is stationary too. Eigenvalues (2,) ascend."""

    theta: np.ndarray
    angle: float
    stress: float
    kind: str  # "minimum", "saddle" or "degenerate", within the plane
    b_eigenvalues: np.ndarray
    hessian_eigenvalues: np.ndarray
    curvature: float  # of ρ along the unit circle


class Grid(NamedTuple):
    """`stress` and `rho` are (len(y), len(x)), as contour plots take them."""

    x: np.ndarray
    y: np.ndarray
    stress: np.ndarray
    rho: np.ndarray


class Circle(NamedTuple):
    """ρ(sin a, cos a) and its first two derivatives in a."""

    angles: np.ndarray
    rho: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


class Basins(NamedTuple):
    """For each start (k, 2): the index of the stationary point reached (−1 for none) and the steps taken."""

    starts: np.ndarray
    reached: np.ndarray
    steps: np.ndarray


def _on_circle(angles: ArrayLike) -> np.ndarray:
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1)


class Landscape:
    """Stress of `delta` over all αX + βY, for configurations `first` and `second` (n, p).

    The plane's coordinates are θ, whitened so that stress is 1 − ρ(θ) + ½θ'θ with `first` along the
    first axis. `problem` is the two-parameter problem, for solvers and derivatives.
    """

    @in_float64
    def __init__(
        self, delta: DeltaLike, first: ArrayLike, second: ArrayLike, *, weights: MatrixLike | None = None
    ) -> None:
        first, second = as_numbers(first, "first"), as_numbers(second, "second")
        if first.ndim != 2 or first.shape != second.shape:
            raise InputError(f"first and second must both be (n, p), not {first.shape} and {second.shape}")
        problem = make_problem(delta, first.shape[1], weights=weights, basis=np.stack([first, second]))
        self.problem = to_numpy(widen_problem(problem))
        i, j, dissimilarity, weight = self.problem.pairs.listed().listing()
        axes = np.stack([self.problem.basis.points(axis) for axis in np.eye(2)], axis=-1)
        pull = 2 * weight * dissimilarity / (self.problem.weight_sum * self.problem.radius)
        self._gaps = axes[i] - axes[j]
        kept = (pull > 0) & self._gaps.any(axis=(1, 2))
        self._gaps, self._pull, self._pairs = self._gaps[kept], pull[kept], np.stack([i, j], axis=1)[kept]

    def rho(self, theta: ArrayLike) -> np.ndarray:
        """ρ (...) at θ (..., 2)."""
        theta = np.asarray(theta, float)
        flat = theta.reshape(-1, 2)
        blocks = np.array_split(flat, len(flat) * self._gaps.size // _BLOCK_ENTRIES + 1)
        values = [self._pull @ np.linalg.norm(self._gaps @ block.T, axis=1) for block in blocks]
        return np.concatenate(values).reshape(theta.shape[:-1])

    def stress(self, theta: ArrayLike) -> np.ndarray:
        """Stress (...) at θ (..., 2)."""
        return np.asarray(1 - self.rho(theta) + np.sum(np.square(theta), axis=-1) / 2)

    def grid(self, xlim: tuple[float, float] = (-2, 2), ylim: tuple[float, float] = (-2, 2), size: int = 201) -> Grid:
        """Stress and ρ on `size` × `size` points."""
        x, y = (np.linspace(low, high, size) for low, high in (xlim, ylim))
        theta = np.stack(np.meshgrid(x, y), axis=-1)
        rho = self.rho(theta)
        return Grid(x, y, 1 - rho + np.sum(theta**2, axis=-1) / 2, rho)

    def _derivatives(self, angle: float) -> tuple[float, float, float]:
        along, across = self._gaps @ _on_circle(angle), self._gaps @ _on_circle(angle + np.pi / 2)
        distance = np.linalg.norm(along, axis=1)
        inverse = np.divide(1, distance, out=np.zeros_like(distance), where=distance > 1e-15)
        slope = np.sum(along * across, axis=1) * inverse
        rho = self._pull @ distance
        return rho, self._pull @ slope, self._pull @ ((np.sum(across**2, axis=1) - slope**2) * inverse) - rho

    def circle(self, angles: ArrayLike | None = None) -> Circle:
        """ρ on the unit circle at `angles` (k,), by default 721 from 0 to π."""
        angles = np.linspace(0, np.pi, 721) if angles is None else np.atleast_1d(np.asarray(angles, float))
        return Circle(angles, *np.array([self._derivatives(angle) for angle in angles]).T)

    def rays(self) -> tuple[np.ndarray, np.ndarray]:
        """Angles (k,) in [0, π) along which stress is not smooth, and the pair (k, 2) that coincides there."""
        values, vectors = np.linalg.eigh(self._gaps.mT @ self._gaps)
        singular = values[:, 0] <= 1e-14 * values[:, 1]
        angles = np.arctan2(*vectors[singular, :, 0].T) % np.pi
        return np.sort(angles), self._pairs[singular][np.argsort(angles)]

    def stationary_points(self, resolution: int = 2048) -> list[StationaryPoint]:
        """The smooth stationary points, by angle in [0, π), from a scan of `resolution` directions."""
        from scipy.optimize import brentq

        rays = self.rays()[0]
        # The offset keeps the scan off the axes, where stationary points like to lie.
        scan = np.concatenate([(np.arange(resolution) + 0.381966) * np.pi / resolution, rays - 1e-9, rays + 1e-9])
        scan = np.unique(scan % np.pi)
        scan = np.append(scan, scan[0] + np.pi)
        rising = self.circle(scan).slope > 0
        found = []
        for k in np.flatnonzero(rising[:-1] != rising[1:]):
            if np.any((rays - scan[k]) % np.pi < scan[k + 1] - scan[k]):
                continue
            angle = brentq(lambda a: self._derivatives(a)[1], scan[k], scan[k + 1], xtol=1e-15)
            rho, _, curvature = self._derivatives(angle)
            angle %= np.pi
            distance = rho * np.linalg.norm(self._gaps @ _on_circle(angle), axis=1)
            b = np.einsum("k,kpa,kpb->ab", self._pull / distance, self._gaps, self._gaps)
            kind = "degenerate" if abs(curvature) < 1e-9 else "minimum" if curvature < 0 else "saddle"
            hessian = np.array([-curvature / rho, 1])
            theta = rho * _on_circle(angle)
            found.append(StationaryPoint(theta, angle, 1 - rho**2 / 2, kind, np.linalg.eigvalsh(b), hessian, curvature))
        return sorted(found, key=lambda point: point.angle)

    @in_float64
    def basins(
        self, solver: SolverOption = None, starts: ArrayLike | None = None, *, tol: float = 1e-10, max_steps: int = 5000
    ) -> Basins:
        """Where `solver` ends from `starts` (k, 2); by default the paper's 100 on the unit circle."""
        starts = _on_circle(np.linspace(0, 2 * np.pi, 100)) if starts is None else np.asarray(starts, float)
        ends = to_numpy(solve_many(self.problem, starts, solver, tol=tol, max_steps=max_steps))
        points = np.array([point.theta for point in self.stationary_points()])
        gaps = np.linalg.norm(ends.theta[:, None, None] - np.stack([points, -points], axis=1), axis=-1).min(axis=2)
        return Basins(starts, np.where(gaps.min(axis=1) < 1e-4, gaps.argmin(axis=1), -1), np.asarray(ends.steps))
