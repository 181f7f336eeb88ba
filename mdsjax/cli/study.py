"""A map, with all that the flags ask about it."""

import argparse
from typing import Any, NamedTuple

import numpy as np

from .. import interpret
from ..data.features import Features
from ..data.maps import labelled_map, rows_for
from ..data.variables import read_variables
from ..errors import InputError, Option
from ..fitting.paths import shortest_paths
from ..io.request import LabelledCells
from .arguments import given
from .inputs import coordinates, main_data, variable_table
from .mapping import has_sources, make_map


class Study(NamedTuple):
    result: Any
    readings: dict[str, Any]  # results of `interpret`, by their name in JSON
    groups: list[str] | None = None
    graph: object = None


def _checked_variables(args: argparse.Namespace, data: Any) -> LabelledCells:
    """Before the fit, so that a label that does not match costs no wait."""
    if has_sources(data):
        labels = (
            data.labels if not isinstance(data, dict) else dict.fromkeys(x for d in data.values() for x in d.labels)
        )
    else:
        labels = data.labels or range(data.X.shape[0])
    own = None if list(labels) == list(range(len(labels))) else list(labels)
    cells = variable_table(args, own or ())
    rows = None if isinstance(cells.index, range) else cells.index
    if isinstance(data, Features) and rows and not set(rows) & set(own or ()) and set(rows) & set(data.columns or ()):
        raise InputError(f"{args.variables} is about the columns of {args.files[0]}; set ", Option("transpose", True))
    order = rows_for(own, len(labels), rows, len(cells.values), args.variables)
    cells.values, cells.index = cells.values[order], own or range(len(order))
    return cells


def study(args: argparse.Namespace) -> Study:
    given_data = data = main_data(args)
    paths = args.graph or args.neighbors is not None or args.longest is not None
    for flag in (
        ("drift", "neighbors", "longest", "classical", "evaluate") if has_sources(data) or args.unfolding else ()
    ):
        if getattr(args, flag):
            raise InputError(Option(flag), " is for a single square matrix")
    if args.drift:
        data = interpret.asymmetry(data).symmetric
    if paths:
        data = shortest_paths(data, args.neighbors, args.longest, symmetrize=bool(args.symmetrize))
    table = _checked_variables(args, data) if args.variables else None
    other = coordinates(args.compare, args) if args.compare else None
    result, tests = make_map(args, data), given(args, ("permutations", "seed"))
    readings: dict[str, Any] = {}
    asked = {
        "variables": table is not None and (lambda: interpret.variables(result, table, **tests)),
        "species": args.species and (lambda: interpret.species_scores(result, given_data, expand=True)),
        "comparison": other is not None and (lambda: interpret.compare(result, other, **tests)),
        "asymmetry": args.drift and (lambda: interpret.asymmetry(given_data, result)),
    }
    for name, read in asked.items():
        try:
            readings |= {name: read()} if read else {}
        except InputError as error:  # the map is not lost for it
            readings[name] = error
    groups = None
    if args.groups and table is not None:
        values, levels = read_variables(table, labelled_map(result, "fit")[1], len(result.config), ())[args.groups]
        groups = ["(missing)" if np.isnan(k) else str((levels or [])[int(k)]) for k in values]
    return Study(result, readings, groups, data if args.graph or args.neighbors else None)
