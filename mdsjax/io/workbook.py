"""From a worksheet to rows of cells."""

import io
import itertools
import zipfile
from typing import Any

from ..errors import InputError, Option, some
from .decoding import tidy_text
from .grid import DIGITS_ONLY, Row, Typed, tidied
from .packing import DAMAGE, member


def _text(cell: Any, formula: object) -> str:
    value = None if cell is None else cell.value
    if value is None:
        # A formula that gave "" is empty. One that no spreadsheet has computed is a bad cell, not a missing one.
        return "" if formula is None or (cell is not None and cell.data_type in ("s", "str")) else str(formula)
    if type(value) not in (int, float):
        return tidy_text(str(value))
    return Typed(int(value) if float(value).is_integer() else value)


def _sheets(raw: bytes) -> dict[str, list[Row]]:
    import openpyxl

    values, formulas = (openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=x) for x in (True, False))
    filled = {}
    for page in values.worksheets:
        written = formulas[page.title]
        page.reset_dimensions()
        written.reset_dimensions()
        both = enumerate(zip(page.iter_rows(), written.iter_rows(values_only=True)), 1)
        rows = [Row(k, [_text(*pair) for pair in itertools.zip_longest(*row)]) for k, row in both]
        filled[page.title] = rows if any(any(row.cells) for row in rows) else []
    return filled


def sheet_rows(raw: bytes, opened: zipfile.ZipFile, sheet: str | int | None) -> tuple[list[Row], str]:
    """The rows, and the name of their sheet."""
    if "xl/workbook.xml" in opened.namelist() and b"purl.oclc.org/ooxml" in member(opened, "xl/workbook.xml"):
        raise InputError("this workbook is in Strict Open XML, which is not read; save it as a plain Excel workbook")
    try:
        filled = _sheets(raw)
    except (*DAMAGE, LookupError, ValueError, SyntaxError, TypeError) as error:
        raise InputError(f"this is not a readable .xlsx workbook ({error}); mdsjax.load opens saved results") from None
    names = list(filled)
    if sheet is None:
        with_numbers = [
            name
            for name in names
            if sum(bool(DIGITS_ONLY.fullmatch(c)) for row in filled[name][:50] for c in row.cells) > 2
        ]
        used = with_numbers or [name for name in names if filled[name]] or names
        if len(used) != 1:
            raise InputError(f"the workbook has the sheets {some(used, 20)}; choose one with ", Option("sheet"))
        sheet = used[0]
    if sheet not in filled and str(sheet).isdigit() and int(sheet) < len(names):
        sheet = names[int(sheet)]
    if sheet not in filled:
        raise InputError(f"there is no sheet {sheet!r}; the workbook has {some(names, 20)}")
    width = max((len(row.cells) for row in filled[str(sheet)]), default=0)
    # A cell of a worksheet has its place, so no row is short.
    return [row._replace(width=width) for row in tidied(filled[str(sheet)])], str(sheet)
