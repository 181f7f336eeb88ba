"""A table with a row for each object, and labels, a header, titles and columns of text around its numbers."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import cast

import numpy as np

from ..errors import InputError, Option, some
from .grid import Row
from .names import counts_rows, may_name_identifier, names_identifier, names_place
from .numbers import Numbers, is_total
from .plain_table import Sheet
from .request import Account, Cells, Request, counted
from .spaced import with_whole_label

_MOST_TITLES = 12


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


def _column(rows: list[Row], k: int) -> list[str]:
    return [row.cells[k] if k < len(row.cells) else "" for row in rows]


def _is_numeric_header(first: Row, body: list[Row], numbers: Numbers) -> bool:
    """Whether a first row of numbers, such as years or wavelengths, names the columns."""
    corner, below = first.cells[0], _column(body, 0)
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


def _split(sheet: Sheet, request: Request) -> tuple[Row | None, list[Row], int]:
    """The header, the rows of data, and how many rows are neither."""
    rows, numbers, spaced = sheet

    def has_values(row: Row) -> bool:
        cells = row.cells[len(row.cells) > 1 :]
        return any(map(numbers.is_number, cells)) and not (
            row.cells[0].startswith("#") and row is not rows[-1] and numbers.is_remark(row)
        )

    ends = [k for k, row in enumerate(rows) if has_values(row) and not is_total(row)]
    if not ends:
        return None, [], 0
    data = [with_whole_label(row, numbers) if spaced else row for row in rows[: ends[-1] + 1]]
    width = Counter(len(data[k].cells) for k in ends).most_common(1)[0][0]
    # A last row without any number is an object with gaps if it is as wide as the others, and otherwise a note.
    data += itertools.takewhile(
        lambda row: len(row.cells) == width > 1 and not numbers.is_remark(row), rows[len(data) :]
    )

    def is_heading(row: Row) -> bool:
        return len(row.cells) >= max(width - 1, min(width, 2)) and not has_values(row) and numbers.is_remark(row)

    # Titles are shorter than the header, and a row of units may follow it.
    early = itertools.takewhile(
        lambda k: not has_values(rows[k]) or len(data[k].cells) < width - 1, range(min(len(data), _MOST_TITLES))
    )
    heads = [k for k in early if is_heading(rows[k])]
    if heads and request.header is not False:
        head = min(heads, key=lambda k: (abs(len(rows[k].cells) - width), bool(spaced) and -k, k))
        top = next(k for k in ends if k > head) if ends[-1] > head else len(data)
        while top - 1 > head and not numbers.is_remark(rows[top - 1]):
            top -= 1
        return rows[head], data[top:], len(rows) - len(data[top:]) - 1
    top = next(
        k for k in ends if not (spaced and numbers.is_remark(rows[k]) and len(data[k].cells) != width and k < ends[-1])
    )
    odd = rows[top - 1]
    near = abs(len(odd.cells) - width) < 2 and rows[top].line == odd.line + 1 if spaced else 2 * len(odd.cells) > width
    if top and request.header is None and near and len(odd.cells) > 1:
        raise InputError(f"line {odd.line} has {len(odd.cells)} names, and the rows have {width} cells")
    first, *body = data[top:]
    worded = any(
        numbers.is_text(cell) and not any(map(numbers.is_text, _column(body, k)))
        for k, cell in enumerate(first.cells[1:], 1)
    )
    if request.header or (
        request.header is None
        and (
            (worded and 2 * sum(map(numbers.is_text, first.cells)) >= width) or _is_numeric_header(first, body, numbers)
        )
    ):
        return first, body, len(rows) - len(body) - 1
    return None, data[top:], len(rows) - len(body) - 1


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
    named = [k for k, name in enumerate(names or ()) if names_identifier(name) and (name or not k)]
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
    header, body, skipped = _split(sheet, request)
    numbers, names = sheet.numbers, None if header is None else list(header.cells)
    if not body:
        return cells_of([], [], numbers, None, None, Account())
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    if header is not None and names is not None:
        if len(names) == width - 1:  # R leaves out the name of its row names
            index = _column(body, 0)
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
    columns = [_column(body, k) for k in range(width)]
    texts = [
        k for k, column in enumerate(columns) if sum(map(numbers.is_text, column)) > sum(map(numbers.is_number, column))
    ]
    label = _label_column(names, columns, texts, request)
    # A column of remarks holds no numbers. One that does has bad values, and is refused at the first of them.
    notes = {k for k in texts if not any(map(numbers.is_number, columns[k]))}
    notes |= {k for k in range(width) if not any(columns[k]) and not (names and names[k])}
    if names and request.labels is not False:
        notes |= {k for k, name in enumerate(names) if name and names_identifier(name) and not request.transpose}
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
