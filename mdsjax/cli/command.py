"""`mdsjax fit`: read, fit and write."""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError, Interrupted
from ..runtime.files import check_writable, replacing
from .arguments import DEMO_MAP, given, in_flags, parser

if TYPE_CHECKING:
    from ..results.fit import Fit

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".ps", ".tif", ".tiff", ".webp")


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
    if (
        (args.unfolding or args.similarities)
        and not args.files
        or args.unfolding
        and (args.features or args.similarities)
    ):
        raise InputError(
            "--unfolding and --similarities each need a FILE, and go with neither each other nor --features"
        )
    if args.plot and Path(args.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {args.plot} must end in one of {', '.join(_PICTURES)}")
    if args.out and Path(args.out).suffix.lower() in (".xlsx", ".xls", ".npy", ".npz"):
        raise InputError(f"--out writes CSV, which {args.out} is not; use --save for the whole result")
    taken = {Path(path).resolve() for path in (*args.files, args.weights, args.external, args.fixed) if path}
    for path in given(args, ("out", "plot", "save", "checkpoint")).values():
        check_writable(path)
        if Path(path).resolve() in taken:
            raise InputError(f"{path} is named twice; writing it would overwrite an input or another output")
        taken.add(Path(path).resolve())


def _write_outputs(args: argparse.Namespace, result: "Fit") -> None:
    """No file is replaced until all have been written."""
    from ..io.formats.coordinates import write_coordinates

    with contextlib.ExitStack() as drafts:
        if args.out:
            write_coordinates(result.labels, result.config, drafts.enter_context(replacing(args.out)))
        if args.save:
            result.save(drafts.enter_context(replacing(args.save)))
        if args.plot:
            from matplotlib.figure import Figure

            from .. import plot

            figure = Figure(figsize=(7, 6), layout="constrained")
            draw: Callable[..., object] = plot.unfolding if args.unfolding else plot.configuration
            draw(result, ax=figure.add_subplot(projection="3d" if args.ndim == 3 else None))
            figure.savefig(drafts.enter_context(replacing(args.plot)), dpi=150, format=Path(args.plot).suffix[1:])
    for path in given(args, ("out", "save", "plot")).values():
        print(f"wrote {path}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0, 2 for bad input, or 130 after Ctrl-C."""
    args = parser().parse_args(argv)
    if not args.files and not (args.plot or args.out or args.save or args.json):
        args.plot = DEMO_MAP
    try:
        _check_arguments(args)
        from .inputs import fit_files

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {in_flags(message, args)}", file=sys.stderr
            )
            result = fit_files(args)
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
