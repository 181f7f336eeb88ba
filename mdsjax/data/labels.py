"""The names of objects."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ..errors import InputError, some
from .numbers import Table

Labels = Sequence[Hashable]


def unique_labels(labels: Iterable[Hashable], name: str) -> list[Hashable]:
    names = [label.item() if isinstance(label, np.generic) else label for label in labels]
    repeated = [label for label, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"{name}: the labels {some(repeated)} occur more than once")
    return names


def frame_labels(values: object) -> tuple[list[Hashable] | None, list[Hashable] | None]:
    """Row and column labels of a DataFrame; None for other arrays and for the default 0, 1, 2, ..."""

    def of(axis: Iterable[Hashable] | None) -> list[Hashable] | None:
        labels = None if axis is None else list(axis)
        return None if labels is None or labels == list(range(len(labels))) else labels

    if not isinstance(values, Table):
        return None, None
    return of(values.index), of(getattr(values, "columns", None))


def positions(wanted: Labels, offered: Labels, name: str) -> np.ndarray:
    """Where each of `wanted` stands in `offered`, which must hold the same labels.

    434 and "434" match, since pandas reads a row label as a number and a header as text.
    """
    if list(wanted) == list(offered):
        return np.arange(len(wanted))
    place = {str(label): k for k, label in enumerate(unique_labels(offered, name))}
    known = {str(label) for label in unique_labels(wanted, name)}
    absent = [label for label in wanted if str(label) not in place]
    unknown = [label for label in offered if str(label) not in known]
    if absent or unknown:
        parts = [f"{word} {some(found)}" for word, found in (("missing", absent), ("unknown", unknown)) if found]
        raise InputError(f"{name}: the labels do not match ({'; '.join(parts)})")
    return np.array([place[str(label)] for label in wanted], int)


def named(labels: Labels, chosen: np.ndarray) -> str:
    """The first few labels at which a mask is true."""
    return some([labels[i] for i in np.flatnonzero(chosen).tolist()])
