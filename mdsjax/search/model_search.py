"""What every search shares: making starts for a problem of any kind, and running them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..core.arrays import Array, to_numpy
from ..core.bases import AnchoredBasis
from ..core.problem import Problem
from ..models.individual import IndividualBasis
from ..runtime.runner import Runner, pass_cost
from ..solvers import LBFGS
from ..solvers.driver import Solution, Stop
from .starts import classical_start

_WIDE_STEPS = 300


@jax.jit
def _narrow(basis: IndividualBasis, theta: Array) -> Array:
    return basis.narrowed(theta)


class Search(NamedTuple):
    """`pilot` is the problem at ratio level with one source and every point free, or None."""

    problem: Problem
    pilot: Problem | None
    solver: Any
    stop: Stop
    rng: np.random.Generator
    runner: Runner
    seen: Callable[[Solution], None]

    @property
    def widest(self) -> Problem:
        """The problem in which starts are made: a reduced-rank model starts at full rank."""
        basis = self.problem.basis
        if isinstance(basis, IndividualBasis) and basis.model != basis.widened().model:
            return dataclasses.replace(self.problem, basis=basis.widened())
        return self.problem

    def run(self, thetas: Array, label: str = "starts") -> Solution:
        """Run the user's solver to the user's tolerance."""
        return self.runner.solve(self.problem, thetas, self.solver, self.stop, label, seen=self.seen)

    def ready(self, thetas: np.ndarray) -> np.ndarray:
        """From starts in the widest problem to starts in the problem itself."""
        if self.widest is self.problem:
            return thetas
        stop = Stop(np.float64(1e-6), np.int32(_WIDE_STEPS))
        wide = self.runner.solve(self.widest, thetas, LBFGS(), stop, "full rank")
        return self.runner.map(_narrow, self.problem.basis, wide.theta, pass_cost(self.problem), "reducing rank")

    def random(self, count: int) -> np.ndarray:
        return self.ready(self.widest.basis.from_noise(self.rng.normal(size=(count, self.widest.size))))

    def from_configs(self, configs: Any) -> np.ndarray:
        return self.ready(np.array([self.widest.to_theta(config) for config in configs]))

    def from_pilot(self, thetas: np.ndarray, turn: bool = False) -> np.ndarray:
        """Starts from θs of the pilot. `turn` rotates them at random, for models with unique axes."""
        assert self.pilot is not None
        basis = self.problem.basis
        configs = np.array([self.pilot.to_config(theta) for theta in thetas])
        if turn:
            configs = configs @ np.linalg.qr(self.rng.normal(size=(len(configs), basis.ndim, basis.ndim)))[0]
        if isinstance(basis, AnchoredBasis):
            from scipy.linalg import orthogonal_procrustes

            held = np.asarray(basis.anchored)[:, 0]
            anchors = np.asarray(basis.rest * self.problem.length)[held]
            for config in configs:
                config -= config[held].mean(axis=0)
                config[:] = config @ orthogonal_procrustes(config[held], anchors)[0] + anchors.mean(axis=0)
        return self.from_configs(configs)

    def classical(self) -> np.ndarray:
        """The classical start, as a batch of one."""
        if self.pilot is None or self.pilot is self.problem:
            return self.ready(to_numpy(classical_start(self.widest))[None])
        return self.from_pilot(to_numpy(classical_start(self.pilot))[None])
