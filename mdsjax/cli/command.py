"""The command line. Nothing heavy is imported until the arguments are known."""

import argparse
import contextlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError, Interrupted
from ..runtime.files import check_writable, replacing

__all__ = ["main"]

_DEMO_MAP = "gruijter.png"
_READ = ("order", "sheet", "encoding", "delimiter", "decimal", "diagonal", "labels", "columns")
_FIT = (
    "loss",
    "r",
    "level",
    "ties",
    "degree",
    "knots",
    "starts",
    "effort",
    "solver",
    "seed",
    "tol",
    "max_steps",
)
_FIT += ("symmetrize", "progress", "checkpoint")  # type: ignore[assignment]
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".ps", ".tif", ".tiff", ".webp")


def _knots(text: str) -> int | list[float]:
    return int(text) if text.isdecimal() else [float(part) for part in text.split(",") if part]


def _columns(text: str) -> dict[str, str]:
    return dict(part.split("=", 1) for part in text.split(","))


def _parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="mdsjax", description="Multidimensional scaling in JAX.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"mdsjax {__version__}")
    fit = top.add_subparsers(dest="command", required=True).add_parser(
        "fit",
        help="fit a map to dissimilarities",
        description=f"Fit a map to dissimilarities. With no FILE: De Gruijter's parties, drawn in {_DEMO_MAP}.",
        allow_abbrev=False,
    )
    fit.add_argument("files", nargs="*", metavar="FILE", help="text, .xlsx or .npy; several are several sources")
    switch = argparse.BooleanOptionalAction

    add = fit.add_argument_group("output").add_argument
    add("--out", metavar="CSV", help="write the coordinates")
    add("--plot", metavar="PNG", help="draw the map (.png, .pdf, .svg)")
    add("--save", metavar="NPZ", help="save the whole result, for mdsjax.load")
    add("--json", action="store_true", help="print JSON in place of the summary")
    add("--progress", action=switch, help="force the progress bar on or off")

    add = fit.add_argument_group("reading").add_argument
    add("--features", action="store_true", help="FILE has a row of features for each object")
    add("--metric", help="for --features: euclidean (default), sqeuclidean, cityblock, chebyshev or cosine")
    add("--similarities", action="store_true", help="FILE holds similarities")
    add("--conversion", choices=["subtract", "gram", "log"], help="for --similarities (default: subtract)")
    add("--top", type=float, help="for --similarities: the value of identical objects (default: the largest)")
    add("--weights", metavar="FILE", help="a matrix of weights")
    add("--symmetrize", action="store_true", default=None, help="average an asymmetric matrix")
    add(
        "--order",
        choices=["upper", "lower"],
        help="of a condensed vector: SciPy's, or lower triangle by rows",
    )
    add("--sheet", help="a worksheet's name, or its position from 0")
    add("--encoding", help="for example cp1252")
    add(
        "--delimiter",
        type=lambda text: {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text),
        help="or tab, space",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--labels", action=switch, help="whether a matrix has labels, when they could be values")
    add("--diagonal", action=switch, help="whether a triangle includes the diagonal")
    add(
        "--columns",
        type=_columns,
        metavar="ROLE=NAME,...",
        help="of a long table: from, to, value, weight, source",
    )

    add = fit.add_argument_group("model").add_argument
    add("--ndim", type=int, default=2, help="dimensions (default: 2)")
    add("--loss", choices=["stress", "rstress", "sstress", "log"], help="default: stress")
    add("--r", type=float, help="the power of rstress")
    add("--level", choices=["ratio", "interval", "ordinal", "spline"], help="default: ratio")
    add("--ties", choices=["primary", "secondary", "tertiary"], help="at the ordinal level (default: primary)")
    add("--degree", type=int, help="of the spline (default: 2)")
    add("--knots", type=_knots, help="of the spline: a number (default: 2), or positions with commas")
    add(
        "--model",
        choices=["identity", "diagonal", "full", "reduced", "diagonal_reduced"],
        help="for several sources",
    )
    add("--rank", type=int, help="of the reduced models")
    add("--conditionality", choices=["matrix", "unconditional"], help="for several sources (default: matrix)")
    add("--external", metavar="FILE", help="variables, a row for each object, that the map must be made of")
    add("--fixed", metavar="FILE", help="a label and coordinates for each anchor point")
    add("--landmarks", type=int, metavar="N", help="with --features: fit N objects and place the rest")

    add = fit.add_argument_group("search").add_argument
    add("--starts", help="auto (default), classical, a number of random starts, or a file of coordinates")
    add("--effort", type=float, help="multiplies the budget of --starts auto")
    add("--solver", help="lbfgs (default), majorization, trust_region, ...")
    add("--seed", type=int, help="default: 0")
    add("--tol", type=float, help="the gradient norm at which a run stops (default: 1e-8)")
    add("--max-steps", type=int, help="for each run")
    add("--checkpoint", metavar="NPZ", help="record progress here; the same command resumes")
    return top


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


def _use_compilation_cache() -> None:
    """The command owns its process, so it may set what the library never does."""
    import jax

    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "mdsjax"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _read_data(args: argparse.Namespace) -> Any:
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
        tables = {path: from_similarities(x, args.conversion or "subtract", top=args.top) for path, x in tables.items()}
    if len(tables) == 1:
        return tables[args.files[0]]
    stems = [Path(path).stem for path in tables]
    return dict(zip(stems if len(set(stems)) == len(stems) else tables, tables.values()))


def _fit(args: argparse.Namespace) -> Any:
    from .. import fit, fit_individual, read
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
    if isinstance(data, dict) or getattr(data, "sources", None) is not None:
        if args.fixed:
            raise InputError("--fixed is for a single matrix, not several sources")
        return fit_individual(data, args.ndim, **model, **options)
    if model:
        raise InputError(f"--{next(iter(model))} needs several files, or a long table with a source column")
    return fit(data, args.ndim, landmarks=args.landmarks, **options)


def _write_outputs(args: argparse.Namespace, result: Any) -> None:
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


def _in_flags(message: object) -> str:
    """The library's messages name keyword arguments; say the same with flags."""
    text = str(message).replace("mdsjax.from_similarities", "--similarities").replace("starts=fit", "--starts FILE")
    text = re.sub(r"columns=\{'(\w+)': name\}", r"--columns \1=NAME", text)
    text = re.sub(
        r"\b(diagonal|labels|symmetrize)=(True|False)", lambda m: f"--{'no-' * (m[2] == 'False')}{m[1]}", text
    )
    names = "|".join((*_READ, *_FIT, "ndim", "model", "rank", "landmarks", "metric", "top"))
    text = re.sub(rf"(?<![\w'/-])({names})=(?=[\s,.;]|$)", r"--\1", text)
    return re.sub(rf"(?<![\w'/-])({names})=", r"--\1 ", text).replace("max_steps", "--max-steps").replace("----", "--")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0, 2 for bad input, or 130 after Ctrl-C."""
    args = _parser().parse_args(argv)
    if not args.files and not (args.plot or args.out or args.save or args.json):
        args.plot = _DEMO_MAP
    try:
        _check_arguments(args)
        _use_compilation_cache()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {_in_flags(message)}", file=sys.stderr)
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
        print(f"mdsjax: error: {_in_flags(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as stop:
        best = f"; the best so far: {stop.fit!r}" if isinstance(stop, Interrupted) and stop.fit else ""
        advice = "the same command resumes" if args.checkpoint else "--checkpoint makes a run resumable"
        print(f"mdsjax: interrupted ({advice}){best}", file=sys.stderr)
        return 130
    return 0
