"""Refitting with objects left out, sources redrawn, or dissimilarities shuffled."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from ..analysis import procrustes
from ..core.arrays import Array
from ..core.pairs import ListedPairs
from ..core.problem import Problem
from ..errors import InputError, whole_number
from ..results.fit import Fit, IndividualFit
from ..results.record import model_of
from ..runtime.memory import require_memory
from ..runtime.precision import in_float64
from ..runtime.runner import Runner
from ..runtime.trees import jit, take
from ..search.batches import pass_cost
from ..search.starts import classical_start
from ..solvers import LBFGS
from ..solvers.driver import Solution, drive
from .spread import REFIT, Spread, require_fit, warn_unfinished


@dataclasses.dataclass(frozen=True, eq=False)
class PermutationTest:
    """loss: of the data. null_losses: (count,), of the shuffled data. p_value: the share at or below it."""

    loss: float
    null_losses: np.ndarray = dataclasses.field(repr=False)
    p_value: float


def _listed(fit: Fit) -> Problem:
    problem = fit.problem
    require_memory(150 * problem.pairs.count, "listing all pairs", "fit fewer objects")
    return dataclasses.replace(problem, pairs=problem.pairs.as_list())


def _refit(problem: Problem, theta: Array, factor: Array) -> Solution:
    return drive(LBFGS(), problem.with_pairs(problem.pairs.as_list().reweighted(factor)), theta, REFIT)


@jit
def _without_object(shared: tuple[Problem, Array], left_out: Array) -> tuple[Array, Array]:
    problem = shared[0]
    sources = jnp.ones(problem.pairs.sources)
    end = _refit(*shared, jnp.tile(jnp.arange(problem.n) != left_out, len(sources)))
    return problem.basis.common_space(end.theta, problem.to_config(end.theta), sources), end.converged


@in_float64
def jackknife(fit: Fit, *, progress: bool | None = None) -> Spread:
    """Refit without each object in turn, from the fit itself. In `replicates` (n, n, p) that object is NaN."""
    require_fit(fit, "jackknife", single=False)
    n, problem = len(fit.config), _listed(fit)
    if n < problem.ndim + 3:
        raise InputError(f"a jackknife in {problem.ndim} dimensions needs at least {problem.ndim + 3} objects")
    require_memory(40 * n * fit.config.size, "the jackknife's replicates", "use covariance")
    runner = Runner(progress=progress)
    configs, converged = runner.map(
        _without_object, (problem, fit.theta), np.arange(n), pass_cost(problem), "jackknife"
    )
    warn_unfinished(converged)
    if not model_of(fit).anchored:
        configs = procrustes(configs, fit.config, weights=1 - np.eye(n))
    configs = np.asarray(configs)
    configs[np.arange(n), np.arange(n)] = np.nan
    deviations = np.nan_to_num(configs - np.nanmean(configs, axis=0))
    return Spread(fit.config, np.einsum("kia,kib->iab", deviations, deviations) * (n - 2) / (n - 1), configs)


@jit
def _with_sources(shared: tuple[Problem, Array], counts: Array) -> tuple[Array, Array]:
    problem, roots = shared[0], jnp.sqrt(counts)
    end = _refit(*shared, jnp.repeat(roots, problem.n))
    return problem.basis.common_space(end.theta, problem.to_config(end.theta), roots), end.converged


@in_float64
def bootstrap(fit: IndividualFit, count: int = 200, *, seed: int = 0, progress: bool | None = None) -> Spread:
    """Redraw the sources with replacement `count` times and refit the common space: `replicates` (count, n, p).

    An object that no drawn source saw stays where it was.
    """
    require_fit(fit, "bootstrap", single=False)
    m, count = len(model_of(fit).sources or ()), whole_number("count", count, 2)
    if m < 2:
        raise InputError("bootstrap redraws sources, so it needs a result of fit_individual; try jackknife")
    problem = _listed(fit)
    counts = np.random.default_rng(seed).multinomial(m, np.full(m, 1 / m), count).astype(float)
    runner = Runner(progress=progress)
    configs, converged = runner.map(_with_sources, (problem, fit.theta), counts, pass_cost(problem), "bootstrap")
    warn_unfinished(converged)
    configs = procrustes(configs, fit.config)
    deviations = configs - configs.mean(axis=0)
    return Spread(fit.config, np.einsum("kia,kib->iab", deviations, deviations) / (count - 1), configs)


@jit
def _shuffled(shared: tuple[Problem, Array], draw: Array) -> tuple[Array, Array]:
    """Draw 0 is the data as they are. The pairs move and delta stays, so that it stays sorted."""
    problem, key = shared
    pairs = problem.pairs.as_list()
    order = jnp.where(
        draw == 0, jnp.arange(pairs.count), jax.random.permutation(jax.random.fold_in(key, draw), pairs.count)
    )
    moved = dataclasses.replace(
        pairs, first=pairs.first[order], second=pairs.second[order], weights=pairs.weights[order]
    )
    theta = classical_start(dataclasses.replace(problem, pairs=dataclasses.replace(moved, scalable=False)))
    end = drive(LBFGS(), problem.with_pairs(moved), theta, REFIT._replace(tol=1e-6))
    return end.loss, end.converged


@in_float64
def permutation_test(fit: Fit, count: int = 199, *, seed: int = 0, progress: bool | None = None) -> PermutationTest:
    """Is the loss lower than that of the same dissimilarities shuffled over the observed pairs?

    For a fair comparison the data too are refitted from the classical start alone.
    """
    require_fit(fit, "permutation_test")
    if model_of(fit).anchored:
        raise InputError("permutation_test needs a fit without fixed points")
    problem, draws = _listed(fit), np.arange(whole_number("count", count, 1) + 1, dtype=np.uint32)
    pairs = problem.pairs.as_list()
    observed = ListedPairs(*take(pairs.listing(), pairs.weights > 0), **pairs.shared_fields())
    shared = (dataclasses.replace(problem, pairs=observed), jax.random.PRNGKey(seed))
    losses, converged = Runner(progress=progress).map(_shuffled, shared, draws, pass_cost(problem), "permutations")
    warn_unfinished(converged)
    return PermutationTest(float(losses[0]), np.asarray(losses[1:]), float(np.mean(losses <= losses[0])))
