"""Where the columns of a table of counts lie in the map of its rows, as by vegan's wascores."""

import numpy as np
from numpy.typing import ArrayLike

from ..data.features import Features, blocks, check_rows, recipe_of
from ..data.maps import MapLike, labelled_map, rows_for
from ..data.numbers import Sparse
from ..errors import InputError
from ..results.readings import SpeciesScores


def _mean_and_variance(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = np.average(points, axis=0, weights=weights)
    return mean, np.average((points - mean) ** 2, axis=0, weights=weights)


def species_scores(fit: MapLike, table: ArrayLike | Sparse | Features, expand: bool = False) -> SpeciesScores:
    """Each column of `table` (n, species) at the mean of the samples, weighted by its counts: `config` and `labels`.

    `Features` count after their transformation. `expand` gives the scores the weighted spread of the samples along each
    axis, as metaMDS does.
    """
    config, labels = labelled_map(fit, "fit")
    features = table if isinstance(table, Features) else Features(table)
    check_rows(features, "euclidean", transformed=True)
    n, width = features.X.shape
    # A row that is not in the map gets no weight.
    points = np.zeros((n, config.shape[1] + 1))
    points[rows_for(labels, len(config), features.labels, n, "table")] = np.column_stack([config, np.ones(len(config))])
    sums, row_totals, at = np.zeros((width, points.shape[1])), np.zeros(n), 0
    for rows in map(recipe_of(features).transformed, blocks(features)):
        part = slice(at, at := at + len(rows))
        sums += rows.T @ points[part]
        row_totals[part] = rows.sum(axis=1) * points[part, -1]
    totals = sums[:, -1]
    if not (present := totals > 0).any():
        raise InputError("table holds nothing but zeros")
    scores = sums[:, :-1] / np.where(present, totals, np.nan)[:, None]
    middle, spread = _mean_and_variance(points[:, :-1], row_totals)
    shrunk = _mean_and_variance(scores[present], totals[present])[1]
    shrinkage = np.divide(shrunk, spread, out=np.ones_like(spread), where=shrunk > 0)
    scores = middle + (scores - middle) / np.sqrt(shrinkage) if expand else scores
    return SpeciesScores(scores, list(features.columns or range(width)), totals, shrinkage, bool(expand))
