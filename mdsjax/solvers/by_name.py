"""From the arguments `solver=`, `tol=` and `max_steps=` to what the driver takes."""

import numbers
from typing import Protocol, cast, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np

from ..core.arrays import Array, Scalar, pytree, static
from ..core.problem import Problem
from ..data.numbers import is_traced
from ..data.options import SolverName
from ..errors import InputError, choose, whole_number
from ..runtime.trees import DType
from .base import Solver, State
from .driver import Stop, default_tol
from .lbfgs import LBFGS
from .majorization import Majorization
from .majorized_newton import MajorizedNewton
from .newton import Hybrid, Newton
from .plane_search import PlaneSearch
from .scalar_majorization import ScalarMajorization
from .sphere_majorization import SphereMajorization
from .sweep import Sweep
from .trust_region import TrustRegion


@runtime_checkable
class Stepper(Protocol):
    """A solver that does not derive from `Solver`."""

    def init(self, problem: Problem, theta: Array) -> State: ...
    def step(self, problem: Problem, state: State) -> State: ...


SolverOption = SolverName | Stepper | None
NAMED: dict[SolverName, type[Solver]] = {
    "lbfgs": LBFGS,
    "majorization": Majorization,
    "newton": Newton,
    "hybrid": Hybrid,
    "majorized_newton": MajorizedNewton,
    "scalar_majorization": ScalarMajorization,
    "sphere_majorization": SphereMajorization,
    "plane_search": PlaneSearch,
    "trust_region": TrustRegion,
    "sweep": Sweep,
}


@pytree
class Unregistered(Solver):
    """Carries a user's solver that is not a pytree through jit, as a constant."""

    solver: Stepper = static()

    def init(self, problem: Problem, theta: Array) -> State:
        return self.solver.init(problem, theta)

    def step(self, problem: Problem, state: State) -> State:
        return self.solver.step(problem, state)


def chosen_solver(solver: SolverOption, problem: Problem) -> Solver:
    if solver is None or isinstance(solver, str):
        solver = NAMED[choose("solver", solver or "lbfgs", NAMED)]()
    if isinstance(solver, type) or not isinstance(solver, Stepper):
        raise InputError(f"solver must be a name or an object such as solvers.LBFGS(), not {solver!r}")
    if isinstance(solver, Majorization) and not is_traced(solver):
        if not 0 < solver.relax <= 2:
            raise InputError(f"relax must be above 0 and at most 2, not {solver.relax}")
        solver = Majorization(float(solver.relax), solver.rescale)
        if solver == Majorization() and not problem.basis.affine:
            return Sweep()
    return Unregistered(solver) if jax.tree_util.all_leaves([solver]) else cast(Solver, solver)


def chosen_stop(tol: Scalar | None, max_steps: Array | int, dtype: DType) -> Stop:
    tol = default_tol(dtype) if tol is None else tol
    if not is_traced(tol):
        if not isinstance(np.asarray(tol).tolist(), numbers.Real) or not tol >= 0:
            raise InputError(f"tol must be a number that is not negative, not {tol!r}")
        tol = np.asarray(tol, dtype)
    if is_traced(max_steps):
        return Stop(tol, jnp.int32(max_steps))
    return Stop(tol, np.int32(min(whole_number("max_steps", np.asarray(max_steps).tolist(), 0), 2**31 - 1)))
