"""A table of sample data, in which columns of text are factors; also QIIME's metadata."""

import itertools
from collections import Counter
from collections.abc import Collection

import numpy as np

from ..data.labels import Labels
from ..errors import InputError, Option, some
from .grid import Row, column_of
from .names import may_name_identifier, names_identifier
from .numbers import Numbers, is_total
from .plain_table import Sheet
from .request import Account, Cells, Request, counted


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and not (len(row.cells) > 1 and names_identifier(row.cells[0]))


def _split(rows: list[Row], wanted: set[str]) -> tuple[list[str], list[Row], set[str]]:
    """The header, the rows of data, and the names that the file declares categorical."""
    table = [row for row in rows if not (_is_comment(row) or is_total(row)) or row.cells[0] in wanted]
    widths = Counter(len(row.cells) for row in table if len(row.cells) > 1) or Counter([1])
    least = max(widths.most_common(1)[0][0] - 1, min(2, max(widths)))
    table = list(itertools.dropwhile(lambda row: len(row.cells) < least, table))
    while len(table) > 1 and len(table[-1].cells) < min(least, 2) and table[-1].cells[0] not in wanted:
        table.pop()
    if len(table) < 2:
        raise InputError("a table of variables needs a header, and a row for each object")
    header, *body = table
    names = [str(name) for name in header.cells]
    # R leaves out the name of its row names.
    names = [""] * all(row.width == len(names) + 1 for row in body) * (header.width == len(names)) + names
    if odd := next((row for row in body if len(row.cells) > len(names)), None):
        raise InputError(f"line {odd.line} has {len(odd.cells)} cells, and the header {len(names)}")
    types = next((row.cells for row in rows if row.cells[0] == "#q2:types"), [])
    return names, body, {name for name, kind in zip(names, types) if kind.lower() == "categorical"}


def _label_column(names: list[str], columns: list[list[str]], wanted: set[str], numbers: Numbers) -> int | None:
    """The one that holds most of the map's labels."""
    shared = [len(wanted & set(column)) if 2 * len(set(column)) > len(column) else 0 for column in columns]
    if 2 * max(shared) > min(len(wanted), len(columns[0])) > 0:
        return int(np.argmax(shared))
    # Labels that do not match are still labels: going by position would hide that.
    for k, (name, column) in enumerate(zip(names, columns)):
        named = names_identifier(name) or may_name_identifier(name) or all(map(numbers.is_text, column))
        if named and len(set(column)) == len(column):
            return k
    return None


def _values(name: str, k: int, body: list[Row], numbers: Numbers, factor: bool) -> list[object]:
    cells = column_of(body, k)
    values = [numbers.value(cell) for cell in cells]
    texts = [row for row, value in zip(body, values) if value is None]
    if not texts and not factor:
        return list(values)
    if not factor and len(texts) < sum(map(numbers.is_number, cells)):
        wrong = f"{texts[0].place(k)}: {texts[0].cells[k][:40]!r} is not a number; leave it empty, or if {name!r} is"
        raise InputError(wrong, " a factor, name it in ", Option("factors"))
    # Among words, "none" and "-" are levels like any other.
    blank = ("", "na", "n/a", "nan", "#n/a", "<na>")
    return [None if cell.lower() in blank else str(cell) for cell in cells]


def read_variable_table(labels: Labels, factors: Collection[str], sheet: Sheet, request: Request) -> Cells:
    """Cells of numbers, text and None. `labels` are those of the map, or empty."""
    wanted = set(map(str, labels))
    names, body, declared = _split(sheet.rows, wanted)
    if unknown := [name for name in factors if name not in names]:
        raise InputError(f"there is no column {some(unknown)} among {some(names, 20)}")
    columns = [column_of(body, k) for k in range(len(names))]
    label = _label_column(names, columns, wanted, sheet.numbers)
    if label is not None and names[label] in factors:
        raise InputError(f"the column {names[label]!r} holds the labels, so it has no groups")
    if label is not None and not all(columns[label]):
        raise InputError(f"{body[columns[label].index('')].place(label)}: the label is empty")
    read = {
        k: _values(name, k, body, sheet.numbers, name in factors or name in declared)
        for k, name in enumerate(names)
        if k != label
    }
    account = Account().add(
        counted(len(body), "row"),
        "no labels, so in the order of the data" if label is None else f"labels from column {label + 1}",
    )
    for k, values in list(read.items()):
        known = [value for value in values if value is not None and value == value]
        words = any(isinstance(value, str) for value in known)
        if names[k] not in factors and (len(known) < 2 or (words and len(set(known)) == len(known))):
            account.add(f"{names[k]!r} skipped")
            del read[k]
        elif words:
            account.add(f"{names[k]!r} as a factor")
    if not read:
        raise InputError("the table holds no variables")
    own = None if label is None else list(map(str, columns[label]))
    return Cells(np.array(list(read.values()), object).T, own, [names[k] for k in read], account)
