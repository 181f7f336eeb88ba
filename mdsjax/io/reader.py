"""`read`: dissimilarities from a file in any of the usual forms."""

import contextlib
import io
import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..data.dissimilarities import Dissimilarities, labelled_square, side_of_condensed
from ..data.features import Features
from ..data.numbers import as_numbers, densified
from ..data.options import DecimalMark, FilePath, Metric, Order
from ..errors import InputError, Option, choose
from .decoding import decode
from .grid import SPACES, Row, sheet_rows, text_rows
from .long_table import named_columns, plain_columns, read_long
from .matrix import BARE, BOTH, HEADER, ROW_LABELS, best_reading, symmetric_where_one_sided, to_matrix
from .numbers import Numbers
from .printed import merged_blocks, phylip_rows, with_whole_label
from .refusals import uneven_row, why_no_matrix

_LAYOUTS = {None: (BARE, ROW_LABELS, HEADER, BOTH), True: (ROW_LABELS, HEADER, BOTH), False: (BARE,)}
_NPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"


class _Sheet(NamedTuple):
    rows: list[Row]
    numbers: Numbers
    text: str | None  # set if white space separates the cells


@contextlib.contextmanager
def _opened(path: FilePath) -> Iterator[bytes]:
    """The bytes of a file. Errors raised in the block get its name."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    try:
        yield raw
    except InputError as error:
        raise InputError(f"{path}: ", *error.parts) from None


def _array(raw: bytes) -> np.ndarray:
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
    except (ValueError, EOFError, SyntaxError) as error:
        raise InputError(f"this is not a readable .npy file of numbers ({error})") from None
    return as_numbers(array, "the array")


def _sheet(
    raw: bytes, sheet: str | int | None, encoding: str | None, delimiter: str | None, decimal: DecimalMark | None
) -> _Sheet:
    if raw.startswith(_ZIP):
        rows = sheet_rows(raw, sheet)
        return _Sheet(rows, Numbers(rows, "", decimal), None)
    if sheet is not None:
        raise InputError(Option("sheet"), " is for .xlsx workbooks, and this is a text file")
    text = decode(raw, encoding)
    rows, delimiter = text_rows(text, delimiter)
    return _Sheet(rows, Numbers(rows, delimiter, decimal), text if delimiter == SPACES else None)


def _from_condensed(values: np.ndarray, order: Order | None) -> Dissimilarities:
    n = side_of_condensed(len(values))
    if n is None:
        raise InputError(f"{len(values)} numbers are not n(n-1)/2 for any n, so they are not a condensed matrix")
    if order is None and n > 3:
        raise InputError(
            f"these {len(values)} numbers are a condensed matrix of {n} objects, whose order cannot be detected. Set ",
            Option("order", "upper"),
            " for (1,2), (1,3), (1,4), ..., (2,3), ..., as SciPy's pdist, R's dist and MATLAB store it, or ",
            Option("order", "lower"),
            " for the lower triangle by rows, (2,1), (3,1), (3,2), (4,1), ...",
        )
    matrix = np.zeros((n, n), values.dtype)
    matrix[np.tril_indices(n, -1) if order == "lower" else np.triu_indices(n, 1)] = values
    return Dissimilarities(matrix + matrix.T, list(range(n)))


def _numbers_in_sequence(rows: list[Row], numbers: Numbers) -> np.ndarray | None:
    """The values of a file that is one run of numbers: a row, a column, or lines of equal length."""
    data = list(itertools.dropwhile(numbers.is_remark, rows))
    while data and len(data[-1].cells) > 1 and numbers.is_remark(data[-1]):
        data.pop()
    if not data or (len(data) > 1 and all(numbers.is_text(row.cells[0]) for row in data[-2:])):
        return None
    lengths = [len(row.cells) for row in data]
    if len(data) > 1 and (max(lengths) > 1.5 * min(lengths[:-1]) or lengths[-1] > max(lengths[:-1])):
        return None
    if max(lengths) > 1 and len(data) > 1 and side_of_condensed(sum(lengths)) is None:
        return None
    return np.concatenate([numbers.of(row) for row in data])


def _last_column_first(rows: list[Row]) -> list[Row]:
    """For a matrix whose labels stand on the right."""
    width = max(len(row.cells) for row in rows)
    return [
        row._replace(cells=[*(row.cells[width - 1 :] or [""]), *row.cells[: width - 1]], offset=row.offset - 1)
        for row in rows
    ]


def _interpret(
    sheet: _Sheet, order: Order | None, diagonal: bool | None, labels: bool | None, columns: Mapping[str, str]
) -> Dissimilarities:
    rows, numbers, text = sheet
    if named := named_columns(rows, columns):
        return read_long(rows[named[0] :], named[1], numbers, rows[named[0] - 1])
    spaced = text is not None
    if phylip := (phylip_rows(rows, text, numbers) if text is not None else None):
        rows = phylip
    elif spaced:
        rows = merged_blocks(rows, numbers)
    elif len(rows[0].cells) == 1 and rows[0].cells[0] == str(len(rows) - 1) and numbers.is_text(rows[-1].cells[0]):
        rows = rows[1:]  # PHYLIP with tabs
    reading = best_reading(
        rows, numbers, spaced and not phylip, diagonal, (ROW_LABELS,) if phylip else _LAYOUTS[labels]
    )
    if reading is None and not spaced:
        reading = best_reading(_last_column_first(rows), numbers, False, diagonal, (BOTH,))
        reading = None if reading and reading.doubt else reading
    if reading is None or reading.support <= 0:
        if order is not None and (values := _numbers_in_sequence(rows, numbers)) is not None:
            return _from_condensed(values, order)
        if plain := plain_columns(sheet.rows, numbers):
            return read_long(sheet.rows[plain[0] :], plain[1], numbers, None)
    if reading is not None:
        # Between spaces a missing cell leaves no gap, so the values after it would slide left.
        if spaced and (odd := uneven_row(reading.body)):
            raise InputError(
                f"line {odd.line} has {len(odd.cells)} cells, unlike the others; write NA for a missing one"
            )
        return to_matrix(reading, numbers)
    if (values := _numbers_in_sequence(rows, numbers)) is not None:
        return _from_condensed(values, order)
    raise why_no_matrix([with_whole_label(row, numbers) for row in rows] if spaced else rows, numbers)


def read(
    path: FilePath,
    *,
    order: Order | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: DecimalMark | None = None,
    diagonal: bool | None = None,
    labels: bool | None = None,
    columns: Mapping[str, str] | None = None,
) -> Dissimilarities:
    """Read a matrix (n, n) with its labels from a text, .xlsx or .npy file; NaN marks missing pairs.

    Square matrices, triangles, PHYLIP, QIIME, R's printed `dist`, long tables and condensed vectors
    are recognised. A long table with a source column gives (m, n, n). An option is needed only when
    the error asks for it:

    order: of a condensed vector, "upper" (SciPy's) or "lower" (the lower triangle by rows).
    sheet: the name or position (from 0) of a worksheet.
    encoding, delimiter, decimal: of a text file; " " stands for any white space.
    diagonal: whether a triangle includes the diagonal.
    labels: whether a matrix has labels, when they could be taken for values.
    columns: the names of a long table's columns, under the keys from, to, value, weight and source.
    """
    if order is not None:
        choose("order", order, ("upper", "lower"))
    with _opened(path) as raw:
        if not raw.startswith(_NPY):
            return _interpret(_sheet(raw, sheet, encoding, delimiter, decimal), order, diagonal, labels, columns or {})
        array = _array(raw)
        if array.ndim == 1:
            return _from_condensed(array, order or "upper")
        if array.ndim == 3 and array.shape[1] == array.shape[2]:
            return Dissimilarities(array, list(range(array.shape[1])), None, list(range(len(array))))
        return Dissimilarities(
            symmetric_where_one_sided(densified(labelled_square(array, "the array")[0])), list(range(len(array)))
        )


def read_features(
    path: FilePath,
    metric: Metric,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: DecimalMark | None = None,
) -> Features:
    """A row for each object. The first column holds labels if it is text, or if its header is empty or "id"."""
    with _opened(path) as raw:
        if raw.startswith(_NPY):
            return Features(_array(raw), metric)
        rows, numbers, text = _sheet(raw, sheet, encoding, delimiter, decimal)
        top = next(
            (
                k
                for k, row in enumerate(rows)
                if len(row.cells) >= len(rows[-1].cells) and not numbers.is_text(row.cells[-1])
            ),
            None,
        )
        if top is None:
            raise InputError("no row ends in a number; features must be numbers, with labels in the first column only")
        top += not rows[top].cells[0]  # a header of numbers, with an empty corner
        body = rows[top:] if text is None else [with_whole_label(row, numbers) for row in rows[top:]]
        width, head = max(len(row.cells) for row in body), rows[top - 1].cells if top else []
        indexed = len(head) == width - 1 > 1 or (
            len(head) == width and head[0].casefold() in ("", "id", "label", "name")
        )
        start = int(indexed or 2 * sum(numbers.is_text(row.cells[0]) for row in body) > len(body))
        features = np.full((len(body), width - start), np.nan)
        for row, values in zip(body, features):
            values[: len(row.cells) - start] = numbers.of(row, start)
            if not np.isfinite(values).all():
                raise InputError(f"{row.place(start + int(np.argmin(np.isfinite(values))))}: a feature is missing")
        return Features(features, metric, labels=[row.cells[0] for row in body] if start else None)
