"""The figures of De Leeuw's "Pictures of Stress", for any `analysis.Landscape`."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..analysis import Landscape
from ..solvers.by_name import SolverOption
from .canvas import axes, flat_axes, legend

_COLOURS = {"minimum": "C0", "saddle": "C3", "degenerate": "C1"}
_KINK = "C2"
_FULL_TURN = np.linspace(0, 2 * np.pi, 721)
_CIRCLE = np.stack([np.sin(_FULL_TURN), np.cos(_FULL_TURN)], axis=1)


def _plane(
    ax: Axes, xlim: tuple[float, float] | None, ylim: tuple[float, float] | None, key: Mapping[str, Artist]
) -> Axes:
    ax.set(xlim=xlim, ylim=ylim, xlabel="θ₁", ylabel="θ₂", aspect="equal")
    legend(ax, list(key.values()), list(key))
    return ax


def _dots(ax: Axes, points: np.ndarray, **style: Any) -> Artist:
    return ax.scatter(points[0], points[1], **style)


def contours(
    landscape: Landscape,
    ax: Axes | None = None,
    *,
    xlim: tuple[float, float] = (-2, 2),
    ylim: tuple[float, float] = (-2, 2),
    levels: int = 18,
) -> Axes:
    """Contours of stress, with the stationary points, the best scale on each ray and the non-smooth rays."""
    ax, grid = flat_axes(ax), landscape.grid(xlim, ylim)
    heights = np.unique(np.quantile(grid.stress, np.linspace(0.12, 0.97, levels) ** 2))
    ax.contour(grid.x, grid.y, grid.stress, heights, colors="0.65", linewidths=0.6)
    key: dict[str, Artist] = {
        "best scale": ax.plot(*(landscape.rho(_CIRCLE) * _CIRCLE.T), color="0.2", linewidth=0.8)[0]
    }
    for angle in landscape.rays()[0]:
        key["not smooth"] = ax.axline((0, 0), (np.sin(angle), np.cos(angle)), color=_KINK, linewidth=1)
    for point in landscape.stationary_points():
        key[point.kind] = _dots(ax, np.outer(point.theta, [1, -1]), s=24, color=_COLOURS[point.kind], zorder=3)
    return _plane(ax, xlim, ylim, key)


def surface(
    landscape: Landscape,
    ax: Axes | None = None,
    *,
    xlim: tuple[float, float] = (-2, 2),
    ylim: tuple[float, float] = (-2, 2),
) -> Axes:
    """Stress as a surface, on a three-dimensional Axes."""
    solid, grid = axes(ax, solid=True), landscape.grid(xlim, ylim, 81)
    solid.plot_surface(*np.meshgrid(grid.x, grid.y), grid.stress, cmap="viridis", rcount=81, ccount=81, linewidth=0)
    solid.set(xlabel="θ₁", ylabel="θ₂", zlabel="Stress")
    solid.locator_params(nbins=4)
    solid.view_init(elev=50)
    solid.set_box_aspect(None, zoom=0.9)
    return cast(Axes, solid)


def rho_contours(
    landscape: Landscape,
    ax: Axes | None = None,
    *,
    xlim: tuple[float, float] = (-1.5, 1.5),
    ylim: tuple[float, float] = (-1.5, 1.5),
) -> Axes:
    """Contours of ρ against the unit circle. The highest one that touches it marks the global minimum."""
    ax, grid, rho = flat_axes(ax), landscape.grid(xlim, ylim), landscape.rho(_CIRCLE)
    ax.clabel(ax.contour(grid.x, grid.y, grid.rho, 10, colors="0.6", linewidths=0.6), fontsize="x-small")
    key = {
        "unit circle": ax.plot(*_CIRCLE.T, color="0.1", linewidth=1)[0],
        f"ρ = {rho.max():.4f}": ax.plot(*(_CIRCLE.T * rho.max() / rho), color="C0")[0],
    }
    return _plane(ax, xlim, ylim, key)


def rho_on_circle(landscape: Landscape, ax: Axes | None = None) -> Axes:
    """ρ(sin a, cos a) for a from 0 to π. Its maxima are the minima of stress."""
    ax, circle, key = flat_axes(ax), landscape.circle(), {}
    ax.plot(circle.angles, circle.rho, color="0.1")
    for point in landscape.stationary_points():
        key[point.kind] = ax.axvline(point.angle, color=_COLOURS[point.kind], linewidth=1)
    for angle in landscape.rays()[0]:
        key["not smooth"] = ax.axvline(angle, color=_KINK, linewidth=1)
    ax.set(xlabel="Angle", ylabel="ρ", xlim=(0, np.pi))
    legend(ax, list(key.values()), list(key))
    return ax


def basins(
    landscape: Landscape, ax: Axes | None = None, *, solver: SolverOption = None, starts: ArrayLike | None = None
) -> Axes:
    """Starts (k, 2) coloured by the stationary point that `solver` reaches; see `Landscape.basins`."""
    ax, found, key = flat_axes(ax), landscape.basins(solver, starts), {}
    size = float(np.clip(3e4 / len(found.starts), 2, 20))
    for k, point in enumerate(landscape.stationary_points()):
        own, marker = found.reached == k, "*" if point.kind == "minimum" else "X"
        _dots(ax, found.starts[own].T, s=size, color=f"C{k}", linewidths=0)
        ends = _dots(
            ax,
            np.outer(point.theta, [1, -1]),
            s=110,
            color=f"C{k}",
            marker=marker,
            edgecolors="k",
            linewidths=0.5,
            zorder=3,
        )
        key[f"{point.kind} {point.stress:.4f}: {own.sum()}" + " " * k] = ends
    if (lost := found.reached < 0).any():
        key[f"none: {lost.sum()}"] = _dots(ax, found.starts[lost].T, s=size, color="0.8", linewidths=0)
    return _plane(ax, None, None, key)
