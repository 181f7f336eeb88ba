"""`read` and `read_features`: a file goes to the parser whose signature it has, or else is a plain table."""

import contextlib
import dataclasses
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NoReturn, TypeVar, get_args

import numpy as np

from ..data.checks import symmetric_where_one_sided
from ..data.dissimilarities import Dissimilarities, labelled_square
from ..data.features import Features
from ..data.numbers import Sparse, as_numbers
from ..data.options import DecimalMark, FilePath, Metric, Order, Transform
from ..errors import InputError, Option, choose
from .clean_square import read_clean_square
from .condensed import from_condensed
from .decoding import decode
from .feature_table import read_table
from .formats.coordinates import read_coordinates
from .formats.count_tables import is_count_table, read_biom, read_shared
from .formats.genome_lists import read_genome_list
from .formats.matrix_market import read_matrix_market
from .formats.mega import read_mega
from .formats.nexus import read_nexus
from .formats.phylip import read_phylip
from .formats.qiime import artifact_matrix
from .formats.r_vector import read_r_vector
from .grid import SPACES, text_rows
from .numbers import Numbers
from .packing import GZIP, ZIP, archive, gunzipped
from .plain_table import Sheet, read_plain
from .refusals import OR_A_TABLE, rectangle_error
from .request import Account, Cells, Found, LabelledCells, Request, counted
from .workbook import sheet_rows

T = TypeVar("T", Found, Cells)
_NPY = b"\x93NUMPY"
_FORMATS = (read_nexus, read_mega, read_matrix_market, read_genome_list, read_r_vector, read_phylip, read_clean_square)
_TABLE_FORMATS = (read_shared, read_biom, read_coordinates)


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


def _parsed(
    raw: bytes, request: Request, formats: Sequence[Callable[[str, Request], T | None]],
    plain: Callable[[Sheet, Request], T], array: Callable[[np.ndarray, Request], T],
) -> T:  # fmt: skip
    wrapping = Account()
    if raw.startswith(GZIP):
        raw = gunzipped(raw)
        wrapping.add("gzipped")
    opened = archive(raw) if raw.startswith(ZIP) else None
    if opened is not None and (inner := artifact_matrix(opened)) is not None:
        raw, opened = inner, None
        wrapping.add("in a QIIME 2 artifact")
    found: T | None
    if raw.startswith(_NPY):
        found = array(_array(raw), request)
    else:
        if opened is not None:
            (rows, name), delimiter, found = sheet_rows(raw, opened, request.sheet), "", None
            wrapping.add(f"sheet {name!r}", sheet=request.sheet)
        else:
            text = decode(raw, request.encoding)
            wrapping.add(encoding=request.encoding)
            found = next(filter(None, (parse(text, request) for parse in formats)), None)
            rows, delimiter = ([], "") if found else text_rows(text, request.delimiter)
        if found is None:
            numbers = Numbers(rows, delimiter, request.decimal)
            found = plain(Sheet(rows, numbers, delimiter == SPACES), request)
            found.account.add("decimal comma" * (numbers.mark == ","), delimiter=delimiter, decimal=numbers.mark)
    found.account.add(*wrapping.words, **wrapping.facts)
    return found


def _matrix_of_array(array: np.ndarray, request: Request) -> Found:
    if array.ndim == 1:
        return from_condensed(array, dataclasses.replace(request, order=request.order or "upper"))
    account = Account().add(
        "NumPy array", counted(array.shape[-1] if array.ndim else 0, "object"), labels=False, diagonal=True
    )
    if array.ndim == 3 and array.shape[1] == array.shape[2]:
        data = Dissimilarities(array, list(range(array.shape[1])), None, list(range(len(array))))
        return Found(data, account.add(counted(len(array), "source")))
    if array.ndim == 2 and array.shape[0] != array.shape[1]:
        raise rectangle_error(*array.shape)
    return Found(Dissimilarities(labelled_square(array, "the array")[0], list(range(len(array)))), account, True)


def _not_counts(text: str, request: Request) -> None:
    if is_count_table(text):
        raise InputError("this is a table of counts, not of dissimilarities", *OR_A_TABLE[:2])


def _one_side(matrix: np.ndarray, triangle: Order) -> np.ndarray:
    below = np.tri(len(matrix), dtype=bool)
    chosen = np.where(below if triangle == "lower" else below.T, matrix, matrix.T)
    if not np.nan_to_num(np.tril(chosen, -1)).any():
        raise InputError(Option("triangle", triangle), " chooses a triangle that is empty")
    return chosen


def _without_negatives(matrix: np.ndarray | Sparse) -> tuple[np.ndarray | Sparse, int]:
    values = matrix.tocoo().data if isinstance(matrix, Sparse) else matrix
    negative = values < 0
    values[negative] = 0
    return matrix, int(negative.sum())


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
    columns: Mapping[str, str | int] | None = None,
    triangle: Order | None = None,
    negative: Literal["zero"] | None = None,
) -> Dissimilarities:
    """Read a matrix (n, n) with its labels from a text, .xlsx or .npy file; NaN marks missing pairs.

    Matrices, triangles, long tables and condensed vectors are recognised, and so are PHYLIP, MEGA, Nexus,
    Matrix Market, QIIME 2, Mash, FastANI and R's `dist`, gzipped or not. A long table with a source column
    gives (m, n, n). The result's `reading` says how the file was understood. An option is needed only when
    an error asks for it, and is refused if it does not fit the file:

    order: of a condensed vector, "upper" (SciPy's) or "lower" (the lower triangle by rows).
    sheet: the name or position (from 0) of a worksheet.
    encoding, delimiter, decimal: of a text file; " " stands for any white space.
    diagonal: whether a triangle or a vector includes the diagonal.
    labels: whether a matrix has labels, when they could be taken for values.
    columns: the names or positions (from 0) of a long table's columns, under from, to, value, weight and source.
    triangle: the side of a square to read, where the other holds another measure.
    negative: "zero" makes negative values zero, as is usual for Fst.
    """
    for name, value, allowed in (
        ("order", order, get_args(Order)),
        ("triangle", triangle, get_args(Order)),
        ("negative", negative, ["zero"]),
    ):
        if value is not None:
            choose(name, value, allowed)
    if labels not in (None, True, False):
        raise InputError(Option("labels", labels), " must be True or False for a matrix")
    how: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    request = Request(order=order, diagonal=diagonal, labels=labels, columns=columns, triangle=triangle, **how)
    with _opened(path) as raw:
        data, account, has_sides = _parsed(raw, request, (_not_counts, *_FORMATS), read_plain, _matrix_of_array)
        matrix = data.matrix
        if has_sides:
            matrix = symmetric_where_one_sided(
                np.asarray(matrix) if triangle is None else _one_side(np.asarray(matrix), triangle)
            )
            account.add(f"{triangle} triangle only" * bool(triangle), triangle=triangle)
        request.check_obeyed(account)
    if negative:
        matrix, count = _without_negatives(matrix)
        account.add(counted(count, "negative cell", "made zero"))
    return dataclasses.replace(data, matrix=matrix, reading=account.line)


def _table_of_array(array: np.ndarray, request: Request) -> Cells:
    if array.ndim != 2:
        raise InputError(f"the array has shape {array.shape}, not a row for each object")
    cells = Cells(array, None, None, Account().add("NumPy array", labels=False, header=False))
    return cells.transposed() if request.transpose else cells


def read_cells(path: FilePath, request: Request, gaps: bool = False) -> Cells:
    with _opened(path) as raw:
        cells = _parsed(raw, request, _TABLE_FORMATS, read_table, _table_of_array)
        if cells.gap and not gaps:
            raise InputError(f"{cells.gap}: a value is missing")
        cells.account.words[:0] = [
            f"{counted(len(cells.values), 'object')} with {counted(cells.values.shape[1], 'value')} each"
        ]
        request.check_obeyed(cells.account)
        return cells


def read_mixed(path: FilePath, request: Request, parse: Callable[[Sheet, Request], Cells]) -> Cells:
    """A table that holds text too."""

    def refuse(*_: object) -> NoReturn:
        raise InputError("a .npy file has no names; use a text file or a workbook")

    with _opened(path) as raw:
        cells = _parsed(raw, request, (), parse, refuse)
        request.check_obeyed(cells.account)
        return cells


def read_features(
    path: FilePath,
    metric: Metric = "euclidean",
    transform: Transform | None = None,
    labels: bool | str | int | None = None,
    transpose: bool = False,
    *,
    header: bool | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: DecimalMark | None = None,
) -> Features:
    """Read `Features` from a table with a row for each object; also mothur's .shared and BIOM's text tables.

    Columns of text are skipped, and a missing value is an error but for "gower". The result's `reading` says how the
    file was understood, and its `columns` are the names in the header.

    labels: the name or position (from 0) of the column of labels, or whether there is one.
    transpose: the objects are the columns.
    header: whether a first row of numbers names the columns.

    The other options are those of `read`.
    """
    how: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    cells = read_cells(path, Request(labels=labels, transpose=transpose, header=header, **how), gaps=metric == "gower")
    try:
        features = Features(LabelledCells(cells), metric, transform, labels=cells.labels)
    except InputError as error:
        raise InputError(f"{path}: ", *error.parts) from None
    vars(features).update(columns=cells.names, reading=cells.account.line)
    return features
