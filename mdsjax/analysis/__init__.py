"""Tools to study a solution or a loss. They run on the host in float64 and return NumPy values."""

from .alignment import procrustes
from .canonical import canonical_form, sstress_in_plane, sstress_two_terms
from .certificate import full_dimensional, lower_bound
from .coincidence import directional_derivative
from .diagnosis import Diagnosis, diagnose
from .inverse import inverse_mds, sample_inverse
from .landscape import Landscape
from .sensitivity import Ellipsoids, sensitivity

__all__ = [
    "Diagnosis",
    "Ellipsoids",
    "Landscape",
    "canonical_form",
    "diagnose",
    "directional_derivative",
    "full_dimensional",
    "inverse_mds",
    "lower_bound",
    "procrustes",
    "sample_inverse",
    "sensitivity",
    "sstress_in_plane",
    "sstress_two_terms",
]
