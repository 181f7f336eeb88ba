"""From text to rows of cells that remember where they stood."""

import csv
import io
import re
from typing import NamedTuple

from ..errors import InputError

_WORD = re.compile(r'"([^"]*)"|(\S+)')
DIGITS_ONLY = re.compile(r"[-+\d.,;\seE]+")
_GROUPED = re.compile(r"\s*[-+]?\d{1,3}( \d{3})+([.,]\d+)?\s*")
_SAMPLE_LINES = 200
SPACES = " "


class Typed(str):
    """A number of a workbook, which has no decimal mark to guess."""


class Row(NamedTuple):
    """Cells without the empty ones at the end."""

    line: int
    cells: list[str]
    indented: bool = False
    offset: int = 0  # columns that stood before the first cell
    places: tuple[str, ...] = ()  # set when the cells came from several lines
    width: int = 0  # how many cells there were, the empty ones at the end included

    def place(self, k: int) -> str:
        return self.places[k] if self.places else f"line {self.line}, column {k + self.offset + 1}"

    def continued(self, other: "Row", start: int) -> "Row":
        """With the cells of `other` from `start` on."""
        places = self.places or tuple(map(self.place, range(len(self.cells))))
        more = tuple(map(other.place, range(start, len(other.cells))))
        return self._replace(cells=self.cells + other.cells[start:], places=places + more, width=len(places + more))


def tidied(rows: list[Row]) -> list[Row]:
    """Trim the cells, and drop empty rows and an empty margin on the left."""
    kept = []
    for row in rows:
        cells = [cell if type(cell) is Typed else cell.strip() for cell in row.cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(row._replace(cells=cells, width=len(row.cells)))
    if not kept:
        raise InputError("the file is empty")
    margin = min(next(k for k, cell in enumerate(row.cells) if cell) for row in kept)
    return (
        [row._replace(cells=row.cells[margin:], offset=margin, width=row.width - margin) for row in kept]
        if margin
        else kept
    )


def _is_glued(cell: str, delimiter: str) -> bool:
    """Several numbers in one cell, which means that something else separates them."""
    if not DIGITS_ONLY.fullmatch(cell) or (delimiter != "," and _GROUPED.fullmatch(cell)):
        return False
    return bool(re.search(r"\d[ \t;]+[-+\d]|\d,\d+,\d{1,2}\b", cell))


def _find_delimiter(lines: list[str]) -> str:
    lines = [line for line in lines if line.strip()][-_SAMPLE_LINES:]
    numeric = [line for line in lines if re.search(r"\d", line)] or lines
    # A mark that sets no number apart, where another would, is part of a label.
    any_values = any(re.search(r"[\t;,| ]\d[\d.]*([\t;,| ]|$)", line) for line in numeric)
    for delimiter in "\t;,|":
        try:
            rows = list(csv.reader(numeric, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        split = [row for row in rows if len(row) > 1]
        glued = sum(any(_is_glued(cell, delimiter) for cell in row[:50]) for row in rows)
        one_column = (
            delimiter == "," and len(rows) > 2 and all(re.fullmatch(r"\s*\d+(,\d+)?\s*", x) for x in numeric[1:])
        )
        bare = any(DIGITS_ONLY.fullmatch(cell) for row in split for cell in row[:50]) or not any_values
        if 2 * len(split) >= len(rows) and bare and glued <= len(rows) / 4 and not one_column:
            return delimiter
    return SPACES


def text_rows(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows, and the delimiter that was used; SPACES stands for any white space."""
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0]):
        lines[0], delimiter = "", delimiter or declared[1]
    if all(line.startswith("##") or not line.strip() for line in lines):  # R output, as knitr prints it
        lines = [line[3:] for line in lines]
    delimiter = delimiter or _find_delimiter(lines)
    if len(delimiter) != 1:
        raise InputError(f"delimiter must be one character, not {delimiter!r}")
    rows = []
    if delimiter == SPACES:
        for number, line in enumerate(lines, 1):
            cells = [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
            rows.append(Row(number, cells, line[:1].isspace()))
        return tidied(rows), delimiter
    reader, ended = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            rows.append(Row(ended + 1, cells))
            ended = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {ended + 1} cannot be split into cells: {error}") from None
    return tidied(rows), delimiter


def column_of(rows: list[Row], k: int) -> list[str]:
    return [row.cells[k] if k < len(row.cells) else "" for row in rows]
