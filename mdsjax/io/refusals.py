"""Saying why some rows are not a matrix."""

from collections import Counter

from ..errors import InputError, Option, some
from .grid import Row
from .numbers import Numbers


def uneven_row(rows: list[Row]) -> Row | None:
    """The first row whose length breaks the pattern of a square or a triangle."""
    steps = [len(b.cells) - len(a.cells) for a, b in zip(rows, rows[1:])]
    if not steps:
        return None
    step = Counter(steps).most_common(1)[0][0]
    usual = Counter(len(row.cells) - step * k for k, row in enumerate(rows)).most_common(1)[0][0]
    return next((row for k, row in enumerate(rows) if len(row.cells) - step * k != usual), None)


def why_no_matrix(rows: list[Row], numbers: Numbers) -> InputError:
    data = [row for row in rows if not numbers.is_remark(row)]
    if not data:
        return InputError(
            "the file holds no rows of numbers; if it does, set ", Option("delimiter"), " or ", Option("decimal")
        )
    for top, head in enumerate(rows[:12]):
        names = [row.cells[0] for row in rows[top + 1 :]]
        if len(head.cells) < 3 or 2 * len(set(names) & set(head.cells)) < len(names):
            continue
        absent = [name for name in names if name not in head.cells]
        unknown = [name for name in head.cells[1:] if name not in names]
        if absent or unknown:
            return InputError(
                f"the header on line {head.line} does not match the row labels: only in the header "
                f"[{some(unknown)}], only in the rows [{some(absent)}]"
            )
    if odd := uneven_row(data):
        return InputError(f"line {odd.line} has {len(odd.cells)} cells, which fits neither a square nor a triangle")
    return InputError(
        f"{len(data)} rows of {len(data[-1].cells)} cells form neither a square matrix, a triangle nor a long table "
        "(from, to, value); for a table of features use --features or mdsjax.Features"
    )
