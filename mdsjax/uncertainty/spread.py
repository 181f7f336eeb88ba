"""What the functions of this package share."""

import dataclasses
import warnings

import numpy as np

from ..analysis import Ellipsoids
from ..core.arrays import Array
from ..errors import FitWarning, InputError
from ..results.fit import Fit
from ..results.record import model_of
from ..solvers.driver import Stop

REFIT = Stop(np.float64(1e-7), np.int32(3000))


@dataclasses.dataclass(frozen=True, eq=False)
class Spread:
    """The uncertainty of each point of `config` (n, p).

    covariances: (n, p, p).
    replicates: the refitted configurations (k, n, p), aligned to `config`; None for the delta method.
    """

    config: np.ndarray
    covariances: np.ndarray
    replicates: np.ndarray | None = None

    def ellipsoids(self, level: float = 0.95) -> Ellipsoids:
        """Normal confidence regions, each of which covers its point with probability `level`."""
        from scipy.special import gammaincinv

        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, not {level!r}")
        variances, axes = np.linalg.eigh(self.covariances)
        lengths = np.sqrt(np.maximum(variances, 0) * 2 * gammaincinv(self.config.shape[1] / 2, level))
        return Ellipsoids(self.config, lengths[:, ::-1], axes[:, :, ::-1])


def require_fit(fit: Fit, name: str, single: bool = True) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"{name} takes the result of mdsjax.fit, not {type(fit).__name__}")
    if fit.landmarks is not None:
        raise InputError(f"{name} needs a fit of all the objects, not one with landmarks")
    if single and model_of(fit).stacked:
        raise InputError(f"{name} needs a single matrix; for several sources use bootstrap")


def warn_unfinished(converged: Array, stacklevel: int) -> None:
    if not converged.all():
        warnings.warn(f"{np.sum(~converged)} of {len(converged)} refits have not converged", FitWarning, stacklevel)
