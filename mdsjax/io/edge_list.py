"""A list of edges: two nodes and maybe a length in each row."""

import re

import numpy as np

from ..errors import InputError, Option
from .grid import Row
from .names import bare, names_similarity
from .plain_table import Sheet
from .request import Account, Cells, Request, counted

_ENDS = "from|to|source|target|src|dst|head|tail|first|second|start|end|node|vertex|object|item|id|v"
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


def read_edge_list(sheet: Sheet, request: Request) -> Cells:
    rows = [row for row in sheet.rows if not row.cells[0].startswith(("#", "%"))]
    if not rows:
        raise InputError("the file holds no edges")
    width = len(rows[0].cells)
    if odd := next((row for row in rows if len(row.cells) != width or width not in (2, 3) or not all(row.cells)), None):
        raise InputError(f"line {odd.line} must have two nodes, and a length only if every edge has one")
    header = _is_header(rows[0], rows[1:], sheet, request)
    if header and width == 3 and names_similarity(rows[0].cells[2]):
        raise InputError(f"the column {rows[0].cells[2]!r} holds similarities, but an edge needs a length")
    table = [[*map(str, row.cells[:2]), *sheet.numbers.of(row, 2)] for row in rows[header:]]
    lengths = "lengths from column 3" if width == 3 else "all of length one"
    account = Account().add(counted(len(table), "edge"), lengths, "no header" * (not header), header=header)
    return Cells(np.array(table, object).reshape(-1, width), None, None, account)
