"""Whole calls beside scikit-learn and s_gd2. Final losses are recomputed in NumPy."""

import jax
import numpy as np
from common import duration, header, in_turns, once, row, sgd_peer, warm
from scipy.spatial.distance import squareform
from sklearn.datasets import load_digits
from sklearn.manifold import MDS, smacof
from suite import between, classic, stress

import mdsjax


def compare(work, ours, peer_seconds, our_loss=None, peer_loss=None):
    losses = "" if our_loss is None else f"{our_loss:.6f} against {peer_loss:.6f}"
    row(work, ours, duration(peer_seconds), f"{peer_seconds / ours.seconds:.1f}×", losses)


def one_pass():
    rng = np.random.default_rng(0)
    delta, start = between(rng.normal(size=(2000, 5))), rng.normal(size=(2000, 2))

    def iterations(count):
        return once(lambda: smacof(delta, init=start, n_init=1, max_iter=count, eps=0))[0]

    for dtype in ("float64", "float32"):
        with jax.enable_x64(dtype == "float64"):
            problem = mdsjax.make_problem(delta.astype(dtype))
            theta = problem.to_theta(start)
            # Taking turns gives both the same share of a busy machine's slow spells.
            ours, peer = [], []
            for _ in range(7):
                ours.append(warm(lambda problem=problem, theta=theta: problem.value_and_grad(theta), 100))
                peer.append((iterations(17) - iterations(2)) / 15)  # the difference leaves out the input checks
        typical = ours[0]._replace(seconds=np.median([timing.seconds for timing in ours]))
        compare(f"One pass, n = 2000, {dtype}", typical, np.median(peer))


def many_starts():
    delta, name = classic("morse"), "Morse"
    if delta is None:
        delta, name = between(np.random.default_rng(0).normal(size=(36, 8))), "a stand-in for Morse"
    ours = warm(lambda: mdsjax.fit(delta, starts=512, progress=False))
    for jobs in (None, 2):
        peer = MDS(n_init=512, init="random", metric="precomputed", random_state=0, n_jobs=jobs)
        seconds, config = once(lambda peer=peer: peer.fit_transform(delta))
        work = f"512 random starts, {name}" + (f"; `n_jobs={jobs}`" if jobs else "")
        compare(work, ours, seconds, stress(ours.result.config, delta), stress(config, delta))


def digits():
    delta = between(load_digits().data)
    seconds, config = once(lambda: MDS(init="classical_mds", metric="precomputed").fit_transform(delta))
    goal = stress(config, delta)

    def until(tol):
        return mdsjax.fit(delta, starts="classical", tol=tol, progress=False)

    compiling = warm(lambda: until(1), 1).compiling
    tol = next(tol for tol in np.geomspace(1e-2, 1e-8, 61) if stress(until(tol).config, delta) <= goal)
    ours = warm(lambda: until(tol), 7)._replace(compiling=compiling)
    compare(
        "1797 digits, classical start, to scikit-learn's stress", ours, seconds, stress(ours.result.config, delta), goal
    )
    if s_gd2 := sgd_peer():
        condensed = squareform(delta)
        ours, peer = in_turns(
            lambda: mdsjax.fit(delta, progress=False),
            lambda: s_gd2.mds_direct(len(delta), condensed, np.ones_like(condensed), random_seed=0),
        )
        losses = stress(ours.result.config, delta), stress(peer.result, delta)
        compare("1797 digits, default `fit`, against s_gd2", ours, peer.seconds, *losses)


def main():
    header("Work", "mdsjax", "Peer", "Faster by", "Stress")
    for part in (one_pass, many_starts, digits):
        part()
