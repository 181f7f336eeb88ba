"""The coordinates that `--out` writes, in which labels stay text in a spreadsheet and come back as they were."""

import csv
import io
import re
from pathlib import Path

import numpy as np

from ...data.labels import Labels
from ...errors import InputError
from ..feature_table import cells_of
from ..grid import Row
from ..numbers import Numbers
from ..request import Account, Cells, Request

# Wherever a spreadsheet might begin a cell, whichever mark it splits on, and what it would take for a formula there.
_RISK = r"""(?='*(?:[\s"]*[-=+@]|[\t\r\n]))"""
_BEGINNING = r"(^|[;\t\r\n])"


def write_coordinates(labels: Labels, config: np.ndarray, path: Path) -> None:
    texts = [re.sub(_BEGINNING + _RISK, r"\1'", str(label)) for label in labels]
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better off without.
    with open(path, "w", newline="", encoding="utf-8" if all(map(str.isascii, texts)) else "utf-8-sig") as file:
        writer, quoting = csv.writer(file), csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["label", *(f"D{k + 1}" for k in range(config.shape[1]))])
        for text, point in zip(texts, config.tolist()):
            (quoting if ";" in text or "\t" in text else writer).writerow([text, *point])


def read_coordinates(text: str, request: Request) -> Cells | None:
    if not re.match(r"label(,D\d+)+\n", text) or request.labels is False:
        return None
    reader = csv.reader(io.StringIO(text))
    try:
        head, *rows = (Row(reader.line_num, cells) for cells in reader if any(cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be split into cells: {error}") from None
    if odd := next((row for row in rows if len(row.cells) != len(head.cells)), None):
        raise InputError(f"line {odd.line} has {len(odd.cells)} cells, and the header {len(head.cells)}")
    labels = [re.sub(_BEGINNING + "'" + _RISK, r"\1", row.cells[0]) for row in rows]
    account = Account().add("coordinates", "labels from column 1", delimiter=",", decimal=".", header=True)
    account.add(labels="label" if request.labels == "label" else True)
    return cells_of(rows, range(1, len(head.cells)), Numbers([], "", "."), labels, head.cells, account)
