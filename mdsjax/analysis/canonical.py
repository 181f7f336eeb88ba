"""Sstress in canonical form, and the two cases that have an exact solution."""

import dataclasses

import jax
import numpy as np

from ..core.problem import Problem
from ..errors import InputError
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64
from ..runtime.trees import to_numpy
from .precision import widen_problem


@dataclasses.dataclass(frozen=True, eq=False)
class CanonicalForm:
    """Sstress as f(z) = Σw(z'E_kz)² on the unit sphere, with Σwt² = 1 and ΣwtE_k = I.

    matrices: the E_k (K, m, m) of the observed pairs. weights, targets: (K,). whitener: M (m, m).
    """

    matrices: np.ndarray
    weights: np.ndarray
    targets: np.ndarray
    whitener: np.ndarray

    def value(self, z: np.ndarray) -> float:
        """f at a unit vector (m,). The least sstress in that direction is 1 − 1/f."""
        return float(self.weights @ (z @ self.matrices @ z) ** 2)

    def to_theta(self, z: np.ndarray) -> np.ndarray:
        """The best θ (m,) in the direction of a unit vector (m,): Mz/√f(z)."""
        return np.asarray(self.whitener @ z / self.value(z) ** 0.5)


@in_float64
def canonical_form(problem: Problem) -> CanonicalForm:
    """The canonical form of a ratio problem with loss="sstress" in a linear basis."""
    if problem.pair_loss.name != "sstress" or problem.transformation is not None or not problem.basis.linear:
        raise InputError("the canonical form needs loss='sstress', level='ratio' and a linear basis")
    require_memory(16 * problem.pairs.count * problem.size**2, "the matrices E_k", "use SphereMajorization")
    problem = widen_problem(problem)
    first, second, delta, weights = to_numpy(problem.pairs.listed().listing())
    kept = weights > 0
    configurations = np.asarray(jax.vmap(problem.points, out_axes=2)(np.eye(problem.size)))
    gaps = configurations[first[kept]] - configurations[second[kept]]
    weights, targets = weights[kept] / float(problem.norm), delta[kept] ** 2
    values, vectors = np.linalg.eigh(np.einsum("k,kpa,kpb->ab", weights * targets, gaps, gaps, optimize=True))
    if values[0] <= 1e-12 * values[-1]:
        raise InputError("there is no canonical form: some direction changes only pairs whose target is zero")
    # The symmetric root: eigenvalues repeat, so the eigenvectors alone differ between machines.
    whitener = (vectors / np.sqrt(values)) @ vectors.T
    gaps = gaps @ whitener
    return CanonicalForm(gaps.mT @ gaps, np.asarray(weights), np.asarray(targets), whitener)


def sstress_in_plane(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """All stationary points (k, 2), k ≤ 4, of sstress in a basis of two configurations, and their losses (k,).

    They are the roots of a quartic, lowest loss first.
    """
    if problem.size != 2:
        raise InputError(f"this needs a basis of two configurations, not {problem.size}")
    form = canonical_form(problem)
    e, w = form.matrices, form.weights
    a, c = (e[:, 0, 0] + e[:, 1, 1]) / 2, (e[:, 0, 0] - e[:, 1, 1]) / 2 - 1j * e[:, 0, 1]
    g, h = 2 * w @ (a * c), w @ c**2 / 2
    roots = np.roots([2 * h, g, 0, -np.conj(g), -2 * np.conj(h)])
    # With no root f is constant, and any direction will do.
    halves = np.angle(roots[np.abs(np.abs(roots) - 1) < 1e-5] if roots.any() else np.ones(1)) / 2
    directions = sorted(np.stack([np.cos(halves), np.sin(halves)], axis=1), key=form.value)
    return np.array([form.to_theta(z) for z in directions]), np.array([1 - 1 / form.value(z) for z in directions])


def sstress_two_terms(problem: Problem) -> tuple[np.ndarray, float]:
    """The global minimum θ (m,) of sstress with two observed pairs, whose E_k commute, and its loss."""
    form = canonical_form(problem)
    if len(form.weights) != 2:
        raise InputError(f"this needs exactly two observed pairs, not {len(form.weights)}")
    values, vectors = np.linalg.eigh(form.matrices[0])
    share = np.interp(form.targets[0], values[[0, -1]], [0, 1])
    z = np.sqrt(1 - share) * vectors[:, 0] + np.sqrt(share) * vectors[:, -1]
    z /= np.linalg.norm(z)
    return form.to_theta(z), 1 - 1 / form.value(z)
