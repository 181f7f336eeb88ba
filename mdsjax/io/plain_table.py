"""Dissimilarities in a table without a signature."""

import contextlib
from typing import NamedTuple, cast

from ..errors import InputError
from .condensed import from_condensed, numbers_in_sequence
from .grid import Row, tidied
from .long_table import named_layout, plain_layout, read_long
from .matrix import BARE, BOTH, HEADER, ROW_LABELS, best_reading, to_matrix
from .numbers import Numbers, is_total
from .refusals import OR_A_TABLE, uneven_row, why_no_matrix
from .request import Found, Request, counted
from .spaced import merged_blocks, with_whole_label

_LAYOUTS = {None: (BARE, ROW_LABELS, HEADER, BOTH), True: (ROW_LABELS, HEADER, BOTH), False: (BARE,)}


class Sheet(NamedTuple):
    rows: list[Row]
    numbers: Numbers
    spaced: bool  # white space separates the cells


def _last_column_first(rows: list[Row]) -> list[Row]:
    """For a matrix whose labels stand on the right."""
    width = max(len(row.cells) for row in rows)
    return [
        row._replace(
            cells=[*(row.cells[width - 1 :] or [""]), *row.cells[: width - 1]], offset=row.offset - 1, width=width
        )
        for row in rows
    ]


def _matrix(sheet: Sheet, request: Request) -> Found:
    rows, numbers, spaced = sheet
    rows = merged_blocks(rows, numbers) if spaced else rows
    if len(rows[0].cells) == 1 and rows[0].cells[0] == str(len(rows) - 1) and numbers.is_text(rows[-1].cells[0]):
        rows = rows[1:]  # PHYLIP, saved from a spreadsheet
    reading = best_reading(rows, numbers, spaced, request.diagonal, _LAYOUTS[cast(bool | None, request.labels)])
    if reading is None and not spaced:
        reading = best_reading(_last_column_first(rows), numbers, False, request.diagonal, (BOTH,))
        reading = None if reading and reading.doubt else reading
    if reading is None or reading.support <= 0:
        if request.order is not None and (values := numbers_in_sequence(rows, numbers)) is not None:
            return from_condensed(values, request)
        if layout := plain_layout(sheet.rows, numbers):
            return read_long(sheet.rows, layout, numbers)
    if reading is not None:
        return to_matrix(reading, numbers, request.diagonal)
    if (values := numbers_in_sequence(rows, numbers)) is not None and not (len(rows) > 2 and uneven_row(rows[:-1])):
        return from_condensed(values, request, OR_A_TABLE if 1 < len(rows) < len(values) else ())
    raise why_no_matrix([with_whole_label(row, numbers) for row in rows] if spaced else rows, numbers)


def _beside_remarks(sheet: Sheet, request: Request) -> Found | None:
    """The matrix without the columns of text on its right, if there are any and it is whole without them."""
    numbers = sheet.numbers
    data = [row for row in sheet.rows if sum(map(numbers.is_number, row.cells[:50])) and not is_total(row)]
    edge = max((k + 1 for row in data for k, cell in enumerate(row.cells) if numbers.is_number(cell)), default=0)
    remarks = [k for row in data for k, cell in enumerate(row.cells[edge:], edge) if numbers.is_text(cell)]
    if not remarks:
        return None
    cut = [row._replace(cells=row.cells[: min(remarks)]) for row in sheet.rows]
    with contextlib.suppress(InputError):
        found = _matrix(sheet._replace(rows=tidied(cut)), request)
        # A lone word within the matrix is a bad value.
        if found.has_sides and (
            len(remarks) > 1 or min(remarks) >= len(found.data.labels) + bool(found.account.facts["labels"])
        ):
            return found._replace(account=found.account.add(counted(len(set(remarks)), "column", "of remarks skipped")))
    return None


def read_plain(sheet: Sheet, request: Request) -> Found:
    if layout := named_layout(sheet.rows, request.columns or {}, sheet.numbers):
        found = read_long(sheet.rows, layout, sheet.numbers)
        return found._replace(account=found.account.add(columns=request.columns))
    try:
        return _matrix(sheet, request)
    except InputError:
        if (beside := _beside_remarks(sheet, request)) is None:
            raise
        return beside
