"""Axes, legends and labels that stay text and do not collide."""

from collections.abc import Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..data.labels import Labels
from ..errors import InputError

# Flat or solid Axes; matplotlib has no types for the second.
Canvas: TypeAlias = Any
# Without these, a label with dollar signs would be typeset as mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
MOST_LABELS = 150
_LONGEST_LABEL = 40
_DIRECTIONS = np.array([(1, 0.6), (-1, 0.6), (1, -0.6), (-1, -0.6), (0, 1), (0, -1), (1, 0), (-1, 0)])


def axes(ax: Axes | None, solid: bool = False) -> Canvas:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot(projection="3d" if solid else None)
    if solid and ax.name != "3d":
        raise InputError("this picture needs an Axes with projection='3d'")
    return ax


def flat_axes(ax: Axes | None) -> Axes:
    return cast(Axes, axes(ax))


def text_of(label: object) -> str:
    text = " ".join(str(label).split())
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def legend(ax: Axes, handles: Sequence[Artist], names: Labels, title: object = None) -> None:
    """Beside the picture, where it hides no point."""
    box = ax.legend(
        handles,
        ["-"] * len(names),
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
        frameon=False,
        fontsize="small",
    )
    for text, name in zip(box.get_texts(), names):
        text.set(text=text_of(name), **PLAIN)
    if title is not None:
        box.set_title(text_of(title))
        box.get_title().set(fontsize="small", **PLAIN)


class _LabelLayout(Artist):
    """Draws nothing, but moves the labels apart just before they are drawn, at any size or zoom."""

    def __init__(self, ax: Canvas, points: np.ndarray, labelled: Sequence[int], texts: list[Any]) -> None:
        super().__init__()
        self.ax, self.points, self.labelled, self.texts = ax, points, labelled, texts
        self.set(zorder=-1, in_layout=False)

    def draw(self, renderer: Any) -> None:
        flat = self.points
        if flat.shape[1] == 3:
            from mpl_toolkits.mplot3d.proj3d import proj_transform

            flat = np.column_stack(proj_transform(*flat.T, self.ax.get_proj())[:2])
        pixels, point = self.ax.transData.transform(flat), renderer.points_to_pixels(1)
        frame = self.ax.bbox.extents
        dots = pixels[: len(pixels) * (len(pixels) <= 2 * MOST_LABELS)]
        taken = np.hstack([dots - 2.5 * point, dots + 2.5 * point])
        reach = np.repeat([4, 11, 20, 32], len(_DIRECTIONS))[:, None] * point
        directions = np.tile(_DIRECTIONS, (4, 1))
        for k, text in zip(self.labelled, self.texts):
            width, height, _ = renderer.get_text_width_height_descent(
                text.get_text() or " ", text.get_fontproperties(), False
            )
            half = np.array([width + 2 * point, max(height, 1.05 * text.get_fontsize() * point) + 2 * point]) / 2
            offsets = directions * reach + np.sign(directions) * half
            low, high = pixels[k] + offsets - half, pixels[k] + offsets + half
            overlaps = ((low[:, None] < taken[:, 2:]) & (high[:, None] > taken[:, :2])).all(axis=2).any(axis=1)
            free = np.flatnonzero(~overlaps & (low >= frame[:2]).all(axis=1) & (high <= frame[2:]).all(axis=1))
            text.set_visible(bool(len(free)))
            if len(free):
                text.xy, text.xyann = tuple(flat[k]), tuple(offsets[free[0]] / point)
                text.arrow_patch.set_visible(bool(free[0] >= len(_DIRECTIONS)))
                taken = np.vstack([taken, np.r_[low[free[0]], high[free[0]]]])


def label_points(
    ax: Canvas, points: np.ndarray, labels: Labels, which: Sequence[int], styles: Sequence[dict[str, Any]] = ()
) -> None:
    """Label the points (n, 2 or 3) at positions `which`, the first of them in `styles` of their own.

    A label for which there is no room is hidden.
    """
    line = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
    style = {"textcoords": "offset points", "ha": "center", "va": "center", "in_layout": False, **PLAIN}
    size = 9 if len(which) <= 50 else 7
    texts = [
        ax.annotate(text_of(labels[k]), tuple(points[k, :2]), (0, 8), arrowprops=line, fontsize=size, **style)
        for k in which
    ]
    for text in texts:
        text.set_zorder(1000)
    for text, own in zip(texts, styles):
        text.set(**own)
    ax.add_artist(_LabelLayout(ax, points, which, texts))
