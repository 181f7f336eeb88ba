"""`classical`: Torgerson's scaling, which ecologists call principal coordinates analysis."""

import warnings
from typing import get_args

import numpy as np

from ..data.features import Features, all_between, subset
from ..data.observations import DeltaLike, Observations, check_usable, observe, symmetric
from ..data.options import Correction
from ..errors import FitWarning, InputError, Option, choose, whole_number
from ..models.orientation import fixed_signs
from ..results.classical import Classical, corrected_squares
from ..results.inner_products import ZERO, cailliez_constant, extreme_pairs, lingoes_constant
from ..runtime.memory import require_memory


def _complete_matrix(data: Observations) -> np.ndarray:
    labels, n = data.labels, len(data.labels)
    require_memory(24 * n * n, "classical scaling", "scale a sample, and place the rest")
    if data.features is not None:
        delta = symmetric(all_between(data.features), "delta", labels, True)
    elif data.form == "list":
        delta = np.where(np.eye(n), 0, np.nan)
        delta[data.ends] = delta[data.ends[::-1]] = data.delta
    else:
        delta = data.delta[0]
    if np.isnan(delta.min()):
        i, j = np.argwhere(np.isnan(delta))[0]
        raise InputError(
            f"classical scaling needs every pair, but ({labels[i]!r}, {labels[j]!r}) is missing; use mdsjax.fit, or "
            "fill the gaps with mdsjax.shortest_paths"
        )
    weights = data.weights
    if weights is not None and np.ptp(weights if data.form == "list" else weights[0][~np.eye(n, dtype=bool)]):
        raise InputError("classical scaling cannot use the weights that these data have; use mdsjax.fit")
    check_usable(Observations(form="square", labels=labels, delta=delta[None]), False)
    return np.asarray(delta, float)


def classical(
    delta: DeltaLike, ndim: int = 2, correction: Correction | None = None, *, symmetrize: bool = False
) -> Classical:
    """Classical scaling (PCoA) of `delta`, in any form that `fit` takes, without weights or missing pairs.

    `correction` makes the dissimilarities Euclidean first: "lingoes" adds a constant to their squares, and "cailliez"
    to the values. The result has `config` (n, ndim), `labels`, `eigenvalues`, `explained`, `goodness_of_fit`,
    `constant`, `place`, `summary`, `to_frame` and `save`. Only the kept axes are computed until more is asked for.
    `symmetrize` averages an asymmetric matrix.
    """
    if correction is not None:
        choose("correction", correction, get_args(Correction))
    data = observe(subset(delta) if isinstance(delta, Features) else delta, None, symmetrize, require_memory)
    if whole_number("ndim", ndim, 1) > len(data.labels):
        raise InputError(Option("ndim", ndim), f" is impossible for {len(data.labels)} objects")
    matrix, constant = _complete_matrix(data), 0.0
    if correction is not None:
        constant = lingoes_constant(matrix**2) if correction == "lingoes" else cailliez_constant(matrix)
    squares = corrected_squares(matrix, correction, constant)
    np.fill_diagonal(squares, 0)
    values, vectors = extreme_pairs(squares, int(ndim))
    if not (positive := values > ZERO * values[0]).all():
        empty = f"only {positive.sum()} of the {ndim} largest eigenvalues are positive, so the other axes are zero"
        warnings.warn(empty, FitWarning, stacklevel=2)
    config = vectors * fixed_signs(vectors) * np.sqrt(np.where(positive, values, 0))
    return Classical(config, correction, constant, data.labels, squares, data.features)
