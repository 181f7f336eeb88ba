"""What `--plot` draws."""

import argparse
from pathlib import Path

from ..errors import InputError
from .study import Study


def draw(args: argparse.Namespace, found: Study, path: Path) -> None:
    from matplotlib.figure import Figure

    from .. import plot
    from ..plot.spheres import needs_projection

    result, readings = found.result, found.readings
    layers = {"variables": readings.get("variables"), "species": readings.get("species")}
    layers |= {"drift": readings.get("asymmetry"), "outline": found.groups and (args.outline or "hull")}
    ndim = result.config.shape[1]
    layers = {name: layer for name, layer in layers.items() if layer and layer != "none" and ndim > 1}
    figure, picture = Figure(figsize=(7, 6), layout="constrained"), args.picture or "map"
    globe = bool(args.sphere) and picture == "map" and ndim <= 3
    solid = "3d" if ndim == 3 and picture == "map" and not layers else None
    ax = figure.add_subplot(projection=("mollweide" if needs_projection(result) else None) if globe else solid)
    if picture == "comparison":
        if "comparison" not in readings:
            raise InputError("there is no comparison to draw")
        plot.comparison(readings["comparison"], ax)
    elif picture != "map" or args.unfolding:
        getattr(plot, "unfolding" if picture == "map" else picture)(result, ax)
    else:
        if globe:
            plot.sphere(result, ax, groups=found.groups)
        else:
            plot.configuration(result, ax, groups=found.groups, edges=found.graph, **layers)
        if found.groups and (legend := ax.get_legend()):
            legend.set_title(args.groups)
            legend.get_title().set(fontsize="small", parse_math=False)
    figure.savefig(path, dpi=150, format=Path(args.plot).suffix[1:])
