"""Telling the header and the rows of data of a feature table from its titles and notes."""

import itertools
from collections import Counter

import numpy as np

from ..errors import InputError, Option
from .grid import Row, column_of
from .names import may_name_identifier, names_identifier
from .numbers import Numbers, is_total
from .plain_table import Sheet
from .request import Request
from .spaced import with_whole_label

_MOST_TITLES = 12


def _is_numeric_header(first: Row, body: list[Row], numbers: Numbers) -> bool:
    """Whether a first row of numbers, such as years or wavelengths, names the columns."""
    corner, below = first.cells[0], column_of(body, 0)
    if not body:
        return False
    if not corner:
        return all(numbers.is_text(cell) or cell.isdecimal() for cell in below) and len(set(below)) == len(below)
    worded = numbers.is_text(corner)
    if worded and (names_identifier(corner) or may_name_identifier(corner) or not any(map(numbers.is_text, below))):
        return True

    def steps(row: Row) -> np.ndarray:
        return np.diff(np.array([numbers.value(cell) for cell in row.cells[worded:]], float))

    def orderly(row: Row) -> bool:
        rises = steps(row)
        return bool((rises > 0).all() and (len(rises) > 5 or np.ptp(rises) < 1e-9 * rises[0]))

    fractions = any(not cell.lstrip("-").isdecimal() for row in body for cell in row.cells[worded:])
    unlike = fractions and all(map(str.isdecimal, first.cells[worded:]))
    if (
        len(first.cells) - worded < 4 - unlike
        or not orderly(first)
        or 2 * sum(len(r.cells) > 2 and orderly(r) for r in body) > len(body)
    ):
        return False
    either = (Option("header", True), " or ", Option("header", False))
    raise InputError(f"line {first.line} holds numbers in order, which may name the columns; set ", *either)


def split_table(sheet: Sheet, request: Request) -> tuple[Row | None, list[Row]]:
    """The header and the rows of data."""
    rows, numbers, spaced = sheet

    def has_values(row: Row) -> bool:
        """Missing ones count, so that an object with nothing but gaps is not taken for a note."""
        if row.cells[0].startswith("#") and numbers.is_remark(row):
            return False
        cells = [cell for cell in row.cells[len(row.cells) > 1 :] if cell]
        return any(map(numbers.is_number, cells)) or (bool(cells) and not any(map(numbers.is_text, cells)))

    filled = [k for k, row in enumerate(rows) if has_values(row) and not is_total(row)]
    if not filled:
        return None, []
    data = [with_whole_label(row, numbers) if spaced else row for row in rows[: filled[-1] + 1]]
    width = Counter(len(data[k].cells) for k in filled).most_common(1)[0][0]

    # Titles are shorter than the header, and a row of units may follow it.
    early = itertools.takewhile(lambda k: k not in filled or len(data[k].cells) < width - 1, range(len(data)))
    heads = [
        k
        for k in itertools.islice(early, _MOST_TITLES)
        if k not in filled and len(rows[k].cells) >= max(width - 1, min(width, 2))
    ]
    if heads and request.header is not False:
        head = min(heads, key=lambda k: (abs(len(rows[k].cells) - width), -k if spaced else k))
        header, body = rows[head], data[next(k for k in filled if k > head) :]
        # Between spaces, names of several words cannot be told apart. They are needed only to find numeric labels.
        needed = any(map(names_identifier, header.cells[:2])) and not numbers.is_text(body[0].cells[0])
        return None if spaced and len(header.cells) > width and not needed else header, body

    def is_title(k: int) -> bool:
        return spaced and numbers.is_remark(rows[k]) and len(data[k].cells) != width and k < filled[-1]

    top = next(k for k in filled if not is_title(k))
    above, (first, *body) = rows[top - 1], data[top:]
    if request.header is not None:
        return (first, body) if request.header else (None, data[top:])
    near = (
        abs(len(above.cells) - width) < 2 and first.line == above.line + 1 if spaced else 2 * len(above.cells) > width
    )
    if top and near and len(above.cells) > 1:
        raise InputError(f"line {above.line} has {len(above.cells)} names, and the rows have {width} cells")
    words = [k for k, cell in enumerate(first.cells) if numbers.is_text(cell)]
    over_numbers = 2 * len(words) >= width and any(
        k and not any(map(numbers.is_text, column_of(body, k))) for k in words
    )
    return (first, body) if over_numbers or _is_numeric_header(first, body, numbers) else (None, data[top:])
