"""`mdsjax fit`: read, fit and write."""

import argparse
import contextlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ..errors import InputError, Interrupted
from ..runtime.files import check_writable, replacing
from .arguments import DEMO_MAP, in_flags, parser

if TYPE_CHECKING:
    from ..data.dissimilarities import Dissimilarities
    from ..data.features import Features
    from ..results.fit import Fit

_READ = ("order", "sheet", "encoding", "delimiter", "decimal", "diagonal", "labels", "columns")
_FIT = "loss r level ties degree knots starts effort solver seed tol max_steps symmetrize progress checkpoint".split()  # noqa: SIM905
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".ps", ".tif", ".tiff", ".webp")


def _given(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _check_arguments(args: argparse.Namespace) -> None:
    for flag, needed in {
        "metric": "features",
        "landmarks": "features",
        "conversion": "similarities",
        "top": "similarities",
    }.items():
        if getattr(args, flag) is not None and not getattr(args, needed):
            raise InputError(f"--{flag} needs --{needed}")
    if args.features and (args.similarities or len(args.files) != 1):
        raise InputError("--features takes exactly one FILE, and no --similarities")
    if args.plot and Path(args.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {args.plot} must end in one of {', '.join(_PICTURES)}")
    if args.out and Path(args.out).suffix.lower() in (".xlsx", ".xls", ".npy", ".npz"):
        raise InputError(f"--out writes CSV, which {args.out} is not; use --save for the whole result")
    taken = {Path(path).resolve() for path in (*args.files, args.weights, args.external, args.fixed) if path}
    for path in _given(args, ("out", "plot", "save", "checkpoint")).values():
        check_writable(path)
        if Path(path).resolve() in taken:
            raise InputError(f"{path} is named twice; writing it would overwrite an input or another output")
        taken.add(Path(path).resolve())


def _read_data(args: argparse.Namespace) -> "Features | Dissimilarities | dict[str, Dissimilarities]":
    from .. import datasets, from_similarities, read
    from ..io.reader import read_features

    if not args.files:
        return datasets.gruijter()
    if args.features:
        return read_features(args.files[0], args.metric or "euclidean", **_given(args, _READ[1:5]))
    if len(set(args.files)) < len(args.files):
        raise InputError("a FILE is named twice")
    tables = {path: read(path, **_given(args, _READ)) for path in args.files}
    if args.similarities:
        for path, table in tables.items():
            tables[path] = cast(
                "Dissimilarities", from_similarities(table, args.conversion or "subtract", top=args.top)
            )
    if len(tables) == 1:
        return tables[args.files[0]]
    stems = [Path(path).stem for path in tables]
    return dict(zip(stems if len(set(stems)) == len(stems) else tables, tables.values()))


def _fit(args: argparse.Namespace) -> "Fit":
    from .. import Features, fit, fit_individual, read
    from ..io.reader import read_features

    data, options = _read_data(args), _given(args, _FIT)
    if args.weights:
        options["weights"] = read(args.weights, **_given(args, ("order", "encoding", "decimal")))
    if args.external:
        options["external"] = read_features(args.external, "euclidean")
    if args.fixed:
        anchors = read_features(args.fixed, "euclidean")
        if anchors.labels is None:
            raise InputError(f"{args.fixed}: the first column must hold the anchors' labels, under the header 'label'")
        options["fixed"] = dict(zip(anchors.labels, anchors.X))
    if args.starts and re.fullmatch(r"-?\d+", args.starts):
        options["starts"] = int(args.starts)
    elif args.starts and os.path.exists(args.starts) and args.starts not in ("auto", "classical"):
        options["starts"] = read_features(args.starts, "euclidean")
    model = _given(args, ("model", "rank", "conditionality"))
    if isinstance(data, dict) or (not isinstance(data, Features) and data.sources is not None):
        if args.fixed:
            raise InputError("--fixed is for a single matrix, not several sources")
        return fit_individual(data, args.ndim, **model, **options)
    if model:
        raise InputError(f"--{next(iter(model))} needs several files, or a long table with a source column")
    return fit(data, args.ndim, landmarks=args.landmarks, **options)


def _write_outputs(args: argparse.Namespace, result: "Fit") -> None:
    """No file is replaced until all have been written."""
    from ..io.writer import write_coordinates

    with contextlib.ExitStack() as drafts:
        if args.out:
            write_coordinates(result, drafts.enter_context(replacing(args.out)))
        if args.save:
            result.save(drafts.enter_context(replacing(args.save)))
        if args.plot:
            from matplotlib.figure import Figure

            from .. import plot

            figure = Figure(figsize=(7, 6), layout="constrained")
            plot.configuration(result, ax=figure.add_subplot(projection="3d" if args.ndim == 3 else None))
            figure.savefig(drafts.enter_context(replacing(args.plot)), dpi=150, format=Path(args.plot).suffix[1:])
    for path in _given(args, ("out", "save", "plot")).values():
        print(f"wrote {path}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0, 2 for bad input, or 130 after Ctrl-C."""
    args = parser().parse_args(argv)
    if not args.files and not (args.plot or args.out or args.save or args.json):
        args.plot = DEMO_MAP
    try:
        _check_arguments(args)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {in_flags(message, args)}", file=sys.stderr
            )
            result = _fit(args)
            _write_outputs(args, result)
        from ..io.writer import as_json

        text = as_json(result) if args.json else result.summary()
        print(
            text.encode(sys.stdout.encoding or "utf-8", "backslashreplace").decode(sys.stdout.encoding or "utf-8"),
            flush=True,
        )
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        print(f"mdsjax: error: {in_flags(error, args)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as stop:
        best = f"; the best so far: {stop.fit!r}" if isinstance(stop, Interrupted) and stop.fit else ""
        advice = "the same command resumes" if args.checkpoint else "--checkpoint makes a run resumable"
        print(f"mdsjax: interrupted ({advice}){best}", file=sys.stderr)
        return 130
    return 0
