"""Starts from stochastic pair updates, after Zheng, Pawar and Goodman, "Graph Drawing by Stochastic Gradient Descent".

Pairs move towards their ideal distance by a share that falls from one, and the noise of that carries whole groups
past each other. Here the objects stand in a random ring, and one step moves all pairs that are equally far apart in
it, which vectorises.
"""

import threading

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Array
from ..core.pairs import MISSING
from ..core.problem import Problem
from ..native.calls import call_kernel
from ..native.library import library
from ..runtime.programs import run_compiled

_TINY = 1e-12
# Pairs to move before looking whether the search was stopped.
_STRETCH = 2**28
# The share for a pair of mean weight at the beginning, and n times that at the end. A descent does the rest sooner.
_SCHEDULES = ((1, 30), (0.4, 30), (1, 60), (2, 15))
# Many points of unequal weight fold in few ways, which are decided while it is hot.
_HOT_SCHEDULES = ((3, 30), (8, 100), (1, 30), (3, 100))


def anneal_in_jax(rows: Array, start: Array, rates: Array, delta: Array, weights: Array | None) -> Array:
    """Points (p, n) after a step at each of `rates` on each of the `rows` of the data (n // 2, n)."""

    def step(x: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
        row, rate = item
        gaps, target = x - jnp.roll(x, -row - 1, axis=1), delta[row]
        share = jnp.minimum(rate * (1 if weights is None else weights[row]), 1)
        part = jnp.where(target >= 0, share * (target / jnp.sqrt(jnp.sum(gaps**2, axis=0) + _TINY) - 1) / 2, 0)
        return x + part[None] * gaps - jnp.roll(part[None] * gaps, row + 1, axis=1), None

    return lax.scan(step, start, (rows, rates))[0]


def anneal(rows: Array, start: Array, rates: Array, delta: Array, weights: Array | None) -> np.ndarray:
    if not library():
        return np.asarray(run_compiled(anneal_in_jax, rows, start, rates, delta, weights))
    header = np.array([*start.shape[::-1], len(rows), weights is not None], np.int32)
    inputs = (header, rows, start, rates, delta, *([] if weights is None else [weights]))
    return np.asarray(call_kernel("anneal", [(start.shape, start.dtype)], *inputs)[0])


class Annealer:
    """For a ratio problem of one square matrix."""

    def __init__(self, problem: Problem, rng: np.random.Generator, hot: bool = False) -> None:
        n, self.problem, self.schedules = problem.n, problem, _HOT_SCHEDULES if hot else _SCHEDULES
        self.ring = ring = rng.permutation(n)
        partners = np.lib.stride_tricks.sliding_window_view(np.tile(ring, 2), n)[1 : n // 2 + 1]
        self.delta = np.empty(partners.shape, np.float32)
        self.weights = None if problem.pairs.complete else np.empty_like(self.delta)
        for at in range(0, len(partners), step := max(2**15 // n, 1)):
            delta, weights = problem.pairs.between(ring, partners[at : at + step])
            ideal = problem.pair_loss.ideal_distance(np.maximum(delta, 0)) / problem.radius
            self.delta[at : at + step] = np.where(delta >= 0, ideal, MISSING)
            if self.weights is not None:
                self.weights[at : at + step] = np.where(delta >= 0, 1 if weights is None else weights, 0)
        self.mean_weight = 1 if self.weights is None else float(self.weights.mean(dtype=float))

    def config(self, number: int, seed: int, epochs: int, cancelled: threading.Event) -> np.ndarray:
        """A configuration (n, ndim) in the user's units. The start's `number` varies the schedule."""
        rng, count, n = np.random.default_rng(seed), len(self.delta), self.problem.n
        rows = rng.permuted(np.tile(np.arange(count, dtype=np.int32), (epochs, 1)), axis=1).ravel()
        hot, cold = self.schedules[number % len(self.schedules)]
        rates = np.geomspace(hot, min(cold / n, cold / 400), len(rows), dtype=np.float32) / np.float32(self.mean_weight)
        points, stretch = rng.normal(size=(self.problem.ndim, n)).astype(np.float32), max(_STRETCH // n, 1)
        for at in range(0, len(rows), stretch):
            if not cancelled.is_set():
                points = anneal(rows[at : at + stretch], points, rates[at : at + stretch], self.delta, self.weights)
        return np.asarray(np.nan_to_num(points.T[np.argsort(self.ring)]) * self.problem.length)
