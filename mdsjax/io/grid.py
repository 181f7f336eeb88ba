"""From text or a worksheet to rows of cells that remember where they stood."""

import csv
import io
import itertools
import re
import zipfile
from typing import NamedTuple

from ..errors import InputError, Option, some
from .decoding import tidy_text

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_DIGITS_ONLY = re.compile(r"[-+\d.,;\seE]+")
_GROUPED = re.compile(r"\s*[-+]?\d{1,3}( \d{3})+([.,]\d+)?\s*")
_SAMPLE_LINES = 200
SPACES = " "


class Row(NamedTuple):
    """Cells without the empty ones at the end."""

    line: int
    cells: list[str]
    indented: bool = False
    offset: int = 0  # columns that stood before the first cell
    places: tuple[str, ...] = ()  # set when the cells came from several lines

    def place(self, k: int) -> str:
        return self.places[k] if self.places else f"line {self.line}, column {k + self.offset + 1}"

    def continued(self, other: "Row", start: int) -> "Row":
        """With the cells of `other` from `start` on."""
        places = self.places or tuple(map(self.place, range(len(self.cells))))
        more = tuple(map(other.place, range(start, len(other.cells))))
        return self._replace(cells=self.cells + other.cells[start:], places=places + more)


def _tidy(rows: list[Row]) -> list[Row]:
    """Trim the cells, and drop empty rows and an empty margin on the left."""
    kept = []
    for row in rows:
        cells = [cell.strip() for cell in row.cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(row._replace(cells=cells))
    if not kept:
        raise InputError("the file is empty")
    margin = min(next(k for k, cell in enumerate(row.cells) if cell) for row in kept)
    return [row._replace(cells=row.cells[margin:], offset=margin) for row in kept] if margin else kept


def _is_glued(cell: str, delimiter: str) -> bool:
    """Several numbers in one cell, which means that something else separates them."""
    if not _DIGITS_ONLY.fullmatch(cell) or (delimiter != "," and _GROUPED.fullmatch(cell)):
        return False
    return bool(re.search(r"\d[ \t;]+[-+\d]|\d,\d+,\d{1,2}\b", cell))


def _find_delimiter(lines: list[str]) -> str:
    lines = [line for line in lines if line.strip()][-_SAMPLE_LINES:]
    numeric = [line for line in lines if re.search(r"\d", line)] or lines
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
        if 2 * len(split) >= len(rows) and glued <= len(rows) / 4 and not one_column:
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
        return _tidy(rows), delimiter
    reader, ended = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            rows.append(Row(ended + 1, cells))
            ended = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {ended + 1} cannot be split into cells: {error}") from None
    return _tidy(rows), delimiter


def _cell_text(value: object, formula: object) -> str:
    if value is None:
        # A formula that no spreadsheet has computed is a bad cell, not a missing one.
        return "" if formula is None else str(formula)
    return str(int(value)) if isinstance(value, float) and value.is_integer() else tidy_text(str(value))


def sheet_rows(raw: bytes, sheet: str | int | None) -> list[Row]:
    import openpyxl

    try:
        values, formulas = (openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=x) for x in (True, False))
        filled = {}
        for page in values.worksheets:
            written = formulas[page.title]
            page.reset_dimensions()
            written.reset_dimensions()
            both = zip(page.iter_rows(values_only=True), written.iter_rows(values_only=True))
            rows = [Row(k, [_cell_text(*x) for x in itertools.zip_longest(*row)]) for k, row in enumerate(both, 1)]
            filled[page.title] = rows if any(any(row.cells) for row in rows) else []
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError) as error:
        raise InputError(f"this is not a readable .xlsx workbook ({error}); mdsjax.load opens saved results") from None
    names = list(filled)
    if sheet is None:
        with_numbers = [
            name
            for name in names
            if sum(bool(_DIGITS_ONLY.fullmatch(c)) for row in filled[name][:50] for c in row.cells) > 2
        ]
        used = with_numbers or [name for name in names if filled[name]] or names
        if len(used) > 1:
            raise InputError(f"the workbook has the sheets {some(used, 20)}; choose one with ", Option("sheet"))
        return _tidy(filled[used[0]])
    if sheet not in filled and str(sheet).isdigit() and int(sheet) < len(names):
        sheet = names[int(sheet)]
    if sheet not in filled:
        raise InputError(f"there is no sheet {sheet!r}; the workbook has {some(names, 20)}")
    return _tidy(filled[str(sheet)])
