"""Searching a model whose loss may fall for ever as it tends to a simpler one."""

import dataclasses

import numpy as np

from ..models.plain import Limit, Model
from ..runtime.trees import concatenate, take
from ..search.descent import continued, ranking
from ..search.model_search import Search
from ..solvers.driver import Solution, Stop
from .starting import Starts, run_starts

# A run towards the limit never ends, so all runs are cut short until one is known to be below it.
_GLANCE = 400
_MOST_RESUMED = 8


def run_with_limit(starts: Starts, search: Search, effort: float, limit: Limit) -> tuple[Model, Solution]:
    """The ends of the runs, and their model: that of the search, or the same held at its edge."""
    brief = dataclasses.replace(search, stop=Stop(search.stop.tol, min(int(search.stop.max_steps), _GLANCE)))
    simpler = dataclasses.replace(search, model=limit.simpler, seen=None)
    automatic = isinstance(starts, str) and starts == "auto"
    flat = run_starts("auto" if automatic else "classical", simpler, effort)
    best = ranking(flat)[0]
    near, floor = limit.near(limit.simpler.posed(flat.theta[best]).config), flat.loss[best] * (1 - 1e-7) - 1e-15
    # Nothing can be below a perfect fit.
    ends = run_starts("classical" if automatic and floor < 0 else starts, brief, effort)
    if floor > 0 and (automatic or not ends.loss[ranking(ends)[0]] < floor):
        ends = concatenate([ends, brief.run(brief.from_configs(near[:-1]), "starts near the limit")])
    leaders = ranking(ends)[:_MOST_RESUMED]
    if ends.loss[leaders[0]] < floor:
        leaders = leaders[(ends.loss[leaders] < floor) & ~ends.converged[leaders]]
        if len(leaders) and (left := int(search.stop.max_steps) - _GLANCE) > 0:
            further = dataclasses.replace(search, stop=Stop(search.stop.tol, left)).run(ends.theta[leaders], "going on")
            ends = continued(ends, leaders, further)
        if not limit.is_beyond(search.model.posed(take(ends, ranking(ends)[0]).theta).config):
            return search.model, ends
    held = dataclasses.replace(search, model=limit.edge, seen=None)
    return limit.edge, held.run(held.from_configs(np.asarray(near[-1:])), "at the limit")
