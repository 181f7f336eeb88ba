"""Matrix Market. In the coordinate form a pair that is absent is missing, not zero."""

import re

import numpy as np

from ...errors import InputError
from ...runtime.memory import require_memory
from ..pair_table import PairTable
from ..refusals import rectangle_error
from ..request import Account, Found, Request, counted
from .triangles import Token, values_of


def read_matrix_market(text: str, request: Request) -> Found | None:
    if not re.match(r"\s*%%matrixmarket", text, re.I):
        return None
    banner, *lines = ((k, line.split()) for k, line in enumerate(text.split("\n"), 1) if line.strip())
    kind = [word.lower() for word in banner[1][1:]]
    allowed = (["matrix"], ["coordinate", "array"], ["real", "double", "integer"], ["general", "symmetric"])
    if len(kind) != 4 or any(word not in words for word, words in zip(kind, allowed)):
        raise InputError(
            f"a Matrix Market {' '.join(kind)} holds no dissimilarities; it must be real or integer, and not skew"
        )
    lines, listed = [line for line in lines if not line[1][0].startswith("%")], kind[1] == "coordinate"
    if not lines or len(sizes := lines[0][1]) != 2 + listed or not all(size.isdecimal() for size in sizes):
        raise InputError("the line that gives the size of the matrix is missing")
    n, width, *stated = map(int, sizes)
    if n != width:
        raise rectangle_error(n, width)
    count = stated[0] if listed else n * n if kind[3] == "general" else n * (n + 1) // 2
    if odd := next((k for k, words in lines[1:] if len(words) != 1 + 2 * listed), None):
        raise InputError(f"line {odd} must have {'a row, a column and a value' if listed else 'one value'}")
    if len(lines) - 1 != count or n < 2:
        raise InputError(f"line {lines[0][0]} announces {count} entries of {n} objects, but {len(lines) - 1} follow")
    require_memory(200 * n, f"a matrix of {n:,} objects", "use fewer")
    values = np.array(values_of([Token(words[-1], k) for k, words in lines[1:]]))
    if not listed:
        columns, rows = np.divmod(np.arange(count), n) if kind[3] == "general" else np.triu_indices(n)
    elif odd := next(
        (k for k, words in lines[1:] if not all(w.isdecimal() and 1 <= int(w) <= n for w in words[:2])), None
    ):
        raise InputError(f"line {odd} has a row or column that is not between 1 and {n}")
    else:
        rows, columns = np.array([words[:2] for _, words in lines[1:]], np.int64).reshape(-1, 2).T - 1
    table = PairTable()
    for (line, _), i, j, value in zip(lines[1:], rows.tolist(), columns.tolist(), values):
        table.enter(line, 0, i, j, value)
    account = Account().add(f"Matrix Market {kind[1]} {kind[3]}", counted(n, "object"), labels=False, decimal=".")
    return Found(table.dissimilarities(list(range(n))), account)
