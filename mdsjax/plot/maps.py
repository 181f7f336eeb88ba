"""Pictures of points."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, cast, get_args

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..analysis.sensitivity import Ellipsoids
from ..data.labels import Labels, frame_labels, positions
from ..data.maps import rows_for
from ..data.numbers import HasConfig, as_numbers
from ..data.options import Outline
from ..errors import InputError, choose
from ..results.classical import Classical, shares_at_hand
from ..results.fit import IndividualFit, UnfoldingFit
from ..results.readings import Asymmetry, Comparison, SpeciesScores, Variables
from ..uncertainty.spread import Spread
from .canvas import MOST_LABELS, Canvas, axes, label_points, legend
from .overlays import arrows, draw_drift, draw_edges, draw_ellipses, draw_outlines, draw_species, draw_variables

_MOST_GROUPS = 20
_MOST_NUMBERED = 50


def _chosen_dims(dims: Sequence[int] | None, ndim: int, ax: Axes | None) -> list[int]:
    if dims is None:
        solid = ndim == 3 if ax is None else ax.name == "3d"
        return list(range(min(ndim, 3 if solid else 2)))
    if not 1 <= len(dims) <= 3 or not all(0 <= dim < ndim for dim in dims):
        raise InputError(f"dims must be one to three positions from 0 to {ndim - 1}, not {dims!r}")
    return list(dims)


def which_to_label(points: np.ndarray, names: Labels, asked: bool) -> list[int]:
    """All of a small map; of a large one with real labels, points spread far apart."""
    n = len(points)
    if not asked and n > _MOST_NUMBERED and list(names[:_MOST_NUMBERED]) == list(range(_MOST_NUMBERED)):
        return []
    if n <= MOST_LABELS:
        return list(range(n))
    chosen, gaps = [], np.linalg.norm(points - points.mean(axis=0), axis=1)
    for _ in range(MOST_LABELS if asked else 40):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return list(dict.fromkeys(chosen))


def scatter_groups(
    ax: Canvas, points: np.ndarray, groups: ArrayLike | None, names: Labels
) -> list[tuple[np.ndarray, Any]]:
    """Returns the points and the colour of each group."""
    n = len(points)
    style = {"s": float(np.clip(6000 / n, 1.5, 28)), "linewidths": 0, "rasterized": n > 2000, "zorder": 3}
    if groups is None:
        ax.scatter(*points.T, **style)
        return []
    own, title = frame_labels(groups)[0], getattr(groups, "name", None)
    groups = np.asarray(groups)
    if (
        own is not None
        and groups.ndim == 1
        and set(map(str, own)) & set(map(str, names))
        and list(names) != list(range(n))
    ):
        groups, own = groups[rows_for(names, n, own, len(own), "groups")], None
    if groups.shape != (n,):
        raise InputError(f"groups must have one entry for each of the {n} points, not shape {groups.shape}")
    if own is not None and set(map(str, own)) == set(map(str, names)):
        groups = groups[positions(names, own, "groups")]
    numeric = groups.dtype.kind in "iuf"
    kinds, member = np.unique(groups if numeric else groups.astype(str), return_inverse=True)
    if numeric and len(kinds) > _MOST_GROUPS:
        ax.figure.colorbar(ax.scatter(*points.T, c=groups, **style), ax=ax)
        return []
    colours = matplotlib.colormaps["tab10" if len(kinds) <= 10 else "tab20"](np.arange(len(kinds)) % _MOST_GROUPS)
    ax.scatter(*points.T, c=colours[member], **style)
    if len(kinds) <= _MOST_GROUPS:
        legend(
            ax,
            [matplotlib.lines.Line2D([], [], marker="o", linestyle="", color=c) for c in colours],
            kinds.tolist(),
            title,
        )
    return [(points[member == k], colour) for k, colour in enumerate(colours)]


def _frame(ax: Canvas, extent: np.ndarray, dims: list[int]) -> None:
    for name, dim in zip("xyz", dims):
        getattr(ax, f"set_{name}label")(f"Dimension {dim + 1}")
    if len(dims) == 3:
        middle, half = (extent.max(axis=0) + extent.min(axis=0)) / 2, 0.55 * np.ptp(extent, axis=0).max() or 1
        ax.set(**{f"{name}lim": (at - half, at + half) for name, at in zip("xyz", middle)})
        ax.set_box_aspect((1, 1, 1), zoom=0.9)
        return
    ax.update_datalim(extent)
    ax.margins(0.1)
    ax.autoscale_view()
    if len(dims) == 2:
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.axhline(0, color="0.8", linewidth=0.8, zorder=1)
        ax.set(yticks=[], ylim=(-1, 1))


def _points(config: ArrayLike, dims: Sequence[int] | None, ax: Axes | None) -> tuple[Canvas, np.ndarray, list[int]]:
    config = np.asarray(as_numbers(config, "the configuration"), float)
    if config.ndim != 2 or not config.size or not np.isfinite(config).all():
        raise InputError(f"the configuration must be a finite array (n, p), not one of shape {config.shape}")
    chosen = _chosen_dims(dims, config.shape[1], ax)
    return axes(ax, len(chosen) == 3), np.pad(config[:, chosen], ((0, 0), (0, int(len(chosen) == 1)))), chosen


def configuration(
    fit: HasConfig | ArrayLike,
    ax: Axes | None = None,
    *,
    labels: Iterable[Hashable] | bool | None = None,
    groups: ArrayLike | None = None,
    ellipses: Ellipsoids | Spread | None = None,
    dims: Sequence[int] | None = None,
    outline: Outline | None = None,
    variables: Variables | None = None,
    species: SpeciesScores | None = None,
    edges: object = None,
    drift: Asymmetry | None = None,
) -> Axes:
    """The map of a result or of an array (n, p), with equal axes, in one, two or three dimensions.

    labels: n names, True, or False; by default as many of the result's as are legible.
    groups: n values that choose the colours.
    ellipses: from `analysis.sensitivity`, or an `uncertainty.Spread` (95%) or its `ellipsoids`.
    dims: which axes to show, counted from 0.
    outline: "hull" around each of the `groups`, or the "ellipse" that would hold 95% of a normal cloud.
    variables, species, drift: results of `interpret.variables` (grey where p > 0.05), `species_scores` and `asymmetry`.
    edges: a graph as `shortest_paths` takes it, or the result of that.
    """
    if flat := any(layer is not None for layer in (outline, variables, species, drift)):
        dims = (0, 1) if dims is None else dims
        if len(dims) != 2 or np.shape(fit.config if isinstance(fit, HasConfig) else fit)[1:] < (2,):
            raise InputError("outline, variables, species and drift are drawn on two axes of a map")
    ax, points, chosen = _points(fit.config if isinstance(fit, HasConfig) else fit, dims, ax)
    own = getattr(fit, "labels", None) or frame_labels(fit)[0] or range(len(points))
    names = own if labels is None or isinstance(labels, bool) else list(labels)
    if len(names) != len(points):
        raise InputError(f"there are {len(names)} labels for {len(points)} points")
    members, extent = scatter_groups(ax, points, groups, own), [points]
    marks = [] if variables is None else draw_variables(ax, points, variables, chosen)
    if outline is not None:
        if not members:
            raise InputError(f"outline needs groups, and at most {_MOST_GROUPS} of them if they are numbers")
        extent.append(draw_outlines(ax, members, choose("outline", outline, get_args(Outline))))
    if species is not None:
        places, named = draw_species(ax, species, chosen)
        extent, marks = [*extent, places], marks + named
    if edges is not None:
        draw_edges(ax, points, own, edges)
    extent += [] if drift is None else [draw_drift(ax, points, own, drift, chosen)]
    extent += [] if ellipses is None else [draw_ellipses(ax, ellipses, chosen)]
    _frame(ax, np.vstack(extent + [mark.place for mark in marks]), chosen)
    if isinstance(fit, Classical):
        shares, whole = shares_at_hand(fit)
        for name, dim in zip("xyz", chosen):
            getattr(ax, f"set_{name}label")(f"PCo {dim + 1} ({shares[dim]:.1%}{' of the trace' * ('trace' in whole)})")
    crowded = (flat or edges is not None) and labels is None and len(points) > _MOST_NUMBERED
    which = [] if labels is False or crowded else which_to_label(points, names, labels is not None)
    if which or marks:
        first = [*range(len(points), len(points) + len(marks))]
        everything, texts = np.vstack([points, *(mark.place for mark in marks)]), [*names, *(m.name for m in marks)]
        label_points(ax, everything, texts, first + which, [mark.style for mark in marks])
    return cast(Axes, ax)


def comparison(result: Comparison, ax: Axes | None = None, *, dims: Sequence[int] | None = None) -> Axes:
    """The result of `interpret.compare`: an arrow from each object's place in the second map to that in the first."""
    if not hasattr(result, "aligned"):
        raise InputError("comparison draws the result of mdsjax.interpret.compare")
    ax, points, chosen = _points(result.target, range(min(result.target.shape[1], 2)) if dims is None else dims, ax)
    if len(chosen) == 3:
        raise InputError("a comparison is drawn on one or two axes")
    others, n = _points(result.aligned, chosen, ax)[1], len(points)
    arrows(ax, others, points - others, 0.8 if n < 100 else 0.35, color="0.5", zorder=2)
    size = float(np.clip(4000 / n, 1.5, 24))
    first = ax.scatter(*points.T, s=size, linewidths=0, zorder=3)
    second = ax.scatter(*others.T, s=size, facecolors="none", edgecolors="C1", linewidths=0.7, zorder=3)
    legend(ax, [first, second], ["first", "second"])
    _frame(ax, np.vstack([points, others]), chosen)
    ax.set_title(f"Procrustes r = {result.correlation:.3f}" + f", p = {result.p_value:.3g}" * bool(result.permutations))
    worst = np.argsort(-result.residuals, kind="stable")[: n if n <= _MOST_NUMBERED else 10]
    label_points(ax, points, result.labels, worst.tolist())
    return cast(Axes, ax)


def unfolding(fit: UnfoldingFit, ax: Axes | None = None, *, dims: Sequence[int] | None = None) -> Axes:
    """The rows and the columns of a result of `fit_unfolding` in one map. Rows are labelled if few."""
    if not hasattr(fit, "row_config"):
        raise InputError("unfolding draws a result of fit_unfolding")
    ax, points, chosen = _points(fit.config, dims, ax)
    rows = len(fit.row_config)
    size = float(np.clip(4000 / rows, 1.5, 20))
    handles = [
        ax.scatter(*points[:rows].T, s=size, color="0.55", linewidths=0, rasterized=rows > 2000),
        ax.scatter(
            *points[rows:].T,
            s=float(np.clip(4000 / (len(points) - rows), 3, 45)),
            color="C3",
            marker="^",
            zorder=3,
        ),
    ]
    legend(ax, handles, ["rows", "columns"])
    _frame(ax, points, chosen)
    columns = [rows + k for k in which_to_label(points[rows:], fit.column_labels, False)]
    label_points(ax, points, fit.labels, columns + list(range(rows * (rows <= 30))))
    return cast(Axes, ax)


def saliences(fit: IndividualFit, ax: Axes | None = None, *, dims: Sequence[int] | None = None) -> Axes:
    """Each source of an individual-differences fit as a ray to its saliences (sources, ndim)."""
    if getattr(fit, "transforms", None) is None:
        raise InputError("saliences draws a result with several sources, as from fit_individual")
    ax, points, chosen = _points(fit.saliences, dims, ax)
    rays = np.stack([0 * points, points, np.nan * points], axis=1).reshape(-1, points.shape[1])
    ax.plot(*rays.T, color="0.85", linewidth=0.7, zorder=1)
    scatter_groups(ax, points, None, fit.sources)
    _frame(ax, np.vstack([points, 0 * points]), chosen)
    for name, dim in zip("xyz", chosen):
        getattr(ax, f"set_{name}label")(f"Salience of dimension {dim + 1}")
    label_points(ax, points, fit.sources, which_to_label(points, fit.sources, False))
    return cast(Axes, ax)
