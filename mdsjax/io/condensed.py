"""Dissimilarities as one run of numbers."""

import itertools

import numpy as np

from ..data.dissimilarities import Dissimilarities, side_of_condensed
from ..errors import InputError, Option
from .grid import Row
from .numbers import Numbers
from .request import Account, Found, Request, counted


def from_condensed(values: np.ndarray, request: Request, otherwise: tuple[object, ...] = ()) -> Found:
    """`otherwise` ends an error with what else the numbers could be."""
    order, diagonal = request.order, bool(request.diagonal)
    if (n := side_of_condensed(len(values))) is None or n - diagonal < 2:
        formula = "n(n+1)/2" if diagonal else "n(n-1)/2"
        raise InputError(
            f"{len(values)} numbers are not {formula} for any n, so they are not a condensed matrix", *otherwise
        )
    if order is None and n > 3:
        raise InputError(
            f"these {len(values)} numbers are a condensed matrix of {n - diagonal} objects, "
            "whose order cannot be detected. Set ",
            Option("order", "upper"),
            " for (1,2), (1,3), (1,4), ..., (2,3), ..., as SciPy's pdist, R's dist and MATLAB store it, or ",
            Option("order", "lower"),
            " for the lower triangle by rows, (2,1), (3,1), (3,2), (4,1), ...",
            *otherwise,
        )

    def cells(side: int, offset: int) -> tuple[np.ndarray, ...]:
        return np.tril_indices(side, -offset) if order == "lower" else np.triu_indices(side, offset)

    if request.diagonal is None and n > 3 and np.array_equal(values == 0, np.equal(*cells(n - 1, 0))):
        either = (Option("diagonal", True), " or ", Option("diagonal", False))
        raise InputError(f"the zeros stand just where the diagonal of {n - 1} objects would; set ", *either)
    n -= diagonal
    matrix, (rows, columns) = np.zeros((n, n), values.dtype), cells(n, not diagonal)
    matrix[rows, columns] = matrix[columns, rows] = values
    account = Account().add(
        f"condensed vector in {order or 'upper'} order", "with diagonal" * diagonal, counted(n, "object")
    )
    return Found(Dissimilarities(matrix, list(range(n))), account.add(order=order, diagonal=diagonal, labels=False))


def numbers_in_sequence(rows: list[Row], numbers: Numbers) -> np.ndarray | None:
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
