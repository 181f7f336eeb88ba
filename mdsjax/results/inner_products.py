"""The doubly centred matrix of classical scaling, and its extreme eigenpairs. All in NumPy, so nothing compiles."""

from collections.abc import Callable

import numpy as np

_DENSE_UP_TO = 600
_MOST_BLOCKS = 80
# Eigenvalues below this share of the largest are rounding error.
ZERO = 1e-10


def doubly_centred(matrix: np.ndarray) -> np.ndarray:
    """−½JAJ, for a symmetric A."""
    means = matrix.mean(axis=0)
    products = matrix - means
    products -= (means - means.mean())[:, None]
    products *= -0.5
    return np.asarray(products)


def _by_lanczos(times: Callable[[np.ndarray], np.ndarray], n: int, count: int) -> tuple[np.ndarray, np.ndarray] | None:
    """In blocks, with vectors in rows: ARPACK's single vector can miss a repeated eigenvalue, as of a square grid."""
    block = np.random.default_rng(0).normal(size=(count + 3, n))
    span, images = np.full((1, n), n**-0.5), np.zeros((0, n))
    for _ in range(min(_MOST_BLOCKS, n // (2 * len(block)))):
        # Twice and more, since data of low rank leave nothing but rounding error to go on with.
        for _ in range(3):
            block = np.linalg.qr((block - block @ span.T @ span).T)[0].T
        span, images = np.vstack([span, block]), np.vstack([images, block := times(block)])
        values, mixes = np.linalg.eigh(span[1:] @ images.T)
        top, mixes = values[: -count - 1 : -1], mixes[:, : -count - 1 : -1].T
        if np.abs(mixes @ images - top[:, None] * (mixes @ span[1:])).max() * n**0.5 <= ZERO * np.abs(values).max():
            return top, (mixes @ span[1:]).T
    return None


def extreme_pairs(squares: np.ndarray, count: int, lowest: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The `count` highest or lowest eigenvalues of −½JAJ, outermost first, and their vectors (n, count)."""
    n, sign = len(squares), -1 if lowest else 1

    def times(rows: np.ndarray) -> np.ndarray:
        product = rows @ squares
        return np.asarray((product.mean(axis=1, keepdims=True) - product) * (sign / 2))

    if n <= _DENSE_UP_TO or (found := _by_lanczos(times, n, count)) is None:
        values, vectors = np.linalg.eigh(sign * doubly_centred(squares))
        found = values[: -count - 1 : -1], vectors[:, : -count - 1 : -1]
    return sign * found[0], found[1]


def lingoes_constant(squares: np.ndarray) -> float:
    lowest = float(extreme_pairs(squares, 1, lowest=True)[0][0])
    return -lowest if -lowest > ZERO * squares.mean() * len(squares) / 2 else 0.0


def cailliez_constant(delta: np.ndarray) -> float:
    """The least c that makes δ + c Euclidean: each step lifts the lowest eigenvector's value to zero."""
    constant = 0.0
    for _ in range(100):
        shifted = delta + constant
        np.fill_diagonal(shifted, 0)
        (lowest,), vectors = extreme_pairs(shifted**2, 1, lowest=True)
        if -lowest <= (1e-14 if constant else ZERO) * shifted.mean() ** 2 * len(delta) / 2:
            break
        slope = -float(vectors[:, 0] @ shifted @ vectors[:, 0])
        constant += -2 * float(lowest) / (slope + (slope**2 - 2 * float(lowest)) ** 0.5)
    return constant
