"""What every search shares: asking a model for starts, and running them."""

import dataclasses
from collections.abc import Callable, Iterable

import numpy as np

from ..core.arrays import Array
from ..core.problem import Problem
from ..models.plain import Model
from ..runtime.runner import Runner
from ..solvers.base import Solver
from ..solvers.driver import Solution, Stop
from ..solvers.lbfgs import LBFGS
from .batches import run_batch
from .starts import classical_start

_RELAXED = Stop(np.float64(1e-6), np.int32(300))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Search:
    model: Model
    problem: Problem  # the model's, on the device
    solver: Solver
    stop: Stop
    rng: np.random.Generator
    runner: Runner
    seen: Callable[[Solution], None]

    def run(self, thetas: Array, label: str = "starts") -> Solution:
        """Run the user's solver to the user's tolerance."""
        return run_batch(self.runner, self.problem, thetas, self.solver, self.stop, label, seen=self.seen)

    def ready(self, thetas: Array) -> np.ndarray:
        """From starts in the relaxed problem to starts in the problem itself."""
        if self.model.relaxed is self.model.problem:
            return np.asarray(thetas)
        ends = run_batch(self.runner, self.model.relaxed, thetas, LBFGS(), _RELAXED, "full rank")
        return np.array([self.model.narrowed(theta) for theta in np.asarray(ends.theta)])

    def random(self, count: int) -> np.ndarray:
        basis = self.model.relaxed.basis
        return self.ready(basis.from_noise(self.rng.normal(size=(count, basis.size))))

    def from_configs(self, configs: Iterable[np.ndarray]) -> np.ndarray:
        return self.ready(np.array([self.model.relaxed.to_theta(config) for config in configs]))

    def from_pilot(self, thetas: Array, turn: bool = False) -> np.ndarray:
        """Starts from θs of the pilot. `turn` rotates them at random, for models with unique axes."""
        pilot, ndim = self.model.pilot, self.model.ndim
        if pilot is None or pilot is self.model.problem:
            return self.ready(thetas)
        configs = np.array([pilot.to_config(theta) for theta in thetas])
        if turn:
            configs = configs @ np.linalg.qr(self.rng.normal(size=(len(configs), ndim, ndim)))[0]
        return self.from_configs(self.model.from_pilot(configs))

    def classical(self) -> np.ndarray:
        """The classical start, as a batch of one."""
        return self.from_pilot(np.asarray(classical_start(self.model.pilot or self.model.relaxed))[None])
