"""`fit_individual` and `fit_unfolding`."""

import dataclasses
import os
from typing import Any, cast

import numpy as np

from ..core.arrays import in_float64
from ..core.levels import Level, make_level
from ..core.losses import make_loss
from ..core.pairs import rounding_of
from ..data.restrictions import checked_external
from ..data.sources import Stack, equalised, read_rectangles, read_stack
from ..errors import InputError, choose, whole_number
from ..models.building import checked_ndim
from ..models.individual import MODELS
from ..models.pairing import Data, check_usable, stacked_pairs
from ..models.plain import Task
from ..results.fit import IndividualFit, UnfoldingFit
from .pipeline import Options, run_task


def _checked_rank(model: str, rank: Any, ndim: int, sources: int) -> int:
    if rank is not None and whole_number("rank", rank, 1) > ndim:
        raise InputError(f"rank={rank} is above ndim={ndim}; a source cannot use more dimensions than there are")
    if "reduced" not in choose("model", model, MODELS):
        if rank not in (None, ndim):
            raise InputError(f"rank={rank} needs model='reduced' or 'diagonal_reduced', not {model!r}")
        return ndim
    if rank is None:
        raise InputError(f"model={model!r} needs rank=, the number of dimensions that each source uses")
    if rank * sources < ndim:
        raise InputError(f"{sources} sources of rank={rank} cannot span ndim={ndim}")
    return int(rank)


def _task(
    stack: Stack,
    square: bool,
    ndim: Any,
    loss: Any,
    r: Any,
    level: Level,
    model: Any,
    rank: Any,
    conditionality: Any,
) -> Task:
    ndim, scales, rounding = checked_ndim(ndim, len(stack.labels)), None, rounding_of(stack.delta.dtype)
    rank = 0 if model is None else _checked_rank(model, rank, ndim, len(stack.sources))
    if choose("conditionality", conditionality, ("matrix", "unconditional")) == "matrix" and model is not None:
        stack, scales = equalised(stack, square)
    pairs = stacked_pairs(stack.delta, stack.weights, np.float64, square)
    pairs = dataclasses.replace(pairs, rounding=np.asarray(rounding))
    make_loss(loss, r, pairs.unit)
    rows = pairs.rows
    names = [f"{'row' if k < rows else 'column'} {label}" for k, label in enumerate(stack.labels)] if rows else None
    check_usable(Data(pairs, names or stack.labels), loss)
    return Task(
        pairs,
        stack.labels,
        ndim,
        loss,
        None if r is None else float(r),
        level,
        model=model,
        rank=rank,
        conditionality=conditionality,
        sources=stack.sources,
        source_scales=scales,
    )


@in_float64
def fit_individual(
    deltas: Any,
    ndim: int = 2,
    *,
    model: str = "diagonal",
    rank: int | None = None,
    conditionality: str = "matrix",
    external: Any = None,
    weights: Any = None,
    loss: Any = "stress",
    r: float | None = None,
    level: str = "ratio",
    ties: str = "primary",
    degree: int = 2,
    knots: Any = 2,
    starts: Any = "auto",
    effort: float = 1,
    solver: Any = None,
    seed: int = 0,
    tol: float | None = None,
    max_steps: int | None = None,
    symmetrize: bool = False,
    progress: bool | None = None,
    mesh: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> IndividualFit:
    """Fit a common space Z (n, ndim) that each of m sources sees as Z·A_k.

    deltas: an array (m, n, n), a list or dict of matrices, or what `read` returns for a table with a
        source column. Labelled matrices are aligned, and may lack objects.
    weights: one matrix for all sources, or one for each.
    model: "identity", "diagonal" (INDSCAL), "full" (IDIOSCAL), or with `rank` "reduced" or
        "diagonal_reduced".
    conditionality: "matrix" scales every source to the same mean square and gives it its own
        transformation; "unconditional" compares values across sources.
    starts: as in `fit`, or a pair (config (n, ndim), transforms (m, ndim, rank)).
    solver: as in `fit`; "sweep" or "majorization" is the algorithm of Heiser and Stoop.

    The other options are those of `fit`.
    """
    options = Options(starts, solver, seed, effort, tol, max_steps, progress, mesh, checkpoint)
    stack, chosen = read_stack(deltas, weights, symmetrize), make_level(level, ties, degree, knots)
    task = _task(stack, True, ndim, loss, r, chosen, choose("model", model, MODELS), rank, conditionality)
    task = dataclasses.replace(task, external=checked_external(external, task.labels, task.ndim))
    return cast(IndividualFit, run_task(task, options))


@in_float64
def fit_unfolding(
    rectangle: Any,
    ndim: int = 2,
    *,
    weights: Any = None,
    model: str | None = None,
    rank: int | None = None,
    conditionality: str = "matrix",
    loss: Any = "stress",
    r: float | None = None,
    starts: Any = "auto",
    effort: float = 1,
    solver: Any = None,
    seed: int = 0,
    tol: float | None = None,
    max_steps: int | None = None,
    progress: bool | None = None,
    mesh: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> UnfoldingFit:
    """Place the rows and the columns of `rectangle` (rows, columns) in one space, at ratio level.

    NaN cells are missing and `weights` has the same shape. A stack (m, rows, columns), list or dict
    of rectangles is fitted with `model` ("diagonal" by default), `rank` and `conditionality` as in
    `fit_individual`. `starts` may be a pair (row_config, column_config). The other options are those of
    `fit`.
    """
    options = Options(starts, solver, seed, effort, tol, max_steps, progress, mesh, checkpoint)
    stack, single = read_rectangles(rectangle, weights)
    if single and (model is not None or rank is not None):
        raise InputError("model and rank need a stack of rectangles, but this is a single one")
    model = None if single else model or "diagonal"
    return cast(
        UnfoldingFit,
        run_task(_task(stack, False, ndim, loss, r, Level(), model, rank, conditionality), options),
    )
