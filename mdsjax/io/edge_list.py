"""A list of edges: two nodes and maybe a length in each row."""

import re

import numpy as np

from ..errors import InputError, Option, some
from .grid import Row
from .names import bare, names_identifier, names_similarity
from .plain_table import Sheet
from .request import Account, Cells, Request, counted

_ENDS = "from|to|source|target|src|dst|head|tail|first|second|start|end|node|vertex|object|item|id|v"
_LENGTH = "length|distance|dist|dissimilarity|weight|value|cost"
_NODE = rf"({_ENDS})(node)?(id)?[12abij]?"


def _is_header(first: Row, rest: list[Row], sheet: Sheet, request: Request) -> bool:
    if request.header is not None:
        return request.header
    if len(first.cells) == 3:
        return sheet.numbers.is_text(first.cells[2])
    nodes = {cell for row in rest for cell in row.cells}
    if nodes & set(first.cells):
        return False
    numbered = all(map(str.isdecimal, nodes)) and not any(map(str.isdecimal, first.cells))
    if rest and not numbered and not all(re.fullmatch(_NODE, bare(cell)) for cell in first.cells):
        doubt = f"line {first.line} may be a header, since no other edge has its nodes; set "
        raise InputError(doubt, Option("header", True), " or ", Option("header", False))
    return bool(rest)


def _named_columns(names: list[str]) -> list[int] | None:
    """The two nodes and maybe the length, if a header says where they are."""
    ends = [k for k, name in enumerate(names) if re.fullmatch(_NODE, bare(name)) and bare(name) != "id"]
    if len(ends) != 2:
        return None
    others = [k for k in range(len(names)) if k not in ends]
    lengths = [k for k in others if re.fullmatch(_LENGTH, bare(names[k]))]
    if len(lengths) > 1 or (not lengths and len(others) > 1):
        raise InputError(
            f"any of the columns {some([names[k] for k in lengths or others])} may be the length; keep one"
        )
    return ends + (lengths or [k for k in others if not names_identifier(names[k])])


def read_edge_list(sheet: Sheet, request: Request) -> Cells:
    rows = [row for row in sheet.rows if not row.cells[0].startswith(("#", "%"))]
    if not rows:
        raise InputError("the file holds no edges")
    names, width = rows[0].cells, len(rows[0].cells)
    columns = _named_columns(names) if width > 2 and request.header is not False else None
    if columns and request.header is None and any(map(sheet.numbers.is_number, names)):
        columns = None
    kept = columns or list(range(min(max(width, 2), 3)))
    for row in rows:
        if not max(kept) < len(row.cells) <= (width if columns else len(kept)) or not all(row.cells[k] for k in kept):
            raise InputError(f"line {row.line} must have two nodes, and a length only if every edge has one")
    header = bool(columns) or _is_header(rows[0], rows[1:], sheet, request)
    if header and len(kept) == 3 and names_similarity(names[kept[2]]):
        raise InputError(f"the column {names[kept[2]]!r} holds similarities, but an edge needs a length")
    table = [
        [*(str(row.cells[k]) for k in kept[:2]), *(sheet.numbers.of(row, k, k + 1)[0] for k in kept[2:])]
        for row in rows[header:]
    ]
    lengths = f"lengths from column {kept[2] + 1}" if len(kept) == 3 else "all of length one"
    account = Account().add(counted(len(table), "edge"), lengths, "no header" * (not header), header=header)
    account.add(*(f"{names[k]!r} skipped" for k in range(width) if k not in kept))
    return Cells(np.array(table, object).reshape(-1, len(kept)), None, None, account)
