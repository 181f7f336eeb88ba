"""The papers' formulas for the derivatives, written apart from the pair kernel and from autodiff.

They are for ratio problems in a linear basis. With u_k = C_kθ and r_k = δ_k/d_k, stress has gradient
θ − Bθ and Hessian I − H. Pairs of coincident points add nothing to B, H and P. Memory goes with
pairs × m.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from .core.arrays import Array, Scalar, divide, matmul, safe_sqrt, xp
from .core.losses import coincidence
from .core.problem import Problem
from .errors import InputError
from .runtime.memory import require_memory
from .runtime.trees import jit

__all__ = ["b_matrix", "h_matrix", "p_matrix", "rstress_matrices", "third"]


class RStressMatrices(NamedTuple):
    B: Array
    C: Array
    S: Array
    T: Array


class _Terms(NamedTuple):
    """One entry for each pair, with Σw = 2 and distances in the units of θ."""

    weight: Array  # (K,)
    delta: Array  # (K,), as stored
    gaps: Array  # (K, p, m): C_k = gaps[k]'gaps[k]
    u: Array  # (K, m)
    square: Array  # (K,)

    def sum_c(self, coefficient: Array) -> Array:
        flat = self.gaps.reshape(-1, self.gaps.shape[2])
        return matmul(flat.T * jnp.repeat(coefficient, self.gaps.shape[1]), flat)

    def sum_uu(self, coefficient: Array) -> Array:
        """Σ coefficient·uu'/d²."""
        return matmul(self.u.T * divide(coefficient, self.square), self.u)


def _terms(theta: Array, problem: Problem) -> _Terms:
    if not problem.basis.linear or problem.transformation is not None:
        raise InputError("the closed forms are for level='ratio' in a linear basis; use mdsjax.derivatives")
    size = problem.pairs.count * problem.size * (3 * problem.ndim + 2) * problem.dtype.itemsize
    require_memory(size, "this closed form", "use derivatives.hvp or derivatives.third_directional")
    first, second, delta, weight = problem.pairs.listing()
    weight = jnp.where(delta >= 0, weight, 0)
    configurations = jax.vmap(problem.basis.points, out_axes=2)(jnp.eye(problem.size, dtype=problem.dtype))
    gaps = configurations[first] - configurations[second]
    differences = matmul(gaps, problem.checked(theta))
    square = jnp.sum(differences**2, axis=1)
    square = jnp.where(square > coincidence(square), square, 0)
    u = jnp.sum(differences[:, :, None] * gaps, axis=1)
    return _Terms(2 * weight / weight.sum(), jnp.maximum(delta, 0), gaps, u, square)


def _stress_terms(theta: Array, problem: Problem) -> tuple[_Terms, Array]:
    """The terms and w·δ/d."""
    if problem.pair_loss.name != "stress":
        raise InputError("B, H, P and the third derivative are those of loss='stress'; see rstress_matrices")
    terms = _terms(theta, problem)
    return terms, divide(terms.weight * terms.delta / problem.radius, safe_sqrt(terms.square))


@jit
def b_matrix(theta: Array, problem: Problem) -> Array:
    """B(θ) = Σ w r C_k, (m, m). The Guttman transform of θ (m,) is Bθ."""
    terms, ratio = _stress_terms(theta, problem)
    return terms.sum_c(ratio)


@jit
def h_matrix(theta: Array, problem: Problem) -> Array:
    """H(θ) = Σ w r (C_k − uu'/d²), (m, m), at θ (m,)."""
    terms, ratio = _stress_terms(theta, problem)
    return terms.sum_c(ratio) - terms.sum_uu(ratio)


@jit
def p_matrix(theta: Array, problem: Problem) -> Array:
    """P(θ) = Σ w uu'/d², (m, m), at θ (m,): the Hessian at a perfect fit."""
    terms, _ = _stress_terms(theta, problem)
    return terms.sum_uu(terms.weight)


@jit
def third(theta: Array, problem: Problem) -> Array:
    """Σ (w r/d²)(u_a C_bc + u_b C_ac + u_c C_ab − 3u_a u_b u_c/d²), (m, m, m), at θ (m,)."""
    size = 4 * problem.size**3 * problem.dtype.itemsize
    require_memory(size, "the third-derivative tensor", "use derivatives.third_directional")
    terms, ratio = _stress_terms(theta, problem)
    scaled = terms.u.T * divide(ratio, terms.square)
    part = jax.lax.map(lambda row: terms.sum_c(row) - terms.sum_uu(row), scaled)
    return xp.asarray(part + part.transpose(1, 0, 2) + part.transpose(1, 2, 0))


@jit
def rstress_matrices(theta: Array, problem: Problem) -> RStressMatrices:
    """B, C, S and T, each (m, m), at θ (m,): the gradient is 4r(C − B)θ and the Hessian 4r(T − S).

    r is the problem's: ½ for stress and 1 for sstress.
    """
    loss = problem.pair_loss
    if not loss.homogeneous:
        raise InputError(f"the rStress matrices need stress, sstress or rstress, not the {loss.name} loss")
    terms, r = _terms(theta, problem), loss.r
    target = (terms.delta**2 if loss.name == "sstress" else terms.delta) / problem.radius ** (2 * r)
    weight = terms.weight / jnp.sum(terms.weight * target**2)

    def power(exponent: Scalar) -> Array:
        apart = terms.square > 0
        return jnp.where(apart, jnp.where(apart, terms.square, 1) ** exponent, exponent == 0)

    push, pull = weight * target * power(r - 1), weight * power(2 * r - 1)
    b, c = terms.sum_c(push), terms.sum_c(pull)
    return RStressMatrices(b, c, b + 2 * (r - 1) * terms.sum_uu(push), c + 2 * (2 * r - 1) * terms.sum_uu(pull))
