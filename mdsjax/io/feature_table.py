"""A table with a row for each object, and labels, a header, titles and columns of text around its numbers."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import cast

import numpy as np

from ..errors import InputError, Option, some
from .grid import Row, column_of
from .names import counts_rows, may_name_identifier, names_identifier, names_place
from .numbers import Numbers
from .plain_table import Sheet
from .request import Account, Cells, Request, counted
from .table_parts import split_table


def cells_of(
    rows: list[Row],
    columns: Sequence[int],
    numbers: Numbers,
    labels: list[str] | None,
    header: list[str] | None,
    account: Account,
) -> Cells:
    if not rows or not len(columns):
        raise InputError("the table holds no numbers; if it does, set ", Option("delimiter"), " or ", Option("decimal"))
    values, gap, kept = np.empty((len(rows), len(columns))), None, set(columns)
    for row, out in zip(rows, values):
        cells = [cell if k in kept else "" for k, cell in enumerate(row.cells)] + [""] * (
            columns[-1] + 1 - len(row.cells)
        )
        out[:] = numbers.of(row._replace(cells=cells))[list(columns)]
        if gap is None and not np.isfinite(out).all():
            gap = row.place(columns[int(np.argmin(np.isfinite(out)))])
    names = None if header is None else [str(header[k]) for k in columns]
    return Cells(values, labels and list(map(str, labels)), names, account, gap)


def _identifiers(names: list[str] | None, columns: list[list[str]], request: Request) -> list[int]:
    """Columns that are named as identifiers. After the first, a name such as NO or index needs whole numbers too."""
    named = [k for k, name in enumerate(names or ()) if names_identifier(name) and (name or not k)]
    return [k for k in named if not k or not (request.transpose or any(re.search(r"\d[.,]\d", x) for x in columns[k]))]


def _label_column(names: list[str] | None, columns: list[list[str]], texts: list[int], request: Request) -> int | None:
    asked = request.labels
    if isinstance(asked, bool):
        return (texts[0] if texts and not (names and names_identifier(names[0])) else 0) if asked else None
    if asked is not None:
        if names and asked in names:
            return names.index(cast(str, asked))
        if str(asked).isdecimal() and int(asked) < len(columns):
            return int(asked)
        raise InputError(
            Option("label_column", asked, f"labels={asked!r}"),
            f" is not among the columns {some(names or range(len(columns)))}",
        )
    distinct = [k for k, column in enumerate(columns) if len(set(column)) == len(column) and all(column)]
    named = _identifiers(names, columns, request)
    if 0 in distinct and (0 in texts or (names and names_place(names[0]) and all(map(str.isdecimal, columns[0])))):
        return 0
    if found := [k for k in named + texts if k in distinct] or [k for k in named + texts if k == 0]:
        return found[0]
    return None


def _check_not_identifier(column: list[str], name: str | None, k: int) -> None:
    whole = all(map(str.isdecimal, column)) and len(set(column)) == len(column) > 2
    if whole and ((name and may_name_identifier(name)) or (not k and counts_rows(column))):
        as_labels = Option("label_column", name or k, f"labels={name or k!r}")
        doubt = f"the column {name or k + 1!r} may number the objects. If it does, set "
        raise InputError(doubt, as_labels, " or call it id; if it is a feature, set ", Option("labels", False))


def read_table(sheet: Sheet, request: Request) -> Cells:
    header, body = split_table(sheet, request)
    skipped = len(sheet.rows) - len(body) - bool(header)
    numbers, names = sheet.numbers, None if header is None else list(header.cells)
    if not body:
        return cells_of([], [], numbers, None, None, Account())
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    if header is not None and names is not None:
        if len(names) == width - 1:  # R leaves out the name of its row names
            index = column_of(body, 0)
            numbered = all(map(str.isdecimal, index)) and all(int(a) < int(b) for a, b in itertools.pairwise(index))
            if names_identifier(names[0]) or not (numbered or any(map(numbers.is_text, index)) or request.labels):
                raise InputError(
                    f"line {header.line} has one name too few; if the first column holds labels, set ",
                    Option("labels", True),
                )
            names = ["", *names]
        elif len(names) < width or all(row.width < len(names) for row in body):
            raise InputError(f"line {header.line} has {len(names)} names, and the rows have {width} cells")
        width = len(names)
    columns = [column_of(body, k) for k in range(width)]
    texts = [
        k for k, column in enumerate(columns) if sum(map(numbers.is_text, column)) > sum(map(numbers.is_number, column))
    ]
    label = _label_column(names, columns, texts, request)
    # A column of remarks holds no numbers. One that does has bad values, and is refused at the first of them.
    notes = {k for k in texts if not any(map(numbers.is_number, columns[k]))}
    notes |= {k for k in range(width) if not any(columns[k]) and not (names and names[k])}
    notes |= set() if request.labels is False else set(_identifiers(names, columns, request))
    kept = [k for k in range(width) if k != label and k not in notes]
    if odd := next(
        (
            row
            for row in body
            if len(row.cells) > width or (row.width < width and len(row.cells) <= max(kept, default=0))
        ),
        None,
    ):
        raise InputError(f"line {odd.line} has {len(odd.cells)} cells, not {width}")
    for k in kept if request.labels is None and label is None else ():
        _check_not_identifier(columns[k], names[k] if names else None, k)
    if label is not None and not all(columns[label]):
        raise InputError(f"{body[columns[label].index('')].place(label)}: the label is empty")
    account = Account().add(
        "no labels" if label is None else f"labels from column {body[0].offset + label + 1}",
        "no header" * (names is None),
    )
    account.add(*(f"{names[k]!r} skipped" if names else f"column {k + 1} skipped" for k in sorted(notes - {label})))
    account.add(counted(skipped, "line", "of titles or notes skipped"), labels=request.labels, header=names is not None)
    cells = cells_of(body, kept, numbers, None if label is None else columns[label], names, account)
    return cells.transposed() if request.transpose else cells
