"""Saying why some rows are not a matrix."""

from collections import Counter

from ..errors import InputError, Option, some
from .grid import Row
from .numbers import Numbers

OR_A_TABLE = (
    ". A table of features is read by ", Option("features", True, "mdsjax.read_features"),
    ", and ratings of columns by rows are fitted by ", Option("unfolding", True, "mdsjax.fit_unfolding"),
)  # fmt: skip


def off_pattern(lengths: list[int]) -> set[int]:
    """The positions of the lengths that break the pattern of a square or a triangle."""
    patterns = (
        Counter(length - step * k for k, length in enumerate(lengths)).most_common(1)[0] + (step,)
        for step in (0, 1, -1)
    )
    usual, _, step = max(patterns, key=lambda pattern: pattern[1])
    return {k for k, length in enumerate(lengths) if length - step * k != usual}


def uneven_row(rows: list[Row]) -> Row | None:
    return next((rows[k] for k in sorted(off_pattern([len(row.cells) for row in rows]))), None)


def rectangle_error(rows: int, columns: int) -> InputError:
    shapes = "neither a square matrix, a triangle nor a long table (from, to, value)"
    return InputError(f"{rows} rows of {columns} cells form {shapes}", *OR_A_TABLE)


def why_no_matrix(rows: list[Row], numbers: Numbers) -> InputError:
    data = [row for row in rows if not numbers.is_remark(row)]
    if not data:
        return InputError(
            "the file holds no rows of numbers; if it does, set ", Option("delimiter"), " or ", Option("decimal")
        )
    for top, head in enumerate(rows[:12]):
        names = [row.cells[0] for row in rows[top + 1 :]]
        if len(head.cells) < 3 or len(names) < 2 or 2 * len(set(names) & set(head.cells)) < len(names):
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
    return rectangle_error(len(data), len(data[-1].cells))
