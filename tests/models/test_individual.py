import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist, squareform
from support import CASES, INPUTS, approx, between, check, with_missing

import mdsjax
from mdsjax.solvers import Sweep

MODELS = ["identity", "diagonal", "full", "reduced", "diagonal_reduced"]
THREE_WAY = {name: np.array(INPUTS["three_way"][name]) for name in ("delta", "w", "Z_start")}
DELTAS, WEIGHTS = (np.array([squareform(row) for row in THREE_WAY[name]]) for name in ("delta", "w"))


def three_way(model, **options):
    rank = 2 if "reduced" in model else None
    return mdsjax.fit_individual(DELTAS, 3, model=model, rank=rank, conditionality="unconditional", **options)


def history(fit, solver, steps):
    return np.asarray(mdsjax.solve(fit.problem, fit.theta, solver, 1e-8, steps, history=True).history)


@pytest.mark.parametrize("model", MODELS)
def test_the_papers_sweep(model):
    start = (THREE_WAY["Z_start"], np.array(CASES[f"indscal.{model}"]["A_start"]))
    at_start = three_way(model, weights=WEIGHTS, starts=start, tol=np.inf)
    losses = history(at_start, Sweep("simultaneous"), 20_000)
    check(f"indscal.{model}", loss_at_sweeps_0_1_2_10=losses[[0, 1, 2, 10]], final_loss=np.nanmin(losses))
    assert np.nanmax(np.diff(losses)) < 1e-15
    if model in ("diagonal_reduced", "full"):
        assert np.nanmax(np.diff(history(at_start, Sweep("dimensionwise"), 200))) < 1e-15


def test_the_short_cut_for_equal_weights_is_the_same_sweep():
    start = (THREE_WAY["Z_start"], np.array(CASES["indscal.full"]["A_start"]))
    nearly = 1 + 1e-13 * WEIGHTS
    fits = [three_way("full", weights=weights, starts=start, tol=np.inf) for weights in (None, nearly)]
    np.testing.assert_allclose(*(history(fit, Sweep("simultaneous"), 20_000)[:20] for fit in fits), rtol=1e-9)


def planted_sources(model, m=6, n=14, p=3, seed=0):
    rng = np.random.default_rng(seed)
    transforms = np.tile(np.eye(p), (m, 1, 1))
    if "diagonal" in model:
        transforms *= rng.uniform(0.4, 2, (m, 1, p))
    if model in ("full", "reduced"):
        transforms += 0.4 * rng.normal(size=(m, p, p))
    if "reduced" in model:
        transforms = np.array([np.delete(a, k % p, axis=1) for k, a in enumerate(transforms)])
    config = rng.normal(size=(n, p))
    return config, transforms, np.array([between(config @ a) for a in transforms])


@pytest.mark.parametrize("model", MODELS)
def test_planted_models_are_recovered_with_30_percent_missing(model):
    config, transforms, full = planted_sources(model)
    deltas = np.array([with_missing(delta, 0.3, seed) for seed, delta in enumerate(full)])
    rank = transforms.shape[2]
    fit = mdsjax.fit_individual(deltas, 3, model=model, rank=rank, conditionality="unconditional", tol=1e-10)
    assert fit.loss < 1e-14 and fit.transforms.shape == (6, 3, rank)
    np.testing.assert_allclose(fit.distances, full, atol=1e-6)
    np.testing.assert_allclose(np.mean(fit.transforms @ fit.transforms.mT, axis=0), np.eye(3), atol=1e-10)
    change = np.linalg.lstsq(fit.config, config - config.mean(axis=0))[0]
    np.testing.assert_allclose(fit.saliences, np.linalg.norm(change @ transforms, axis=2), atol=1e-6)
    if "diagonal" in model:
        assert np.sum(np.abs(change) > 1e-6) == 3
    if model in ("diagonal_reduced", "full"):
        assert fit.diagnose().kind == "minimum"


def test_sources_are_aligned_by_label_and_may_lack_an_object():
    names = list("abcdefgh")
    frames = {f"s{k}": pd.DataFrame(delta, names, names) for k, delta in enumerate(DELTAS)}
    frames["s1"] = frames["s1"].iloc[:0:-1, 1:]
    deltas = DELTAS.copy()
    deltas[1, 0] = deltas[1, :, 0] = np.nan
    fit = mdsjax.fit_individual(frames, starts="classical")
    assert (fit.labels, fit.sources) == (names, list(frames)) and "s3" in fit.summary()
    assert fit.loss == approx(mdsjax.fit_individual(deltas, starts="classical").loss, 1e-12)
    scaled = deltas * fit.source_scales[:, None, None]
    residuals, squares = (np.nansum(x**2, axis=(1, 2)) for x in (scaled - fit.distances, scaled))
    np.testing.assert_allclose(fit.source_losses, residuals / squares)
    assert fit.loss == approx(residuals.sum() / squares.sum())
    rescaled = mdsjax.fit_individual(deltas * np.array([1, 100, 1, 0.1])[:, None, None], starts="classical")
    assert rescaled.loss == approx(fit.loss, 1e-9)
    by_sweep = mdsjax.fit_individual(frames, starts=fit, solver="majorization")
    assert by_sweep.loss == approx(fit.loss, 1e-9) and "Sweep" in by_sweep.settings["solver"]


@pytest.mark.parametrize(("level", "conditionality"), [("ordinal", "matrix"), ("interval", "unconditional")])
def test_levels_by_source_or_overall(level, conditionality):
    _, _, deltas = planted_sources("diagonal", p=2)
    deltas = deltas ** np.linspace(0.6, 2, 6)[:, None, None] if level == "ordinal" else deltas + 3 * (deltas > 0)
    fit = mdsjax.fit_individual(deltas, level=level, conditionality=conditionality, starts="classical", tol=1e-7)
    assert fit.loss < 1e-9
    np.testing.assert_allclose(fit.disparities, fit.distances, atol=1e-3)


def test_external_variables_and_placing():
    config, _, deltas = planted_sources("diagonal", n=15, p=2)
    external = np.c_[config @ [[1, 2], [3, -1]], np.arange(15)][:14]
    fit = mdsjax.fit_individual(deltas[:, :14, :14], external=external, conditionality="unconditional", starts=8)
    assert fit.loss < 1e-14 and np.abs(fit.coefficients[2]).max() < 1e-7
    placed = fit.place(deltas[:, 14:, :14])
    np.testing.assert_allclose(
        cdist(placed @ fit.transforms[2], fit.config @ fit.transforms[2])[0], deltas[2, 14, :14], 1e-5
    )


def frame(labels):
    return pd.DataFrame(DELTAS[0], list(labels), list(labels))


@pytest.mark.parametrize(
    ("deltas", "options", "message"),
    [
        ([DELTAS[0], DELTAS[1, :7, :7]], {}, "source 1 has 7 objects, not 8"),
        ({"x": frame("abcdefgh"), "y": frame("abcdefgZ")}, {}, "source 'y'.*'Z'"),
        ({"x": DELTAS[0], "y": np.full((8, 8), np.nan)}, {}, "source 'y' is empty"),
        ({"x": DELTAS[0], "y": -DELTAS[1]}, {}, "source 'y' has negative"),
        (DELTAS, {"model": "reduced", "rank": 3}, "rank=3 is above ndim=2"),
        (DELTAS, {"model": "reduced"}, "needs rank"),
        (DELTAS, {"external": np.ones((8, 2))}, "rank-deficient"),
        (DELTAS, {"weights": WEIGHTS[:3]}, "3 matrices of weights for 4"),
        (DELTAS[0], {}, "single matrix"),
    ],
)
def test_bad_input(deltas, options, message):
    with pytest.raises(mdsjax.InputError, match=message):
        mdsjax.fit_individual(deltas, **options)


def test_unfolding_with_weights_and_missing_cells():
    rng = np.random.default_rng(0)
    rows, columns = rng.normal(size=(30, 2)), rng.normal(size=(9, 2))
    rectangle = np.where(rng.random((30, 9)) < 0.1, np.nan, cdist(rows, columns))
    table = pd.DataFrame(rectangle, columns=list("abcdefghi"))
    fit = mdsjax.fit_unfolding(table, weights=rng.uniform(0.5, 2, (30, 9)), tol=1e-10)
    assert fit.loss < 1e-15 and fit.column_labels == list("abcdefghi") and fit.diagnose().kind == "minimum"
    np.testing.assert_allclose(pdist(np.r_[fit.row_config, fit.column_config]), pdist(np.r_[rows, columns]), atol=1e-6)
    np.testing.assert_array_equal(fit.disparities, rectangle)
    np.testing.assert_allclose(fit.place(table.iloc[:3]), fit.row_config[:3], atol=1e-6)
    table.iloc[4] = np.nan
    with pytest.raises(mdsjax.InputError, match="'row 4'"):
        mdsjax.fit_unfolding(table)


def test_unfolding_stores_rows_times_columns():
    rng = np.random.default_rng(0)
    fit = mdsjax.fit_unfolding(cdist(rng.normal(size=(20_000, 2)), rng.normal(size=(8, 2))), starts="classical")
    assert fit.loss < 1e-12 and fit.problem.pairs.count < 2 * 20_000 * 8


def test_a_stack_of_rectangles_takes_a_model():
    config, transforms, deltas = planted_sources("diagonal", n=24, p=2)
    fit = mdsjax.fit_unfolding(deltas[:, :16, 16:], conditionality="unconditional", starts=16)
    expected = np.linalg.norm(transforms, axis=2)
    assert fit.loss < 1e-13 and fit.distances.shape == (6, 16, 8)
    np.testing.assert_allclose(np.sort(fit.saliences), np.sort(expected / np.sqrt(np.mean(expected**2, axis=0))), 1e-5)
