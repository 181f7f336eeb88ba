"""Dense matrices in θ, for second-order work on small problems."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ..core.arrays import Array, matmul, xp
from ..core.problem import Problem
from ..runtime.memory import require_memory

_BATCH_ENTRIES = 2**20


def require_square(problem: Problem, what: str, instead: str, copies: int = 5) -> None:
    size = copies * problem.size**2 * problem.dtype.itemsize
    require_memory(size, f"{what} ({problem.size:,} × {problem.size:,})", instead)


def matrix_of(product: Callable[[Array], Array], problem: Problem) -> Array:
    """The symmetric matrix (m, m) of a linear map that costs one pass over the pairs."""
    eye = jnp.eye(problem.size, dtype=problem.dtype)
    batch = _BATCH_ENTRIES // problem.pairs.count
    if batch >= problem.size:
        matrix = jax.vmap(product)(eye)
    else:
        matrix = jax.lax.map(product, eye, batch_size=batch if batch > 1 else None)
    return (matrix + matrix.T) / 2


def hessian_matrix(problem: Problem, theta: Array) -> Array:
    return matrix_of(lambda direction: problem.hvp(theta, direction), problem)


def laplacian_matrix(problem: Problem, theta: Array, coefficient: Callable[[Array, Array], Array]) -> Array:
    """The matrix of the form ξ ↦ Σ w·coefficient(t, q(θ))·q(ξ) / norm, for a linear basis."""
    points, pull_back = jax.vjp(problem.points, theta)

    def product(direction: Array) -> Array:
        sums = problem.sweep(lambda t, w, q: ((), w * coefficient(t, q)), points, problem.points(direction))
        return xp.asarray(pull_back(sums.product / problem.norm)[0])

    return matrix_of(product, problem)


def pseudo_solve(matrix: Array, vector: Array, definite: bool = False) -> Array:
    """matrix⁺·vector for a symmetric matrix; `definite` takes the size of each eigenvalue."""
    values, vectors = jnp.linalg.eigh(matrix)
    values = jnp.abs(values) if definite else values
    kept = jnp.abs(values) > jnp.finfo(values.dtype).eps ** 0.75 * jnp.abs(values).max()
    return matmul(vectors, jnp.where(kept, matmul(vector, vectors) / jnp.where(kept, values, 1), 0))


def sstress_whitener(problem: Problem, theta: Array) -> Array:
    """M (m, m) with M'(Σ w t C_k)M = I, which takes sstress to its canonical form; t is that at θ."""
    values, vectors = jnp.linalg.eigh(laplacian_matrix(problem, theta, lambda t, q: t))
    return xp.asarray(vectors / jnp.sqrt(jnp.maximum(values, jnp.finfo(values.dtype).eps ** 0.5 * values[-1])))
