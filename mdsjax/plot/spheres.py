"""Pictures of points on a circle or a globe."""

from collections.abc import Hashable, Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from numpy.typing import ArrayLike

from ..errors import InputError, choose
from ..results.fit import Fit
from .canvas import label_points
from .maps import configuration, scatter_groups, which_to_label

_PROJECTIONS = ("mollweide", "hammer", "aitoff", "lambert")
# Points within this angle of their middle would be a speck on a map of the world.
_SMALL = np.radians(25)


def angles(config: np.ndarray) -> np.ndarray:
    """Longitude and latitude (n, 2) in radians; the third axis runs through the poles."""
    x, y, z = config.T
    return np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def needs_projection(fit: Fit) -> bool:
    return fit.config.shape[1] == 3 and bool(np.ptp(angles(fit.config), axis=0).max() > 2 * _SMALL)


def sphere(
    fit: Fit,
    ax: Axes | None = None,
    *,
    labels: Iterable[Hashable] | bool | None = None,
    groups: ArrayLike | None = None,
    projection: str = "mollweide",
) -> Axes:
    """A fit with `sphere=`: on its circle, or for a globe by longitude and latitude.

    `projection` is matplotlib's "mollweide", "hammer", "aitoff" or "lambert", for a new Axes. A small part of a globe
    gets plain axes in degrees. `labels` and `groups` are those of `configuration`.
    """
    radius = getattr(fit, "radius", None)
    if radius is None or fit.config.shape[1] > 3:
        raise InputError("sphere draws a result of fit with sphere=, in two or three dimensions")
    if fit.config.shape[1] == 2:
        ax = configuration(fit, ax, labels=labels, groups=groups)
        circle = Circle((0, 0), radius, fill=False, color="0.7", zorder=1)
        (ax.add_patch if np.ptp(fit.config, axis=0).max() > radius else ax.add_artist)(circle)
        ax.autoscale_view()
        return ax
    if ax is None:
        from matplotlib import pyplot

        projection = choose("projection", projection, _PROJECTIONS)
        ax = pyplot.figure(layout="constrained").add_subplot(projection=projection if needs_projection(fit) else None)
    if ax.name == "3d":
        return configuration(fit, ax, labels=labels, groups=groups)
    points = angles(fit.config)
    if ax.name not in _PROJECTIONS:
        points = np.degrees(points)
        ax.set(xlabel="Longitude (°)", ylabel="Latitude (°)", aspect="equal", adjustable="datalim")
        ax.margins(0.1)
    names = fit.labels if labels is None or isinstance(labels, bool) else list(labels)
    if len(names) != len(points):
        raise InputError(f"there are {len(names)} labels for {len(points)} points")
    scatter_groups(ax, points, groups, fit.labels)
    ax.grid(color="0.88")
    ax.tick_params(labelsize=7, labelcolor="0.5")
    if labels is not False:
        label_points(ax, points, names, which_to_label(points, names, labels is not None))
    return ax
