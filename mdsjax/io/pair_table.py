"""Dissimilarities that arrive a pair at a time."""

import numpy as np

from ..data.checks import symmetric_where_one_sided
from ..data.dissimilarities import Dissimilarities
from ..data.labels import Labels
from ..errors import InputError
from ..runtime.memory import require_memory

_SPARSE_FROM = 3000


class PairTable:
    def __init__(self) -> None:
        self.entries: dict[tuple[int, int, int], tuple[float, float, int]] = {}

    def enter(self, line: int, source: int, i: int, j: int, value: float, weight: float = 1) -> None:
        before = self.entries.setdefault((source, i, j), (value, weight, line))
        if before[2] != line and not np.array_equal(before[:2], (value, weight), equal_nan=True):
            raise InputError(
                f"lines {before[2]} and {line} give different values for the same pair; "
                "if they come from different sources, add a column named source"
            )

    def dissimilarities(
        self, labels: Labels, sources: Labels | None = None, weighted: bool = False, averaged: bool = False
    ) -> Dissimilarities:
        """If `averaged`, the two directions of a pair may differ."""
        n, m, entries = len(labels), len(sources or [0]), self.entries
        if n < 2 or not entries:
            raise InputError("the table names fewer than two objects")
        index, values = np.array(list(entries)), np.array(list(entries.values()))[:, : 1 + weighted]
        if averaged:
            values[:, 0] += [entries.get((s, j, i), entry)[0] for (s, i, j), entry in entries.items()]
            values /= 2
        if sources is None and n > _SPARSE_FROM and len(index) < n * n / 20:
            from scipy.sparse import coo_array

            sparse = [coo_array((column, tuple(index[:, 1:].T)), (n, n)) for column in values.T]
            return Dissimilarities(sparse[0], labels, *sparse[1:])
        require_memory(40 * m * n * n, f"{m} matrices of {n:,} objects", "read the sources one by one")
        stacks = np.full((values.shape[1], m, n, n), np.nan)
        stacks[:, *index.T] = values.T
        # Here a zero is data wherever it stands, so only what is absent is mirrored.
        stacks = np.where(np.isnan(stacks), stacks.mT, stacks)
        matrix, weights = np.stack([symmetric_where_one_sided(one) for one in stacks[0]]), np.nan_to_num(stacks[-1])
        which = 0 if sources is None else slice(None)
        return Dissimilarities(matrix[which], labels, weights[which] if weighted else None, sources)
