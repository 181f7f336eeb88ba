"""What PHYLIP, MEGA and Nexus share: rows of values in one of five shapes."""

import math
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple, cast

import numpy as np

from ...data.dissimilarities import Dissimilarities
from ...data.labels import unique_labels
from ...errors import InputError
from ...runtime.memory import require_memory
from ..numbers import number_in
from ..request import Account, Found, counted


class Shape(NamedTuple):
    side: Literal["both", "lower", "upper"]
    diagonal: bool

    def columns(self, row: int, n: int) -> Sequence[int]:
        if self.side == "both":
            return range(n) if self.diagonal else [*range(row), *range(row + 1, n)]
        return range(row + self.diagonal) if self.side == "lower" else range(row + (not self.diagonal), n)

    def __str__(self) -> str:
        kind = "square matrix" if self.side == "both" else f"{self.side} triangle"
        return kind if self == ("both", True) else f"{kind} with{'' if self.diagonal else 'out'} diagonal"


class Token(NamedTuple):
    text: str
    line: int


def values_of(tokens: Sequence[Token], mark: str = ".", missing: str = "?") -> list[float]:
    values = [math.nan if token.text == missing else number_in(token.text, mark) for token in tokens]
    if None in values:
        text, line = tokens[values.index(None)]
        raise InputError(f"line {line}: {text[:40]!r} is not a number")
    return cast(list[float], values)


def without_comments(text: str) -> str:
    """Blanks all in square brackets, which may nest, and keeps quoted words and the lines."""
    kept, depth, at, marks = [], 0, 0, (re.compile(r"'[^'\n]*'|\["), re.compile(r"[\[\]]"))
    while found := marks[depth > 0].search(text, at):
        if found[0][0] == "'":
            kept.append(text[at : found.end()])
        else:
            kept.append("\n" * text.count("\n", at, found.start()) + " " if depth else text[at : found.start()])
            depth += 1 if found[0] == "[" else -1
        at = found.end()
    if depth:
        raise InputError("a comment in square brackets is never closed")
    return "".join(kept) + text[at:]


def assembled(
    name: str, labels: list[str] | None, rows: Sequence[Sequence[float]], shape: Shape, mark: str = "."
) -> Found:
    n = len(rows)
    if n < 2:
        raise InputError("the file holds fewer than two objects")
    require_memory(24 * n * n, f"a matrix of {n:,} objects", "use fewer")
    matrix = np.full((n, n), np.nan)
    for k, row in enumerate(rows):
        matrix[k, shape.columns(k, n)] = row
    account = Account().add(f"{name} {shape}", counted(n, "object"), "decimal comma" * (mark == ","))
    account.add(diagonal=shape.diagonal, labels=labels is not None, decimal=mark)
    return Found(Dissimilarities(matrix, unique_labels(labels or range(n), "the names")), account, True)
