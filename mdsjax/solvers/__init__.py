"""Solvers: frozen values with `init` and `step`, run by `mdsjax.solve`. Subclass `Solver` to add one."""

from .base import Solver, State
from .driver import Status
from .lbfgs import LBFGS
from .majorization import Majorization
from .majorized_newton import MajorizedNewton
from .newton import Hybrid, Newton
from .optax_adapter import Optax
from .plane_search import PlaneSearch
from .scalar_majorization import ScalarMajorization
from .sphere_majorization import SphereMajorization
from .sweep import Sweep
from .trust_region import TrustRegion

__all__ = [
    "LBFGS",
    "Hybrid",
    "Majorization",
    "MajorizedNewton",
    "Newton",
    "Optax",
    "PlaneSearch",
    "ScalarMajorization",
    "Solver",
    "SphereMajorization",
    "State",
    "Status",
    "Sweep",
    "TrustRegion",
]
