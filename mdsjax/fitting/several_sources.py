"""`fit_individual` and `fit_unfolding`."""

import dataclasses
import numbers
from typing import Any, Literal, cast, get_args

import numpy as np
from jax.sharding import Mesh

from ..core.levels import Level, make_level
from ..core.losses import LossOption
from ..data.numbers import as_numbers, rounding_of
from ..data.observations import Observations, weighting_in
from ..data.options import (
    Conditionality,
    FilePath,
    Knots,
    LevelName,
    ModelName,
    Ties,
    UnfoldingConditionality,
    UnfoldingLevel,
)
from ..data.restrictions import ByObject, FixedLike, checked_external, fixed_in_rectangle
from ..data.sources import SourcesLike, equalised, read_rectangles, read_stack
from ..errors import InputError, Option, choose
from ..models.building import checked_ndim
from ..models.by_options import make_model
from ..models.individual import checked_rank
from ..models.pairing import usable_pairs
from ..models.plain import Model
from ..models.unfolding import DEFAULT_PENALTY
from ..results.fit import IndividualFit, UnfoldingFit
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64
from ..solvers.by_name import SolverOption
from .pipeline import SearchOptions, fit_model
from .starting import Starts


def _checked_penalty(penalty: object) -> tuple[float, float]:
    values = as_numbers(penalty, "penalty")
    if values.shape != (2,) or not (0 < values[0] <= 1 and 0 <= values[1] < np.inf):
        raise InputError(
            Option("penalty", spelling="penalty"), f" must be λ in (0, 1] and ω of 0 or more, not {penalty!r}"
        )
    return float(values[0]), float(values[1])


def _checked_linearity(linearity: object) -> float:
    if isinstance(linearity, bool) or not isinstance(linearity, numbers.Real) or not 0 <= float(linearity) <= 1:
        raise InputError(Option("linearity", spelling="linearity"), f" must lie from 0 to 1, not {linearity!r}")
    return float(linearity)


def _penalised(stack: Observations, ndim: int, fixed: Any, fields: dict[str, object]) -> Model:
    held = fixed_in_rectangle(fixed, stack.labels, stack.delta.shape[1], ndim)
    pairs = usable_pairs(stack, "stress", np.float64, () if held is None else np.flatnonzero(np.isfinite(held[:, 0])))
    return make_model(pairs, labels=stack.labels, sources=stack.sources, ndim=ndim, loss="stress", fixed=held, **fields)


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
    conditionality: UnfoldingConditionality = "matrix",
    level: UnfoldingLevel = "ratio",
    ties: Literal["primary", "secondary"] = "primary",
    penalty: tuple[float, float] | None = None,
    linearity: float = 0.5,
    fixed: FixedLike | tuple[FixedLike | None, FixedLike | None] | None = None,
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
    """Place the rows and the columns of `rectangle` (rows, columns) in one space; a small value is near.

    NaN cells are missing and `weights` has the same shape. A stack (m, rows, columns), list or dict
    of rectangles is fitted at the ratio level, with `model` ("diagonal" by default), `rank` and
    `conditionality` as in `fit_individual`.

    level, ties: "ratio", "interval", or "ordinal" with "primary" or "secondary" ties.
    conditionality: "row" gives each row its own transformation, as people's ranks or ratings need.
    penalty: (λ, ω) of Busing, Groenen and Heiser's penalised stress; (0.5, 0.5) wherever disparities are fitted.
    linearity: the share of ordinal disparities that is a straight line. It is mdsjax's own remedy against
        degenerate maps; 0 is the published criterion, and 1 the interval level.
    fixed: known coordinates as in `fit`, of rows or columns; or a pair (rows, columns) of such, or None.
    starts: as in `fit`, or a pair (row_config, column_config).

    The other options are those of `fit`. The result adds `indices` and `penalized_stress`.
    """
    options = SearchOptions.among(locals())
    stack, single = read_rectangles(rectangle, weights)
    if single and (model is not None or rank is not None):
        raise InputError("model and rank need a stack of rectangles, but this is a single one")
    conditionality = choose("conditionality", conditionality, get_args(UnfoldingConditionality))
    choose("ties", ties, ("primary", "secondary"))
    scaling = make_level(choose("level", level, get_args(UnfoldingLevel)), ties, 2, 2)
    fields, linearity = _loss_options(r, threshold, weights), _checked_linearity(linearity)
    asked = {"level": level != "ratio", "conditionality": conditionality == "row"}
    asked |= {"penalty": penalty is not None, "fixed": fixed is not None}
    if conditionality != "row" and not any(asked.values()):
        model = None if single else model or "diagonal"
        chosen = _model(stack, ndim, loss, model, rank, conditionality, level=Level(), **fields)
    elif not single or loss != "stress":
        needs = (" needs ", Option("loss", "stress")) if single else (" needs a single rectangle, not a stack",)
        raise InputError(
            "in unfolding, this ", Option(name := max(asked, key=asked.__getitem__), spelling=name), *needs
        )
    else:
        # One ratio for the whole table leaves nothing to penalise.
        plain = not (asked["level"] or asked["conditionality"])
        fields["penalty"] = _checked_penalty(((1, 0) if plain else DEFAULT_PENALTY) if penalty is None else penalty)
        fields |= {"linearity": linearity, "conditionality": conditionality, "level": scaling}
        chosen = _penalised(stack, checked_ndim(ndim, len(stack.labels)), fixed, fields)
    return cast(UnfoldingFit, fit_model(chosen, options))
