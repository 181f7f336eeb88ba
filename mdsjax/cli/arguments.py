"""The flags."""

import argparse
from collections.abc import Sequence
from typing import Any, get_args

from .. import __version__
from ..data.options import (
    Conversion,
    Correction,
    LevelName,
    LossName,
    MetricName,
    ModelName,
    Order,
    Outline,
    SphereName,
    Ties,
    Transform,
    UnfoldingConditionality,
)
from ..errors import InputError, Message, Option

DEMO_MAP = "gruijter.png"


def _numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",") if part]


def _knots(text: str) -> int | list[float]:
    return int(text) if text.isdecimal() else _numbers(text)


def _columns(text: str) -> dict[str, str | int]:
    named = dict(part.split("=", 1) for part in text.split(","))
    return {role: int(name) if name.isdecimal() else name for role, name in named.items()}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from ..native.library import kernels_in_use

        print(f"mdsjax {__version__}\n{kernels_in_use()}")
        parser.exit()


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="mdsjax", description="Multidimensional scaling in JAX.", allow_abbrev=False)
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and the kernels in use")
    fit = top.add_subparsers(dest="command", required=True).add_parser(
        "fit",
        help="fit a map to dissimilarities",
        description=f"Fit a map to dissimilarities. With no FILE: De Gruijter's parties, drawn in {DEMO_MAP}.",
        allow_abbrev=False,
    )
    fit.add_argument("files", nargs="*", metavar="FILE", help="text, .xlsx, .qza or .npy; several are several sources")
    switch = argparse.BooleanOptionalAction

    add = fit.add_argument_group("output").add_argument
    add("--out", metavar="CSV", help="write the coordinates")
    add("--plot", metavar="PNG", help="draw the map (.png, .pdf, .svg)")
    add("--picture", choices=["map", "shepard", "eigenvalues", "comparison"], help="what --plot draws (default: map)")
    add("--save", metavar="NPZ", help="save the whole result, for mdsjax.load")
    add("--json", action="store_true", help="print JSON in place of the summary")
    add("--progress", action=switch, help="force the progress bar on or off")

    add = fit.add_argument_group("reading").add_argument
    add("--features", action="store_true", help="FILE has a row of features for each object")
    add("--unfolding", action="store_true", help="FILE is a rectangle, such as people's ranks of items")
    add("--transpose", action="store_true", default=None, help="for a table: the objects are the columns")
    add("--label-column", metavar="NAME", help="for a table: the column of labels, by name or position from 0")
    add("--header", action=switch, help="for a table: whether a first row of numbers names the columns")
    add("--metric", help=f"for --features (default: euclidean): {', '.join(get_args(MetricName))}")
    add("--transform", choices=get_args(Transform), help="for --features; auto is the rule of vegan's metaMDS")
    add("--graph", action="store_true", help="FILE lists edges, maybe with lengths; map the shortest paths")
    add("--neighbors", type=int, metavar="K", help="map the shortest paths over each object's K nearest (Isomap)")
    add("--longest", type=float, help="map the shortest paths over pairs below this (step-across)")
    add("--similarities", action="store_true", help="FILE holds similarities")
    add("--conversion", choices=get_args(Conversion), help="for --similarities (default: subtract)")
    add("--top", type=float, help="for --similarities: the value of identical objects (default: the largest)")
    add("--weights", metavar="FILE", help="a matrix of weights, or sammon or elastic")
    add("--symmetrize", action="store_true", default=None, help="average an asymmetric matrix")
    add("--order", choices=get_args(Order), help="of a condensed vector: SciPy's, or lower triangle by rows")
    add("--triangle", choices=get_args(Order), help="the side of a square to read")
    add("--negative", choices=["zero"], help="what to do with negative values")
    add("--sheet", help="a worksheet's name, or its position from 0")
    add("--encoding", help="for example cp1252")
    add("--delimiter", type=lambda text: {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text), help="or tab, space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--labels", action=switch, help="whether a matrix has labels, when they could be values")
    add("--diagonal", action=switch, help="whether a triangle or vector includes the diagonal")
    add(
        "--columns",
        type=_columns,
        metavar="ROLE=NAME,...",
        help="of a long table: from, to, value, weight, source; by name or position",
    )

    add = fit.add_argument_group("model").add_argument
    add("--ndim", type=int, help="dimensions (default: 2)")
    add("--loss", choices=get_args(LossName), help="default: stress")
    add("--r", type=float, help="the power of rstress")
    add("--threshold", type=float, help="of --loss huber, in the data's units (default: 5%% of their median)")
    add("--level", choices=get_args(LevelName), help="default: ratio")
    add("--ties", choices=get_args(Ties), help="at the ordinal level (default: primary)")
    add("--degree", type=int, help="of the spline (default: 2)")
    add("--knots", type=_knots, help="of the spline: a number (default: 2), or positions with commas")
    add("--model", choices=get_args(ModelName), help="for several sources")
    add("--rank", type=int, help="of the reduced models")
    add("--conditionality", choices=get_args(UnfoldingConditionality), help="default: matrix; row is for --unfolding")
    add("--penalty", type=_numbers, metavar="LAMBDA,OMEGA", help="for --unfolding (default: 0.5,0.5)")
    add("--linearity", type=float, help="for ordinal --unfolding (default: 0.5; 0 is the published criterion)")
    add("--sphere", choices=get_args(SphereName), help="fit a circle (--ndim 2) or a globe (--ndim 3)")
    add("--radius", type=float, help="of --sphere (default: estimated)")
    add("--external", metavar="FILE", help="variables, a row for each object, that the map must be made of")
    add("--fixed", metavar="FILE", help="a label and coordinates for each anchor point")
    add("--landmarks", type=int, metavar="N", help="with --features: fit N objects and place the rest")

    add("--classical", action="store_true", help="classical scaling (PCoA) in place of a fit")
    add("--correction", choices=get_args(Correction), help="for --classical: remove negative eigenvalues")
    add("--evaluate", metavar="FILE", help="score these coordinates in place of a fit")
    add("--align-to", metavar="FILE", help="coordinates, or a saved result, that the map should face like")

    add = fit.add_argument_group("reading the map").add_argument
    add("--variables", metavar="FILE", help="fit these variables and factors, a row for each object")
    add("--factors", type=lambda text: text.split(","), metavar="NAME,...", help="numeric variables that are factors")
    add("--groups", metavar="NAME", help="the factor of --variables that colours the points")
    add("--outline", choices=[*get_args(Outline), "none"], help="around the --groups (default: hull)")
    add("--species", action="store_true", help="for --features: place the columns by expanded weighted averages")
    add("--compare", metavar="FILE", help="coordinates, or a saved result, for a Procrustes test")
    add("--drift", action="store_true", help="map the symmetric part of an asymmetric matrix, with drift vectors")
    add("--permutations", type=int, help="for --variables and --compare (default: 999)")

    add = fit.add_argument_group("search").add_argument
    add("--starts", help="auto (default), classical, a number of random starts, or a file of coordinates")
    add("--effort", type=float, help="multiplies the budget of --starts auto")
    add("--solver", help="lbfgs (default), majorization, trust_region, ...")
    add("--seed", type=int, help="default: 0")
    add("--tol", type=float, help="the gradient norm at which a run stops (default: 1e-8)")
    add("--max-steps", type=int, help="for each run")
    add("--checkpoint", metavar="NPZ", help="record progress here; the same command resumes")
    return top


def flag(option: Option) -> str:
    """How the command spells an option."""
    name, value = option.name.replace("_", "-"), option.value
    if isinstance(value, bool):
        return f"--{'no-' * (not value)}{name}"
    if isinstance(value, dict):
        return f"--{name} {','.join(f'{key}={entry}' for key, entry in value.items())}"
    return f"--{name}" if value is ... else f"--{name} {repr(value) if isinstance(value, str) else value}"


def in_flags(message: object, args: argparse.Namespace) -> str:
    """An error or warning of the library, with flags for the options that the command has."""
    parts = message.parts if isinstance(message, Message) else (message,)
    return "".join(flag(part) if isinstance(part, Option) and part.name in args else str(part) for part in parts)


def refuse(args: argparse.Namespace, names: Sequence[str], because: str) -> None:
    if unfit := given(args, names):
        raise InputError(Option(next(iter(unfit))), f" {because}")


def given(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
