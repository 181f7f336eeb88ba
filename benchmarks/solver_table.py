"""Every solver from the same 200 random starts on De Gruijter's parties."""

import jax
import numpy as np
import optax
from common import duration, header, row, warm

import mdsjax
from mdsjax import analysis
from mdsjax import solvers as s

GENERAL = [s.LBFGS(), s.TrustRegion(), s.Newton(), s.MajorizedNewton(), s.ScalarMajorization(), s.PlaneSearch()]
SOLVERS = {
    "stress": [
        *GENERAL,
        s.PlaneSearch("newton"),
        s.Majorization(),
        s.Majorization(1.9),
        s.Hybrid(),
        s.Optax(optax.lbfgs()),
    ],
    "sstress": [*GENERAL, s.SphereMajorization()],
}


def name_of(solver):
    if isinstance(solver, s.Optax):
        return "Optax(optax.lbfgs())"
    return f"{type(solver).__name__}()" if solver == type(solver)() else repr(solver).replace(", rescale=False", "")


def compare(loss, solvers):
    problem = mdsjax.make_problem(mdsjax.datasets.gruijter(), loss=loss)
    starts = mdsjax.random_starts(jax.random.key(0), problem, 200)
    best = mdsjax.fit(mdsjax.datasets.gruijter(), loss=loss).loss
    header(f"Solver, {loss}", "Median steps", "Time", "Converged", "At the best minimum", "At a saddle")
    for solver in solvers:
        timing = warm(
            lambda solver=solver: mdsjax.solve_many(problem, starts, solver, max_steps=20_000, progress=False), 1
        )
        ends = jax.tree.map(np.asarray, timing.result)
        saddles = sum(analysis.diagnose(theta, problem).kind == "saddle" for theta in ends.theta[ends.converged])
        shares = (ends.converged.mean(), np.mean(ends.loss < best + 1e-8), saddles / len(starts))
        row(
            f"`{name_of(solver)}`",
            f"{np.median(ends.steps):.0f}",
            duration(timing.seconds),
            *(f"{x:.0%}" for x in shares),
        )


def main():
    with jax.enable_x64(True):
        for loss, solvers in SOLVERS.items():
            compare(loss, solvers)
