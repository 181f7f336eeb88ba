"""What a caller asks of the reader, and what a parser found."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from ..data.dissimilarities import Dissimilarities
from ..data.labels import Labels
from ..data.options import DecimalMark, Order
from ..errors import InputError, Option


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `read` and `read_features`; None leaves a matter to the file."""

    order: Order | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    diagonal: bool | None = None
    labels: bool | str | int | None = None
    columns: Mapping[str, str | int] | None = None
    triangle: Order | None = None
    header: bool | None = None
    transpose: bool = False

    def check_obeyed(self, account: "Account") -> None:
        for name, value in vars(self).items():
            unset = value is None or value == {} or (name == "transpose" and not value)
            if not unset and account.facts.get(name) != value:
                raise InputError(Option(name, value), f" does not fit this file, which is read as: {account.line}")


@dataclasses.dataclass
class Account:
    """How a file was understood: in words, and as the values that the options would have."""

    words: list[str] = dataclasses.field(default_factory=list)
    facts: dict[str, object] = dataclasses.field(default_factory=dict)

    def add(self, *words: str, **facts: object) -> Self:
        self.words += filter(None, words)
        self.facts |= facts
        return self

    @property
    def line(self) -> str:
        return " ".join("".join(c if c.isprintable() else " " for c in ", ".join(self.words)).split())


def counted(count: int, what: str, then: str = "") -> str:
    """Such as "2 title lines skipped"; nothing for none."""
    return f"{count:,} {what}{'s' * (count != 1)} {then}".strip() if count else ""


class Found(NamedTuple):
    """Dissimilarities as they stand in the file, with NaN where nothing does."""

    data: Dissimilarities
    account: Account
    has_sides: bool = False  # a matrix, of which `triangle=` may choose one side


class Cells(NamedTuple):
    """A table of numbers with a row for each object."""

    values: np.ndarray
    labels: list[str] | None
    names: list[str] | None  # of the columns
    account: Account
    gap: str | None = None  # the place of the first missing value

    def transposed(self) -> "Cells":
        account = self.account.add("objects in columns", transpose=True)
        return Cells(self.values.T, self.names, self.labels, account, self.gap)


class LabelledCells:
    """Cells as the fit functions take a DataFrame."""

    iloc = None

    def __init__(self, cells: Cells) -> None:
        self.values, self.shape, self.ndim = cells.values, cells.values.shape, 2
        self.index: Labels = cells.labels or range(self.shape[0])
        self.columns = cells.names or range(self.shape[1])

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        return self.values
