import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist, squareform
from support import GRUIJTER, PARTIES, approx, between, numpy_loss, planted, random_weights, with_missing

import mdsjax
from mdsjax.models.evaluation import evaluated
from mdsjax.search.moves import trilaterated_places

FEATURES = np.random.default_rng(0).normal(size=(2100, 3)) * [3, 2, 0.5]


def stored(matrix):
    i, j = np.nonzero(np.triu(~np.isnan(matrix), 1))
    return sparse.coo_array((matrix[i, j], (i, j)), matrix.shape)


@pytest.mark.parametrize("options", [{}, {"solver": "majorization"}, {"level": "ordinal"}], ids=str)
def test_sparse_and_dense_agree(options):
    delta, weights = with_missing(GRUIJTER, 0.15), random_weights(9)
    delta[3, 4] = delta[4, 3] = 0
    dense = mdsjax.fit(delta, weights=weights, starts="classical", level=options.get("level", "ratio"))
    fit = mdsjax.fit(stored(delta).tocsr(), weights=stored(weights).T, starts=dense.config * 1.01, **options)
    assert fit.loss == approx(dense.loss, 1e-9) and fit.diagnose().kind == "minimum"
    assert fit.distances.nnz == np.sum(~np.isnan(delta)) - 9


@pytest.mark.parametrize("width", [3, 40], ids=["cut ahead", "cut in place"])
def test_few_and_many_features_give_the_stress_of_their_distances(width):
    features = np.random.default_rng(0).normal(size=(2100, width))
    problem, config = mdsjax.make_problem(mdsjax.Features(features)), features[:, :2]
    delta = pdist(features)
    assert problem.loss(problem.to_theta(config)) == approx(
        np.sum((delta - pdist(config)) ** 2) / (delta @ delta), 1e-10
    )


def test_a_list_of_pairs():
    rows = [(PARTIES.labels[i], PARTIES.labels[j], GRUIJTER[i, j]) for i, j in zip(*np.triu_indices(9, 1))]
    fit = mdsjax.fit(mdsjax.from_pairs(rows))
    assert fit.labels == PARTIES.labels and fit.loss == approx(0.04442970, abs=1e-8)
    for extra, message in [
        (("KVP", "BP", 1), "listed 2 times"),
        (("BP", "KVP", 1), "symmetric"),
        (("x", "y", 1), "groups"),
    ]:
        with pytest.raises(mdsjax.InputError, match=message):
            mdsjax.fit(mdsjax.from_pairs([*rows, extra]))


def test_a_sparse_fit_forms_nothing_of_size_n_by_n():
    n, rng = 20_000, np.random.default_rng(0)
    points = rng.uniform(size=(n, 2))
    partners = np.c_[KDTree(points).query(points, 9)[1][:, 1:], rng.integers(n, size=(n, 6))]
    first, second = np.unique(np.sort(np.c_[np.repeat(np.arange(n), 14), partners.ravel()]), axis=0).T
    delta = sparse.coo_array((np.linalg.norm(points[first] - points[second], axis=1), (first, second)), (n, n))
    tracemalloc.start()
    fit = mdsjax.fit(delta, starts="classical", tol=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.loss < 1e-4 and peak < n * n / 4
    program = jax.jit(mdsjax.solve).lower(fit.problem, fit.theta).as_text()
    assert f"{n}x{n}" not in program and f"{n - 1}x{n - 1}" not in program


def test_the_search_frees_a_trapped_point_of_sparse_data():
    points, delta = planted(40)
    problem, trapped = mdsjax.make_problem(stored(with_missing(delta, 0.7))), points.copy()
    trapped[7] += 3
    moves, gains = evaluated(trilaterated_places, problem, problem.to_theta(trapped))
    assert np.argmax(gains) == 7 and moves[7].tolist() == approx([-3, -3], 1e-8)


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "cityblock", "chebyshev", "cosine"])
def test_metrics_match_scipy(metric):
    np.testing.assert_allclose(
        mdsjax.distances(FEATURES[:7], metric=metric), squareform(pdist(FEATURES[:7], metric)), 1e-9
    )


def test_features_on_demand_with_a_metric_of_ones_own():
    features = mdsjax.Features(FEATURES, lambda a, b: jnp.abs(a - b).sum())
    fit = mdsjax.fit(features, starts="classical", tol=1e-4)
    assert fit.loss == approx(numpy_loss(fit.config, cdist(FEATURES, FEATURES, "cityblock")), 1e-10)
    assert fit.converged and max(leaf.size for leaf in jax.tree.leaves(fit.problem)) < 10 * len(FEATURES)


def test_landmarks(tmp_path):
    fit = mdsjax.fit(mdsjax.Features(FEATURES), landmarks=60, starts="classical")
    assert fit.config.shape == (2100, 2) and len(fit.landmarks) == 60 and "held-out" in fit.summary()
    assert fit.loss == approx(numpy_loss(fit.config, between(FEATURES)), 0.1) and fit.loss < 0.005
    others = np.setdiff1d(np.arange(20), fit.landmarks)
    fit.save(tmp_path / "fit.npz")
    loaded = mdsjax.load(tmp_path / "fit.npz")
    np.testing.assert_allclose(loaded.place(mdsjax.Features(FEATURES[others])), fit.config[others], atol=1e-4)
    assert loaded.diagnose().kind == "minimum"


def test_bad_features():
    for X, metric, message in [
        ([[1, 2], [np.nan, 0]], "euclidean", "rows 1"),
        ([[0, 0], [1, 2]], "cosine", "zero rows 0"),
    ]:
        with pytest.raises(mdsjax.InputError, match=message):
            mdsjax.Features(X, metric)
