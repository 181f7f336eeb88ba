"""The default `fit` against scikit-learn, s_gd2 and 100 plain starts, on the suite."""

import numpy as np
from common import duration, header, once, row, sgd_peer
from scipy.spatial.distance import squareform
from sklearn.manifold import MDS
from suite import problems, stress

import mdsjax


def compare(name, case, s_gd2):
    delta, weights, ndim = case

    def fit(starts):
        return mdsjax.fit(delta, ndim, weights=weights, starts=starts, progress=False).config

    fit("auto")
    seconds, config = once(lambda: fit("auto"))
    peers = [fit(100), None, None]
    if weights is None:
        runs = [
            MDS(ndim, init=init, n_init=count, metric="precomputed", random_state=0)
            for init, count in (("classical_mds", 1), ("random", 4))
        ]
        peers[1] = min((run.fit_transform(delta) for run in runs), key=lambda found: stress(found, delta))
    w = np.ones(len(delta) * (len(delta) - 1) // 2) if weights is None else squareform(weights)
    if s_gd2 and ndim > 1 and w.min() > 0:
        peers[2] = s_gd2.mds_direct(len(delta), squareform(delta), w, num_dimensions=ndim, random_seed=0)
    ours = stress(config, delta, weights)
    gaps = [None if peer is None else stress(peer, delta, weights) - ours for peer in peers]
    row(
        name,
        len(delta),
        f"{ours:.6f}",
        duration(seconds),
        *("" if gap is None else f"{1e6 * gap:z.0f}" for gap in gaps),
    )
    return min(gap for gap in gaps if gap is not None)


def main():
    s_gd2 = sgd_peer()
    header("Problem", "n", "Stress", "Time", "100 starts", "scikit-learn", "s_gd2")
    worst = min(compare(name, case, s_gd2) for name, case in problems().items())
    print(
        f"\nPeers: their stress minus ours, in millionths. The default is above a peer by at most {max(-worst, 0):.1e}."
    )
