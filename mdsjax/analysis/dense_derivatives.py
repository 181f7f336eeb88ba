"""The gradient and Hessian of a small problem in NumPy, so that asking about a result compiles nothing."""

import numpy as np

from ..core.arrays import Array, sums_at
from ..core.pairs import unmask
from ..core.problem import Problem

_MOST_ENTRIES = 4_000_000


class DenseDerivatives:
    """At θ. They equal those of `mdsjax.derivatives`, which define them."""

    @staticmethod
    def serve(problem: Problem) -> bool:
        places = problem.n * problem.ndim
        # A transformation couples all pairs, so it takes a row of pairs for each coordinate.
        entries = max(places**2, problem.pairs.count * (places if problem.transformation is not None else 8))
        return problem.basis.affine and not problem.needs_jax and entries <= _MOST_ENTRIES

    def __init__(self, theta: np.ndarray, problem: Problem) -> None:
        self.problem, self.pairs = problem, problem.pairs.as_list()
        loss, pairs = problem.pair_loss, self.pairs
        rest = problem.points(0 * theta)
        self.jacobian = np.array([(problem.points(axis) - rest).ravel() for axis in np.eye(len(theta))])  # (m, n·p)
        self.gaps = pairs.differences(problem.points(theta))
        self.square = np.sum(self.gaps**2, axis=1)
        delta, weights = unmask(pairs.delta, pairs.weights)
        self.weights, level = weights / problem.norm, problem.transformation
        target = loss.target(delta) if level is None else level.targets(pairs, loss, self.square)
        self.slope, (self.rise, self.bend) = loss.slope(target, self.square), loss.rates(target, self.square)

    def gradient(self) -> np.ndarray:
        pull, n = 2 * (self.weights * self.slope)[:, None] * self.gaps, self.problem.n
        return np.asarray(
            self.jacobian @ (sums_at(self.pairs.first, pull, n) - sums_at(self.pairs.second, pull, n)).ravel()
        )

    def outer(self, along: Array, across: Array | None = None) -> np.ndarray:
        """Σ along·∇q∇q' + across·∇²q over the pairs, in θ (m, m)."""
        n, p = self.problem.n, self.problem.ndim
        blocks = 4 * along[:, None, None] * self.gaps[:, :, None] * self.gaps[:, None]
        if across is not None:
            blocks = blocks + 2 * across[:, None, None] * np.eye(p)
        joint = np.asarray(sums_at(self.pairs.first * n + self.pairs.second, blocks, n * n)).reshape(n, n, p, p)
        joint = -(joint + joint.swapaxes(0, 1))
        joint[np.diag_indices(n)] -= joint.sum(axis=1)
        return np.asarray(self.jacobian @ joint.swapaxes(1, 2).reshape(n * p, -1) @ self.jacobian.T)

    def hessian(self) -> np.ndarray:
        hessian = self.outer(self.weights * self.bend, self.weights * self.slope)
        if (level := self.problem.transformation) is not None:
            moves = self.jacobian.reshape(len(hessian), self.problem.n, -1)
            changes = np.array([2 * self.rise * np.sum(self.pairs.differences(m) * self.gaps, axis=1) for m in moves])
            hessian -= (
                2
                * (changes * self.weights)
                @ level.tangents(self.pairs, self.problem.pair_loss, self.square, changes).T
            )
        return np.asarray(np.asarray(hessian + hessian.T) / 2)
