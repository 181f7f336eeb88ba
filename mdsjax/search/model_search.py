"""What every search shares: asking a model for starts, and running them."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ..core.arrays import Array, LinearMap, matmul
from ..core.problem import Problem
from ..models.building import dense_v
from ..models.evaluation import evaluated
from ..models.plain import Model
from ..runtime.runner import Runner
from ..solvers.base import Solver
from ..solvers.driver import Solution, Stop
from ..solvers.lbfgs import LBFGS
from .batches import Batch
from .starts import classical_theta

_RELAXED = Stop(1e-6, 300)
_NEAR = 3e-5


@dataclasses.dataclass(frozen=True, kw_only=True)
class Search:
    model: Model
    solver: Solver
    stop: Stop
    rng: np.random.Generator
    runner: Runner
    seen: Callable[[Solution], None] | None

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @cached_property
    def batch(self) -> Batch:
        return Batch(self.runner, self.problem, self.solver)

    def run(self, thetas: Array, label: str = "starts") -> Solution:
        """Run the user's solver to the user's tolerance."""
        return self.batch.run(thetas, self.stop, label, seen=self.seen)

    @property
    def suits_float32(self) -> bool:
        """It cannot hold the range of other powers."""
        if self.model.needs_float64:
            return False
        return (
            self.problem.pair_loss.name in ("stress", "sstress", "huber")
            and 1e-15 < float(self.problem.pairs.unit) < 1e15
        )

    def run_from_afar(self, thetas: Array, label: str = "starts") -> Solution:
        """`run`; an accelerator goes most of the way in float32, in which most are many times faster."""
        tol, steps = max(float(self.stop.tol), _NEAR), int(self.stop.max_steps)
        if self.runner.platform == "cpu" or self.solver != LBFGS() or not self.suits_float32 or steps < 100:
            return self.run(thetas, label)
        near = Batch(self.runner, self.problem, dtype=np.float32).run(
            thetas, Stop(tol, steps // 2), f"{label}, float32"
        )
        thetas = np.where(np.isfinite(near.loss)[:, None], near.theta, thetas)
        ends = self.batch.run(thetas, Stop(self.stop.tol, steps - int(near.steps.max())), label, seen=self.seen)
        return dataclasses.replace(ends, steps=ends.steps + near.steps)

    def ready(self, thetas: Array) -> np.ndarray:
        """From starts in the relaxed problem to starts in the problem itself."""
        if self.model.relaxed is self.problem:
            return np.asarray(thetas)
        ends = Batch(self.runner, self.model.relaxed).run(thetas, _RELAXED, "full rank")
        return np.array([self.model.narrowed(theta) for theta in np.asarray(ends.theta)])

    def random(self, count: int) -> np.ndarray:
        basis = self.model.relaxed.basis
        return self.ready(basis.from_noise(self.rng.normal(size=(count, basis.size))))

    @cached_property
    def _laplacian(self) -> LinearMap:
        """A factored frame needs a product with V for each configuration, which the matrix gives sooner than a pass."""
        problem = self.problem
        v = dense_v(self.model.pairs, problem.weight_sum) if problem.basis.work > problem.n**2 / 2 else None
        return problem.laplacian if v is None else functools.partial(matmul, v)

    def thetas_of(self, configs: Iterable[Array], problem: Problem) -> np.ndarray:
        return np.array([problem.basis.coordinates(config / problem.length, self._laplacian) for config in configs])

    def from_configs(self, configs: Iterable[Array]) -> np.ndarray:
        return self.ready(self.thetas_of(configs, self.model.relaxed))

    def from_pilot(self, configs: np.ndarray, turn: bool = False) -> np.ndarray:
        """Starts from configurations of a simpler problem. Models with unique axes need a random `turn`."""
        if turn:
            configs = configs @ np.linalg.qr(self.rng.normal(size=(len(configs), *configs.shape[2:] * 2)))[0]
        return self.from_configs(self.model.from_pilot(configs))

    def from_other(self, other: Problem, thetas: Array, turn: bool = False) -> np.ndarray:
        """The same from its θs."""
        if other.basis is self.problem.basis:
            return np.asarray(thetas)
        return self.from_pilot(np.array([other.config_of(theta) for theta in thetas]), turn)

    def classical(self) -> np.ndarray:
        """The classical start, as a batch of one."""
        if (config := self.model.first_start()) is not None:
            return self.from_configs(config[None])
        return self.from_other(self.model.pilot, evaluated(classical_theta, self.model.pilot)[None])
