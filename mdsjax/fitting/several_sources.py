"""`fit_individual` and `fit_unfolding`."""

import dataclasses
from typing import cast, get_args

import numpy as np
from jax.sharding import Mesh

from ..core.levels import Level, make_level
from ..core.losses import LossOption
from ..data.numbers import rounding_of
from ..data.observations import Observations, weighting_in
from ..data.options import Conditionality, FilePath, Knots, LevelName, ModelName, Ties
from ..data.restrictions import ByObject, checked_external
from ..data.sources import SourcesLike, equalised, read_rectangles, read_stack
from ..errors import InputError, choose
from ..models.building import checked_ndim
from ..models.by_options import make_model
from ..models.individual import checked_rank
from ..models.pairing import usable_pairs
from ..models.plain import Model
from ..results.fit import IndividualFit, UnfoldingFit
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64
from ..solvers.by_name import SolverOption
from .pipeline import SearchOptions, fit_model
from .starting import Starts


def _loss_options(r: float | None, threshold: float | None, weights: object) -> dict[str, object]:
    return {"r": r, "threshold": threshold, "weighting": weighting_in(weights)}


def _model(
    stack: Observations, ndim: int, loss: LossOption, model: ModelName | None, rank: int | None,
    conditionality: Conditionality, **fields: object,
) -> Model:  # fmt: skip
    ndim, scales, rounding = checked_ndim(ndim, len(stack.labels)), None, rounding_of(stack.delta.dtype)
    rank = None if model is None else checked_rank(model, rank, ndim, len(stack.delta))
    if choose("conditionality", conditionality, get_args(Conditionality)) == "matrix" and model is not None:
        stack, scales = equalised(stack)
    pairs = dataclasses.replace(usable_pairs(stack, loss, np.float64), rounding=np.asarray(rounding))
    fields |= {"model": model, "rank": rank, "conditionality": conditionality, "source_scales": scales}
    return make_model(pairs, labels=stack.labels, sources=stack.sources, ndim=ndim, loss=loss, **fields)


@in_float64
def fit_individual(
    deltas: SourcesLike,
    ndim: int = 2,
    *,
    model: ModelName = "diagonal",
    rank: int | None = None,
    conditionality: Conditionality = "matrix",
    external: ByObject | None = None,
    weights: SourcesLike | None = None,
    loss: LossOption = "stress",
    r: float | None = None,
    threshold: float | None = None,
    level: LevelName = "ratio",
    ties: Ties = "primary",
    degree: int = 2,
    knots: Knots = 2,
    starts: Starts = "auto",
    effort: float = 1,
    solver: SolverOption = None,
    seed: int = 0,
    tol: float | None = None,
    max_steps: int | None = None,
    symmetrize: bool = False,
    progress: bool | None = None,
    mesh: Mesh | None = None,
    checkpoint: FilePath | None = None,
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
    options = SearchOptions.among(locals())
    stack, scaling = read_stack(deltas, weights, symmetrize, require_memory), make_level(level, ties, degree, knots)
    external = checked_external(external, stack.labels, checked_ndim(ndim, len(stack.labels)))
    model = choose("model", model, get_args(ModelName))
    chosen = _model(
        stack,
        ndim,
        loss,
        model,
        rank,
        conditionality,
        level=scaling,
        external=external,
        **_loss_options(r, threshold, weights),
    )
    return cast(IndividualFit, fit_model(chosen, options))


@in_float64
def fit_unfolding(
    rectangle: SourcesLike,
    ndim: int = 2,
    *,
    weights: SourcesLike | None = None,
    model: ModelName | None = None,
    rank: int | None = None,
    conditionality: Conditionality = "matrix",
    loss: LossOption = "stress",
    r: float | None = None,
    threshold: float | None = None,
    starts: Starts = "auto",
    effort: float = 1,
    solver: SolverOption = None,
    seed: int = 0,
    tol: float | None = None,
    max_steps: int | None = None,
    progress: bool | None = None,
    mesh: Mesh | None = None,
    checkpoint: FilePath | None = None,
) -> UnfoldingFit:
    """Place the rows and the columns of `rectangle` (rows, columns) in one space, at ratio level.

    NaN cells are missing and `weights` has the same shape. A stack (m, rows, columns), list or dict
    of rectangles is fitted with `model` ("diagonal" by default), `rank` and `conditionality` as in
    `fit_individual`. `starts` may be a pair (row_config, column_config). The other options are those of
    `fit`.
    """
    options = SearchOptions.among(locals())
    stack, single = read_rectangles(rectangle, weights)
    if single and (model is not None or rank is not None):
        raise InputError("model and rank need a stack of rectangles, but this is a single one")
    model = None if single else model or "diagonal"
    chosen = _model(
        stack, ndim, loss, model, rank, conditionality, level=Level(), **_loss_options(r, threshold, weights)
    )
    return cast(UnfoldingFit, fit_model(chosen, options))
