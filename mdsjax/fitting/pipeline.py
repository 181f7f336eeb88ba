"""From a task to a result: the search, with its checkpoint, interruption and warnings."""

import dataclasses
import os
import threading
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..core.arrays import cast
from ..core.problem import Problem
from ..errors import FitWarning, InputError, Interrupted, positive_number, whole_number
from ..models.plain import Task
from ..results.fit import Fit, Minimum, result_for
from ..runtime.runner import Runner, pass_cost, take
from ..search.model_search import Search
from ..solvers import Status
from ..solvers.by_name import chosen_solver, chosen_stop
from ..solvers.driver import Solution
from .checkpoint import Checkpoint
from .measures import Measures, measure_fit, oriented, source_norms
from .starting import run_starts

_CONFIGS_KEPT = 20
_ADVICE = {
    Status.MAX_STEPS: "raise max_steps, or go on from this result with starts=fit",
    Status.STALLED: "no step lowers the loss: tol may be below rounding error, or the loss has a kink here",
}


@dataclasses.dataclass(frozen=True)
class Options:
    """How to search; the arguments that all the fit functions share."""

    starts: Any
    solver: Any
    seed: int
    effort: float
    tol: float | None
    max_steps: int | None
    progress: bool | None
    mesh: Any
    checkpoint: str | os.PathLike[str] | None

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0)
        positive_number("effort", self.effort)


def _same_loss(loss: float) -> float:
    return 1e-7 * abs(loss) + 1e-11


def _settings(task: Task, options: Options, solver: Any, stop: Any) -> dict[str, Any]:
    starts = options.starts
    named = isinstance(starts, str | int | np.integer)
    plain = type(solver).__module__.startswith("mdsjax") and type(solver).__name__ not in (
        "Optax",
        "Unregistered",
    )
    return {
        "ndim": task.ndim,
        "loss": "custom" if callable(task.loss) else task.loss,
        "r": task.r,
        "level": task.level.name,
        "ties": task.level.ties,
        "degree": task.level.degree,
        "knots": list(task.level.knots) if isinstance(task.level.knots, tuple) else task.level.knots,
        "model": task.model,
        "rank": task.rank or None,
        "conditionality": task.conditionality if task.model else None,
        "starts": np.asarray(starts).tolist() if named else "given",
        "solver": repr(solver) if plain else type(getattr(solver, "solver", solver)).__name__,
        "seed": int(options.seed),
        "effort": float(options.effort),
        "tol": float(stop.tol),
        "max_steps": int(stop.max_steps),
    }


def _minima(task: Task, problem: Problem, ends: Solution) -> list[Minimum]:
    runs = np.flatnonzero(ends.converged)
    runs = runs[np.argsort(ends.loss[runs], kind="stable")]
    minima: list[Minimum] = []
    losses, at = ends.loss[runs], 0
    while at < len(runs):
        after = int(np.searchsorted(losses, losses[at] + _same_loss(losses[at]), side="right"))
        config = oriented(task, problem, ends.theta[runs[at]])[0] if len(minima) < _CONFIGS_KEPT else None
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


def _result(task: Task, problem: Problem, ends: Solution, settings: dict[str, Any]) -> tuple[Fit, Measures, int]:
    best = take(ends, _best_run(ends))
    measures = measure_fit(problem, best.theta)
    config, transforms = oriented(task, problem, best.theta)
    shares, source_losses = np.asarray(measures.shares).reshape(-1, problem.n), None
    if transforms is not None:
        source_losses = shares.sum(axis=1) / np.asarray(source_norms(problem, best.theta))
    fit = result_for(
        task,
        transforms,
        source_losses,
        config=config,
        loss=float(measures.loss),
        raw_loss=float(measures.raw_loss),
        stress1=float(measures.stress1),
        converged=bool(best.converged),
        steps=int(best.steps),
        grad_norm=float(best.grad_norm),
        start_losses=ends.loss,
        hits=int(np.sum(np.abs(ends.loss - best.loss) <= _same_loss(best.loss))),
        minima=_minima(task, problem, ends),
        point_stress=shares.sum(axis=0),
        settings=settings,
    )
    return fit, measures, int(best.status)


class _BestSoFar:
    """The lowest point that any thread has reported."""

    def __init__(self) -> None:
        self.end: Solution | None = None
        self._lock = threading.Lock()

    def __call__(self, ends: Solution) -> None:
        losses = np.where(np.isfinite(ends.loss), ends.loss, np.inf)
        with self._lock:
            if losses.min() < (np.inf if self.end is None else self.end.loss[0]):
                self.end = cast(take(ends, [losses.argmin()]), np.float64)


def _warn(fit: Fit, measures: Measures, status: int) -> None:
    if not fit.converged:
        state = f"gradient norm {fit.grad_norm:.1e} after {fit.steps} steps"
        warnings.warn(f"the best run has not converged ({state}); {_ADVICE[Status(status)]}", FitWarning, 5)
    if measures.collapsed > 0.05 and fit.stress1 < 0.02:
        warnings.warn(
            "the solution is degenerate: the stress is near zero because points have collapsed into clusters. "
            "Use level='interval' or 'ratio', or scale the clusters one by one",
            FitWarning,
            5,
        )


def run_task(task: Task, options: Options, complete: Callable[[Fit, Runner], Fit] = lambda fit, _: fit) -> Fit:
    """Search and build the result. `complete` may add to it with the same runner."""
    problem = jax.device_put(task.problem)
    solver = chosen_solver(options.solver, problem)
    default_steps = 10_000 if pass_cost(problem) < 10**6 else 2000
    stop = chosen_stop(options.tol, default_steps if options.max_steps is None else options.max_steps, np.float64)
    settings, best = _settings(task, options, solver, stop), _BestSoFar()
    runner = Runner(options.mesh, options.progress)

    def so_far() -> Fit | None:
        if best.end is None:
            return None
        # A run of the search may have stopped at a looser tolerance than the user's.
        status = np.where(best.end.grad_norm <= stop.tol, Status.CONVERGED.value, Status.MAX_STEPS.value)
        return _result(task, problem, dataclasses.replace(best.end, status=status), settings)[0]

    checkpoint = None
    if options.checkpoint is not None:
        checkpoint = Checkpoint(options.checkpoint, task, settings, options.starts, so_far)
        runner.records, runner.on_record = checkpoint.records, checkpoint.write_if_due
    try:
        pilot = task.pilot() if isinstance(options.starts, str) else None
        pilot = problem if pilot is task.problem else pilot
        search = Search(problem, pilot, solver, stop, np.random.default_rng(options.seed), runner, best)
        ends = run_starts(options.starts, task, search, options.effort)
        fit, measures, status = _result(task, problem, ends, settings)
        fit = complete(fit, runner)
    except KeyboardInterrupt:
        partial = so_far()
        if checkpoint is not None:
            checkpoint.write(partial)
        raise Interrupted(partial) from None
    if checkpoint is not None:
        checkpoint.write(fit)
    _warn(fit, measures, status)
    return fit
