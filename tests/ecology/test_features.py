from typing import get_args

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist, squareform
from support import approx, meadows, numpy_loss, slope

import mdsjax
from mdsjax import Features
from mdsjax.data.options import JaxMetric, SciPyMetric

COUNTS = meadows(30, 8)[0]
TABLE = COUNTS.to_numpy(float)
OWN = {
    "manhattan": lambda X: pdist(X, "cityblock"),
    "ruzicka": lambda X: pdist(X, lambda a, b: 1 - np.minimum(a, b).sum() / np.maximum(a, b).sum()),
    "hellinger": lambda X: pdist(np.sqrt(X / X.sum(axis=1, keepdims=True))),
    "gower": lambda X: pdist(X / np.ptp(X, axis=0), "cityblock") / X.shape[1],
    "matching": lambda X: pdist(X > 0, "hamming"),
}
BOOLEAN = ("jaccard", "dice", "rogerstanimoto", "russellrao", "sokalsneath", "yule")


def expected(metric, X=TABLE):
    return squareform(OWN[metric](X) if metric in OWN else pdist(X > 0 if metric in BOOLEAN else X, metric))


@pytest.mark.parametrize("metric", get_args(JaxMetric) + get_args(SciPyMetric))
def test_every_metric_dense_sparse_and_in_blocks(metric, monkeypatch):
    monkeypatch.setattr("mdsjax.data.features._BLOCK_CELLS", 100)
    for table in (COUNTS, sparse.coo_matrix(TABLE), COUNTS.astype(pd.SparseDtype(int, 0))):
        np.testing.assert_allclose(Features(table, metric).matrix, expected(metric), atol=1e-7)
    if metric in get_args(JaxMetric):
        np.testing.assert_allclose(mdsjax.distances(TABLE, metric=metric), expected(metric), atol=1e-12)


@pytest.mark.parametrize("metric", ["braycurtis", "ruzicka", "hellinger", "correlation", "canberra", "gower"])
def test_gradients(metric):
    def total(X):
        return mdsjax.distances(X, metric=metric).sum()

    rng = np.random.default_rng(0)
    at, direction = TABLE[:6] + rng.uniform(0.1, 1, (6, 8)), rng.normal(size=(6, 8))
    gradient = jax.jit(jax.grad(total))
    assert np.sum(gradient(at) * direction) == approx(slope(total, at, direction), 1e-5)
    assert np.isfinite(gradient(TABLE[[0, 0, 1, 2, 3, 4]])).all()


def test_a_transformed_table_under_grad():
    def spread(X):
        return mdsjax.embed(Features(X, "braycurtis", "wisconsin"), weights="sammon").var()

    at = TABLE[:8] + np.random.default_rng(0).uniform(0.1, 1, (8, 8))
    both = jax.jit(jax.value_and_grad(spread))
    assert np.sum(both(at)[1] * np.eye(8)) == approx(slope(lambda X: both(X)[0], at, np.eye(8), 1e-3), 1e-4)


def test_dissimilarities_on_demand(monkeypatch, tmp_path):
    monkeypatch.setattr("mdsjax.models.pairing._STORE_FEATURES_UP_TO", 10)
    features = Features(sparse.csr_array(TABLE), "gower", "sqrt")
    fit = mdsjax.fit(features, starts="classical")
    assert fit.problem.pairs.form == "features"
    assert fit.loss == approx(numpy_loss(fit.config, expected("gower", np.sqrt(TABLE))))
    fit.save(tmp_path / "fit.npz")
    assert mdsjax.load(tmp_path / "fit.npz").summary() == fit.summary()


@pytest.mark.parametrize(("metric", "transform"), [("braycurtis", "auto"), ("gower", None), ("seuclidean", "log1p")])
def test_new_rows_get_what_was_learnt(metric, transform, tmp_path):
    old, new = COUNTS[:24], COUNTS[24:27] // 8 + 1
    both = np.vstack([old, new]).astype(float)
    if metric == "braycurtis":
        both = np.sqrt(both / both[:24].max(axis=0))
        delta = cdist(*np.split(both / both.sum(axis=1, keepdims=True), [24])[::-1], metric)
    elif metric == "gower":
        delta = cdist(*np.split(both / np.ptp(both[:24], axis=0), [24])[::-1], "cityblock") / 8
    else:
        delta = cdist(*np.split(np.log1p(both), [24])[::-1], metric, V=np.log1p(both[:24]).var(axis=0, ddof=1))
    for make in (mdsjax.fit, mdsjax.classical):
        make(Features(old, metric, transform)).save(tmp_path / "map.npz")
        result = mdsjax.load(tmp_path / "map.npz")
        np.testing.assert_allclose(result.place(Features(new.iloc[:, ::-1])), result.place(delta), atol=1e-5)
        with pytest.raises(mdsjax.InputError, match="missing 'sp1'; unknown 'moss'"):
            result.place(Features(new.rename(columns={"sp1": "moss"})))


@pytest.mark.parametrize(("metric", "transform"), [("braycurtis", "wisconsin"), ("jensenshannon", None)])
def test_landmarks_share_the_whole_tables_transformation(metric, transform):
    features = Features(sparse.csr_array(meadows(120, 8)[0]), metric, transform)
    fit = mdsjax.fit(features, landmarks=30, starts="classical")
    assert fit.loss == approx(numpy_loss(fit.config, features.matrix), 0.2)
    among = np.ix_(fit.landmarks, fit.landmarks)
    np.testing.assert_allclose(fit.disparities, features.matrix[among], atol=1e-9)


def test_gower_with_gaps_and_a_pair_that_shares_nothing():
    table = TABLE.copy()
    table[0, :4] = table[1, 4:] = np.nan
    fit = mdsjax.fit(Features(table, "gower"), starts="classical")
    assert np.isnan(fit.disparities).sum() == 2
    np.testing.assert_allclose(fit.place(Features(table[5:6], "gower")), fit.config[5:6], atol=0.01)


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (0, ["braycurtis"], "empty samples.*'s3'"),
        (0, ["hellinger"], "empty samples.*'s3'"),
        (2, ["correlation"], "constant rows 's3'"),
        (-1, ["jaccard"], "negative value -1 in row 's3', column 'sp0'"),
        (-1, ["euclidean", "sqrt"], "negative value -1 in row 's3'"),
        (np.nan, ["manhattan"], "NaN.*'s3'"),
        (1, ["bray"], "'braycurtis'"),
    ],
)
def test_bad_rows_are_named(value, options, message):
    table = COUNTS.astype(float)
    table.loc["s3"] = value
    with pytest.raises(mdsjax.InputError, match=message):
        Features(table, *options)


def test_the_automatic_rule_leaves_negative_entries_alone():
    assert "chose none" in mdsjax.classical(Features(TABLE - 1, transform="auto")).summary()
