import csv

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform
from support import GRUIJTER, PARTIES, approx, between, numpy_loss, planted, random_weights, torgerson, with_missing

import mdsjax
from mdsjax.search.moves import Mover

FRAME = pd.DataFrame(GRUIJTER, PARTIES.labels, PARTIES.labels)
FROM_CLASSICAL, BEST = 0.04460338, 0.04442970


def classical(delta, *args, **options):
    return mdsjax.fit(delta, *args, starts="classical", **options)


def test_de_gruijter_without_any_set_up():
    with jax.enable_x64(False):
        assert classical(PARTIES, solver="majorization").loss == approx(FROM_CLASSICAL, abs=5e-9)
        fit = mdsjax.fit(PARTIES, starts=512)
        assert fit.diagnose().kind == "minimum" and not jax.enable_x64.value
    assert fit.loss == approx(BEST, abs=5e-9) and fit.converged and fit.labels == PARTIES.labels
    assert fit.loss == approx(numpy_loss(fit.config, GRUIJTER), 1e-13)
    assert fit.hits == fit.minima[0].count == np.sum(fit.start_losses < BEST + 1e-8) > 30
    assert sum(minimum.count for minimum in fit.minima) == len(fit.start_losses) == 512
    assert fit.minima[1].loss == approx(numpy_loss(fit.minima[1].config, GRUIJTER))
    assert all(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves((fit.problem, fit.theta)))
    assert "0.044429698" in repr(fit) and all(word in fit.summary() for word in ("PvdA", "Stress-1", "reached"))


def test_the_fields_of_a_weighted_incomplete_fit():
    delta, weights = with_missing(GRUIJTER, 0.15), 7 * random_weights(9)
    fit = classical(delta, weights=weights)
    w = np.where(np.isnan(delta), 0, weights)
    parts = w * np.nan_to_num(delta - between(fit.config)) ** 2
    assert fit.raw_loss == approx(parts.sum() / 2) and fit.stress1 == approx(fit.loss**0.5)
    np.testing.assert_allclose(fit.point_stress, fit.loss * parts.sum(axis=1) / parts.sum())
    np.testing.assert_allclose(fit.distances, between(fit.config))
    np.testing.assert_array_equal(fit.disparities, delta)
    np.testing.assert_allclose(fit.problem.to_config(fit.theta), fit.config, atol=1e-12)
    spread = fit.config.T @ fit.config
    assert np.allclose([*fit.config.sum(axis=0), spread[0, 1]], 0) and spread[0, 0] > spread[1, 1]


def test_orientation_does_not_depend_on_the_start():
    fit = classical(GRUIJTER)
    np.testing.assert_allclose(mdsjax.fit(GRUIJTER, starts=fit.config[:, ::-1] + 3).config, fit.config, atol=1e-9)


def test_an_unfinished_run_warns_and_can_be_continued():
    with pytest.warns(mdsjax.FitWarning, match="not converged.*max_steps") as caught:
        fit = classical(GRUIJTER, max_steps=3)
    assert caught[0].filename == __file__ and not fit.converged and "NOT converged" in repr(fit)
    assert fit.loss == approx(numpy_loss(fit.config, GRUIJTER)) and mdsjax.fit(GRUIJTER, starts=fit).converged


ROUNDED = GRUIJTER.astype(np.float32) * (1 + np.float32(2e-7) * np.tri(9, dtype=np.float32))
FORMS = {
    "condensed": squareform(GRUIJTER),
    "lists": GRUIJTER.tolist(),
    "integers": np.rint(GRUIJTER * 100).astype(int),
    "frame": FRAME,
    "columns in another order": FRAME[FRAME.columns[::-1]],
    "lower triangle": np.tril(GRUIJTER),
    "upper triangle": np.where(np.tri(9), np.nan, GRUIJTER),
    "masked": np.ma.masked_equal(np.triu(GRUIJTER) - np.tri(9), -1),
    "rounding": ROUNDED,
    "huge": GRUIJTER * 1e12,
    "tiny": GRUIJTER * 1e-12,
    "jax": jax.numpy.asarray(GRUIJTER),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_that_just_work(form):
    assert classical(FORMS[form]).loss == approx(FROM_CLASSICAL, abs=1e-7)


def test_weights_are_aligned_by_label():
    weights = pd.DataFrame(random_weights(9), PARTIES.labels, PARTIES.labels)
    fit = classical(FRAME, weights=weights.iloc[::-1, [3, 1, 2, 0, 4, 5, 6, 7, 8]])
    assert fit.labels == PARTIES.labels and fit.loss == classical(GRUIJTER, weights=weights.values).loss


def test_small_and_awkward_data():
    assert pdist(mdsjax.fit([[0, 3], [3, 0]]).config) == approx([3])
    assert mdsjax.fit([[0, 1, 5], [1, 0, 1], [5, 1, 0]]).loss == approx(1 / 9)
    twice = [0, *range(8)]
    config = mdsjax.fit(GRUIJTER[twice][:, twice]).config
    np.testing.assert_allclose(config[0], config[1], atol=1e-6)
    for start in (np.ones((9, 2)), torgerson(GRUIJTER)[twice], 1e-14 * torgerson(GRUIJTER)):
        assert mdsjax.fit(GRUIJTER, starts=start).diagnose().kind == "minimum"


def changed(i, j, value, both=True):
    frame = FRAME.copy()
    frame.iloc[i, j] = value
    if both:
        frame.iloc[j, i] = value
    return frame


APART = FRAME.where(np.equal.outer(np.arange(9) < 7, np.arange(9) < 7))


@pytest.mark.parametrize(
    ("delta", "options", "message"),
    [
        (np.ones((4, 3)), {}, r"\(4, 3\).*neither square.*Features"),
        (np.ones(7), {}, "neither square"),
        ([[0, 1], [1]], {}, "different lengths"),
        ([[0, "x"], ["x", 0]], {}, r"'x' at position \(0, 1\)"),
        ("parties.csv", {}, "mdsjax.read"),
        (changed(1, 2, -1), {}, "negative.*'PvdA', 'VVD'"),
        (changed(1, 2, np.inf), {}, "infinite.*'PvdA', 'VVD'"),
        (FRAME, {"weights": changed(0, 3, -2)}, "weights has negative.*'KVP', 'ARP'"),
        (FRAME, {"weights": np.ones((4, 4))}, "weights is for 4 objects"),
        (FRAME, {"weights": FRAME.rename(index={"BP": "X"}, columns={"BP": "X"})}, "missing 'BP'; unknown 'X'"),
        (changed(2, 5, 1, both=False), {}, "'VVD', 'CPN'.*symmetrize=True"),
        (10 - FRAME, {}, "diagonal.*from_similarities"),
        (np.corrcoef(GRUIJTER), {}, "from_similarities"),
        (np.zeros((5, 5)), {}, "all dissimilarities are zero"),
        (np.full(6, np.nan), {}, "no pair is observed"),
        (APART, {}, r"2 groups.*\['BP', 'D66'\]"),
        (FRAME, {"weights": APART.notna()}, "2 groups"),
        (changed(0, 8, 0), {"loss": "log"}, "log.*'KVP', 'D66'"),
        (FRAME, {"ndim": 0}, "ndim"),
        (FRAME, {"ndim": 2.5}, "ndim"),
        (FRAME, {"ndim": 10}, "ndim=10 is impossible for 9"),
        (FRAME, {"loss": "rstress"}, "needs the power r"),
        (FRAME, {"r": 1}, "r belongs"),
        (FRAME, {"level": "nominal"}, "'ordinal'"),
        (FRAME, {"starts": 0}, "starts"),
        (FRAME, {"starts": np.ones((8, 2))}, r"\(9, 2\)"),
        (FRAME, {"starts": np.full((9, 2), np.nan)}, "row 0"),
        (FRAME, {"tol": -1}, "tol"),
        (FRAME, {"effort": 0}, "effort"),
        (FRAME, {"landmarks": 5}, "Features"),
        (np.broadcast_to(1.0, (10**6, 10**6)), {}, "GB.*sparse"),
    ],
)
def test_bad_input_names_cause_and_place(delta, options, message):
    with pytest.raises(mdsjax.InputError, match=message):
        mdsjax.fit(delta, **options)


def test_symmetrize_and_from_similarities():
    skew = np.triu(random_weights(9)) / 10
    assert classical(GRUIJTER + skew - skew.T, symmetrize=True).loss == approx(FROM_CLASSICAL, abs=1e-8)
    converted = mdsjax.from_similarities(10 - FRAME)
    assert converted.labels == PARTIES.labels and np.allclose(converted.matrix, GRUIJTER)
    points = planted(6)[0]
    np.testing.assert_allclose(mdsjax.from_similarities(points @ points.T, "gram"), between(points))
    np.testing.assert_allclose(mdsjax.from_similarities(np.exp(-GRUIJTER), "log"), GRUIJTER)


def test_the_search_beats_plain_starts_and_is_deterministic():
    delta = planted(70, 8, seed=1)[1]
    fit = mdsjax.fit(delta, seed=3)
    assert fit.loss <= min(classical(delta).loss, mdsjax.fit(delta, starts=100).loss) + 1e-12
    assert fit.converged and 1 <= fit.hits <= len(fit.start_losses)
    np.testing.assert_array_equal(fit.config, mdsjax.fit(delta, seed=3).config)
    assert len(mdsjax.fit(delta, effort=0.25).start_losses) < len(fit.start_losses) / 2
    once = mdsjax.fit(delta, starts=3)
    assert once.hits == 1 and "found only once" in once.summary()


def test_the_search_in_float32_still_ends_in_float64():
    delta = planted(340, 5)[1]
    fit = mdsjax.fit(delta, effort=0.2)
    assert fit.converged and fit.grad_norm <= 1e-8 and fit.loss <= classical(delta).loss
    assert fit.loss == approx(numpy_loss(fit.config, delta), 1e-12)


def test_one_dimension_reaches_the_optimum_over_all_orders():
    delta, n = planted(13, 6, seed=2)[1], 13
    # Hubert and Arabie's dynamic programme: maximise the sum of t², over subsets.
    best = np.zeros(2**n)
    for subset in range(1, 2**n):
        inside = (subset >> np.arange(n)) & 1
        t = delta @ (2 * inside - 1)
        best[subset] = max(best[subset ^ (1 << i)] + t[i] ** 2 for i in np.flatnonzero(inside))
    assert mdsjax.fit(delta, 1).loss == approx(1 - 2 * best[-1] / n / np.sum(delta**2), abs=1e-12)


def test_external_variables():
    external = np.random.default_rng(0).normal(size=(9, 4)) * [1, 10, 1e3, 1e-3]
    centred = external - external.mean(axis=0)
    hidden = centred @ (np.random.default_rng(1).normal(size=(4, 2)) / centred.std(axis=0)[:, None])
    assert mdsjax.fit(between(hidden), external=external).loss < 1e-14
    fit = mdsjax.fit(GRUIJTER, external=external)
    np.testing.assert_allclose(centred @ fit.coefficients, fit.config, atol=1e-9)
    assert fit.loss == approx(numpy_loss(fit.config, GRUIJTER)) and fit.diagnose().kind == "minimum"
    with pytest.raises(mdsjax.InputError, match="rank-deficient.*column 4"):
        mdsjax.fit(GRUIJTER, external=np.c_[external, external[:, :2].sum(axis=1)])


def test_fixed_points():
    points, delta = planted(9)
    points += 50
    fit = classical(delta, fixed={k: points[k] for k in (0, 4, 7)})
    np.testing.assert_array_equal(fit.config[[0, 4, 7]], points[[0, 4, 7]])
    np.testing.assert_allclose(fit.config, points, atol=1e-6)
    one = mdsjax.fit(PARTIES, fixed={"BP": (3, 4)})
    assert one.config[7].tolist() == [3, 4] and one.loss == approx(BEST, abs=1e-8)
    assert one.diagnose().kind == "minimum"
    with pytest.raises(mdsjax.InputError, match="'SGP'"):
        mdsjax.fit(PARTIES, fixed={"SGP": (0, 0)})


@pytest.mark.parametrize("name", ["ekman", "morse", "kinship", "wish", "eurodist", "helm"])
def test_losses_of_r_smacof(name, reference_data):
    data = mdsjax.read(reference_data / "data" / f"{name}.csv")
    with open(reference_data / "data" / "smacof_losses.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["data"] == name]
    assert rows
    for row in rows:
        options = {"level": row["level"], "ties": row["ties"] or "primary"}
        if row["weights"]:
            options["weights"] = 1 / (data.matrix + np.eye(len(data.labels)))
        function = mdsjax.fit if data.sources is None else mdsjax.fit_individual
        options |= {} if data.sources is None else {"model": row["model"]}
        loss = function(data, starts="classical", **options).loss
        loss = loss if loss <= float(row["loss"]) + 1e-7 else function(data, **options).loss
        assert loss <= float(row["loss"]) + 1e-7, row


@pytest.mark.parametrize("n", [100, 400], ids=["all tried", "hopeful ones tried"])
def test_a_point_on_the_wrong_side_is_moved_back(n):
    truth = np.random.default_rng(0).normal(size=(n, 2)) * [1, 0.1]
    truth[-1] = [0, 1]
    problem, start = mdsjax.make_problem(between(truth)), truth.copy()
    start[-1] = [0, -1]
    moves, gains = Mover(jax.device_get(problem)).other_places(np.asarray(problem.to_theta(start)))
    assert np.argmax(gains) == n - 1
    np.testing.assert_allclose(start[-1] + moves[-1], truth[-1], atol=0.01)
