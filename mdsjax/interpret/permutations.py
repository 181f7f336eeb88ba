"""Permutation tests in which the objects are shuffled and no map is refitted."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, whole_number

_TIE = 1.5e-8
_BLOCK_CELLS = 2**19


class Permutations:
    """A number of random ones, or those given as rows (k, n)."""

    def __init__(self, asked: ArrayLike, n: int, seed: int) -> None:
        self.n, self.seed = n, whole_number("seed", seed, 0)
        self.given = np.asarray(asked) if np.ndim(asked) else None
        if self.given is None:
            self.count = whole_number("permutations", asked, 0)
        elif self.given.shape[1:] != (n,) or (np.sort(self.given) != np.arange(n)).any():
            raise InputError(f"permutations must be a number, or rows that each hold the positions 0 to {n - 1}")
        else:
            self.count = len(self.given)

    def blocks(self, among: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Some at a time, as the new order of the map; of the objects that `among` marks, if it is given."""
        rng, step = np.random.default_rng(self.seed), max(_BLOCK_CELLS // self.n, 1)
        for at in range(0, self.count, step):
            if self.given is None:
                orders = rng.permuted(np.broadcast_to(np.arange(self.n), (min(step, self.count - at), self.n)), axis=1)
            else:
                orders = np.argsort(self.given[at : at + step])
            if among is None or among.all():
                yield orders
            else:
                yield (np.cumsum(among) - 1)[orders[among[orders]]].reshape(len(orders), -1)

    def p_values(self, observed: np.ndarray, shuffled: Iterator[np.ndarray]) -> np.ndarray:
        """From blocks (k, ...) of the statistics."""
        larger = sum((np.sum(block >= observed - _TIE, axis=0) for block in shuffled), np.zeros_like(observed))
        return np.asarray((1 + larger) / (1 + self.count) if self.count else larger * np.nan)
