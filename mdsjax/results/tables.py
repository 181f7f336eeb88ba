"""Facts and tables as text, HTML or a DataFrame. Users' text stays text."""

import html
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.labels import Labels

MOST_ROWS = 40


class Table(NamedTuple):
    rows: list[list[str]]  # the header first
    more: int = 0  # rows that were left out


def axis_names(ndim: int) -> list[str]:
    return [f"D{k + 1}" for k in range(ndim)]


def points_table(corner: str, names: Labels, values: np.ndarray, *last: tuple[str, np.ndarray, str]) -> Table:
    """Coordinates (n, p), and further columns as (name, values, format)."""
    size = np.abs(np.nan_to_num(values)).max(initial=0) or 1
    style = f".{max(0, 3 - int(np.log10(size) // 1))}f" if 1e-3 < size < 1e6 else ".3e"
    rows = [
        [str(name), *(format(x, "z" + style) for x in row), *(format(column[k], form) for _, column, form in last)]
        for k, (name, row) in enumerate(zip(names, values[:MOST_ROWS]))
    ]
    return Table([[corner, *axis_names(values.shape[1]), *(name for name, *_ in last)], *rows], len(values) - len(rows))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def as_text(facts: dict[str, str], tables: Sequence[Table]) -> str:
    lines = [f"{name:<10} {_printable(text)}" for name, text in facts.items()]
    for rows, more in tables:
        rows = [list(map(_printable, row)) for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines += [""] * bool(lines)
        lines += [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip() for name, *cells in rows
        ]
        lines += [f"... and {more} more"] * bool(more)
    return "\n".join(lines)


def as_html(facts: dict[str, str], tables: Sequence[Table]) -> str:
    def table(rows: list[list[str]], header: bool) -> str:
        def cell(i: int, j: int, text: str) -> str:
            tag = "th" if j == 0 or (header and i == 0) else "td"
            # Notebooks would typeset text between two dollar signs unless each stands alone.
            safe = html.escape(text).replace("$", "<span>$</span>")
            return f'<{tag} style="text-align:{"right" if header and j else "left"}">{safe}</{tag}>'

        body = ("".join(cell(i, j, text) for j, text in enumerate(row)) for i, row in enumerate(rows))
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in body) + "</table>"

    parts = [table([list(item) for item in facts.items()], False)]
    parts += [table(rows, True) + (f"<p>... and {more} more</p>" if more else "") for rows, more in tables]
    return f"<div>{''.join(parts)}</div>"


def as_frame(values: Any, labels: Labels, columns: Labels | None = None) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas") from error
    return pandas.DataFrame(
        values, list(labels), axis_names(values.shape[1]) if columns is None else columns, copy=True
    )
