"""A problem as src/objective.h reads it: a header, and then streams of integers and of reals."""

from typing import Literal, NamedTuple

import jax
import numpy as np

_Array = jax.Array | np.ndarray
LOSSES = ("stress", "sstress", "rstress", "log", "huber")
LEVELS = ("ratio", "primary", "secondary", "tertiary", "zeros kept", "splines")


class FrameLayout(NamedTuple):
    kind: Literal["identity", "centered", "matrix"]
    size: int
    reals: tuple[_Array, ...] = ()


class BasisLayout(NamedTuple):
    frame: FrameLayout
    ndim: int
    rank: int
    transforms: Literal["shared", "diagonal", "full"] = "shared"
    gain: float = 1
    rest: tuple[_Array, ...] = ()


class PairsLayout(NamedTuple):
    items: int  # tiles or pairs
    tile: tuple[int, int] | None  # None for a list
    ints: tuple[_Array, ...]
    reals: tuple[_Array, ...]  # delta, and maybe weights


class LevelLayout(NamedTuple):
    name: str = "ratio"
    groups: int = 1
    splines: int = 0
    ints: tuple[_Array, ...] = ()
    reals: tuple[_Array, ...] = ()


class Layout(NamedTuple):
    loss: str
    n: int
    sources: int
    basis: BasisLayout
    pairs: PairsLayout
    level: LevelLayout

    def header(self, threads: bool = True, shares: bool = False) -> np.ndarray:
        """With `shares`, the first column of the gradient holds twice the loss of each point's pairs instead."""
        basis, pairs, level = self.basis, self.pairs, self.level
        transforms = ("shared", "diagonal", "full").index(basis.transforms)
        frame = ("identity", "centered", "matrix").index(basis.frame.kind), basis.frame.size
        fields = [LOSSES.index(self.loss), self.n, self.sources, basis.ndim, basis.rank, transforms, len(basis.rest)]
        fields += [threads, *frame, pairs.tile is None, pairs.items, *(pairs.tile or (1, 1))]
        fields += [shares, len(pairs.reals) - 1]
        return np.array([*fields, LEVELS.index(level.name), level.groups, level.splines], np.int32)

    @property
    def ints(self) -> tuple[_Array, ...]:
        return *self.pairs.ints, *self.level.ints

    @property
    def reals(self) -> tuple[_Array, ...]:
        """They follow θ and six numbers: the loss's own, norm, radius, gain, a penalty and its first column."""
        return *self.basis.frame.reals, *self.basis.rest, *self.pairs.reals, *self.level.reals
