"""The loss by dimension."""

import dataclasses

import numpy as np

from ..errors import InputError, whole_number
from ..models.building import checked_ndim
from ..models.evaluation import evaluated
from ..models.orientation import principal_rotation
from ..results.fit import Fit
from ..results.record import model_of
from ..runtime.precision import in_float64
from ..runtime.runner import Runner
from ..search.batches import Batch
from ..search.starts import classical_theta
from .spread import REFIT, require_fit


@dataclasses.dataclass(frozen=True, eq=False)
class Scree:
    """dims: 1, 2, ..., k. losses: (k,), never rising. configs: an array (n, dim) for each."""

    dims: np.ndarray
    losses: np.ndarray
    configs: list[np.ndarray] = dataclasses.field(repr=False)


@in_float64
def scree(
    fit: Fit, up_to: int | None = None, *, starts: int = 16, seed: int = 0, progress: bool | None = None
) -> Scree:
    """The lowest loss found for the fit's data and model in 1 to `up_to` dimensions (6, or n − 1).

    Each dimension gets the classical start, the fit itself, `starts` random starts, and the best of
    its neighbours. Empty columns stay empty, so all dimensions run in one batch.
    """
    require_fit(fit, "scree")
    if model_of(fit).anchored:
        raise InputError("scree needs a fit without fixed points, whose dimension is given")
    if not fit.problem.basis.affine:
        raise InputError("scree is not available for a sphere or for penalised unfolding; fit each ndim by itself")
    n, rng, runner = len(fit.config), np.random.default_rng(seed), Runner(progress=progress)
    top = checked_ndim(min(6, n - 1) if up_to is None else up_to, n)
    problem = fit.problem.with_ndim(top)
    batch = Batch(runner, problem)
    masks = np.tri(top)[:, None, None, :]

    def best_by_dimension(candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From starts (top or 1, k, q, top)."""
        candidates = candidates * masks
        ends = batch.run(candidates.reshape(-1, problem.size), REFIT, "scree")
        losses = np.nan_to_num(ends.loss, nan=np.inf).reshape(top, -1)
        return np.asarray(ends.theta).reshape(candidates.shape)[np.arange(top), losses.argmin(axis=1)], losses.min(
            axis=1
        )

    def noise(count: int) -> np.ndarray:
        return np.reshape(
            problem.basis.from_noise(rng.normal(size=(count, problem.size))), (count, problem.size // top, top)
        )

    own = np.pad(fit.theta.reshape(-1, fit.config.shape[1]), ((0, 0), (0, top)))[:, :top]
    given = np.stack([own, np.reshape(evaluated(classical_theta, problem), (-1, top))])
    thetas, losses = best_by_dimension(np.concatenate([given, noise(whole_number("starts", starts, 0))])[None])
    axes = np.array([theta @ principal_rotation(theta) for theta in thetas])
    neighbours = [thetas, np.roll(thetas, 1, axis=0) + 1e-2 * noise(top), np.roll(axes, -1, axis=0)]
    thetas, losses = best_by_dimension(np.stack(neighbours, axis=1))
    configs = []
    for k in range(top):
        if k and losses[k] > losses[k - 1]:
            thetas[k], losses[k] = thetas[k - 1], losses[k - 1]
        config = np.asarray(problem.config_of(thetas[k].ravel()))[:, : k + 1]
        configs.append(config @ principal_rotation(config))
    return Scree(np.arange(1, top + 1), losses, configs)
