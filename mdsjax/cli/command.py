"""`mdsjax fit`: read, fit and write."""

import argparse
import functools
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError, Interrupted
from ..runtime.files import check_writable, is_standard_output, replacing
from .arguments import DEMO_MAP, given, in_flags, parser

if TYPE_CHECKING:
    from .study import Study

_OUTPUTS = ("out", "plot", "save")
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".ps", ".tif", ".tiff", ".webp")


def _check_arguments(args: argparse.Namespace) -> None:
    for flag, needed in {
        "metric": "features",
        "landmarks": "features",
        "conversion": "similarities",
        "top": "similarities",
        "transform": "features",
        "species": "features",
        "correction": "classical",
        "groups": "variables",
        "factors": "variables",
        "outline": "groups",
        "picture": "plot",
        "penalty": "unfolding",
        "linearity": "unfolding",
        "radius": "sphere",
    }.items():
        if getattr(args, flag) is not None and getattr(args, flag) is not False and not getattr(args, needed):
            raise InputError(f"--{flag} needs --{needed}")
    if args.graph and (len(args.files) != 1 or args.features or args.unfolding or args.similarities or args.drift):
        raise InputError("--graph takes exactly one FILE, and no --features, --unfolding, --similarities or --drift")
    for flag, other in (("drift", "features"), ("variables", "unfolding"), ("compare", "unfolding")):
        if getattr(args, flag) and getattr(args, other):
            raise InputError(f"--{flag} and --{other} cannot be combined")
    if args.permutations is not None and not (args.variables or args.compare):
        raise InputError("--permutations needs --variables or --compare")
    needs = {"shepard": (not args.classical, "a fit"), "eigenvalues": (args.classical, "--classical")}
    needs |= {"comparison": (args.compare, "--compare")}
    if args.picture in needs and not needs[args.picture][0]:
        raise InputError(f"--picture {args.picture} needs {needs[args.picture][1]}")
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
    further = given(args, ("weights", "external", "fixed", "variables", "compare", "evaluate", "align_to"))
    taken = {Path(path).resolve() for path in (*args.files, *further.values())}
    for path in given(args, (*_OUTPUTS, "checkpoint")).values():
        check_writable(path)
        if Path(path).resolve() in taken:
            raise InputError(f"{path} is named twice; writing it would overwrite an input or another output")
        taken.add(Path(path).resolve())


def _write_outputs(args: argparse.Namespace, found: "Study") -> bool:
    """Whether all were written. One that fails costs neither the others nor the printed result."""
    from ..io.formats.coordinates import write_coordinates
    from .picture import draw

    writers: dict[str, Callable[[Path], None]] = {
        "out": functools.partial(write_coordinates, found.result.labels, found.result.config),
        "save": found.result.save,
        "plot": functools.partial(draw, args, found),
    }
    whole = True
    for name, path in given(args, list(writers)).items():
        try:
            with replacing(path) as draft:
                writers[name](draft)
            print(f"wrote {path}", file=sys.stderr)
        except BrokenPipeError:
            continue
        except (InputError, OSError) as error:
            print(f"mdsjax: error: {path} was not written: {in_flags(error, args)}", file=sys.stderr)
            whole = False
    return whole


def _print(text: str, args: argparse.Namespace) -> None:
    """On stderr if stdout carries one of the files."""
    stream = sys.stderr if any(map(is_standard_output, given(args, _OUTPUTS).values())) else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0, 2 for bad input, or 130 after Ctrl-C."""
    args = parser().parse_args(argv)
    if not args.files and not (args.plot or args.out or args.save or args.json):
        args.plot = DEMO_MAP
    status = 0
    try:
        _check_arguments(args)
        from .study import study

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {in_flags(message, args)}", file=sys.stderr
            )
            found = study(args)
            for name in [name for name, reading in found.readings.items() if isinstance(reading, InputError)]:
                print(f"mdsjax: error: {name}: {in_flags(found.readings.pop(name), args)}", file=sys.stderr)
                status = 2
            status = status if _write_outputs(args, found) else 2
        from ..io.writer import as_json

        parts = (found.result, *found.readings.values())
        _print(as_json(found.result, found.readings) if args.json else "\n\n".join(x.summary() for x in parts), args)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        print(f"mdsjax: error: {in_flags(error, args)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as stop:
        advice = "the same command resumes" if args.checkpoint else "--checkpoint makes a run resumable"
        print(f"mdsjax: interrupted ({advice})", file=sys.stderr, flush=True)
        if isinstance(stop, Interrupted) and stop.fit:
            print(f"the best so far: {stop.fit!r}", file=sys.stderr)
        return 130
    return status
