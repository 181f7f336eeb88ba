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

    covariances: (n, p, p); infinite along any direction in which the data do not hold a point.
    replicates: the refitted configurations (k, n, p), aligned to `config`; None for the delta method.
    """

    config: np.ndarray
    covariances: np.ndarray
    replicates: np.ndarray | None = None
    # An infinite entry hides both the direction that is free and the variance across it.
    _parts: tuple[np.ndarray, np.ndarray] | None = dataclasses.field(default=None, kw_only=True, repr=False)

    def ellipsoids(self, level: float = 0.95) -> Ellipsoids:
        """Normal confidence regions, each of which covers its point with probability `level`."""
        from scipy.special import gammaincinv

        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, not {level!r}")
        if self._parts is None:
            variances, axes = np.linalg.eigh(self.covariances)
        else:
            bounded, free = self._parts
            above = 2 * np.trace(bounded, axis1=1, axis2=2)[:, None]
            above[above <= 0] = 1
            variances, axes = np.linalg.eigh(bounded + above[:, :, None] * free)
            variances[variances > 0.75 * above] = np.inf
        lengths = np.sqrt(np.maximum(variances, 0) * 2 * gammaincinv(self.config.shape[1] / 2, level))
        return Ellipsoids(self.config, lengths[:, ::-1], axes[:, :, ::-1])


def spread_of(fit: Fit, covariances: np.ndarray, motions: np.ndarray, replicates: np.ndarray | None = None) -> Spread:
    """With no bound along the free `motions` (k, n, p)."""
    if not len(motions):
        return Spread(fit.config, covariances, replicates)
    reach, axes = np.linalg.eigh(np.einsum("kia,kib->iab", motions, motions))
    free = (axes * (reach > 1e-10)[:, None]) @ axes.mT
    across = np.eye(free.shape[1]) - free
    bounded = across @ covariances @ across
    shown = np.where(np.abs(free) > 1e-12, np.copysign(np.inf, free), bounded)
    return Spread(fit.config, shown, replicates, _parts=(bounded, free))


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


def require_pairwise(fit: Fit, name: str) -> None:
    if not fit.problem.pairwise:
        raise InputError(f"{name} is not available for penalised unfolding; jackknife is")
