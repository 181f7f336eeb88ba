"""One pass over the pairs, on one core and on all, beside the time that merely reading them takes."""

import os
import sys
import timeit

import jax
import numpy as np
from common import answer, header, in_new_process, row
from scipy.spatial.distance import pdist

import mdsjax


def nanoseconds(n, dtype):
    delta = pdist(np.random.default_rng(0).normal(size=(n, 5))).astype(dtype)
    repeats = max(4 * 10**7 // len(delta), 2)

    # In one program, as the solvers have it, so that the cost of a call from Python is left out.
    @jax.jit
    def passes(problem, theta):
        return jax.lax.fori_loop(0, repeats, lambda _, at: at - problem.value_and_grad(at)[1], theta)

    with jax.enable_x64(dtype == "float64"):
        problem = mdsjax.make_problem(delta)
        theta = mdsjax.random_starts(jax.random.key(0), problem, 1)[0]
        work = min(timeit.repeat(lambda: passes(problem, theta).block_until_ready(), number=1, repeat=12))
    reading = min(timeit.repeat(delta.view(f"i{delta.itemsize}").max, number=repeats, repeat=5))
    return 1e9 * work / repeats / len(delta), 1e9 * reading / repeats / len(delta)


def main():
    if not hasattr(os, "sched_setaffinity"):
        return print("cores cannot be chosen on this system; the table of one pass is left out")
    header("n", "Type", "One core", "All cores", "Gain", "Reading alone, one core")
    for n in (200, 2000, 10_000):
        for dtype in ("float64", "float32"):
            turns = [
                [in_new_process(__file__, n, dtype, one)["times"] for one in (1, 0)] for _ in range(1 + (n == 2000) * 2)
            ]
            (one, reading), (every, _) = np.min(turns, axis=0)
            row(f"{n:,}", dtype, f"{one:.2f}", f"{every:.2f}", f"{one / every:.2f}×", f"{reading:.2f}")


if __name__ == "__main__":
    if int(sys.argv[3]):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    answer(times=nanoseconds(int(sys.argv[1]), sys.argv[2]))
