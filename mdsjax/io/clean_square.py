"""The quick way for a large square matrix about which there can be no doubt."""

import dataclasses
import io
import re

import numpy as np

from ..data.dissimilarities import Dissimilarities
from .numbers import number_in
from .request import Account, Found, Request, counted

_FROM = 200


def _numbers(lines: list[str], delimiter: str) -> np.ndarray | None:
    """By SciPy's Matrix Market parser, which is fast, but passes over any tail of a number: none may be there."""
    from scipy.io import mmread

    n = len(lines)
    if any(line.count(delimiter) != n - 1 for line in lines):
        return None
    column = "\n".join(["", *lines, ""]).encode().replace(delimiter.encode(), b"\n")
    marks = column.translate(None, b"0123456789")
    if not re.fullmatch(rb"(?:\.?(?:e[-+])?\n)*+", marks):
        return None
    if b"e" in marks and len(re.findall(rb"e[-+]\d+\n", column)) != marks.count(b"e"):
        return None
    try:
        return np.ascontiguousarray(
            mmread(io.BytesIO(b"%%%%MatrixMarket matrix array real general\n%d %d%b" % (n, n, column))).T
        )
    except ValueError:
        return None


def read_clean_square(text: str, request: Request) -> Found | None:
    """Bare or with the same labels on both sides, a zero diagonal, and nothing but plain numbers; otherwise None."""
    if dataclasses.replace(request, encoding=None, triangle=None) != Request():
        return None
    first = text[: text.find("\n")]
    delimiter = next((mark for mark in "\t, " if mark in first), "")
    if not delimiter or (width := first.count(delimiter) + 1) < _FROM:
        return None
    lines, head, labels = text.split("\n"), first.split(delimiter), None
    while not lines[-1]:
        lines.pop()
    if len(lines) != width:
        return None
    if not head[0].strip('"') or number_in(head[0]) is None:
        lines = lines[1:]
        labels = [name.strip('"').strip() for name in head[1:]]
        if not all(line.startswith(name + delimiter) for name, line in zip(head[1:], lines)):
            return None
        if not all(labels) or len(set(labels)) < len(labels) or any('"' in label for label in labels):
            return None
        lines = [line[len(name) + 1 :] for name, line in zip(head[1:], lines)]
    if (matrix := _numbers(lines, delimiter)) is None or np.diagonal(matrix).any() or np.isinf(matrix).any():
        return None
    if not (matrix[0, 1:].any() and matrix[1:, 0].any()):
        return None
    account = Account().add(
        "square matrix", counted(len(lines), "object"), "labels from column 1" if labels else "no labels"
    )
    return Found(Dissimilarities(matrix, labels or list(range(len(lines)))), account, True)
