"""From the files and flags to a fit."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..data.dissimilarities import Dissimilarities, from_similarities
from ..datasets import gruijter
from ..errors import InputError, Option
from ..fitting.one_matrix import fit
from ..fitting.several_sources import fit_individual, fit_unfolding
from ..io.reader import read, read_cells, read_features
from ..io.request import Cells, Request
from ..results.fit import Fit
from .arguments import given

T = TypeVar("T")
_TEXT = ("sheet", "encoding", "delimiter", "decimal", "labels")
_MATRIX_ONLY = ("order", "diagonal", "columns", "triangle", "negative")
_TABLE_ONLY = ("transpose", "label_column", "header")
_FIT = ("loss", "r", "starts", "effort", "solver", "seed", "tol", "max_steps", "progress", "checkpoint")
_LEVEL = ("level", "ties", "degree", "knots")
_SOURCES = ("model", "rank", "conditionality")


class _Labelled:
    """Cells as the fit functions take a DataFrame."""

    iloc = None

    def __init__(self, cells: Cells) -> None:
        self.values, self.shape, self.ndim = cells.values, cells.values.shape, 2
        self.index, self.columns = cells.labels or range(self.shape[0]), cells.names or range(self.shape[1])

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        return self.values


def _say(path: str, reading: str) -> None:
    print(f"read {path}: {reading}", file=sys.stderr)


def _refuse(args: argparse.Namespace, names: Sequence[str], because: str) -> None:
    if unfit := given(args, names):
        raise InputError(Option(next(iter(unfit))), f" {because}")


def _table_options(args: argparse.Namespace) -> dict[str, Any]:
    if args.label_column is not None:
        _refuse(args, ["labels"], "and --label-column cannot be combined")
    return given(args, (*_TEXT, "transpose", "header")) | (
        {} if args.label_column is None else {"labels": args.label_column}
    )


def _table(path: str, gaps: bool = False, **options: Any) -> _Labelled:
    cells = read_cells(path, Request(**options), gaps)
    _say(path, cells.account.line)
    return _Labelled(cells)


def _matrix(path: str, **options: Any) -> Dissimilarities:
    data = read(path, **options)
    _say(path, data.reading)
    return data


def _like_main(reader: Callable[..., T], path: str, args: argparse.Namespace, names: Sequence[str]) -> T:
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


def _data(args: argparse.Namespace) -> Any:
    _refuse(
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
        _refuse(args, (*_TEXT, *_MATRIX_ONLY), "needs a FILE")
        return gruijter()
    if args.features:
        features = read_features(args.files[0], args.metric or "euclidean", **_table_options(args))
        _say(args.files[0], features.reading)
        return features
    if args.unfolding:
        return _by_source(args.files, [_table(path, True, **_table_options(args)) for path in args.files])
    tables: list[Any] = [_matrix(path, **given(args, (*_TEXT, *_MATRIX_ONLY))) for path in args.files]
    if args.similarities:
        tables = [from_similarities(table, args.conversion or "subtract", top=args.top) for table in tables]
    return _by_source(args.files, tables)


def fit_files(args: argparse.Namespace) -> Fit:
    data, options = _data(args), given(args, _FIT)
    if args.starts and re.fullmatch(r"-?\d+", args.starts):
        options["starts"] = int(args.starts)
    elif args.starts and os.path.exists(args.starts) and args.starts not in ("auto", "classical"):
        options["starts"] = _like_main(_table, args.starts, args, ["decimal"])
    if args.weights:
        reader: Callable[..., object] = _table if args.unfolding else _matrix
        options["weights"] = _like_main(reader, args.weights, args, ["order", "decimal", "diagonal"])
    if args.unfolding:
        _refuse(args, (*_LEVEL, "symmetrize", "external", "fixed"), "is not available for --unfolding")
        return fit_unfolding(data, args.ndim, **given(args, _SOURCES), **options)
    options |= given(args, (*_LEVEL, "symmetrize"))
    if args.external:
        options["external"] = _like_main(_table, args.external, args, ["decimal"])
    if isinstance(data, dict) or (isinstance(data, Dissimilarities) and data.sources is not None):
        _refuse(args, ["fixed"], "is for a single matrix, not several sources")
        return fit_individual(data, args.ndim, **given(args, _SOURCES), **options)
    _refuse(args, _SOURCES, "needs several files, or a long table with a source column")
    if args.fixed:
        anchors = _like_main(_table, args.fixed, args, ["decimal"])
        if isinstance(anchors.index, range):
            raise InputError(f"{args.fixed}: the first column must hold the anchors' labels, under the header 'label'")
        options["fixed"] = dict(zip(anchors.index, anchors.values))
    return fit(data, args.ndim, landmarks=args.landmarks, **options)
