"""Unfolding with fitted disparities, against R smacof and a separate prototype."""

import contextlib
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.spatial import procrustes
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr
from support import approx, slope

import mdsjax
from mdsjax import fit_unfolding
from mdsjax.cli import main
from mdsjax.core.levels import Level
from mdsjax.models import degeneracy
from mdsjax.models.cone import Cone
from mdsjax.models.penalised_problem import criterion

CASES = json.loads((Path(__file__).parents[1] / "models_reference.json").read_text())
BY_ROW = {"level": "ordinal", "conditionality": "row"}


def simulated(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.normal(size=(30, 2)), rng.normal(size=(12, 2))
    noisy = cdist(rows, columns) * np.exp(0.05 * rng.normal(size=(30, 12)))
    return np.vstack([rows, columns]), noisy.argsort(1).argsort(1) + 1.0


TRUTH, RANKS = simulated(0)


@pytest.fixture
def breakfast(reference_data):
    return pd.read_csv(reference_data / "data" / "breakfast.csv", index_col=0).to_numpy(float)


def published(distances, disparities, weights, groups, penalty):
    """At the scale of the disparities, and at unit scale."""
    unit = degeneracy.penalized_stress(distances, disparities, weights, groups, penalty)
    return unit * np.average(np.nan_to_num(disparities) ** 2, weights=weights) ** (penalty[0] / 2), unit


@pytest.mark.parametrize("name", ["formula", "formula-weighted"])
@pytest.mark.parametrize(("conditionality", "groups"), [("unconditional", 1), ("row", 4)])
def test_the_formulas(name, conditionality, groups):
    given, expected = CASES[name]["input"], CASES[name]["expected"][conditionality]
    penalty = given["penalty"][conditionality] if "weights" in given else given["penalty"]
    parts = cdist(given["rows"], given["columns"]), np.array(given["disparities"], float)
    parts += (np.array(given.get("weights", np.ones((4, 5)))),)
    loss = np.prod(criterion(*(np.nan_to_num(part).reshape(groups, -1) for part in parts), penalty))
    assert [*published(*parts, groups, penalty), loss] == approx(list(expected.values()), abs=1e-8)


def test_the_formula_at_rs_own_solution(breakfast):
    given, expected = (CASES["formula-at-r-solution"][key] for key in ("input", "expected"))
    disparities = given["disparities"]["intercept"] + given["disparities"]["slope"] * breakfast
    found = published(cdist(given["rows"], given["columns"]), disparities, np.ones((42, 15)), 1, given["penalty"])
    assert found[0] == approx(expected["P"], abs=1e-6)


def test_the_indices():
    given = {name: np.array(values, float) for name, values in CASES["indices"]["input"].items()}
    found = degeneracy.indices(given["rows"], given["columns"], given["data"], given["disparities"])
    assert found == pytest.approx(CASES["indices"]["expected"], abs=1e-8)
    tied, distances = np.ceil(RANKS / 3), cdist(TRUTH[:30], TRUTH[30:])
    expected = np.mean([spearmanr(*pair).statistic for pair in zip(tied, distances)])
    assert degeneracy.indices(TRUTH[:30], TRUTH[30:], tied, tied)["spearman"] == approx(expected)


@pytest.mark.parametrize("linearity", CASES["linearity-cone"]["expected"])
def test_the_feasible_disparities(linearity):
    given, expected = CASES["linearity-cone"]["input"], CASES["linearity-cone"]["expected"][linearity]
    cone = Cone.of(np.array([given["data"]]), Level("ordinal"), float(linearity), 0)

    def misfit(parameters):
        return np.sum((cone.disparities(parameters) - given["target"]) ** 2)

    nearest = minimize(misfit, cone.start(np.ones((1, 6))), jac="cs", tol=1e-13).x
    assert cone.disparities(nearest)[0].tolist() == approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("breakfast")])
def test_breakfast(name, breakfast):
    options, expected = dict(CASES[name]["input"]), CASES[name]["expected"]
    del options["data"]
    if options.pop("missing", None):
        breakfast[np.add.outer(np.arange(42), 2 * np.arange(15)) % 7 == 0] = np.nan
    if fixed := options.pop("fixed_columns", None):
        options["fixed"] = (None, fixed)
    degenerate = options.get("linearity") == 0
    with pytest.warns(mdsjax.FitWarning, match="degenerate") if degenerate else contextlib.nullcontext():
        fit = fit_unfolding(breakfast, **options)
    assert fit.loss == approx(expected["loss"], abs=CASES[name]["tolerance"])
    assert fit.penalized_stress == approx(expected["penalized_stress"], 0.01)
    assert not fixed or fit.column_config.tolist() == fixed


@pytest.mark.parametrize("seed", CASES["simulation"]["input"]["seeds"])
def test_simulated_ranks(seed):
    (truth, ranks), expected = simulated(seed), CASES["simulation"]["expected"]
    fit = fit_unfolding(ranks, linearity=0.25, starts="classical", **BY_ROW)
    assert fit.loss == approx(expected["loss"][seed], abs=1e-6)
    assert procrustes(truth, fit.config)[2] ** 0.5 == approx(expected["error"][seed], abs=0.005)


@pytest.mark.parametrize(("ties", "conditionality"), [("primary", "row"), ("secondary", "matrix")])
def test_ratings_with_weights_and_gaps_and_all_that_follows_a_fit(ties, conditionality, tmp_path):
    rng = np.random.default_rng(0)
    ratings = np.where(rng.random((14, 12)) < 0.1, np.nan, np.ceil(RANKS[:14] / 3))
    weights = np.where(np.isnan(ratings), 0, rng.uniform(1, 2, (14, 12)))
    fit = fit_unfolding(ratings, weights=weights, level="ordinal", ties=ties, conditionality=conditionality, starts=2)
    groups = [
        np.nan_to_num(x).reshape(14 if conditionality == "row" else 1, -1)
        for x in (fit.distances, fit.disparities, weights)
    ]
    assert [fit.loss, fit.point_stress.sum()] == approx([np.prod(criterion(*groups, (0.5, 0.5)))] * 2)
    for row, fitted in zip(*(x.reshape(len(groups[0]), -1) for x in (ratings, fit.disparities))):
        least = (
            0.5
            * np.subtract.outer(row, row)
            / (np.nanmax(row) - np.nanmin(row))
            * (np.nanmax(fitted) - np.nanmin(fitted))
        )
        rises = np.subtract.outer(fitted, fitted)
        assert (rises >= least - 1e-12)[least > 0].all() and (ties == "primary" or not rises[least == 0].any())
    fit.save(tmp_path / "fit.npz")
    loaded = mdsjax.load(tmp_path / "fit.npz")
    assert loaded.summary() == fit.summary() and f"Spearman {fit.indices['spearman']:.3f}" in fit.summary()
    np.testing.assert_allclose(loaded.disparities, fit.disparities, atol=1e-12)
    assert loaded.diagnose().kind == "minimum"
    places = loaded.place(ratings[:3], weights=weights[:3])
    assert np.linalg.norm(places - fit.row_config[:3], axis=1).max() < 0.3 * fit.config.std()
    assert len(mdsjax.plot.shepard(fit).lines) == len(groups[0]) and mdsjax.plot.unfolding(fit)
    plt.close("all")


def test_the_curvature_that_diagnose_reports_has_the_disparities_at_their_best():
    fit = fit_unfolding(RANKS[:8, :6], level="interval", starts="classical", tol=1e-11)
    delta, problem = RANKS[:8, :6].reshape(1, -1), fit.problem

    def best_loss(points_theta):
        config = np.asarray(problem.to_config(np.r_[points_theta, fit.theta[26:]]))
        distances = cdist(config[:8], config[8:]).reshape(1, -1)

        def loss(lift):
            line = delta - delta.min() + lift**2
            return np.prod(
                criterion(distances, line * np.linalg.norm(delta) / np.sqrt(np.sum(line**2)), 1 + 0 * delta, (0.5, 0.5))
            )

        return minimize(loss, [1.0], jac="cs", tol=1e-13).fun

    total = sum(
        slope(lambda at, way=way: slope(best_loss, at, way, 1e-4), fit.theta[:26], way, 1e-4) for way in np.eye(26)
    )
    assert fit.diagnose().eigenvalues.sum() == approx(total, 1e-4)
    assert mdsjax.uncertainty.jackknife(fit).covariances.max() < fit.config.var()


@pytest.mark.parametrize("scale", [1, 1000])
def test_fixed_columns_give_the_map_its_size(scale):
    table = pd.DataFrame(cdist(TRUTH[:30], TRUTH[30:]), columns=list("abcdefghijkl"))
    fit = fit_unfolding(table, fixed=dict(zip("abcde", scale * TRUTH[30:])), tol=1e-10)
    np.testing.assert_allclose(fit.config, scale * TRUTH, atol=1e-6 * scale)
    np.testing.assert_allclose(fit.place(table[:2]), scale * TRUTH[:2], atol=1e-5 * scale)


def test_the_ratio_level_is_plain_stress_and_shows_the_indices():
    fit = fit_unfolding(RANKS, starts="classical")
    assert fit.loss == approx(np.sum((RANKS - fit.distances) ** 2) / np.sum(RANKS**2)) and "Spearman" in fit.summary()
    assert fit.penalized_stress == approx((fit.loss**0.5 * (1 + 0.5 * RANKS.mean() ** 2 / RANKS.var())) ** 0.5)
    with pytest.warns(mdsjax.FitWarning, match="equally far"):
        fit_unfolding(RANKS + 100, starts="classical")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (np.vstack([RANKS, np.ones(12)]), BY_ROW, "row 30 has fewer than two distinct"),
        ([RANKS, RANKS], BY_ROW, "level needs a single rectangle"),
        (RANKS, {"loss": "log", "level": "interval"}, "needs loss='stress'"),
        (RANKS, {"level": "spline"}, "'spline' is not one of"),
        (RANKS, {"penalty": (0, 1)}, "penalty must be"),
        (RANKS, {"linearity": 2}, "linearity must"),
        (RANKS, {"fixed": {0: (0, 0)}}, "rows or columns"),
        (RANKS, {"level": "interval", "solver": "majorization"}, "LBFGS and TrustRegion"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(mdsjax.InputError, match=message):
        fit_unfolding(table, **options)


def test_from_the_command_line(tmp_path, capsys):
    pd.DataFrame(RANKS).add_prefix("item").add_prefix("judge", axis=0).to_csv(tmp_path / "ranks.csv")
    flags = (
        "--unfolding --level ordinal --conditionality row --linearity 0.25 --penalty 0.5,0.5 --starts classical --json"
    )
    assert main(["fit", str(tmp_path / "ranks.csv"), *flags.split(), "--plot", str(tmp_path / "map.png")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["loss"] == approx(CASES["simulation"]["expected"]["loss"][0], abs=1e-6)
    assert found["indices"]["spearman"] > 0.95 and found["penalized_stress"] > 0
