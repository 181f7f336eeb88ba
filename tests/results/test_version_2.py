"""Files of format version 2 open whole, and agree with the same work done today."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import GRUIJTER, PARTIES, approx, meadows

import mdsjax
from mdsjax import interpret
from mdsjax.sklearn import MDS

FIXTURES = Path(__file__).parents[1] / "saved"
COUNTS, SOIL = meadows(12, 8)
FEATURES = mdsjax.Features(COUNTS, "braycurtis", "auto")
MAP, FIRST = mdsjax.classical(FEATURES), {"starts": "classical"}
RESULTS = {
    "huber": lambda: mdsjax.fit(PARTIES, loss="huber", threshold=1, weights="sammon", **FIRST),
    "counts": lambda: mdsjax.fit(mdsjax.Features(sparse.csr_array(COUNTS), "hellinger", "wisconsin"), **FIRST),
    "evaluated": lambda: mdsjax.evaluate(FEATURES, MAP, level="ordinal"),
    "zeros": lambda: (
        MDS(metric_mds=False, init="classical_mds", random_state=0).fit(COUNTS.iloc[[0, *range(12)]]).result_
    ),
    "sphere": lambda: mdsjax.fit(PARTIES, 3, sphere="arc", radius=4, **FIRST),
    "penalised": lambda: mdsjax.fit_unfolding(
        COUNTS.max(axis=None) - COUNTS,
        level="ordinal",
        conditionality="row",
        fixed={"sp0": (0, 0), "sp1": (1, 0)},
        **FIRST,
    ),
    "classical": lambda: mdsjax.classical(FEATURES, correction="lingoes"),
    "variables": lambda: interpret.variables(MAP, SOIL, 0),
    "species": lambda: interpret.species_scores(MAP, FEATURES, expand=True),
    "comparison": lambda: interpret.compare(MAP, MAP.config**3, 0),
    "asymmetry": lambda: interpret.asymmetry(GRUIJTER + np.tri(9), mdsjax.classical(GRUIJTER)),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_version_2_file(kind):
    old, today = mdsjax.load(FIXTURES / f"v2_{kind}.npz"), RESULTS[kind]()
    assert type(old) is type(today)
    pd.testing.assert_frame_equal(old.to_frame(), today.to_frame(), rtol=1e-3, atol=1e-3)
    if isinstance(old, mdsjax.Fit):
        assert old.settings == today.settings and old.problem.loss(old.theta) == approx(old.loss, 1e-9)
    if kind in ("counts", "evaluated", "classical"):
        new = mdsjax.Features(COUNTS[:2] + 1)
        np.testing.assert_allclose(old.place(new), today.place(new), atol=1e-5)
