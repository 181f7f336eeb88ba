"""A table of variables, some numeric and some factors, in the order of a map's objects."""

import numbers
import unicodedata
import warnings
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, Option, some
from .features import Features, raw_rows
from .labels import Labels, frame_labels, named, unique_labels
from .maps import rows_for
from .numbers import Table


class Variable(NamedTuple):
    values: np.ndarray  # numbers, or for a factor the position of each level; NaN is missing
    levels: list[Hashable] | None


def _columns(table: Any) -> Iterator[tuple[Hashable, Any]]:
    if isinstance(table, Mapping) or (hasattr(table, "items") and np.ndim(table) == 2):
        yield from table.items()
    elif np.ndim(table := raw_rows(table) if isinstance(table, Features) else table) == 1:
        yield getattr(table, "name", None) or 0, table
    elif np.ndim(table) == 2:
        yield from enumerate(np.asarray(table, None if isinstance(table, Table | np.ndarray) else object).T)
    else:
        raise InputError("table must be a DataFrame, a dict of columns, or an array with a row for each object")


def _is_missing(value: object) -> bool:
    return value is None or repr(value) in ("nan", "<NA>", "NaT")


def _bare(level: object) -> str:
    return unicodedata.normalize("NFKC", str(level)).casefold().strip(" .")


def _variable(name: Hashable, cells: list[Any], factor: bool, labels: Labels) -> Variable:
    known = [cell for cell in cells if not _is_missing(cell)]
    numeric = np.array([isinstance(cell, numbers.Real) and not isinstance(cell, bool) for cell in known], bool)
    if not factor and numeric.all():
        values = np.array([np.nan if _is_missing(cell) else cell for cell in cells], float)
        if np.isinf(values).any():
            raise InputError(f"the variable {name!r} is infinite for {named(labels, np.isinf(values))}")
        return Variable(values, None)
    if not factor and numeric.any():
        odd = known[int(numeric.argmin())]
        mixed = f"the variable {name!r} holds numbers and {odd!r}, for {labels[cells.index(odd)]!r}; correct that"
        raise InputError(mixed, ", or name it in ", Option("factors"))
    levels = sorted(set(known), key=None if numeric.all() else str)
    spellings = Counter(map(_bare, levels))
    if alike := [level for level in levels if spellings[_bare(level)] > 1]:
        warnings.warn(
            f"the factor {name!r} has levels that may be one, but are kept apart: {some(alike)}", stacklevel=2
        )
    place = {level: k for k, level in enumerate(levels)}
    values = np.array([np.nan if _is_missing(cell) else place[cell] for cell in cells], float)
    return Variable(values, [int(x) if isinstance(x, float) and x.is_integer() else x for x in levels])


def read_variables(
    table: Any, labels: Labels | None, n: int, factors: Collection[Hashable]
) -> dict[Hashable, Variable]:
    """Text, booleans, categories and the named `factors` are factors."""
    own, names = (table.labels, table.columns) if isinstance(table, Features) else frame_labels(table)
    columns, factors = list(_columns(table)), [factors] if isinstance(factors, str) else list(factors)
    names = unique_labels(names or [name for name, _ in columns], "the variables")
    if unknown := [name for name in factors if name not in names]:
        raise InputError(Option("factors"), f" names {some(unknown)}, but the variables are {some(names)}")
    if not names:
        raise InputError("table has no variables")
    found, order = {}, None
    for name, (_, column) in zip(names, columns):
        cells = [x.item() if isinstance(x, np.generic) else x for x in np.asarray(column, object).ravel()]
        if isinstance(table, Mapping):
            order = rows_for(labels, n, frame_labels(column)[0], len(cells), f"the variable {name!r}")
        elif order is None:
            order = rows_for(labels, n, own, len(cells), "table")
        factor = name in factors or str(getattr(column, "dtype", "")) == "category"
        found[name] = _variable(name, [cells[k] for k in order], factor, labels or range(n))
    return found
