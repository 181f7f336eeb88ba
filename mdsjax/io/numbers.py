"""From cells to numbers, with either decimal mark."""

import itertools
import math
import re
import unicodedata
from collections import Counter

import numpy as np

from ..errors import InputError, Option
from .grid import Row, Typed

MISSING = frozenset({"", "na", "n/a", "nan", "#n/a", "<na>", "null", "none", "n.a.", ".", "-", "--", "?", "–", "—"})
_SPELLINGS = {
    mark: re.compile(rf"[-+]?([1-9]\d{{0,2}}([{group} '’]\d{{3}})+|\d*)(\{mark}\d*)?([eE][-+]?\d+)?")
    for mark, group in ((".", ","), (",", "."))
}


def number_in(cell: str, mark: str = ".") -> float | None:
    """The number in a cell, NaN for a missing one, and None for text."""
    if type(cell) is Typed or (mark == "." and "_" not in cell):
        try:
            value = float(cell)
        except ValueError:
            pass
        else:
            return None if math.isinf(value) and cell.isalpha() else value
    if cell.lower() in MISSING:
        return math.nan
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    if not _SPELLINGS[mark].fullmatch(cell):
        return None
    try:
        return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
    except ValueError:
        return None


def is_total(row: Row) -> bool:
    return row.cells[0].casefold() in ("total", "totals", "sum")


def _words(row: Row) -> list[bool]:
    cells = itertools.islice(filter(None, row.cells), 40)
    return [number_in(cell, ".") is None and number_in(cell, ",") is None for cell in cells]


def _is_wordy(row: Row) -> bool:
    return all(words := _words(row)) or sum(words) > 2 * (len(words) - sum(words))


class Numbers:
    """Reads the cells of one file."""

    def __init__(self, rows: list[Row], delimiter: str, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
        self.mark: str = decimal or self._find_mark(rows, delimiter)

    @staticmethod
    def _find_mark(rows: list[Row], delimiter: str) -> str:
        if delimiter != ";" and not any("," in cell for row in rows for cell in row.cells):
            return "."
        votes: Counter[str] = Counter()
        doubt = None
        # Titles and notes say nothing of how the values are written, unless they are all that there is.
        for row in [row for row in rows if not _is_wordy(row)] or rows:
            for k, cell in enumerate(row.cells):
                if type(cell) is not Typed and ("," in cell or "." in cell):
                    point, comma = number_in(cell, "."), number_in(cell, ",")
                    if (point is None) != (comma is None):
                        votes["." if comma is None else ","] += 1
                    elif point is not None and not math.isnan(point):
                        doubt = doubt or f"{cell!r} at {row.place(k)} can mean {point:g} or {comma:g}"
            if votes.total() > 10_000:
                break
        if doubt and (not votes or not delimiter):  # in a workbook, one text says little about another
            raise InputError(f"{doubt}; set ", Option("decimal", "."), " or ", Option("decimal", ","))
        return "," if votes[","] > votes["."] else "."

    def value(self, cell: str) -> float | None:
        return number_in(cell, self.mark)

    def is_text(self, cell: str) -> bool:
        return self.value(cell) is None

    def is_number(self, cell: str) -> bool:
        return (value := self.value(cell)) is not None and not math.isnan(value)

    def of(self, row: Row, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The numbers in part of a row. A bad cell is named by line and column."""
        values = [number_in(cell, self.mark) for cell in row.cells[start:stop]]
        if None in values:
            k = start + values.index(None)
            raise InputError(f"{row.place(k)}: {row.cells[k][:40]!r} is not a number (leave it empty or write NA)")
        return np.array(values, float)

    def is_remark(self, row: Row) -> bool:
        """A title or a note, as opposed to a row of data."""
        words = _words(row)
        return (
            (next(filter(None, row.cells)).startswith("#") and words[0])
            or 2 * sum(words) >= len(words)
            or is_total(row)
        )
