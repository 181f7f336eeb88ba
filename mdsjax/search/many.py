"""`solve_many`."""

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from ..core.arrays import Array, xp
from ..core.problem import Problem
from ..data.numbers import is_traced
from ..errors import InputError
from ..runtime import devices
from ..runtime.memory import require_memory
from ..runtime.runner import Runner
from ..runtime.trees import lenient, on_device, take, to_numpy
from ..solvers.base import Solver
from ..solvers.by_name import SolverOption, chosen_solver, chosen_stop
from ..solvers.driver import Solution, Stop
from ..solvers.implicit import history_length, solve_checked
from .batches import Batch


@lenient
def solve_many(
    problem: Problem,
    thetas: Array,
    solver: SolverOption = None,
    mesh: Mesh | None = None,
    *,
    tol: float | None = None,
    max_steps: int = 1000,
    history: bool = False,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> Solution:
    """`solve` from each of `thetas` (k, m); every field of the result has a leading axis of k.

    Starts run in chunks on all cores, and the result does not depend on `chunk_size`. With `mesh`, a
    `jax.sharding.Mesh`, the starts are shared among its devices; with fewer starts than devices a
    large dense or feature problem is shared instead. `progress` forces the bar on or off; by default
    it appears on long runs. Under `jit` or `grad` this is `vmap` of `solve`.
    """
    thetas = xp.asarray(thetas)
    if thetas.ndim != 2 or thetas.shape[1] != problem.size or not len(thetas):
        raise InputError(f"thetas must have shape (k, {problem.size}), not {thetas.shape}")
    solver, stop = chosen_solver(solver, problem), chosen_stop(tol, max_steps, problem.dtype)
    kept = history_length(history, max_steps)
    if is_traced(problem, thetas, solver, stop):

        def run(shared: tuple[Problem, Solver, Stop], starts: Array) -> Solution:
            return jax.vmap(lambda theta: solve_checked(shared[0], theta, *shared[1:], kept))(starts)

        if mesh is None or (flat := devices.flat_mesh(mesh)) is None:
            return run((problem, solver, stop), thetas)
        # Inside the caller's `jax.set_mesh`, a traced function can use that mesh alone.
        flat = flat if jax.sharding.get_abstract_mesh().empty else mesh
        padded = jnp.pad(thetas, ((0, -len(thetas) % flat.size), (0, 0)), mode="edge")
        return take(devices.over_items(run, flat)((problem, solver, stop), padded), slice(len(thetas)))
    require_memory(16 * len(thetas) * (problem.size + kept), f"the result of {len(thetas):,} starts", "use fewer")
    with devices.without_mesh():
        problem, thetas = (problem, thetas) if mesh is None else to_numpy((problem, thetas))
        ends = Batch(Runner(mesh, progress, chunk_size), problem, solver).run(thetas, stop, history=kept)
    return on_device(ends)
