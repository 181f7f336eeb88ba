"""Is this point a minimum?"""

import dataclasses
import inspect
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .. import derivatives
from ..core.arrays import Array
from ..core.problem import Problem
from ..models.evaluation import evaluated
from ..runtime.precision import in_float64
from ..runtime.programs import run_compiled
from ..runtime.trees import on_device
from .certificate import dual_bound
from .coincidence import coincident_pairs, kink_slope
from .dense_derivatives import DenseDerivatives
from .precision import widen

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_DENSE_UP_TO = 600
_LOWEST = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Diagnosis:
    """What kind of point θ is.

    kind: "minimum", "saddle", "degenerate" (flat to third order, so undecided) or "not stationary".
    reason: the evidence, in words.
    eigenvalues: of the Hessian in θ without its rotations, ascending; only the lowest if m > 600.
    rate: the linear rate of majorization here, for stress in a whitened basis; otherwise None.
    certified_global: no configuration of any dimension has a lower loss.
    lower_bound: on the loss in every dimension; above zero only for ratio stress.
    """

    kind: str
    reason: str
    eigenvalues: np.ndarray = dataclasses.field(repr=False)
    grad_norm: float
    rate: float | None
    certified_global: bool
    lower_bound: float


class _Curvature:
    """The Hessian at θ on the directions that are not gauge."""

    def __init__(self, theta: np.ndarray, problem: Problem) -> None:
        self.theta, self.problem = theta, problem
        _, lengths, directions = np.linalg.svd(np.asarray(problem.basis.gauge(theta)), full_matrices=False)
        self.gauge = directions[lengths > 1e-7 * np.linalg.norm(theta)]
        self.dense = (
            DenseDerivatives(theta, problem) if len(theta) <= _DENSE_UP_TO and DenseDerivatives.serve(problem) else None
        )
        self.gradient = self.project(self.dense.gradient() if self.dense else self.derivative(derivatives.gradient))

    def derivative(self, which: Callable[..., Array], *direction: np.ndarray) -> np.ndarray:
        return np.asarray(run_compiled(inspect.unwrap(which), self.theta, self._on_device, *direction))

    @cached_property
    def _on_device(self) -> Problem:
        return on_device(self.problem)

    @cached_property
    def hessian(self) -> np.ndarray:
        return self.dense.hessian() if self.dense else self.derivative(derivatives.hessian)

    def project(self, vector: np.ndarray) -> np.ndarray:
        return np.asarray(vector - (self.gauge @ vector) @ self.gauge)

    def _operator(self) -> "LinearOperator":
        from scipy.sparse.linalg import LinearOperator

        def product(vector: np.ndarray) -> np.ndarray:
            kept = self.project(vector.ravel())
            pushed = self.hessian @ kept if len(kept) <= _DENSE_UP_TO else self.derivative(derivatives.hvp, kept)
            return np.asarray(self.project(pushed) + vector.ravel() - kept)

        return LinearOperator((len(self.theta),) * 2, product, dtype=float)

    def _spectrum_in_points(self, cut: int) -> tuple[np.ndarray, np.ndarray]:
        """With the rest of θ following at its best. Much of that rest is redundant, which is no flaw of the map."""
        values, vectors = np.linalg.eigh(self.hessian[cut:, cut:])
        if values[0] < -self.flatness():
            return values[:1], np.pad(vectors[:, :1].T, ((0, 0), (cut, 0)))
        firm = values > 1e-7
        follow = -(vectors[:, firm] / values[firm]) @ vectors[:, firm].T @ self.hessian[cut:, :cut]
        _, lengths, directions = np.linalg.svd(np.vstack([self.gauge[:, :cut], np.zeros(cut)]))
        kept = directions[np.sum(lengths > 1e-7) :].T
        moves = np.vstack([kept, follow @ kept])
        values, vectors = np.linalg.eigh(moves.T @ self.hessian @ moves)
        moves = (moves @ vectors).T
        lengths = np.linalg.norm(moves, axis=1)
        # A fall that takes a very long move of the rest is rounding error.
        values = np.where(values < 0, values / lengths**2, values)
        return np.sort(values), (moves / lengths[:, None])[np.argsort(values)]

    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Ascending eigenvalues, and eigenvectors in rows."""
        size = len(self.theta)
        if self.problem.basis.auxiliary:
            return self._spectrum_in_points(size - self.problem.basis.auxiliary)
        if size <= _DENSE_UP_TO:
            kept = np.linalg.svd(self.gauge)[2][len(self.gauge) :].T if len(self.gauge) else np.eye(size)
            values, vectors = np.linalg.eigh(kept.T @ self.hessian @ kept)
            return values, (kept @ vectors).T
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import aslinearoperator, eigsh

        # ARPACK's tolerance is relative, so the spectrum is moved away from zero.
        shifted = aslinearoperator(eye_array(size)) + self._operator()
        guess = np.random.default_rng(0).normal(size=size)
        values, vectors = eigsh(shifted, _LOWEST, which="SA", v0=guess, ncv=48, tol=1e-7)
        return values - 1, vectors.T

    def polished(self) -> "_Curvature":
        """At the nearby stationary point, whatever its kind, found by Newton's method."""
        from scipy.sparse.linalg import minres

        here = self
        for _ in range(25):
            if np.linalg.norm(here.gradient) < 1e-14:
                break
            step = minres(here._operator(), here.gradient, rtol=1e-10, maxiter=500)[0]
            there = _Curvature(here.theta - step, self.problem)
            strayed = not np.linalg.norm(there.theta - self.theta) < 0.05
            if strayed or np.linalg.norm(there.gradient) > max(float(np.linalg.norm(self.gradient)), 1e-7):
                break
            here = there
        return min(here, self, key=lambda at: float(np.linalg.norm(at.gradient)))

    def flatness(self) -> float:
        """Near a degenerate point the eigenvalue goes with the root of the gradient that is left."""
        return max(1e-7, 10 * float(np.linalg.norm(self.gradient)) ** 0.5)


def _second_order(curvature: _Curvature, values: np.ndarray, vectors: np.ndarray) -> tuple[str, str]:
    if len(values) and abs(values[0]) <= curvature.flatness():
        curvature = curvature.polished()
        values, vectors = curvature.spectrum()
    flat = curvature.flatness()
    if not len(values) or values[0] > flat:
        return "minimum", "the loss curves upward in every direction but the rotations"
    if values[0] < -flat:
        return "saddle", f"the Hessian has the negative eigenvalue {values[0]:.3g}"
    level = vectors[values <= flat]
    mixtures = np.random.default_rng(0).normal(size=(8, len(level))) @ level
    cubic = max(
        abs(float(curvature.derivative(derivatives.third_directional, v / np.linalg.norm(v)))) for v in mixtures
    )
    if cubic > 10 * flat**0.5:
        return (
            "saddle",
            f"the Hessian is flat in {len(level)} directions, but the third derivative is {cubic:.3g}",
        )
    return "degenerate", f"the second and third derivatives vanish in {len(level)} directions"


@in_float64
def diagnose(theta: Array, problem: Problem, *, tol: float | None = None) -> Diagnosis:
    """Classify θ (m,). It is stationary if its gradient norm is at most `tol`.

    `tol` defaults to 1e-6, and to 1e-4 for a θ in float32.
    """
    tol = tol if tol is not None else 1e-4 if np.asarray(theta).dtype == np.float32 else 1e-6
    theta, problem = widen(theta, problem)
    curvature, loss = _Curvature(theta, problem), problem.pair_loss
    values, vectors = curvature.spectrum()
    norm = float(np.linalg.norm(curvature.gradient))
    probe = curvature.project(np.random.default_rng(0).normal(size=len(theta)))
    if norm > tol:
        kind, reason = "not stationary", f"the gradient norm is {norm:.3g}"
    elif kink_slope(theta, problem, probe / np.linalg.norm(probe)) < -tol:
        kind, reason = "not stationary", "points coincide, and moving them apart lowers the loss"
    elif loss.name == "rstress" and loss.r < 1 and coincident_pairs(theta, problem, probe).target.any():
        kind, reason = "saddle", "points coincide, and moving them apart lowers the loss"
    else:
        kind, reason = _second_order(curvature, values, vectors)

    stress, bound = loss.name == "stress", 0.0
    if stress and problem.transformation is None and problem.basis.affine:
        bound = dual_bound(problem, np.asarray(problem.points(theta)))[0]
    has_rate = stress and problem.basis.affine and problem.basis.whitened and len(values)
    pairwise, penalty = problem.in_points(theta)
    gap = float(evaluated(type(pairwise).descend, pairwise, problem.points(theta))[0] * penalty) - bound
    if kind == "saddle" and loss.name != "custom" and not bound and gap < 1e-12:
        kind, reason = "degenerate", "the fit is perfect, and stays so in some directions"
    certified = loss.name != "custom" and kind in ("minimum", "degenerate") and gap < (tol if bound else tol**2 * 100)
    return Diagnosis(kind, reason, values, norm, float(1 - values[0]) if has_rate else None, certified, bound)
