"""From a model to a result: the search, with its checkpoint, interruption and warnings."""

import dataclasses
import threading
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from jax.sharding import Mesh

from ..data.options import FilePath
from ..errors import InputError, Interrupted, positive_number, whole_number
from ..models.plain import Model
from ..results.fit import Fit, result_for
from ..results.record import Minimum
from ..runtime.blas import one_blas_thread
from ..runtime.precision import in_dtype, in_float64
from ..runtime.runner import Runner
from ..runtime.threads import refuse_after_fork
from ..runtime.trees import take
from ..search.batches import pass_cost
from ..search.budget import count_hits, same_loss
from ..search.model_search import Search
from ..solvers import Status
from ..solvers.base import Solver
from ..solvers.by_name import NAMED, SolverOption, Unregistered, chosen_solver, chosen_stop
from ..solvers.driver import Solution, Stop
from .cautions import cautions
from .checkpoint import Checkpoint
from .limits import run_with_limit
from .measures import Measures, measure_fit
from .starting import Starts, run_starts

_CONFIGS_KEPT = 20


@dataclasses.dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """How to search; the arguments that all the fit functions share."""

    starts: Starts
    solver: SolverOption
    seed: int
    effort: float
    tol: float | None
    max_steps: int | None
    progress: bool | None
    mesh: Mesh | None
    checkpoint: FilePath | None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Those of a fit function's `locals()`."""
        return cls(**{field.name: arguments[field.name] for field in dataclasses.fields(cls)})

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0)
        positive_number("effort", self.effort)


def _settings(model: Model, options: SearchOptions, solver: Solver, stop: Stop) -> dict[str, object]:
    starts, inner = options.starts, solver.solver if isinstance(solver, Unregistered) else solver
    return model.settings() | {
        "starts": np.asarray(starts).tolist() if isinstance(starts, str | int | np.integer) else "given",
        "solver": repr(solver) if type(solver) in NAMED.values() else type(inner).__name__,
        "seed": int(options.seed),
        "effort": float(options.effort),
        "tol": float(stop.tol),
        "max_steps": int(stop.max_steps),
    }


def _minima(model: Model, ends: Solution) -> list[Minimum]:
    runs = np.flatnonzero(ends.converged)
    runs = runs[np.argsort(ends.loss[runs], kind="stable")]
    minima: list[Minimum] = []
    losses, at = ends.loss[runs], 0
    while at < len(runs):
        after = int(np.searchsorted(losses, losses[at] + same_loss(float(losses[at])), side="right"))
        config = model.posed(ends.theta[runs[at]]).config if len(minima) < _CONFIGS_KEPT else None
        minima.append(Minimum(float(losses[at]), after - at, config))
        at = after
    return minima


def _best_run(ends: Solution) -> int:
    """The lowest run; one that has converged wins over one that is lower by rounding error alone."""
    losses = np.where(ends.status == Status.NON_FINITE, np.inf, ends.loss)
    if not np.isfinite(losses).any():
        raise InputError("every start ended in NaN or infinity; check the loss function, the metric and the solver")
    near = ends.converged & (losses <= losses.min() + 1e-14)
    return int(np.argmin(np.where(near, losses, np.inf) if near.any() else losses))


def result_of_runs(
    model: Model, searched: Model, ends: Solution, settings: dict[str, object]
) -> tuple[Fit, Measures, int]:
    best, problem = take(ends, _best_run(ends)), searched.problem
    measures = measure_fit(problem, best.theta)
    shares = np.asarray(measures.shares).reshape(-1, problem.n)
    fields = searched.posed(best.theta)._asdict() | {
        "source_losses": searched.source_losses(best.theta, shares),
        "loss": float(measures.loss),
        "raw_loss": float(measures.raw_loss),
        "stress1": float(measures.stress1),
        "converged": bool(best.converged),
        "steps": int(best.steps),
        "grad_norm": float(best.grad_norm),
        "start_losses": ends.loss,
        "hits": count_hits(ends, float(best.loss)),
        "minima": _minima(searched, ends),
        "point_stress": shares.sum(axis=0),
        "settings": settings,
    }
    return result_for(model, fields), measures, int(best.status)


class _BestSoFar:
    """The lowest point that any thread has reported."""

    def __init__(self) -> None:
        self.end: Solution | None = None
        self._lock = threading.Lock()

    def __call__(self, ends: Solution) -> None:
        losses = np.where(np.isfinite(ends.loss), ends.loss, np.inf)
        with self._lock:
            if losses.min() < (np.inf if self.end is None else self.end.loss[0]):
                self.end = in_dtype(take(ends, [losses.argmin()]), np.float64)


@one_blas_thread()
def fit_model(model: Model, options: SearchOptions, complete: Callable[[Fit, Runner], Fit] = lambda fit, _: fit) -> Fit:
    """Search and build the result. `complete` may add to it with the same runner."""
    refuse_after_fork()
    default = isinstance(options.starts, str) and options.starts == "auto" and options.solver is None
    searched = model.for_search() if default else model
    problem = searched.problem
    solver = chosen_solver(options.solver, problem)
    default_steps = (10_000 if pass_cost(problem) < 10**6 else 2000) * max(model.patience // 2, 1)
    stop = chosen_stop(options.tol, default_steps if options.max_steps is None else options.max_steps, np.float64)
    settings, best = _settings(model, options, solver, stop), _BestSoFar()
    runner = Runner(options.mesh, options.progress)

    @in_float64
    def so_far() -> Fit | None:
        if (end := best.end) is None:
            return None
        # A run of the search may have stopped at a looser tolerance than the user's.
        status = np.where(end.grad_norm <= stop.tol, Status.CONVERGED.value, Status.MAX_STEPS.value)
        return result_of_runs(model, searched, dataclasses.replace(end, status=status), settings)[0]

    checkpoint = None
    if options.checkpoint is not None:
        checkpoint = Checkpoint(options.checkpoint, model, settings, options.starts, so_far)
        runner.records, runner.on_record = checkpoint.records, checkpoint.write_if_due
    try:
        rng = np.random.default_rng(options.seed)
        search = Search(model=searched, solver=solver, stop=stop, rng=rng, runner=runner, seen=best)
        if (limit := searched.limit) is None:
            reached, ends = searched, run_starts(options.starts, search, options.effort)
        else:
            reached, ends = run_with_limit(options.starts, search, options.effort, limit)
        kept = model if reached is searched else reached
        fit, measures, status = result_of_runs(kept, reached, ends, settings | reached.settings())
        fit = complete(fit, runner)
    except KeyboardInterrupt:
        runner.cancel()
        stopped = Interrupted(so_far)
        if checkpoint is not None:
            checkpoint.write(stopped.fit)
        raise stopped from None
    if checkpoint is not None:
        checkpoint.write(fit)
    for caution in cautions(fit, status, measures.degenerate):
        warnings.warn(caution, stacklevel=6)
    return fit
