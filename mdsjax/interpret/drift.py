"""The parts of an asymmetric matrix, and drift vectors after Borg and Groenen, "Modern Multidimensional Scaling"."""

import numpy as np

from ..data.checks import check_range
from ..data.dissimilarities import MatrixLike, labelled_square
from ..data.maps import MapLike, labelled_map, rows_for
from ..data.metrics import euclidean
from ..data.numbers import densified
from ..errors import InputError
from ..results.readings import Asymmetry


def asymmetry(matrix: MatrixLike, fit: MapLike | None = None, *, similarities: bool = False) -> Asymmetry:
    """Split `matrix` (n, n), whose rows are "from": `symmetric`, `skew` and its `share`; the diagonal is ignored.

    Given a map, usually of the symmetric part, `drift` has an arrow for each object, in the map's order. It points
    where going is shorter than returning; say if the values are `similarities`.
    """
    square, labels = labelled_square(matrix, "matrix")
    values, config = np.array(densified(square), float), None
    if fit is not None:
        config, own = labelled_map(fit, "fit")
        order = rows_for(own, len(config), labels, len(values), "matrix")
        values, labels = values[np.ix_(order, order)], list(own) if own else labels and [labels[k] for k in order]
    names = labels or range(len(values))
    np.fill_diagonal(values, 0)
    check_range(np.abs(values) if similarities else values, "matrix", lambda i, j: f"({names[i]!r}, {names[j]!r})")
    skew = (values - values.T) / 2
    symmetric = np.where(np.isnan(skew), np.fmax(values, values.T), (values + values.T) / 2)
    if not (total := np.sum(values**2, where=~np.isnan(skew))):
        raise InputError("matrix has no pair that is known both ways and is not zero")
    drift = None
    if config is not None:
        distances = euclidean(config, config)
        pulls = np.nan_to_num(skew if similarities else -skew) / np.where(distances > 0, distances, np.inf)
        drift = (pulls @ config - pulls.sum(axis=1)[:, None] * config) / (len(config) - 1)
    return Asymmetry(symmetric, skew, float(np.nansum(skew**2) / total), drift, list(names))
