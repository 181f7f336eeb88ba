"""Full-dimensional scaling and the bound on stress that comes from its dual."""

import dataclasses
import warnings
from collections.abc import Callable

import numpy as np

from ..core.arrays import Array, xp
from ..core.frames import centered_frame
from ..core.losses import Stress
from ..core.problem import Problem, pooled_distances
from ..data.dissimilarities import MatrixLike
from ..data.observations import DeltaLike
from ..errors import FitWarning
from ..models.evaluation import evaluated
from ..models.functional import make_problem
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64
from ..runtime.programs import run_compiled
from ..runtime.trees import on_device
from ..solvers.implicit import solve
from .precision import widen

_DENSE_UP_TO = 500


def _products(problem: Problem, points: Array, columns: Array) -> tuple[Array, Array]:
    """B(X) and V times `columns` (n − 1, k), in coordinates that nearly whiten V."""
    pairs = problem.pairs
    frame = centered_frame(pairs.laplacian(pairs.origin()).degree, False)
    expanded = frame.expand(columns)
    b = pairs.sweep(lambda delta, w, q: ((), w * (1 - Stress().slope(delta, q))), points, expanded).product
    return frame.transposed(b), frame.transposed(pairs.laplacian(expanded).product)


def _sums(problem: Problem, points: Array) -> tuple[Array, Array, Array]:
    """Σwδ², ρ, and the weight of the pairs that coincide though δ > 0."""
    stress = Stress()
    return problem.pairs.total(
        lambda delta, q: (
            delta**2,
            delta * stress.fitted(q),
            xp.where((delta > 0) & (stress.slope(delta, q) == 1), 1, 0),
        ),
        points,
    )


def guttman_eigenvalues(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Descending eigenvalues of V⁺B(X): all n − 1, or for large n the top one, rounded up."""
    size = problem.n - 1
    if size <= _DENSE_UP_TO:
        dense_b, dense_v = evaluated(_products, problem, points, np.eye(size))
        whitener = np.linalg.inv(np.linalg.cholesky(dense_v))
        return np.linalg.eigvalsh(whitener @ dense_b @ whitener.T)[::-1]
    from scipy.sparse.linalg import lobpcg

    held = on_device(problem)

    def times(which: int) -> Callable[[np.ndarray], np.ndarray]:
        def product(columns: np.ndarray) -> np.ndarray:
            # One width for every call, so that one program serves.
            width = 8
            padded = np.pad(columns, ((0, 0), (0, -columns.shape[1] % width)))
            parts = [
                run_compiled(_products, held, points, part)[which]
                for part in np.hsplit(padded, padded.shape[1] // width)
            ]
            return np.hstack(parts)[:, : columns.shape[1]]

        return product

    b, v = times(0), times(1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the residual below accounts for an early stop
        values, vectors = lobpcg(b, np.random.default_rng(0).normal(size=(size, 8)), v, tol=1e-8, maxiter=100)
    top = vectors[:, [values.argmax()]]
    return np.array([values.max() + np.linalg.norm(b(top) - values.max() * v(top))])


def dual_bound(problem: Problem, points: np.ndarray) -> tuple[float, np.ndarray]:
    """1 − λ_max(V⁺B(X))·ρ(X), which no configuration of any dimension can beat, and those eigenvalues."""
    squares, rho, coincident = map(float, evaluated(_sums, problem, points))
    try:
        values = guttman_eigenvalues(problem, points)
    except np.linalg.LinAlgError:  # V is singular when only anchors hold the groups together
        return 0.0, np.array([np.inf])
    return 0.0 if coincident else max(0.0, 1 - float(values[0]) * rho / squares), values


@in_float64
def lower_bound(theta: Array, problem: Problem) -> float:
    """A number that the (ratio) stress of these data cannot go below, in any dimension, from any θ (m,).

    It equals the stress at θ when θ is the full-dimensional minimum, and is zero when θ is far from it.
    """
    theta, problem = widen(theta, problem)
    if not problem.basis.affine:
        return 0.0
    return dual_bound(problem, np.asarray(problem.points(theta)))[0]


@dataclasses.dataclass(frozen=True, eq=False)
class FullDimensional:
    """The minimum of stress over all dimensions, which is unique."""

    config: np.ndarray  # (n, rank), in principal axes
    loss: float
    rank: int
    torgerson_rank: int | None  # positive eigenvalues of the doubly centred squares; None if pairs are missing
    eigenvalues: np.ndarray  # of V⁺B, descending; none exceeds one at the minimum
    lower_bound: float  # on stress in every dimension
    certified: bool  # the bound meets the loss


@in_float64
def full_dimensional(
    delta: DeltaLike, *, weights: MatrixLike | None = None, max_steps: int = 20_000
) -> FullDimensional:
    """Full-dimensional scaling of `delta` (n, n), in any form that `fit` takes. Time goes with n³.

    The rank counts the axes longer than 1e-5 of the longest.
    """
    problem = make_problem(delta, 1, weights=weights)
    n = problem.n
    require_memory(400 * n**2, "full-dimensional scaling", "fit a few dimensions and use lower_bound")
    problem = widen(np.zeros(problem.size), problem)[1].with_ndim(n - 1)
    ideal, known = map(np.asarray, pooled_distances(problem))
    centring = np.eye(n) - 1 / n
    values, vectors = np.linalg.eigh(-centring @ ideal**2 @ centring / 2)
    floor = 1e-9 * values[-1]
    complete = bool((known + np.eye(n) > 0).all())
    if complete and values[0] > -floor:
        config = vectors[:, 1:] * np.sqrt(np.where(values > floor, values, 0))[1:]
        theta = problem.to_theta(config * float(problem.pairs.unit))
    else:
        solution = solve(problem, np.eye(n - 1).ravel() * (2 / (n - 1)) ** 0.5, tol=1e-13, max_steps=max_steps)
        if solution.grad_norm > 1e-8:
            warnings.warn(f"full-dimensional scaling has not converged in {max_steps} steps", FitWarning, 3)
        theta = solution.theta
    left, lengths, _ = np.linalg.svd(np.asarray(problem.to_config(theta)), full_matrices=False)
    rank, loss = int(np.sum(lengths > 1e-5 * lengths[0])), float(problem.loss(theta))
    bound, eigenvalues = dual_bound(problem, np.asarray(problem.points(theta)))
    torgerson_rank = int(np.sum(values > floor)) if complete else None
    config = (left * lengths)[:, :rank]
    return FullDimensional(config, loss, rank, torgerson_rank, eigenvalues, bound, loss - bound < 1e-7)
