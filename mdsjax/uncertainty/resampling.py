"""Refitting with objects left out, sources redrawn, or dissimilarities shuffled."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..analysis import procrustes
from ..core.arrays import Array
from ..core.pairs import ListedPairs
from ..core.problem import Problem
from ..errors import InputError, whole_number
from ..models.evaluation import evaluated
from ..results.fit import Fit, IndividualFit
from ..results.record import model_of
from ..runtime.blas import one_blas_thread
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64
from ..runtime.runner import Runner
from ..runtime.trees import take, to_numpy
from ..search.batches import Batch, pass_cost
from ..search.starts import classical_theta
from ..solvers.driver import Solution, Stop
from .freedom import free_motions
from .spread import REFIT, Spread, require_fit, require_pairwise, spread_of, warn_unfinished


@dataclasses.dataclass(frozen=True, eq=False)
class PermutationTest:
    """loss: of the data. null_losses: (count,), of the shuffled data. p_value: the share at or below it."""

    loss: float
    null_losses: np.ndarray = dataclasses.field(repr=False)
    p_value: float


def _listed(fit: Fit) -> ListedPairs:
    require_memory(150 * fit.problem.pairs.count, "listing all pairs", "fit fewer objects")
    return to_numpy(fit.problem.pairs.as_list())


def _refits(
    fit: Fit,
    variant: Callable[[int], tuple[ListedPairs, Array]],
    count: int,
    stop: Stop,
    label: str,
    progress: bool | None,
) -> Solution:
    """A run for each of `count` variants of the pairs, from the start that comes with it."""
    runner, problem = Runner(progress=progress), fit.problem

    def work(chunk: np.ndarray, _: object) -> Solution:
        pairs, theta = variant(int(chunk[0]))
        return Batch(Runner(progress=False), evaluated(type(problem).with_pairs, problem, pairs), threads=False).run(
            theta[None], stop
        )

    with one_blas_thread():
        ends = runner.collect(work, np.arange(count), 1, pass_cost(problem), label)
    warn_unfinished(ends.converged, 5)
    return ends


def _common_spaces(problem: Problem, thetas: Array, weights: np.ndarray) -> np.ndarray:
    return np.array([problem.basis.common_space(t, problem.config_of(t), w) for t, w in zip(thetas, weights)])


@in_float64
def jackknife(fit: Fit, *, progress: bool | None = None) -> Spread:
    """Refit without each object in turn, from the fit itself. In `replicates` (n, n, p) that object is NaN."""
    require_fit(fit, "jackknife", single=False)
    n, problem, pairs = len(fit.config), fit.problem, _listed(fit)
    if n < problem.ndim + 3:
        raise InputError(f"a jackknife in {problem.ndim} dimensions needs at least {problem.ndim + 3} objects")
    require_memory(40 * n * fit.config.size, "the jackknife's replicates", "use covariance")

    def without(left_out: int) -> tuple[ListedPairs, Array]:
        return pairs.reweighted(np.arange(pairs.sources * n) % n != left_out), fit.theta

    ends = _refits(fit, without, n, REFIT, "jackknife", progress)
    configs = _common_spaces(problem, ends.theta, np.ones((n, pairs.sources)))
    if not model_of(fit).anchored:
        # A map with its mirror image through the origin has its centroid there, and so is only turned.
        sides = (1,) if model_of(fit).centred else (1, -1)
        moved, target = (np.concatenate([side * x for side in sides], axis=-2) for x in (configs, fit.config))
        configs = procrustes(moved, target, weights=np.tile(1 - np.eye(n), len(sides)))[:, :n]
    configs[np.arange(n), np.arange(n)] = np.nan
    deviations = np.nan_to_num(configs - np.nanmean(configs, axis=0))
    return spread_of(
        fit, np.einsum("kia,kib->iab", deviations, deviations) * (n - 2) / (n - 1), free_motions(fit), configs
    )


@in_float64
def bootstrap(fit: IndividualFit, count: int = 200, *, seed: int = 0, progress: bool | None = None) -> Spread:
    """Redraw the sources with replacement `count` times and refit the common space: `replicates` (count, n, p).

    An object that no drawn source saw stays where it was.
    """
    require_fit(fit, "bootstrap", single=False)
    m, count = len(model_of(fit).sources or ()), whole_number("count", count, 2)
    if m < 2:
        raise InputError("bootstrap redraws sources, so it needs a result of fit_individual; try jackknife")
    pairs, roots = _listed(fit), np.sqrt(np.random.default_rng(seed).multinomial(m, np.full(m, 1 / m), count))
    ends = _refits(
        fit, lambda k: (pairs.reweighted(np.repeat(roots[k], pairs.n)), fit.theta), count, REFIT, "bootstrap", progress
    )
    configs = procrustes(_common_spaces(fit.problem, ends.theta, roots), fit.config)
    deviations = configs - configs.mean(axis=0)
    return Spread(fit.config, np.einsum("kia,kib->iab", deviations, deviations) / (count - 1), configs)


@in_float64
def permutation_test(fit: Fit, count: int = 199, *, seed: int = 0, progress: bool | None = None) -> PermutationTest:
    """Is the loss lower than that of the same dissimilarities shuffled over the observed pairs?

    For a fair comparison the data too are refitted from the classical start alone.
    """
    require_fit(fit, "permutation_test")
    require_pairwise(fit, "permutation_test")
    if model_of(fit).anchored:
        raise InputError("permutation_test needs a fit without fixed points")
    listed = _listed(fit)
    pairs = ListedPairs(*take(listed.listing(), listed.weights > 0), **listed.shared_fields())

    def shuffled(draw: int) -> tuple[ListedPairs, Array]:
        """Draw 0 is the data as they are. The pairs move and delta stays, so that it stays sorted."""
        order = np.random.default_rng([seed, draw]).permutation(pairs.count) if draw else slice(None)
        weights = pairs.weights if model_of(fit).weighting else pairs.weights[order]
        moved = dataclasses.replace(pairs, first=pairs.first[order], second=pairs.second[order], weights=weights)
        whole = dataclasses.replace(fit.problem, pairs=dataclasses.replace(moved, scalable=False))
        return moved, evaluated(classical_theta, whole)

    draws = whole_number("count", count, 1) + 1
    losses = _refits(fit, shuffled, draws, REFIT._replace(tol=1e-6), "permutations", progress).loss
    return PermutationTest(float(losses[0]), np.asarray(losses[1:]), float(np.mean(losses <= losses[0])))
