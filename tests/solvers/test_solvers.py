import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import EQUAL4, GRUIJTER, SHAPES, approx, numpy_loss, optimally_scaled, planted, random_weights

import mdsjax
from mdsjax import solvers
from mdsjax.solvers import Status

WEIGHTS = random_weights(9)
R = {"loss": "rstress", "r": 0.75}
SOLVERS = [
    (solvers.LBFGS(), {"loss": "log"}, True),
    (solvers.Majorization(1.5), {}, True),
    (solvers.Newton(), {}, False),
    (solvers.Hybrid(), {}, False),
    (solvers.MajorizedNewton(), R, True),
    (solvers.ScalarMajorization(), R, True),
    (solvers.SphereMajorization(), {"loss": "sstress"}, True),
    (solvers.PlaneSearch(), {}, True),
    (solvers.PlaneSearch("newton"), R, True),
    (solvers.TrustRegion(), {"loss": "sstress"}, True),
    (solvers.Optax(optax.lbfgs()), {}, False),
    (solvers.Optax(optax.sgd(0.5, momentum=0.8)), {}, False),
]


@pytest.mark.parametrize(("solver", "options", "monotone"), SOLVERS, ids=[type(s[0]).__name__ for s in SOLVERS])
def test_every_solver_under_jit_and_vmap_with_a_failing_lane(solver, options, monotone):
    problem = mdsjax.make_problem(GRUIJTER, weights=WEIGHTS, **options)
    starts = np.array(mdsjax.random_starts(jax.random.key(0), problem, 4))
    starts[1] = np.nan
    run = jax.vmap(lambda theta: mdsjax.solve(problem, theta, solver, 1e-6, 60_000, history=True))
    ends = jax.jit(run)(starts)
    assert ends.status.tolist() == [Status.CONVERGED, Status.NON_FINITE, Status.CONVERGED, Status.CONVERGED]
    for k in (0, 2, 3):

        def independent(theta):
            return numpy_loss(problem.to_config(theta), GRUIJTER, WEIGHTS, **options)

        theta = np.asarray(ends.theta[k])
        assert ends.loss[k] == approx(independent(theta), 1e-10)
        assert max(abs(independent(theta + h) - independent(theta - h)) / 2e-6 for h in 1e-6 * np.eye(16)) < 2e-6
        history = np.asarray(ends.history[k])
        assert np.isfinite(history).sum() == int(ends.steps[k]) + 1
        assert not monotone or np.nanmax(np.diff(history)) <= 1e-15


@pytest.mark.parametrize(("solver", "options", "monotone"), SOLVERS, ids=[type(s[0]).__name__ for s in SOLVERS])
def test_init_and_step_keep_shapes_and_float32(solver, options, monotone):
    problem = mdsjax.make_problem(GRUIJTER.astype(np.float32), **options)
    state = jax.eval_shape(solver.init, problem, np.ones(16, np.float32))
    chex.assert_trees_all_equal_shapes_and_dtypes(state, jax.eval_shape(solver.step, problem, state))
    assert state.theta.dtype == state.loss.dtype == np.float32


@pytest.mark.parametrize("ndim", [1, 2])
def test_relax_two_ends_at_the_right_scale(ndim):
    problem = mdsjax.make_problem(GRUIJTER, ndim)
    end = mdsjax.solve(problem, 3 * mdsjax.classical_start(problem), solvers.Majorization(2), max_steps=3000)
    config = np.asarray(problem.to_config(end.theta))
    assert end.converged
    np.testing.assert_allclose(config, optimally_scaled(config, GRUIJTER), atol=1e-7)


def test_new_data_tol_or_r_compile_nothing():
    @dataclasses.dataclass(frozen=True)
    class Counted(solvers.Solver):
        def step(self, problem, state):
            return descend(problem, state)

    @jax.tree_util.Partial
    @chex.assert_max_traces(n=1)
    def descend(problem, state):
        return solvers.State.at(problem, state.theta - 0.3 * state.grad)

    chex.clear_trace_counter()
    for seed, tol, r in [(0, 1e-4, 0.5), (1, 1e-6, 0.6)]:
        problem = mdsjax.make_problem(planted(9, 3, seed=seed)[1], loss="rstress", r=r)
        end = mdsjax.solve(problem, mdsjax.classical_start(problem), Counted(), tol, 5000 + seed)
        assert end.converged and tol / 2 < end.grad_norm <= tol


def test_vmap_over_problems():
    deltas = np.stack([planted(9, 2, 0.1, seed)[1] for seed in range(3)])

    def run(delta):
        problem = mdsjax.make_problem(delta)
        return mdsjax.solve(problem, mdsjax.classical_start(problem)).loss

    np.testing.assert_allclose(jax.jit(jax.vmap(run))(deltas), [run(delta) for delta in deltas], rtol=1e-10)


def test_statuses():
    problem = mdsjax.make_problem(GRUIJTER)
    start = mdsjax.classical_start(problem)
    short = mdsjax.solve(problem, start, max_steps=3)
    assert (short.status, short.steps, short.converged, short.history) == (Status.MAX_STEPS, 3, False, None)
    assert mdsjax.solve(problem, start, tol=0, max_steps=10_000).status == Status.STALLED


def test_trust_region_leaves_the_line_saddle_and_reaches_1e_12():
    problem = mdsjax.make_problem(EQUAL4)
    saddle = problem.to_theta(optimally_scaled(SHAPES["line"], EQUAL4))
    assert mdsjax.solve(problem, saddle).steps == 0
    end = mdsjax.solve(problem, saddle, "trust_region", tol=1e-12)
    assert end.converged and end.grad_norm <= 1e-12 and end.loss == approx(0.0285954792, abs=1e-10)


def test_a_solver_that_does_not_fit_says_so():
    problem = mdsjax.make_problem(GRUIJTER, loss="log")
    for name in ("majorization", "hybrid", "majorized_newton", "scalar_majorization", "sphere_majorization", "sweep"):
        with pytest.raises(mdsjax.InputError, match="needs"):
            mdsjax.solve(problem, jnp.ones(16), name)
    for solver, cause in [("bfgs", "'lbfgs'"), (solvers.Majorization(3), "relax"), (solvers.LBFGS, "object")]:
        with pytest.raises(mdsjax.InputError, match=cause):
            mdsjax.solve(problem, jnp.ones(16), solver)


def test_solve_many_does_not_depend_on_the_chunk_size(capsys):
    problem = mdsjax.make_problem(GRUIJTER)
    starts = np.array(mdsjax.random_starts(jax.random.key(0), problem, 37))
    starts[5] = np.nan
    ends = mdsjax.solve_many(problem, starts, progress=True)
    assert "37/37" in capsys.readouterr().err
    chex.assert_trees_all_equal(ends, mdsjax.solve_many(problem, starts, chunk_size=5))
    assert np.flatnonzero(~ends.converged).tolist() == [5]
    assert ends.loss[36] == approx(mdsjax.solve(problem, starts[36]).loss, 1e-12)
