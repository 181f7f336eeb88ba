"""How far to trust a fit. Each function takes a result, and runs its refits on all cores."""

from .dimensions import scree
from .linear import covariance, influence
from .resampling import bootstrap, jackknife, permutation_test
from .spread import Spread

__all__ = ["Spread", "bootstrap", "covariance", "influence", "jackknife", "permutation_test", "scree"]
