import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import pdist
from support import GRUIJTER, approx, between, numpy_loss, planted, random_weights, with_missing

import mdsjax
from mdsjax.search import budget, portfolio


def test_the_search_says_why_it_ended():
    sure = mdsjax.fit(GRUIJTER)
    assert sure.hits >= 8 and len(sure.start_losses) < 200 and f"{sure.hits} times; stopped since" in sure.summary()
    assert mdsjax.fit(GRUIJTER, effort=4).hits >= 32
    spent = mdsjax.fit(np.random.default_rng(0).uniform(1, 2, 40 * 39 // 2), effort=0.3)
    assert spent.hits < 3 and "the budget ran out, and a higher effort may help" in spent.summary()


@pytest.mark.parametrize("cost", [4000, 50_000, 2_000_000, 50_000_000])
def test_an_accelerator_gets_more_starts_than_a_cpu(cost):
    cpu, gpu = (budget.Budget.of(cost, 1, platform).affords(0.3, 110, 96) for platform in ("cpu", "gpu"))
    assert gpu >= 4 * cpu > 0


def test_a_mirrored_branch_is_found():
    rng, edges = np.random.default_rng(5), np.zeros((90, 90))
    edges[np.arange(1, 90), rng.integers(np.arange(1, 90))] = 1
    delta = shortest_path(edges, directed=False)
    options = {"delta": delta, "weights": 1 / (delta + np.eye(90)) ** 2}
    assert mdsjax.fit(**options).loss < mdsjax.fit(**options, starts=200).loss


WEIGHTED = {"weights": random_weights(260)}


@pytest.mark.parametrize(
    "options", [{}, WEIGHTED, {"level": "ordinal"}, {"level": "spline", "loss": "sstress"}, {"fixed": {0: (1, 1)}}]
)
def test_starts_from_a_sample_end_near_the_best(options, monkeypatch):
    """Sizes are shrunk so that this problem counts as large, and its sample does not."""
    monkeypatch.setattr(portfolio, "_is_large", lambda search: search.problem.n > 200)
    monkeypatch.setattr(portfolio, "_SAMPLE_COST", 25_000 if "level" in options else 2500)
    monkeypatch.setattr(portfolio, "_SAMPLE_FROM", 1)
    found, make = [], portfolio._Portfolio._coarse_starts
    monkeypatch.setattr(portfolio._Portfolio, "_coarse_starts", lambda self: found.append(make(self)) or found[-1])
    delta = with_missing(planted(260, 2, noise=0.1)[1], 0.2 * (options is WEIGHTED))
    fit = mdsjax.fit(delta, effort=0.2, **options)
    assert fit.converged and fit.loss <= mdsjax.fit(delta, starts="classical", **options).loss + 1e-9
    assert fit.loss < fit.problem.loss(found[0][0]) < 1.3 * fit.loss


def test_features_that_are_not_stored_are_searched_by_a_sample():
    rng = np.random.default_rng(0)
    X = 3 * rng.normal(size=(6, 8))[rng.integers(6, size=2100)] + rng.normal(size=(2100, 8))
    fit = mdsjax.fit(mdsjax.Features(X), tol=1e-4, effort=0.3)
    assert len(fit.start_losses) > 1 and fit.loss == approx(numpy_loss(fit.config, between(X)))


RECTANGLE = planted(30, 4)[1][:18, 18:]
MODELS = {
    "unfolding": lambda **o: mdsjax.fit_unfolding(RECTANGLE, **o),
    "stacked unfolding": lambda **o: mdsjax.fit_unfolding([RECTANGLE, RECTANGLE**1.5], **o),
    "individual": lambda **o: mdsjax.fit_individual([planted(24, 4)[1] ** power for power in (1, 1.5, 2)], **o),
    "external": lambda **o: mdsjax.fit(planted(24, 6)[1], external=planted(24, 6)[0] ** 3, **o),
    "fixed": lambda **o: mdsjax.fit(planted(24, 4)[1], fixed={0: (0, 0), 1: (2, 0), 2: (0, 3)}, **o),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_squeezed_and_beats_plain_starts(name, monkeypatch):
    calls, squeeze = [], portfolio.squeeze
    monkeypatch.setattr(portfolio, "squeeze", lambda *args, **options: calls.append(1) or squeeze(*args, **options))
    assert MODELS[name]().loss <= MODELS[name](starts=30).loss + 1e-9 and calls


@pytest.mark.parametrize(("name", "bound"), [("dune", 0.118319), ("varespec", 0.100022), ("bci", 0.174151)])
def test_community_data_reach_the_best_known_stress(name, bound, reference_data):
    delta = pdist(mdsjax.read_features(reference_data / "data" / f"{name}.csv").X, "braycurtis")
    assert max(mdsjax.fit(delta, level="ordinal", seed=seed).stress1 for seed in range(3)) <= bound


def test_a_large_graph_is_annealed_again_while_its_folds_disagree(monkeypatch):
    monkeypatch.setattr(portfolio, "_is_large", lambda search: True)
    monkeypatch.setattr(portfolio.Budget, "affords", lambda *_: 2)
    monkeypatch.setattr("mdsjax.models.plain._LIGHT_FROM", 100)
    edges = np.roll(np.eye(300), 1, axis=1)
    counts = []
    for shortcuts in (0, 12):
        edges[*np.random.default_rng(0).integers(300, size=(2, shortcuts))] = 1
        delta = shortest_path(edges, directed=False)
        weights = 1 / np.maximum(delta, 1) ** 2
        fit = mdsjax.fit(delta, weights=weights)
        assert fit.loss == approx(numpy_loss(fit.config, delta, weights)) and fit.diagnose().rate < 1
        counts.append(len(fit.start_losses))
    assert counts[0] < 12 < 24 < counts[1]
