"""From the argument `starts=` to the ends of the runs."""

from typing import Any

import numpy as np

from ..core.features import Features
from ..data.checks import as_numbers
from ..data.restrictions import by_object
from ..errors import InputError, whole_number
from ..models.individual import IndividualBasis
from ..models.plain import Task
from ..runtime.memory import require_memory
from ..search.model_search import Search
from ..search.portfolio import global_search
from ..solvers.driver import Solution


def _usable(config: np.ndarray, length: float, anchored: bool, rng: np.random.Generator) -> np.ndarray:
    """Equal rows get no push apart, and a start of quite the wrong size can look stationary."""
    spread = float(np.abs(config - config.mean(axis=0)).max())
    if spread == 0:
        return config + length * rng.normal(size=config.shape)
    if not 1e-3 < spread / length < 1e3 and not anchored:
        config, spread = (config - config.mean(axis=0)) * length / spread, length
    if len(np.unique(config, axis=0)) < len(config):
        config = config + 1e-7 * spread * rng.normal(size=config.shape)
    return config


def _configs(starts: Any, task: Task, search: Search) -> list[np.ndarray]:
    problem = search.problem
    if hasattr(starts, "iloc") or isinstance(starts, Features):
        starts = by_object(starts, task.labels, "starts")
    configs, shape = np.asarray(as_numbers(starts, "starts"), float), (problem.n, problem.ndim)
    if configs.shape == (problem.n,):
        configs = configs[:, None]
    if configs.ndim not in (2, 3) or configs.shape[-2:] != shape or not configs.size:
        raise InputError(
            f"starts must be 'auto', 'classical', a number, or configurations of shape {shape}; "
            f"got shape {configs.shape}"
        )
    configs = configs.reshape(-1, *shape)
    if not np.isfinite(configs).all():
        which, row, _ = np.argwhere(~np.isfinite(configs))[0]
        raise InputError(f"start {which} has a NaN or infinite coordinate in row {row}")
    return [_usable(config, float(problem.length), task.fixed is not None, search.rng) for config in configs]


def model_theta(problem: Any, config: Any, transforms: Any) -> np.ndarray:
    """The θ of a common space (n, p) with its transforms (m, p, p or rank)."""
    basis: IndividualBasis = problem.basis
    transforms, p = np.asarray(as_numbers(transforms, "transforms"), float), basis.ndim
    widths = {basis.rank, p} if basis.diagonal else {basis.rank}
    if transforms.ndim != 3 or transforms.shape[:2] != (basis.sources, p) or transforms.shape[2] not in widths:
        raise InputError(f"the transforms must have shape {(basis.sources, p, basis.rank)}, not {transforms.shape}")
    if basis.diagonal:
        used = transforms != 0
        if used.sum(axis=1).max() > 1 or used.sum(axis=2).max() > 1 or used.sum(axis=(1, 2)).max() > basis.rank:
            raise InputError(f"the transforms must be diagonal, each with at most {basis.rank} saliences")
        transforms = transforms.sum(axis=2)[:, :, None] * np.eye(p)
    common = basis.split(problem.to_theta(config))[0]
    return np.asarray(basis.join(common, transforms))


def run_starts(starts: Any, task: Task, search: Search, effort: float) -> Solution:
    if isinstance(starts, str):
        if starts not in ("auto", "classical"):
            raise InputError(f"starts={starts!r} is not 'auto', 'classical', a number or configurations")
        return global_search(search, effort) if starts == "auto" else search.run(search.classical())
    if isinstance(starts, int | float | np.number):
        count = whole_number("starts", starts, 1)
        require_memory(32 * count * search.problem.size, f"keeping {count:,} starts", "use fewer")
        return search.run(search.random(count))
    if hasattr(starts, "config"):
        transforms = getattr(starts, "transforms", None)
        starts = starts.config if transforms is None or task.model is None else (starts.config, transforms)
    if isinstance(starts, tuple) and len(starts) == 2:
        if task.model is not None and np.ndim(starts[1]) == 3:
            return search.run(model_theta(search.problem, _configs(starts[0], task, search)[0], starts[1])[None])
        if task.pairs.rows and len(starts[0]) == task.pairs.rows:
            starts = np.concatenate(starts)
    return search.run(search.from_configs(_configs(starts, task, search)))
