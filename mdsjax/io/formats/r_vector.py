"""R's `dist` as `write.csv` and `write.table` save its values: a column x beside the index 1, 2, 3, ..."""

import re

import numpy as np

from ...errors import InputError
from ..condensed import from_condensed
from ..grid import text_rows
from ..numbers import Numbers
from ..request import Found, Request

_HEADER = re.compile(r'\s*(?:"?(?:rownames)?"?([,;\t]))?"?(?:x|dist|value)"?[ \t]*\n\s*"?1"?([,;\t ])')


def read_r_vector(text: str, request: Request) -> Found | None:
    if not (opening := _HEADER.match(text)) or (opening[1] or opening[2]) == "," and not opening[1]:
        return None
    rows, delimiter = text_rows(text, opening[2])
    rows = rows[1:]
    numbers = Numbers(
        [row._replace(cells=row.cells[1:] or ["0"], offset=1) for row in rows], delimiter, request.decimal
    )
    for index, row in enumerate(rows, 1):
        if row.cells[0] != str(index) or len(row.cells) > 2 or row.width < 2:
            raise InputError(f"line {row.line} must hold the index {index} and one value")
    found = from_condensed(np.array([[*numbers.of(row, 1), np.nan][0] for row in rows]), request)
    found.account.add("R's index and value", delimiter=delimiter, decimal=numbers.mark)
    return found
