"""Data that ship with the library."""

import numpy as np

from ..data.dissimilarities import Dissimilarities

__all__ = ["gruijter"]

_PARTIES = {
    "KVP": [],
    "PvdA": [5.63],
    "VVD": [5.27, 6.72],
    "ARP": [4.60, 5.64, 5.46],
    "CHU": [4.80, 6.22, 4.97, 3.20],
    "CPN": [7.54, 5.12, 8.13, 7.84, 7.80],
    "PSP": [6.73, 4.59, 7.55, 6.73, 7.08, 4.08],
    "BP": [7.18, 7.22, 6.90, 7.28, 6.96, 6.34, 6.88],
    "D66": [6.17, 5.47, 4.67, 6.13, 6.04, 7.42, 6.36, 7.36],
}


def gruijter() -> Dissimilarities:
    """Dissimilarities (9, 9) between Dutch political parties, collected by De Gruijter (1967)."""
    lower = np.array([row + [0.0] * (len(_PARTIES) - len(row)) for row in _PARTIES.values()])
    return Dissimilarities(lower + lower.T, list(_PARTIES))
