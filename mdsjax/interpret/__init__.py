"""Reading a map. Each function takes a result or coordinates, aligns by label, and returns a table."""

from .drift import asymmetry
from .environment import variables
from .procrustes import compare
from .species import species_scores

__all__ = ["asymmetry", "compare", "species_scores", "variables"]
