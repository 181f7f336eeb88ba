"""Figures that show whether an unfolding is degenerate, after Busing, Groenen and Heiser. NaN marks a missing cell."""

import numpy as np

from ..data.metrics import euclidean

_MOST_POINTS = 1000


def _mean_within(points: np.ndarray) -> float:
    points = points[:: -(-len(points) // _MOST_POINTS)]
    return float(euclidean(points, points).sum() / (len(points) * (len(points) - 1)))


def _ranks(rows: np.ndarray) -> np.ndarray:
    """Ties get their mean rank. Importing SciPy's statistics would take longer than most fits."""
    order, count = np.argsort(rows, axis=1), np.arange(rows.shape[1])
    steps = np.diff(np.take_along_axis(rows, order, axis=1), prepend=np.nan, append=np.nan) != 0
    first = np.maximum.accumulate(np.where(steps[:, :-1], count, 0), axis=1)
    last = np.minimum.accumulate(np.where(steps[:, 1:], count, len(count))[:, ::-1], axis=1)[:, ::-1]
    return np.where(np.isnan(rows), np.nan, np.take_along_axis((first + last) / 2, np.argsort(order, axis=1), axis=1))


def _mean(values: np.ndarray) -> float:
    """Of the rows for which a figure is defined."""
    return float(values[np.isfinite(values)].mean()) if np.isfinite(values).any() else np.nan


@np.errstate(all="ignore")
def indices(rows: np.ndarray, columns: np.ndarray, delta: np.ndarray, disparities: np.ndarray) -> dict[str, float]:
    """For one map of a table (rows, columns)."""
    everything = euclidean(rows, columns)
    among, across, mixed = np.log([_mean_within(rows), _mean_within(columns), everything.mean()])
    used = ~np.isnan(delta).all(axis=1)
    delta, distances, disparities = (
        np.where(np.isnan(delta), np.nan, x)[used] for x in (delta, everything, disparities)
    )
    a, b = (ranks - np.nanmean(ranks, axis=1, keepdims=True) for ranks in map(_ranks, (delta, distances)))
    nearest = np.take_along_axis(delta, np.nanargmin(distances, axis=1)[:, None], axis=1)[:, 0]
    return {
        "intermixedness": float((among - mixed) ** 2 + (across - mixed) ** 2 + (among - across) ** 2),
        "spearman": _mean(np.nansum(a * b, axis=1) / np.sqrt(np.nansum(a * a, axis=1) * np.nansum(b * b, axis=1))),
        "variation_distances": _mean(np.nanstd(distances, axis=1) / np.nanmean(distances, axis=1)),
        "variation_disparities": _mean(np.nanstd(disparities, axis=1) / np.nanmean(disparities, axis=1)),
        "first_choices": _mean(nearest == np.nanmin(delta, axis=1)),
    }


@np.errstate(all="ignore")
def penalized_stress(
    distances: np.ndarray, disparities: np.ndarray, weights: np.ndarray, groups: int, penalty: tuple[float, float]
) -> float:
    """The published criterion, with the disparities at a mean square of one."""
    d, gamma, w = (np.nan_to_num(x).reshape(groups, -1) for x in (distances, disparities, weights))
    excess = w.sum(axis=1) * np.sum(w * gamma**2, axis=1) / np.sum(w * gamma, axis=1) ** 2 - 1
    stress = np.sum(w * (gamma - d) ** 2) / np.sum(w * gamma**2)
    return float(np.sqrt(stress ** penalty[0] * np.sum(1 + penalty[1] / excess)))
