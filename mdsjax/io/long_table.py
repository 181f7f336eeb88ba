"""Tables with a row for each pair."""

import dataclasses
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple, cast

import numpy as np

from ..errors import InputError, Option, choose, some, whole_number
from .grid import Row, column_of
from .matrix import loosely
from .names import bare, counts_rows, may_name_identifier, names_identifier, names_similarity
from .numbers import Numbers
from .pair_table import PairTable
from .request import Account, Found, counted

_STEM = "(object|item|var|id|sample|label|stimulus|stim|node|name)"
_NAMES = {
    "from": rf"from|i|row|first{_STEM}?|{_STEM}(1|a|i)",
    "to": rf"to|j|col|column|second{_STEM}?|target|{_STEM}(2|b|j)",
    "value": r"value|dissimilarity|distance|dist|delta|d",
    "weight": r"weights?|w",
    "source": r"source|subject|individual|judge|rater|participant|matrix",
}
_SET_COLUMNS = Option("columns", {"value": "NAME"}, "columns={'value': name}")


class LongLayout(NamedTuple):
    header: Row | None
    top: int  # the first row of data
    roles: dict[str, int]


def _named_roles(header: list[str], columns: Mapping[str, str | int]) -> dict[str, int]:
    """The position of each column that the user named, and of those whose names are known, but for the value."""
    names = list(map(bare, header))
    roles = {role: header.index(name) for role, name in columns.items() if name in header}
    roles |= {role: k for role, k in columns.items() if isinstance(k, int)}
    for role in ("from", "to", "weight", "source"):
        free = (k for k, name in enumerate(names) if re.fullmatch(_NAMES[role], name) and k not in roles.values())
        if role not in columns and (k := next(free, None)) is not None:
            roles[role] = k
    if "from" not in roles and "source" not in columns and {"source", "target"} <= set(names):
        # The edge lists of graph programs.
        roles = {role: k for role, k in roles.items() if k != names.index("source")} | {"from": names.index("source")}
    return roles


def _value_column(header: Row, body: list[Row], taken: Collection[int], numbers: Numbers) -> int:
    """The one that is named so, or else the only one that can be."""
    free = {k: name for k, name in enumerate(header.cells) if k not in taken}
    numeric = [k for k in free if any(map(numbers.is_number, column_of(body, k)))]
    numbered = [k for k in numeric if names_identifier(free[k]) or may_name_identifier(free[k])]
    for found in (
        [k for k in free if re.fullmatch(_NAMES["value"], bare(free[k]))],
        [k for k in numeric if re.search("distance|dissimilarity", bare(free[k]))],
        [k for k in free if bare(free[k]) in ("similarity", "rating")],
        [k for k in numeric if k not in numbered and (len(free) == 1 or not counts_rows(column_of(body, k)))],
    ):
        if len({tuple(column_of(body, k)) for k in found}) == 1:
            return found[0]
        if found:
            raise InputError(
                f"line {header.line}: which of {some([free[k] for k in found])} holds the dissimilarities? Set ",
                _SET_COLUMNS,
            )
    raise InputError(
        f"line {header.line}: none of {some(header.cells)} is a column of values; if one is, set ", _SET_COLUMNS
    )


def _check_ends(header: Row, body: list[Row], roles: dict[str, int], numbers: Numbers) -> None:
    """Names can mislead: the two ends of the pairs draw on one set of labels."""
    first, second = (set(column_of(body, roles[end])) for end in ("from", "to"))
    for k in set(range(len(header.cells))) - set(roles.values()) if not first & second else ():
        if any(map(numbers.is_text, (first | second) & set(column_of(body, k)))):
            raise InputError(
                f"line {header.line}: the column {header.cells[k]!r} holds objects too; name the two ends with ",
                Option("columns"),
            )


def named_layout(rows: list[Row], columns: Mapping[str, str | int], numbers: Numbers) -> LongLayout | None:
    """From a header that names both ends of a pair, or from the caller's `columns`."""
    for role, where in columns.items():
        choose("a key of columns", role, _NAMES)
        if not isinstance(where, str) and whole_number("a position in columns", where, 0) >= max(
            row.width for row in rows
        ):
            raise InputError(
                Option("columns"), f" has the position {where}, and the table has no such column; they count from 0"
            )
    if len(set(columns.values())) < len(columns):
        raise InputError(Option("columns"), " gives one column two roles")
    if {"from", "to", "value"} <= columns.keys() and all(isinstance(k, int) for k in columns.values()):
        roles = cast(dict[str, int], dict(columns))
        top = next(
            (k for k, cell in enumerate(column_of(rows[:12], roles["value"])) if cell and not numbers.is_text(cell)), 0
        )
        header = rows[top - 1] if top and len(rows[top - 1].cells) > max(roles.values()) else None
        return LongLayout(header, top, _named_roles(header.cells, columns) if header else roles)
    for top, row in enumerate(rows[:12], 1):
        roles = _named_roles(row.cells[:50], columns)
        if not {"from", "to", *columns} <= roles.keys() or max(roles.values()) >= len(row.cells):
            continue
        # In a matrix with objects called i and j, those names recur down the first column.
        if columns or not ({other.cells[0] for other in rows[top:]} & set(row.cells[1:]) or len(row.cells) > 12):
            if not {"from", "to"} <= columns.keys():
                _check_ends(row, rows[top:], roles, numbers)
            value = {} if "value" in roles else {"value": _value_column(row, rows[top:], roles.values(), numbers)}
            return LongLayout(row, top, roles | value)
    if columns:
        raise InputError(f"no header has the columns {some(list(columns.values()))} with those for 'from' and 'to'")
    return None


def plain_layout(rows: list[Row], numbers: Numbers) -> LongLayout | None:
    """Without known names: two columns that share their labels, and one of values; or with no header, a weight too."""
    top = next(
        (k for k, row in enumerate(rows[:12]) if len(row.cells) > 2 and any(map(numbers.is_number, row.cells))), None
    )
    if top is None:
        return None
    width = Counter(len(row.cells) for row in rows[top:]).most_common(1)[0][0]
    full = [row for row in rows[top:] if len(row.cells) == width]
    # Pairs whose value is missing may come first.
    known = {cell for row in full for cell in row.cells if numbers.is_text(cell)}
    while top and known & set(rows[top - 1].cells):
        top -= 1
    header = rows[top - 1] if top and len(rows[top - 1].cells) == width else None
    if not 3 <= width <= 6:
        return None
    columns = [column_of(full, k) for k in range(width)]
    worded = [any(map(numbers.is_text, column)) for column in columns]
    pairs = [(a, b) for a, b in itertools.combinations(range(width), 2) if set(columns[a]) & set(columns[b])]
    # Numbers pass for labels only in the first two of three columns, and if the first is not merely an index.
    numbered = (
        width == 3 and all(map(str.isdecimal, columns[0] + columns[1])) and not len(set(columns[0])) == len(full) > 3
    )
    pairs = [(a, b) for a, b in pairs if worded[a] or worded[b]] or [(0, 1)] * (numbered and (0, 1) in pairs)
    if not pairs:
        return None
    roles = dict(zip(("from", "to"), pairs[0]))
    if len(pairs) == 1 and header:
        more = {
            role: k
            for role, k in _named_roles(header.cells, {}).items()
            if role in ("weight", "source") and k not in pairs[0]
        }
        more = more if width > 3 else {}
        return LongLayout(
            header, top, roles | more | {"value": _value_column(header, full, [*pairs[0], *more.values()], numbers)}
        )
    rest = [k for k in range(width) if k not in pairs[0]]
    if len(pairs) == 1 and (
        width == 3 or (rest == [2, 3] and not top and not any(worded[2:]) and not any(map(counts_rows, columns)))
    ):
        return LongLayout(None, top, roles | dict(zip(("value", "weight"), rest)))
    raise InputError(
        "this looks like a long table; name its columns from, to, value, weight and source, or set ", Option("columns")
    )


def _warn_of_misspellings(labels: list[str], uses: np.ndarray) -> None:
    """A label used once that is another but for case or punctuation makes an object of its own."""
    usual = {loosely(label): label for label, count in zip(labels, uses) if count > 1}
    for label, count in zip(labels, uses):
        if count == 1 and (twin := usual.get(loosely(label))):
            warnings.warn(f"{label!r} occurs once and is read as another object than {twin!r}", stacklevel=6)


def read_long(rows: list[Row], layout: LongLayout, numbers: Numbers) -> Found:
    (header, top, roles), table = layout, PairTable()
    place: dict[str, int] = {}
    sources: dict[str, int] = {}
    body = rows[top:]
    while body and len(body[-1].cells) == 1:  # a closing note
        body = body[:-1]
    width = len(header.cells) if header else Counter(len(row.cells) for row in body).most_common(1)[0][0] if body else 0
    width = max(width, max(roles.values()) + 1)
    # Remarks after the columns in use need not be on every line.
    trailing_notes = not any(map(numbers.is_number, column_of(body, width - 1)))
    for row in body:
        if header and row.cells == header.cells:  # files joined end to end
            continue
        if len(row.cells) > width:
            raise InputError(f"{row.place(width)}: the table has only {width} columns")
        if row.width < width and (len(row.cells) <= max(roles.values()) or not trailing_notes):
            raise InputError(f"line {row.line} has {row.width} cells, not {width}; write NA for a missing value")
        row = row._replace(cells=row.cells + [""] * (width - len(row.cells)))
        for role in {"from", "to", "source"} & roles.keys():
            if not row.cells[roles[role]]:
                raise InputError(f"{row.place(roles[role])}: the {role!r} label is empty")
        i, j = (place.setdefault(row.cells[roles[end]], len(place)) for end in ("from", "to"))
        source = sources.setdefault(row.cells[roles["source"]] if "source" in roles else "", len(sources))
        value, weight = (numbers.of(row, roles[x], roles[x] + 1)[0] if x in roles else 1.0 for x in ("value", "weight"))
        if np.isnan(weight) and not np.isnan(value):
            raise InputError(f"{row.place(roles['weight'])}: the weight is missing; write 0 to leave the pair out")
        table.enter(row.line, source, i, j, value, weight)
    data = table.dissimilarities(list(place), list(sources) if "source" in roles else None, "weight" in roles)
    _warn_of_misspellings(list(place), np.bincount([end for key in table.entries for end in key[1:]]))
    names = {
        k: repr(header.cells[k]) if header else f"column {k + 1}"
        for k in range(width)
        if not header or k < len(header.cells)
    }
    similar = header is not None and names_similarity(header.cells[roles["value"]])
    account = Account().add("long table", counted(len(place), "object"), counted(len(data.sources or ()), "source"))
    account.add(
        *(
            f"{'similarity' if similar and role == 'value' else role} = {names[roles[role]]}"
            for role in _NAMES
            if role in roles
        )
    )
    account.add(*(f"{name} skipped" for k, name in names.items() if k not in roles.values()))
    account.add(
        counted(top - bool(header), "title line", "skipped"),
        counted(len(rows) - top - len(body), "note", "skipped"),
        labels=True,
    )
    return Found(dataclasses.replace(data, _similar=similar), account)
