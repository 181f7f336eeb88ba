"""Matrices printed with spaces: labels of several words, and R's blocks of columns."""

import itertools

from ..errors import InputError
from .grid import Row
from .numbers import Numbers


def with_whole_label(row: Row, numbers: Numbers) -> Row:
    """The words at the start of a row, as one cell."""
    words = len(list(itertools.takewhile(numbers.is_text, row.cells)))
    if words < 2:
        return row
    cells = [" ".join(row.cells[:words]), *row.cells[words:]]
    return row._replace(cells=cells, width=len(cells), places=row.places[words - 1 :])


def regrouped(words: list[str], labels: list[str]) -> list[str]:
    """The words of a header joined into the labels that the rows have."""
    known = set(labels)
    cells: list[str] = []
    unknown: list[str] = []
    longest = max(label.count(" ") for label in labels) + 1
    if longest == 1 and len(words) <= len(labels) + 1 or not known & {*words, *map(" ".join, zip(words, words[1:]))}:
        return words
    while words:
        size = next((k for k in range(longest, 0, -1) if " ".join(words[:k]) in known), 0)
        if size:
            cells += [" ".join(unknown)] * bool(unknown) + [" ".join(words[:size])]
            unknown = []
        else:
            unknown.append(words[0])
        words = words[size or 1 :]
    return cells + [" ".join(unknown)] * bool(unknown)


def merged_blocks(rows: list[Row], numbers: Numbers) -> list[Row]:
    """R prints a wide matrix in blocks, each under an indented header. Join them side by side."""
    heads = [k for k, row in enumerate(rows) if row.indented]
    blocks = [rows[a:b] for a, b in zip(heads, [*heads[1:], len(rows)])]
    if len(blocks) < 2 or len(blocks[0]) < 3:
        return rows
    names = [[row.cells[0] for row in block[1:]] for block in blocks]
    for block, other in zip(blocks, names):
        differing = [row for row, name, first in zip(block[1:], other, names[0]) if name != first]
        if len(other) != len(names[0]) or 2 * len(differing) >= len(other):
            return rows
        if differing:
            raise InputError(f"line {differing[0].line}: the row label is not the one in the first block of columns")
    merged = blocks[0]
    words = [0] + [with_whole_label(row, numbers).cells[0].count(" ") + 1 for row in merged[1:]]
    for block in blocks[1:]:
        merged = [row.continued(more, start) for row, more, start in zip(merged, block, words)]
    return rows[: heads[0]] + merged
