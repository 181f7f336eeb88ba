"""Pictures. Each function draws on `ax`, or on a new Axes, and returns it."""

from .checks import convergence, eigenvalues, minima, point_stress, scree, shepard
from .landscapes import basins, contours, rho_contours, rho_on_circle, surface
from .maps import comparison, configuration, saliences, unfolding
from .spheres import sphere

__all__ = [
    "basins",
    "comparison",
    "configuration",
    "contours",
    "convergence",
    "eigenvalues",
    "minima",
    "point_stress",
    "rho_contours",
    "rho_on_circle",
    "saliences",
    "scree",
    "shepard",
    "sphere",
    "surface",
    "unfolding",
]
