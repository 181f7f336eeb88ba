"""From the argument `starts=` to the ends of the runs."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..data.features import Features
from ..data.numbers import HasConfig, Table, as_numbers
from ..data.restrictions import ByObject, by_object
from ..errors import InputError, Option, whole_number
from ..models.plain import Pose
from ..runtime.memory import require_memory
from ..search.descent import continued, ranking
from ..search.model_search import Search
from ..search.portfolio import global_search
from ..solvers.driver import Solution

Starts = Literal["auto", "classical"] | int | ByObject | HasConfig | tuple[ArrayLike, ArrayLike]
_MOST_NUDGES = 10


def _usable(config: np.ndarray, length: float, anchored: bool, rng: np.random.Generator) -> np.ndarray:
    """Equal rows get no push apart, and a start of quite the wrong size can look stationary."""
    spread = float(np.abs(config - config.mean(axis=0)).max())
    if spread == 0:
        return np.asarray(config + length * rng.normal(size=config.shape))
    if not 1e-3 < spread / length < 1e3 and not anchored:
        config, spread = (config - config.mean(axis=0)) * length / spread, length
    if len(np.unique(config, axis=0)) < len(config):
        config = config + 1e-7 * spread * rng.normal(size=config.shape)
    return config


def _configs(starts: ByObject, search: Search) -> list[np.ndarray]:
    problem = search.problem
    if isinstance(starts, Table | Features):
        starts = by_object(starts, search.model.labels, "starts")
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
    return [_usable(config, float(problem.length), search.model.anchored, search.rng) for config in configs]


def _ends(starts: Starts, search: Search, effort: float) -> Solution:
    if isinstance(starts, str):
        if starts not in ("auto", "classical"):
            raise InputError(Option("starts", starts), " is not 'auto', 'classical', a number or configurations")
        return global_search(search, effort) if starts == "auto" else search.run_from_afar(search.classical())
    if isinstance(starts, int | float | np.number):
        count = whole_number("starts", starts, 1)
        require_memory(32 * count * search.problem.size, f"keeping {count:,} starts", "use fewer")
        return search.run_from_afar(search.random(count))
    model = search.model
    transforms: ArrayLike | None = None
    if isinstance(starts, HasConfig):
        starts, transforms = starts.config, getattr(starts, "transforms", None) if model.stacked else None
    elif isinstance(starts, tuple) and len(starts) == 2:
        starts, transforms = model.given_start(starts)
    configs = _configs(starts, search)
    if transforms is None:
        return search.run_from_afar(search.from_configs(configs))
    return search.run_from_afar(model.theta(Pose(configs[0], np.asarray(transforms)))[None])


def run_starts(starts: Starts, search: Search, effort: float) -> Solution:
    ends = _ends(starts, search, effort)
    best = ranking(ends)[:1]
    for _ in range(_MOST_NUDGES if ends.converged[best[0]] else 0):
        if (start := search.model.nudged(np.asarray(ends.theta[best[0]]))) is None:
            break
        again = search.run(start[None], "going on")
        if not again.loss[0] < ends.loss[best[0]] * (1 - 1e-10):
            break
        ends = continued(ends, best, again)
    return ends
