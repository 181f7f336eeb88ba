"""Classical scaling, graphs, Huber's loss and given maps."""

import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial import procrustes
from scipy.spatial.distance import cdist, pdist, squareform
from support import GRUIJTER, PARTIES, approx, between, meadows, numpy_loss, planted, slope, torgerson, with_missing

import mdsjax
from mdsjax import classical, evaluate, shortest_paths

GRID = np.argwhere(np.ones((26, 26)))
LARGE = {
    "repeated eigenvalues": lambda: squareform(pdist(GRID, "cityblock")),
    "low rank": lambda: between(planted(650)[0]),
    "counts": lambda: mdsjax.Features(meadows(650)[0], "braycurtis").matrix,
}


@pytest.mark.parametrize("name", LARGE)
def test_large_maps_need_only_their_own_axes(name, monkeypatch):
    delta, solve = LARGE[name](), np.linalg.eigh
    expected = pdist(torgerson(delta))
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: solve(matrix) if len(matrix) < 500 else pytest.fail("dense"))
    result = classical(delta)
    np.testing.assert_allclose(pdist(result.config), expected, atol=1e-7 * expected.max())
    assert "eigenvalues" not in vars(result) and "n=6" in repr(result)
    assert result.eigenvalues.sum() == approx(np.sum(delta**2) / 2 / len(delta))


@pytest.mark.parametrize("correction", ["lingoes", "cailliez"])
def test_a_correction_is_the_least_that_serves(correction, monkeypatch):
    delta = planted(200, 3, noise=0.1)[1]
    result = classical(delta, correction=correction)
    monkeypatch.setattr("mdsjax.results.inner_products._DENSE_UP_TO", 0)
    assert classical(delta, correction=correction).constant == approx(result.constant, 1e-8)
    assert np.sum(result.eigenvalues <= 0) == 2 and result.eigenvalues[-1] == 0
    np.testing.assert_allclose(result.place(delta[:5]), result.config[:5], atol=1e-9)
    assert classical(planted(9)[1], correction=correction).constant == 0


def test_what_classical_scaling_cannot_do():
    with pytest.raises(mdsjax.InputError, match="every pair, but .* is missing"):
        classical(with_missing(GRUIJTER, 0.2))
    with pytest.raises(mdsjax.InputError, match="weights"):
        classical(mdsjax.Dissimilarities(GRUIJTER, PARTIES.labels, GRUIJTER))
    with pytest.warns(mdsjax.FitWarning, match="only 2 of the 3"):
        assert not classical(planted(9)[1], 3).config[:, 2].any()


def test_classical_scaling_and_reading_a_map_do_not_import_jax():
    script = "import sys, mdsjax.cli; assert not mdsjax.cli.main('fit --classical --json --drift'.split())"
    script += "; assert 'jax' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


PATHS = [[0, 0, 2, 5], [0, 0, 2, 5], [2, 2, 0, 3], [5, 5, 3, 0]]
EDGES = [("a", "b", 0), ("b", "c", 2), ("c", "b", 7), ("c", "d", 3), ("d", "d", 1), ("a", "d", 9)]


@pytest.mark.parametrize(
    "graph",
    [
        EDGES,
        iter(EDGES),
        pd.DataFrame(EDGES, columns=["from", "to", "km"]),
        SimpleNamespace(nodes="abcd", edges=lambda data, default: EDGES),
        sparse.coo_array(([0, 2, 3], ([0, 2, 2], [1, 1, 3])), (4, 4)),
        np.array([[0, 1, 0], [1, 2, 2], [2, 3, 3]]),
        [0, np.nan, 9, 2, np.nan, 3],
    ],
    ids=["list", "iterator", "frame", "networkx", "sparse", "array", "condensed"],
)
def test_every_form_of_a_graph(graph):
    paths = shortest_paths(graph)
    assert paths.matrix.tolist() == PATHS and paths.labels in (list("abcd"), [0, 1, 2, 3])


def test_graphs_that_are_refused():
    for graph, message in [
        ([(0, 1), (1, 2), (3, 4)], "2 parts, of 3, 2 nodes.*holds 3, 4"),
        ([("a", "b", -1), ("b", "c", 1)], "'a', 'b'.*length -1"),
        (np.array(PATHS) == 2, "adjacency"),
    ]:
        with pytest.raises(mdsjax.InputError, match=message):
            shortest_paths(graph)
    with pytest.raises(mdsjax.InputError, match="'elastic'.*zero for the pair .'a', 'b'.; merge"):
        mdsjax.fit(shortest_paths(EDGES), weights="elastic")


def test_neighbours_keep_ties():
    paths = shortest_paths(mdsjax.Features(GRID[:60]), neighbors=1)
    np.testing.assert_allclose(squareform(paths.matrix), pdist(GRID[:60], "cityblock"))


def test_named_weights_serve_every_form_and_new_points(tmp_path):
    delta = with_missing(GRUIJTER, 0.1)
    weights, new = 1 / np.where(delta > 0, delta, np.inf), GRUIJTER[0] + 1
    explicit = mdsjax.fit(delta, weights=weights, starts="classical")
    mdsjax.fit(sparse.coo_array(delta), weights="sammon", starts=explicit).save(tmp_path / "fit.npz")
    named = mdsjax.load(tmp_path / "fit.npz")
    assert named.loss == approx(explicit.loss) and "sammon weights" in named.summary()
    np.testing.assert_allclose(named.place(new), explicit.place(new, weights=1 / new), atol=1e-5)
    for fit, data in (
        (mdsjax.fit_unfolding, GRUIJTER[:5, 5:]),
        (mdsjax.fit_individual, np.stack([GRUIJTER, GRUIJTER**2])),
    ):
        weights = np.where(data > 0, data, np.inf) ** -2
        assert fit(data, weights="elastic", starts=2).loss == approx(fit(data, weights=weights, starts=2).loss)


def with_gross_errors(seed, n=20):
    rng = np.random.default_rng(seed)
    points = rng.uniform(size=(n, 2))
    delta = pdist(points)
    delta[rng.choice(len(delta), len(delta) // 23, replace=False)] += 3
    return points, delta


def test_huber_finds_the_true_map_for_every_seed():
    for seed in range(20):
        points, delta = with_gross_errors(seed)
        assert procrustes(points, mdsjax.fit(delta, loss="huber").config)[2] ** 0.5 < 0.011


def test_huber_with_weights_gaps_and_all_that_follows_a_fit(tmp_path):
    points, delta = with_gross_errors(1, 30)
    delta, weights = with_missing(squareform(delta), 0.1), np.random.default_rng(0).uniform(1, 2, 435)
    mdsjax.fit(delta, weights=weights, loss="huber", threshold=0.02).save(tmp_path / "fit.npz")
    fit, flat = mdsjax.load(tmp_path / "fit.npz"), squareform(delta, checks=False)
    raw, norm = (
        2 * np.nansum(weights * np.array(optax.huber_loss(flat - d, delta=0.02))) for d in (pdist(fit.config), 0)
    )
    assert [fit.raw_loss, fit.loss] == approx([raw, raw / norm])
    diagnosis, hessian = fit.diagnose(), mdsjax.derivatives.hessian(fit.theta, fit.problem)
    assert diagnosis.kind == "minimum" and diagnosis.eigenvalues[-1] == approx(np.linalg.eigvalsh(hessian)[-1])
    true = cdist([[0.3, 0.4]], points)[0]
    np.testing.assert_allclose(cdist([fit.place(true + 5 * (np.arange(30) < 3))], fit.config)[0], true, atol=0.02)
    assert np.sqrt(mdsjax.uncertainty.covariance(fit).covariances.max()) < 0.01
    assert mdsjax.fit(delta, loss="huber", threshold=1e9).loss == approx(mdsjax.fit(delta).loss)
    for options, message in [
        ({"loss": "huber", "level": "ordinal"}, "'huber' needs level"),
        ({"threshold": 1}, "belongs"),
    ]:
        with pytest.raises(mdsjax.InputError, match=message):
            mdsjax.fit(delta, **options)


def test_huber_under_grad():
    delta = with_gross_errors(0, 9)[1]
    both = jax.jit(jax.value_and_grad(lambda at: mdsjax.embed(at, loss="huber").var()))
    direction = np.random.default_rng(0).normal(size=36)
    assert both(delta)[1] @ direction == approx(slope(lambda at: both(at)[0], delta, direction, 1e-6), 1e-3)


def test_a_given_map_is_scored_where_it_is():
    config = pd.DataFrame(torgerson(GRUIJTER) + 3, PARTIES.labels)
    fit = evaluate(PARTIES, config[::-1])
    assert fit.to_frame().index.tolist() == PARTIES.labels and (fit.config == config.to_numpy()).all()
    assert fit.loss == approx(numpy_loss(fit.config, GRUIJTER)) and fit.diagnose().kind == "not stationary"
    assert not fit.converged and "the map was given" in fit.summary()
    with pytest.raises(mdsjax.InputError, match="missing 'BP'"):
        evaluate(PARTIES, config.drop("BP"))


@pytest.mark.parametrize(
    "options", [{"level": "ordinal"}, {"level": "spline", "knots": [6]}, {"level": "interval", "loss": "log"}]
)
def test_above_the_ratio_level_the_size_of_a_given_map_is_free(options, tmp_path):
    fit = mdsjax.fit(PARTIES, **options)
    evaluate(PARTIES, fit.config / 50, **options).save(tmp_path / "fit.npz")
    small = mdsjax.load(tmp_path / "fit.npz")
    assert small.converged and small.loss == approx(fit.loss) and small.diagnose().kind == fit.diagnose().kind
    np.testing.assert_allclose(small.place(GRUIJTER[0] + 1) * 50, fit.place(GRUIJTER[0] + 1), atol=1e-5)
