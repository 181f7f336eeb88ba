"""Tables of counts with a signature: mothur's .shared, and BIOM's text form, whose samples are columns."""

import itertools
import re

from ...errors import InputError, some
from ..feature_table import cells_of
from ..grid import text_rows
from ..numbers import Numbers
from ..request import Account, Cells, Request, counted

_SHARED = re.compile(r"\s*label\s+Group\s+num\w+\s", re.I)
_BIOM = re.compile(r"\s*(# Constructed from biom file|(#.*\n){0,5}#OTU ?ID\t)", re.I)
_METADATA = ("taxonomy", "consensus lineage", "consensuslineage", "confidence")


def is_count_table(text: str) -> bool:
    return bool(_SHARED.match(text) or _BIOM.match(text))


def read_shared(text: str, request: Request) -> Cells | None:
    if not _SHARED.match(text):
        return None
    (head, *rows), delimiter = text_rows(text, "\t" if "\t" in text else " ")
    for row in rows:
        if len(row.cells) != len(head.cells) or row.cells[2] != str(len(head.cells) - 3):
            raise InputError(f"line {row.line} must have a label, a group, and {len(head.cells) - 3} counts")
    if len(levels := list(dict.fromkeys(row.cells[0] for row in rows))) != 1:
        raise InputError(f"this .shared file has the labels {some(levels)}; keep the lines of one")
    account = Account().add(
        "mothur .shared", "labels from the column Group", delimiter=delimiter, decimal=".", header=True
    )
    account.add(labels=request.labels if request.labels in (True, "Group") else True)
    return cells_of(
        rows, range(3, len(head.cells)), Numbers([], "", "."), [row.cells[1] for row in rows], head.cells, account
    )


def read_biom(text: str, request: Request) -> Cells | None:
    if not _BIOM.match(text):
        return None
    rows, delimiter = text_rows(text, request.delimiter or ("\t" if "\t" in text else None))
    head, *rows = (
        list(itertools.dropwhile(lambda row: row.cells[0].startswith("#") and len(row.cells) == 1, rows)) or rows
    )
    numbers = Numbers(rows, delimiter, request.decimal)
    samples = [k for k, name in enumerate(head.cells) if k and name.lower() not in _METADATA]
    samples = [
        k
        for k in samples
        if not rows or any(map(numbers.is_number, (row.cells[k] for row in rows if k < len(row.cells))))
    ]
    if odd := next((row for row in rows if not len(row.cells) <= len(head.cells) <= row.width), None):
        raise InputError(f"line {odd.line} has {len(odd.cells)} cells, and the header {len(head.cells)}")
    account = Account().add("BIOM table", counted(len(head.cells) - 1 - len(samples), "column", "of metadata skipped"))
    account.add(delimiter=delimiter, decimal=numbers.mark, header=True, labels=True)
    return cells_of(rows, samples, numbers, [row.cells[0] for row in rows], head.cells, account).transposed()
