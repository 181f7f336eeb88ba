"""What `--plot` draws."""

import argparse
from collections.abc import Callable
from pathlib import Path

from ..results.fit import Fit


def draw(args: argparse.Namespace, result: Fit, path: Path) -> None:
    from matplotlib.figure import Figure

    from .. import plot

    figure = Figure(figsize=(7, 6), layout="constrained")
    picture: Callable[..., object] = plot.unfolding if args.unfolding else plot.configuration
    picture(result, ax=figure.add_subplot(projection="3d" if args.ndim == 3 else None))
    figure.savefig(path, dpi=150, format=Path(args.plot).suffix[1:])
