"""Reading the files that the flags name."""

import argparse
import functools
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ..data.dissimilarities import Dissimilarities, from_similarities
from ..data.graphs import from_edges
from ..data.labels import Labels
from ..datasets import gruijter
from ..errors import InputError, Option
from ..io.edge_list import read_edge_list
from ..io.reader import read, read_cells, read_features, read_mixed
from ..io.request import LabelledCells, Request
from ..io.variable_table import read_variable_table
from .arguments import given, refuse

T = TypeVar("T")
_TEXT = ("sheet", "encoding", "delimiter", "decimal", "labels")
_MATRIX_ONLY = ("order", "diagonal", "columns", "triangle", "negative")
_TABLE_ONLY = ("transpose", "label_column", "header")


def _say(path: str, reading: str) -> None:
    print(f"read {path}: {reading}", file=sys.stderr)


def _table_options(args: argparse.Namespace) -> dict[str, Any]:
    if args.label_column is not None:
        refuse(args, ["labels"], "and --label-column cannot be combined")
    return given(args, (*_TEXT, "transpose", "header")) | (
        {} if args.label_column is None else {"labels": args.label_column}
    )


def table(path: str, gaps: bool = False, **options: Any) -> LabelledCells:
    cells = read_cells(path, Request(**options), gaps)
    _say(path, cells.account.line)
    return LabelledCells(cells)


def matrix(path: str, **options: Any) -> Dissimilarities:
    data = read(path, **options)
    _say(path, data.reading)
    return data


def like_main(reader: Callable[..., T], path: str, args: argparse.Namespace, names: Sequence[str]) -> T:
    """A further file, with those of the main file's options that it turns out to need."""
    options = given(args, ["encoding"] * (not path.lower().endswith((".xlsx", ".npy"))))
    while True:
        try:
            return reader(path, **options)
        except InputError as error:
            asked = given(args, [part.name for part in error.parts if isinstance(part, Option) and part.name in names])
            if asked.keys() <= options.keys():
                raise
            options |= asked


def _by_source(paths: Sequence[str], tables: Sequence[T]) -> T | dict[str, T]:
    stems = [Path(path).stem for path in paths]
    return tables[0] if len(tables) == 1 else dict(zip(stems if len(set(stems)) == len(stems) else paths, tables))


def coordinates(path: str, args: argparse.Namespace) -> Any:
    if not path.lower().endswith(".npz"):
        return like_main(table, path, args, ["decimal"])
    from ..results.loading import load

    return load(path)


def variable_table(args: argparse.Namespace, labels: Labels) -> LabelledCells:
    factors = [*(args.factors or ()), *[args.groups] * bool(args.groups)]

    def reader(path: str, **options: Any) -> LabelledCells:
        cells = read_mixed(path, Request(**options), functools.partial(read_variable_table, labels, factors))
        _say(path, cells.account.line)
        return LabelledCells(cells)

    return like_main(reader, args.variables, args, ["decimal"])


def main_data(args: argparse.Namespace) -> Any:
    if args.graph:
        refuse(args, (*_MATRIX_ONLY, "labels", "transpose", "label_column"), "is not for --graph")
        cells = read_mixed(args.files[0], Request(**given(args, (*_TEXT, "header"))), read_edge_list)
        _say(args.files[0], cells.account.line)
        return from_edges(cells.values)
    refuse(
        args,
        *(
            (_MATRIX_ONLY, "is for dissimilarities, not for a table")
            if args.features or args.unfolding
            else (_TABLE_ONLY, "needs --features or --unfolding")
        ),
    )
    if len(set(args.files)) < len(args.files):
        raise InputError("a FILE is named twice")
    if not args.files:
        refuse(args, (*_TEXT, *_MATRIX_ONLY), "needs a FILE")
        return gruijter()
    if args.features:
        features = read_features(args.files[0], args.metric or "euclidean", args.transform, **_table_options(args))
        _say(args.files[0], features.reading)
        return features
    if args.unfolding:
        return _by_source(args.files, [table(path, True, **_table_options(args)) for path in args.files])
    tables: list[Any] = [matrix(path, **given(args, (*_TEXT, *_MATRIX_ONLY))) for path in args.files]
    if args.similarities:
        tables = [from_similarities(one, args.conversion or "subtract", top=args.top) for one in tables]
    return _by_source(args.files, tables)
