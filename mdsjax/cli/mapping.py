"""From the data and the flags to a map. Only what needs JAX imports it."""

import argparse
import os
import re
from collections.abc import Callable
from typing import Any, get_args

from ..data.dissimilarities import Dissimilarities
from ..data.options import Weighting
from ..errors import InputError
from .arguments import given, refuse
from .inputs import coordinates, like_main, matrix, table

_LOSS = ("loss", "r", "threshold")
_SEARCH = ("starts", "effort", "solver", "seed", "tol", "max_steps", "progress", "checkpoint")
_LEVEL = ("level", "ties", "degree", "knots")
_SOURCES = ("model", "rank", "conditionality")
_ONE_MATRIX = ("fixed", "landmarks", "align_to", "radius")
# The seed also serves the permutations.
_ONLY_FOR_A_FIT = (*(name for name in _SEARCH if name != "seed"), *_SOURCES, *_ONE_MATRIX, "external")


def has_sources(data: object) -> bool:
    return isinstance(data, dict) or (isinstance(data, Dissimilarities) and data.sources is not None)


def _weights(args: argparse.Namespace) -> object:
    if args.weights is None or (args.weights in get_args(Weighting) and not os.path.exists(args.weights)):
        return args.weights
    reader: Callable[..., object] = table if args.unfolding else matrix
    return like_main(reader, args.weights, args, ["order", "decimal", "diagonal"])


def _fitted(args: argparse.Namespace, data: Any, ndim: int, options: dict[str, Any]) -> Any:
    from ..fitting.one_matrix import fit
    from ..fitting.several_sources import fit_individual, fit_unfolding

    options |= given(args, _SEARCH)
    if args.starts and re.fullmatch(r"-?\d+", args.starts):
        options["starts"] = int(args.starts)
    elif args.starts and os.path.exists(args.starts) and args.starts not in ("auto", "classical"):
        options["starts"] = coordinates(args.starts, args)
    if args.fixed and not has_sources(data):
        anchors = like_main(table, args.fixed, args, ["decimal"])
        if isinstance(anchors.index, range):
            raise InputError(f"{args.fixed}: the first column must hold the anchors' labels, under the header 'label'")
        options["fixed"] = dict(zip(anchors.index, anchors.values))
    if has_sources(data):
        refuse(args, (*_ONE_MATRIX, "sphere"), "is for a single matrix, not several sources")
    if args.unfolding:
        unavailable = ("degree", "knots", "symmetrize", "external", "landmarks", "align_to", "sphere")
        refuse(args, unavailable, "is not available for --unfolding")
        return fit_unfolding(data, ndim, **given(args, (*_SOURCES, "penalty", "linearity")), **options)
    if args.external:
        options["external"] = like_main(table, args.external, args, ["decimal"])
    if has_sources(data):
        return fit_individual(data, ndim, **given(args, _SOURCES), **options)
    refuse(args, _SOURCES, "needs several files, or a long table with a source column")
    if args.align_to:
        options["align_to"] = coordinates(args.align_to, args)
    return fit(data, ndim, landmarks=args.landmarks, radius=args.radius, **options)


def make_map(args: argparse.Namespace, data: Any) -> Any:
    ndim = 2 if args.ndim is None else args.ndim
    if args.classical:
        from ..fitting.principal_coordinates import classical

        refuse(
            args,
            (*_ONLY_FOR_A_FIT, *_LOSS, *_LEVEL, "weights", "evaluate", "sphere"),
            "is not for --classical",
        )
        return classical(data, ndim, args.correction, symmetrize=bool(args.symmetrize))
    options: dict[str, Any] = given(args, (*_LOSS, *_LEVEL, "symmetrize", "sphere")) | {"weights": _weights(args)}
    if not args.evaluate:
        return _fitted(args, data, ndim, options)
    from ..fitting.given_map import evaluate

    refuse(args, (*_ONLY_FOR_A_FIT, "ndim"), "is not for --evaluate")
    return evaluate(data, coordinates(args.evaluate, args), **options)
