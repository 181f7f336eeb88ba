"""What is drawn over a map to explain it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import patheffects
from matplotlib.collections import LineCollection
from matplotlib.patches import Polygon

from ..analysis.sensitivity import Ellipsoids
from ..data.graphs import edges_of
from ..data.labels import Labels, positions
from ..errors import InputError
from ..results.readings import Asymmetry, SpeciesScores, Variables
from ..uncertainty.spread import Spread
from .canvas import Canvas

_MOST_SPECIES = 30
_MOST_LEVELS = 20
_HALO = {"path_effects": [patheffects.withStroke(linewidth=2.5, foreground="white")]}
_INK, _SPECIES = "#14306b", "#a63603"


class Mark(NamedTuple):
    """A place to be labelled."""

    place: np.ndarray
    name: object
    style: dict[str, Any]


def _on_axes(values: np.ndarray, dims: list[int], name: str) -> np.ndarray:
    if max(dims) >= values.shape[-1]:
        raise InputError(f"{name} belong to a map of {values.shape[-1]} dimensions, not to this one")
    return values[..., dims]


def arrows(ax: Canvas, tails: np.ndarray, steps: np.ndarray, width: float, **style: Any) -> None:
    """`width` is in points."""
    shape = {"headwidth": 4.5, "headlength": 6, "headaxislength": 5.5, "minlength": 0, "zorder": 4} | style
    ax.quiver(*tails.T, *steps.T, angles="xy", scale_units="xy", scale=1, units="inches", width=width / 72, **shape)


def draw_variables(ax: Canvas, points: np.ndarray, fitted: Variables, dims: list[int]) -> list[Mark]:
    """Arrows of length √r² on one scale, the longest near the edge of the map; and the centroids of factors."""
    names, marks = sorted(fitted.directions, key=lambda name: -fitted.r2[name]), []
    if names:
        steps = _on_axes(np.array([fitted.directions[k] * fitted.r2[k] ** 0.5 for k in names]), dims, "the variables")
        middle = points.mean(axis=0)
        room = np.where(steps > 0, points.max(axis=0) - middle, middle - points.min(axis=0))
        steps *= 0.9 / ((np.abs(steps) / np.maximum(room, 0.3 * room.max())).max() or 1)
        colours = ["0.6" if fitted.p_value[name] > 0.05 else _INK for name in names]
        arrows(ax, np.tile(middle, (len(names), 1)), steps, 1.1, color=colours)
        styles = [{"color": colour, "fontsize": 9, **_HALO} for colour in colours]
        marks = list(map(Mark, middle + steps, names, styles))
    for name, levels in fitted.centroids.items():
        if len(levels) <= _MOST_LEVELS:
            places = _on_axes(np.array(list(levels.values())), dims, "the variables")
            colour = "0.6" if fitted.p_value[name] > 0.05 else _INK
            ax.scatter(*places.T, marker="D", s=30, facecolors="white", edgecolors=colour, zorder=5)
            style = {"color": colour, "fontsize": 8, **_HALO}
            marks += [Mark(place, f"{name}: {level}", style) for place, level in zip(places, levels)]
    return marks


def draw_species(ax: Canvas, scores: SpeciesScores, dims: list[int]) -> tuple[np.ndarray, list[Mark]]:
    """All as crosses, and the most abundant with their names."""
    places = _on_axes(scores.config, dims, "the species")
    present = [k for k in np.argsort(-scores.totals, kind="stable") if scores.totals[k] > 0]
    size = float(np.clip(1500 / len(present), 4, 22))
    ax.scatter(*places[present].T, marker="+", s=size, color=_SPECIES, linewidths=0.7, zorder=3.5)
    style = {"color": _SPECIES, "fontsize": 7, "fontstyle": "italic", **_HALO}
    return places[present], [Mark(places[k], scores.labels[k], style) for k in present[:_MOST_SPECIES]]


def _order(names: Labels, own: Labels, what: str) -> np.ndarray:
    """Where each of `own` stands in the map."""
    if len(names) == len(own) and list(range(len(own))) in (list(own), list(names)):
        return np.arange(len(own)) if set(map(str, own)) != set(map(str, names)) else positions(own, names, what)
    return np.argsort(positions(names, own, what))


def draw_edges(ax: Canvas, points: np.ndarray, names: Labels, graph: object) -> None:
    own, ends = edges_of(graph)
    place = {str(name): k for k, name in enumerate(names)}
    known = all(str(label) in place for label in own)
    lines = points[np.array([place[str(label)] for label in own]) if known else _order(names, own, "edges")][ends]
    style: dict[str, Any] = {"colors": "0.55", "linewidths": float(np.clip(20 / len(ends) ** 0.5, 0.15, 0.9))}
    if points.shape[1] == 3:
        from mpl_toolkits.mplot3d.art3d import Line3DCollection

        ax.add_collection3d(Line3DCollection(lines, **style))
    else:
        ax.add_collection(LineCollection(list(lines), zorder=1, rasterized=len(ends) > 5000, **style))


def draw_drift(ax: Canvas, points: np.ndarray, names: Labels, parts: Asymmetry, dims: list[int]) -> np.ndarray:
    """On one scale, which the picture states. Returns the tips."""
    if parts.drift is None:
        raise InputError("drift needs the map too: mdsjax.interpret.asymmetry(matrix, fit)")
    tails, steps = points[_order(names, parts.labels, "drift")], _on_axes(parts.drift, dims, "the drift vectors")
    longest = np.ptp(points, axis=0).max() * np.clip(0.8 / len(points) ** 0.5, 0.08, 0.18)
    factor = float(f"{longest / (np.linalg.norm(steps, axis=1).max() or longest):.1g}")
    arrows(ax, tails, factor * steps, 1 if len(points) < 100 else 0.5, color="C3")
    ax.set_title(f"Drift × {factor:g}", loc="right", fontsize="small", color="C3")
    return np.asarray(tails + factor * steps)


def _ring(points: np.ndarray, outline: str) -> np.ndarray:
    from scipy.spatial import ConvexHull

    if len(points) < 3:
        return points
    if outline == "hull":
        return (
            np.asarray(points[ConvexHull(points, qhull_options="QJ").vertices])
            if np.ptp(points, axis=0).any()
            else points
        )
    variances, axes = np.linalg.eigh(np.cov(points.T))
    turn = np.linspace(0, 2 * np.pi, 97)
    circle = np.sqrt(-2 * np.log(0.05)) * np.column_stack([np.cos(turn), np.sin(turn)])
    return np.asarray(points.mean(axis=0) + circle * np.sqrt(np.maximum(variances, 0)) @ axes.T)


def draw_outlines(ax: Canvas, members: Sequence[tuple[np.ndarray, Any]], outline: str) -> np.ndarray:
    """Around each group's points, in its colour: the hull, or the ellipse that holds 95% of a normal cloud."""
    rings = [_ring(points, outline) for points, _ in members]
    for ring, (_, colour) in zip(rings, members):
        ax.add_patch(Polygon(ring, facecolor=(*colour[:3], 0.1), edgecolor=colour, linewidth=1, zorder=2))
    return np.vstack(rings)


def draw_ellipses(ax: Canvas, ellipses: Ellipsoids | Spread, dims: list[int]) -> np.ndarray:
    """The shadow of each ellipsoid on the chosen axes, or in three dimensions its principal rings.

    An axis without end is a dotted line.
    """
    ellipses = ellipses.ellipsoids() if hasattr(ellipses, "ellipsoids") else ellipses
    bounded = np.isfinite(ellipses.semi_axes).all(axis=1)
    for centre, sizes, turned in zip(
        *(part[~bounded] for part in (ellipses.centers, ellipses.semi_axes, ellipses.axes))
    ):
        for direction in turned.T[np.isinf(sizes)][:, dims] if len(dims) == 2 else ():
            if direction.any():
                ahead = centre[dims] + 1e-3 * np.ptp(ellipses.centers) * direction
                ax.axline(centre[dims], ahead, color="C1", linewidth=0.7, linestyle=":")
    arms = (ellipses.axes[bounded] * ellipses.semi_axes[bounded, None])[:, dims]
    directions, lengths, _ = np.linalg.svd(arms, full_matrices=False)
    arms, centres = directions * lengths[:, None], ellipses.centers[bounded][:, None, dims]
    turn = np.linspace(0, 2 * np.pi, 49)
    circle = np.stack([np.cos(turn), np.sin(turn)], axis=1)
    style: dict[str, Any] = {"colors": "C1", "linewidths": 1 if len(arms) < 200 else 0.3}
    if len(dims) == 1:
        rings = np.pad(centres + arms * [[-1], [1]], ((0, 0), (0, 0), (0, 1)))
        ax.add_collection(LineCollection(list(rings), **style | {"linewidths": 8, "alpha": 0.4}))
    elif len(dims) == 2:
        rings = centres + circle @ arms.mT
        ax.add_collection(LineCollection(list(rings), **style))
    else:
        from mpl_toolkits.mplot3d.art3d import Line3DCollection

        rings = np.concatenate([centres + circle @ arms[:, :, pair].mT for pair in ([0, 1], [0, 2], [1, 2])])
        ax.add_collection3d(Line3DCollection(rings, **style | {"linewidths": 0.5}))
    return rings.reshape(-1, rings.shape[-1])
