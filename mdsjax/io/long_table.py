"""Tables with a row for each pair."""

import re
import warnings
from collections.abc import Mapping

import numpy as np

from ..data.dissimilarities import Dissimilarities, from_pairs
from ..errors import InputError, Option, choose, some
from ..runtime.memory import require_memory
from .grid import Row
from .matrix import loosely, symmetric_where_one_sided
from .numbers import Numbers

_SPARSE_FROM = 3000
_NAMES = {
    "from": r"from|i|row|first|(object|item|var|id|sample|label|stimulus|node|name)(1|a|i)",
    "to": r"to|j|col|column|second|target|(object|item|var|id|sample|label|stimulus|node|name)(2|b|j)",
    "value": r"value|dissimilarity|distance|dist|delta|d|similarity|rating",
    "weight": r"weights?|w",
    "source": r"source|subject|individual|judge|rater|participant|matrix",
}


def _roles(header: list[str], columns: Mapping[str, str]) -> dict[str, int]:
    """The position of each column that is recognised, or that the user named."""
    names = [re.sub(r"[\W_]", "", cell.casefold()) for cell in header]
    roles = {role: header.index(name) for role, name in columns.items() if name in header}
    for role, pattern in _NAMES.items():
        free = (k for k, name in enumerate(names) if re.fullmatch(pattern, name) and k not in roles.values())
        if role not in columns and (k := next(free, None)) is not None:
            roles[role] = k
    if "from" not in roles and "source" in roles and "target" in names:  # the edge lists of graph programs
        roles["from"] = roles.pop("source")
    return roles


def named_columns(rows: list[Row], columns: Mapping[str, str]) -> tuple[int, dict[str, int]] | None:
    """The row of a header that names both ends of a pair, and the columns' roles."""
    for role in columns:
        choose("a key of columns", role, _NAMES)
    for top, row in enumerate(rows[:12]):
        roles = _roles(row.cells[:50], columns)
        # In a matrix with objects called i and j, those names recur down the first column.
        recur = {other.cells[0] for other in rows[top + 1 :]} & set(row.cells[1:]) or len(row.cells) > 12
        if {"from", "to", *columns} <= roles.keys() and (columns or not recur):
            others = [k for k, cell in enumerate(row.cells) if cell and k not in roles.values()]
            if "value" not in roles and len(others) != 1:
                raise InputError(
                    f"line {row.line}: which of {some(row.cells)} holds the dissimilarities? Set ",
                    Option("columns", {"value": "NAME"}, "columns={'value': name}"),
                )
            return top + 1, {"value": others[0] if others else 0} | roles
    if columns:
        raise InputError(f"no header has the columns {some(list(columns.values()))} with those for 'from' and 'to'")
    return None


def plain_columns(rows: list[Row], numbers: Numbers) -> tuple[int, dict[str, int]] | None:
    """Without known names: three columns (from, to, value), or four with labels first and a weight last."""
    top = next(
        (k for k, row in enumerate(rows[:12]) if len(row.cells) > 2 and not numbers.is_text(row.cells[-1])),
        None,
    )
    if top is None:
        return None
    body = rows[top:]
    width = max(len(row.cells) for row in body)
    full = [row.cells for row in body if len(row.cells) == width]
    ends = [{cells[k] for cells in full} for k in (0, 1)]
    if not ends[0] & ends[1] or len(ends[0]) == len(full) > 3 and not numbers.is_text(full[0][1]):
        return None
    if width == 3 and all(numbers.is_text(end) or end.isdecimal() for end in ends[0] | ends[1]):
        return top, {"from": 0, "to": 1, "value": 2}
    if width == 4 and not top and numbers.is_text(full[0][1]) and not numbers.is_text(full[0][2]):
        return top, {"from": 0, "to": 1, "value": 2, "weight": 3}
    if width <= 5 and numbers.is_text(full[0][1]):
        raise InputError(
            "this looks like a long table; name its columns from, to, value, weight and source, or set ",
            Option("columns"),
        )
    return None


def _warn_of_misspellings(labels: list[str], uses: np.ndarray) -> None:
    """A label used once that is another but for case or punctuation makes an object of its own."""
    usual = {loosely(label): label for label, count in zip(labels, uses) if count > 1}
    for label, count in zip(labels, uses):
        if count == 1 and (twin := usual.get(loosely(label))):
            warnings.warn(f"{label!r} occurs once and is read as another object than {twin!r}", stacklevel=5)


def read_long(rows: list[Row], roles: dict[str, int], numbers: Numbers, header: Row | None) -> Dissimilarities:
    place: dict[str, int] = {}
    sources: dict[str, int] = {}
    entries: dict[tuple[int, int, int], tuple[float, float, int]] = {}
    width = max(max(roles.values()) + 1, len(header.cells) if header else 0)
    while rows and len(rows[-1].cells) == 1:  # a closing note
        rows = rows[:-1]
    for row in rows:
        if header and row.cells == header.cells:  # files joined end to end
            continue
        if len(row.cells) > width:
            raise InputError(f"{row.place(width)}: the table has only {width} columns")
        row = row._replace(cells=row.cells + [""] * (width - len(row.cells)))
        for role in {"from", "to", "source"} & roles.keys():
            if not row.cells[roles[role]]:
                raise InputError(f"{row.place(roles[role])}: the {role!r} label is empty")
        i, j = (place.setdefault(row.cells[roles[end]], len(place)) for end in ("from", "to"))
        source = sources.setdefault(row.cells[roles["source"]] if "source" in roles else "", len(sources))
        value, weight = (numbers.of(row, roles[x], roles[x] + 1)[0] if x in roles else 1.0 for x in ("value", "weight"))
        if np.isnan(weight) and not np.isnan(value):
            raise InputError(f"{row.place(roles['weight'])}: the weight is missing; write 0 to leave the pair out")
        before = entries.setdefault((source, i, j), (value, weight, row.line))
        if before[2] != row.line and not np.array_equal(before[:2], (value, weight), equal_nan=True):
            raise InputError(
                f"lines {before[2]} and {row.line} give different values for the same pair; "
                "if they come from different sources, add a column named source"
            )
    labels, n, m = list(place), len(place), len(sources)
    if n < 2:
        raise InputError("the table names fewer than two objects")
    index, values = np.array(list(entries)), np.array(list(entries.values()))[:, : 1 + ("weight" in roles)]
    _warn_of_misspellings(labels, np.bincount(index[:, 1:].ravel()))
    if "source" not in roles and n > _SPARSE_FROM and len(index) < n * n / 20:
        sparse = from_pairs(np.column_stack([index[:, 1:], values]))
        return Dissimilarities(sparse.matrix, labels, sparse.weights)
    require_memory(40 * m * n * n, f"{m} matrices of {n:,} objects", "read the sources one by one")
    stacks = np.full((values.shape[1], m, n, n), np.nan)
    stacks[:, *index.T] = values.T
    # Here a zero is data wherever it stands, so only what is absent is mirrored.
    stacks = np.where(np.isnan(stacks), stacks.mT, stacks)
    matrix = np.stack([symmetric_where_one_sided(one) for one in stacks[0]])
    weights = np.nan_to_num(stacks[1]) if "weight" in roles else None
    if "source" in roles:
        return Dissimilarities(matrix, labels, weights, list(sources))
    return Dissimilarities(matrix[0], labels, None if weights is None else weights[0])
