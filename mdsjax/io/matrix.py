"""Finding a square or triangular matrix among rows of cells.

Each way to take the rows (titles, header, label column, notes) is tried against the shapes that a
matrix can have. The best supported one wins; matching labels and a zero diagonal are the support.
"""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..data.dissimilarities import Dissimilarities
from ..errors import InputError, Option, some
from .grid import Row
from .numbers import Numbers, is_total
from .refusals import off_pattern
from .request import Account, Found, counted
from .spaced import regrouped, with_whole_label

_MOST_REMARKS = 12
_EITHER = (Option("labels", True), " or ", Option("labels", False))
_LABELS_OR_VALUES = ("the first row or column holds numbers that may be labels; set ", *_EITHER)

# Whether there is a header, and whether there is a column of labels.
Layouts = tuple[tuple[int, int], ...]
BARE, ROW_LABELS, HEADER, BOTH = (0, 0), (0, 1), (1, 0), (1, 1)


class Reading(NamedTuple):
    """One way to take the rows: value k of body[i] belongs at (rows[i], columns[shifts[i] + k])."""

    support: int
    body: list[Row]
    start: int  # 1 if the first cell is a label
    labels: list[str] | None
    rows: list[int]
    columns: list[int]
    shifts: list[int]
    doubt: tuple[object, ...] = ()  # the parts of an error
    header: bool = False
    skipped: tuple[int, int] = (0, 0)  # titles and notes


def loosely(label: str) -> str:
    """Forgives what R and spreadsheets do to a header: X434 and 434.0 for 434, dots for spaces."""
    label = re.sub(r"^x(?=\d)", "", unicodedata.normalize("NFKC", label).casefold())
    try:
        return repr(float(label.replace(",", ".")))
    except ValueError:
        return re.sub(r"\W|_", "", label)


def _match_labels(names: list[str], header: list[str]) -> tuple[list[str], list[int], list[int]] | None:
    """All labels, and the positions of the rows and columns among them."""
    for key in (str, loosely):
        down, across = [key(name) for name in names], [key(name) for name in header]
        if down == across:
            return names, list(range(len(names))), list(range(len(names)))
        if len(set(down)) < len(down) or len(set(across)) < len(across):
            continue
        no_row, no_column = [h for h in header if key(h) not in set(down)], set(down) - set(across)
        if not no_row and not no_column:
            labels = names
        elif no_row == header[:1] and no_column <= {down[-1]} and (len(down) == 1 or down[0] in across):
            labels = no_row + names  # R's dist: no first row, and no last column
        elif no_row in ([], header[-1:]) and no_column <= {down[0], down[-1]} and len(no_column) < 2:
            labels = names + no_row
        else:
            continue
        place = {key(label): k for k, label in enumerate(labels)}
        return labels, [place[name] for name in down], [place[name] for name in across]
    return None


class _Body:
    """The value cells of some rows."""

    def __init__(self, rows: list[Row], start: int, numbers: Numbers) -> None:
        self.rows, self.start, self.numbers = rows, start, numbers
        self.lengths = [len(row.cells) - start for row in rows]
        self.width = max(self.lengths)
        count = len(rows)
        falling = self.lengths == list(range(self.width, self.width - count, -1))
        # An upper triangle whose rows all begin at the margin.
        self.flush = count > 1 and falling
        self.shifts = list(range(count)) if self.flush else [0] * count

    def at(self, i: int, j: int) -> float | None:
        k = j - self.shifts[i]
        return self.numbers.value(self.rows[i].cells[self.start + k]) if 0 <= k < self.lengths[i] else np.nan

    def is_blank(self, i: int, j: int) -> bool:
        return (value := self.at(i, j)) is not None and not abs(value) > 1e-6

    def is_empty_side(self, above: bool) -> bool:
        count = len(self.rows)
        return all(self.is_blank(i, j) for i in range(count) for j in (range(i + 1, count) if above else range(i)))


def _place_by_position(body: _Body, labels: list[str] | None, diagonal: bool | None) -> Reading | None:
    """For rows whose columns have no labels, or no rows' labels to match."""
    count, width = len(body.rows), body.width
    known = None if labels is None else len(labels)

    def reading(support: int, n: int, down: int, across: int, doubt: tuple[object, ...] = ()) -> Reading | None:
        if known not in (None, n):
            return None
        rows, columns = list(range(down, down + count)), list(range(across, across + width))
        return Reading(support, body.rows, body.start, labels, rows, columns, body.shifts, doubt)

    hollow = sum(body.is_blank(i, i) for i in range(count)) > 0.8 * count
    if width == count - 1 and body.flush:
        return reading(1, count, 0, 1)
    if width == count - 1 and all(length <= i for i, length in enumerate(body.lengths)):
        return reading(1, count, 0, 0) if sum(body.lengths) > 0.9 * count * width / 2 else None
    if width == count + 1 and all(body.is_blank(i, j) for i in range(count) for j in range(i + 1)):
        return reading(1, width, 0, 0)
    if width != count:
        return None
    lower, upper = body.is_empty_side(above=True), body.is_empty_side(above=False)
    if diagonal or (diagonal is None and hollow) or not (lower or upper):
        return reading(2 * hollow, count, 0, 0)
    own = [body.at(i, i) or 0 for i in range(count)]
    peaks = all(own[i] >= (body.at(*((i, j) if lower else (j, i))) or 0) for i in range(count) for j in range(i))
    if known == count and diagonal is None and peaks:
        return reading(0, count, 0, 0)
    unclear = known == count or (known is None and peaks and (count > 3 or len(set(own)) < count))
    if labels is not None and known == count:
        labels, known = ["unnamed", *labels] if lower else [*labels, "unnamed"], count + 1
    if unclear and diagonal is None:
        doubt = (
            "the edge of the triangle is not zero; set ", Option("diagonal", True), " if it is the diagonal, as with "
            "similarities, or ", Option("diagonal", False), " if it holds dissimilarities",
        )  # fmt: skip
        return reading(-1, count + 1, int(lower), int(not lower), doubt)
    return reading(0, count + 1, int(lower), int(not lower))


def _may_be_bare(body: _Body, head: list[str]) -> bool:
    """A symmetric matrix without labels also repeats its first column in its first row."""
    values = [body.numbers.value(cell) for cell in head[1:]]
    if len(head) != len(body.rows) + 1 or None in values:
        return False
    steps, corner_is_like_diagonal = np.diff(np.array(values)), body.rows[0].cells[1:2] in ([head[0]], [])
    in_order, whole = (steps > 0).all() or (steps < 0).all(), not (np.array(values) % 1).any()
    return body.numbers.is_number(head[0]) or not (in_order or (whole and not corner_is_like_diagonal))


def _place_by_label(body: _Body, head: list[str], spaced: bool, certain: bool) -> Iterator[Reading]:
    names = [row.cells[0] for row in body.rows]
    support, doubt = 4, tuple[object, ...]()
    if not certain and _may_be_bare(body, head):
        if body.numbers.is_number(head[0]) or body.rows[0].cells[1:2] in ([head[0]], []):
            return
        doubt = _LABELS_OR_VALUES
    for header in (head, regrouped(head, names)) if spaced else (head,):
        has_corner = header[0] not in names or header[0] in header[1:] or not header[0]
        for columns in (header[1:], header) if has_corner else (header,):
            matched = _match_labels(names, columns) if columns and all(columns) else None
            if not matched or len(columns) < body.width or len(matched[0]) < 2:
                continue
            if (
                len(matched[0]) > len(names)
                and not matched[1][0]
                and body.lengths[-1] > 1
                and not body.is_blank(len(names) - 1, 0)
            ):
                continue  # only in an upper triangle can the last object lack a row
            # Only in a lower triangle can the last object lack a column; elsewhere that row is a note.
            if matched[1][-1] in matched[2] or (
                body.lengths[-1] and body.is_empty_side(above=True) and not is_total(body.rows[-1])
            ):
                shifts = [shift + (len(columns) - body.width) * body.flush for shift in body.shifts]
                yield Reading(support, body.rows, 1, *matched, shifts, doubt, header=True)


def _has_labels_astray(body: _Body) -> bool:
    """An empty corner above a filled diagonal, with a first row unlike the first column."""
    rows = body.rows
    if rows[0].cells[0] or len(rows) < 2 or not any(rows[1].cells[1:2]) or not rows[1].cells[0]:
        return False
    return [loosely(cell) for cell in rows[0].cells] != [loosely(row.cells[0]) for row in rows]


def _readings(
    rows: list[Row], numbers: Numbers, spaced: bool, diagonal: bool | None, layouts: Layouts
) -> Iterator[Reading]:
    def is_worded(cells: list[str]) -> bool:
        return 2 * sum(map(numbers.is_text, cells[:50])) > sum(map(bool, cells[:50]))

    head = rows[0].cells
    for has_header, start in layouts:
        lines = [with_whole_label(row, numbers) if spaced and start else row for row in rows[has_header:]]
        names = [row.cells[0] for row in lines]
        if not lines or (not all(names) if start else is_worded(names)):
            continue
        if any(is_worded(row.cells[start:]) and len(row.cells) > 2 for row in (lines[0], lines[-1])):
            continue
        if not start and any(len(row.cells) == 1 and is_worded(row.cells) for row in (lines[0], lines[-1])):
            continue
        body = _Body(lines, start, numbers)
        if has_header and start:
            yield from _place_by_label(body, head, spaced, BARE not in layouts)
            continue
        labels = names if start else head if has_header else None
        reading = _place_by_position(body, labels, diagonal) if labels is None or all(labels) else None
        if reading is None or (labels is None and _has_labels_astray(body)):
            continue
        reading = reading._replace(header=bool(has_header))
        if start and len(names) > 3 and lines[0].cells[1 - len(names) :] == names[1:] and not reading.header:
            continue  # a header is not a row of values
        if has_header and 2 * len(set(names) & set(head)) > len(head) > 2 and not is_worded(head):
            continue  # the rows begin with labels too
        apart = len(rows) > 2 and rows[1].line - rows[0].line > rows[2].line - rows[1].line
        if apart and ((has_header and spaced) or (start and len(lines[0].cells) == 1)):
            continue  # nor is a title, which stands apart, a header or the first label
        if start and spaced and 2 * len(set(names[0].split()) & set(names[1:])) >= len(names) - 1 > 1:
            continue  # a header that fails to match is not the label of a first object
        if labels is None or BARE not in layouts or is_worded(labels):
            yield reading
        elif reading.support == 2 and len(set(labels)) == len(labels):
            # Numbers pass for labels only beside a zero diagonal.
            whole = all(map(str.isdecimal, labels))
            sure = (whole and (has_header or sorted(labels, key=int) == labels)) or min(body.lengths) == body.width
            yield reading._replace(support=1, doubt=() if sure else _LABELS_OR_VALUES)


def _is_lost_data(row: Row, labels: list[str], numbers: Numbers) -> bool:
    """A header that fails to match, or a short row of values, must not pass for a remark."""
    names = {loosely(label) for label in labels}
    if 2 * sum(loosely(cell) in names for cell in row.cells) > len(names) > 0:
        return True
    if is_total(row):
        return False
    last = numbers.value(row.cells[-1]) if numbers.is_number(row.cells[-1]) else 0
    return bool(last and last % 1) and len(row.cells) <= 3 and not row.cells[0].startswith("#")


def best_reading(
    rows: list[Row], numbers: Numbers, spaced: bool, diagonal: bool | None, layouts: Layouts
) -> Reading | None:
    def remarks(ordered: list[Row]) -> int:
        return len(list(itertools.takewhile(numbers.is_remark, ordered[:_MOST_REMARKS])))

    best = None
    for top, bottom in itertools.product(range(remarks(rows) + 1), range(remarks(rows[::-1]) + 1)):
        kept, dropped = rows[top : len(rows) - bottom], rows[:top] + rows[len(rows) - bottom :]
        if (
            2
            <= sum(numbers.is_number(row.cells[-1]) and not row.cells[0].startswith("#") for row in dropped)
            >= len(kept)
        ):
            continue
        for reading in _readings(kept, numbers, spaced, diagonal, layouts) if kept else []:
            if any(_is_lost_data(row, reading.labels or [], numbers) for row in dropped):
                continue
            if best is None or reading.support > best.support:
                best = reading._replace(skipped=(top, bottom))
            elif reading.support == best.support > 0 and best.skipped == (top, bottom) and best.start != reading.start:
                best = best._replace(doubt=best.doubt or _LABELS_OR_VALUES)
    return best


def _check_lengths(reading: Reading) -> None:
    """A row that has lost or gained a cell shifts its values to other pairs."""
    body, start = reading.body, reading.start
    by_cells, by_width = (
        off_pattern([measure(row) for row in body]) for measure in (lambda r: len(r.cells), lambda r: r.width)
    )
    for k in sorted(by_cells & by_width):
        # The last row may stop early if all that it leaves out is empty in the other rows too.
        rest = (
            row.cells[start + j : start + j + 1]
            for i, row in enumerate(body[:-1])
            for j in range(len(body[k].cells) - start and i, i + 1)
        )
        if k < len(body) - 1 or len(body[k].cells) - start not in (0, k) or any(map(any, rest)):
            raise InputError(
                f"line {body[k].line} has {len(body[k].cells)} cells, unlike the others; write NA for a missing one"
            )


def _shape(matrix: np.ndarray) -> tuple[str, bool]:
    """In words, and whether the diagonal is there."""
    filled, diagonal = np.nan_to_num(matrix) != 0, not np.isnan(np.diagonal(matrix)).all()
    lower, upper = np.tril(filled, -1).any(), np.triu(filled, 1).any()
    if lower == upper:
        return "square matrix", True
    return f"{'lower' if lower else 'upper'} triangle with{'' if diagonal else 'out'} diagonal", diagonal


def to_matrix(reading: Reading, numbers: Numbers, diagonal: bool | None) -> Found:
    if reading.doubt:
        raise InputError(*reading.doubt)
    _check_lengths(reading)
    n = len(reading.labels) if reading.labels else max(reading.rows + reading.columns) + 1
    for label, count in Counter(reading.labels or ()).items():
        if count > 1:
            raise InputError(f"the label {label!r} occurs {count} times")
    matrix = np.full((n, n), np.nan)
    for row, i, shift in zip(reading.body, reading.rows, reading.shifts):
        values = numbers.of(row, reading.start)
        matrix[i, reading.columns[shift : shift + len(values)]] = values
    if n < 2:
        raise InputError("the file holds one object; at least two are needed")
    shape, has_diagonal = _shape(matrix)
    if reading.header and min(len(reading.body), len(reading.columns)) < n:
        # Only a strict triangle can do without one row, and then no diagonal of zeros has slid beside its own.
        beside = np.nan_to_num(np.diagonal(matrix, -1 if "lower" in shape else 1))
        reach = np.nan_to_num(np.fmax(matrix, matrix.T)).any(axis=1).all()
        if (
            (shape == "square matrix" and n > 2)
            or np.nan_to_num(np.diagonal(matrix)).any()
            or not (beside.any() and reach)
        ):
            absent = [
                label for k, label in enumerate(reading.labels or ()) if k not in {*reading.rows} & {*reading.columns}
            ]
            raise InputError(
                f"the header does not match the row labels: there is no row or no column for {some(absent)}"
            )
    # A diagonal of padding is as good as none, and an empty one as good as zeros.
    either = not np.nan_to_num(np.diagonal(matrix)).any() and len(reading.body) == n
    column = reading.body[0].offset + 1
    origin = (
        "no labels"
        if not reading.labels
        else "labels from the header"
        if not reading.start
        else f"labels from column {column}"
        if column
        else "labels from the last column"
    )
    account = Account().add(shape, counted(n, "object"), origin, counted(reading.skipped[0], "title line", "skipped"))
    account.add(
        counted(reading.skipped[1], "note", "skipped"),
        diagonal=diagonal if either else has_diagonal,
        labels=bool(reading.labels),
    )
    account.add(order=shape.split()[0])  # a triangle by rows is in that order
    return Found(Dissimilarities(matrix, list(map(str, reading.labels or ())) or list(range(n))), account, True)
