"""Values from R and vegan. Each function computes a case's figures, which are then all compared."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import procrustes
from scipy.spatial.distance import pdist, squareform

import mdsjax
from mdsjax import Features, classical, interpret

CASES = json.loads((Path(__file__).parents[1] / "ecology_reference.json").read_text())
WITHOUT_DATA = ("gower_edges", "zero_rows", "graph_cycle", "huber_outliers")
FIGURES = {}


def computes(*names):
    def register(function):
        FIGURES.update(dict.fromkeys(names, function))
        return function

    return register


def flat(matrix):
    return squareform(np.asarray(matrix), checks=False)


def sums(matrix):
    return {"sum": flat(matrix).sum(), "max": flat(matrix).max(), "first3": flat(matrix)[:3]}


def cyclic(n):
    return [np.roll(np.arange(n), k) for k in range(1, n)]


def in_summary(fit, before):
    return float(fit.summary().split(before)[1].split()[0].strip(","))


@computes(*(name for name in CASES if name.startswith("metric_") and "tables" in CASES[name]["input"]))
def metrics(data, tables, metric):
    for name in tables:
        matrix = Features(data.table(name), metric).matrix
        np.testing.assert_allclose(mdsjax.distances(data.table(name).to_numpy(), metric=metric), matrix, atol=1e-12)
    return {name: sums(Features(data.table(name), metric).matrix) for name in tables}


@computes("metric_canberra_vegan")
def canberra_as_vegan_has_it(data, table):
    present = data.table(table).to_numpy() > 0
    return sums(Features(data.table(table), "canberra").matrix / (present[:, None] | present).sum(axis=2))


@computes("metric_gower")
def gower(data, table, **_):
    values = data.table(table).to_numpy()
    gaps = np.add.outer(np.arange(len(values)), 2 * np.arange(values.shape[1])) % 7 == 0
    tables = {"complete": values, "with_nan": np.where(gaps, np.nan, values)}
    return {name: sums(Features(X, "gower").matrix) for name, X in tables.items()}


@computes("gower_edges")
def gower_edges(_, rows, metric):
    matrix = Features(rows, metric).matrix
    np.testing.assert_allclose(mdsjax.distances(np.array(rows, float), metric=metric), matrix, atol=1e-12)
    return flat(matrix)


@computes("zero_rows")
def zero_rows(_, rows):
    return {metric: flat(mdsjax.distances(np.array(rows), metric=metric)) for metric in CASES["zero_rows"]["expected"]}


@computes("transforms")
def transforms(data, table, metric):
    return {name: sums(Features(data.table(table), metric, name).matrix) for name in CASES["transforms"]["expected"]}


def automatic(table):
    features = Features(table, "braycurtis", "auto")
    said = classical(features).summary().split("chose ")[1].splitlines()[0]
    return {
        "max": features.X.max(),
        "steps": [] if said == "none" else said.split(", then "),
        "sum": flat(features.matrix).sum(),
    }


@computes("transform_auto")
def transform_auto(data, tables, **_):
    return {name: automatic(data.table(name)) for name in tables}


@computes("transform_auto_thresholds")
def thresholds(data, table, rescaled_to_max, **_):
    return [automatic(data.table(table) / 9 * largest) for largest in rescaled_to_max]


@computes("pcoa_dune", "pcoa_varespec", "pcoa_eurodist")
def pcoa(data, table=None, matrix=None, **_):
    result = classical(data.delta(table or matrix))
    values = result.eigenvalues
    return {
        "first5": values[:5], "lowest": values[-1], "n_positive": np.sum(values > 0), "n_negative": np.sum(values < 0),
        "trace": values.sum(), "share_trace": values[:2] / values.sum(), "share_positive": result.explained,
        "gof": result.goodness_of_fit, "abs_first_row": np.abs(result.config[0]),
    }  # fmt: skip


@computes("pcoa_corrections")
def corrections(data, tables, matrix, **_):
    found = {name: {} for name in (*tables, matrix)}
    for name in found:
        for correction in ("lingoes", "cailliez"):
            result = classical(data.delta(name), correction=correction)
            found[name] |= {correction: result.constant, f"{correction}_eig": result.eigenvalues[:2]}
            assert result.eigenvalues[-1] == 0
    return found


@computes("pcoa_new_point")
def new_point(data, matrix, new, **_):
    table = data.table(matrix).drop(columns=new)
    result = classical(table.drop(new))
    place = result.place(table.loc[new])
    return {"abs_coordinates": np.abs(place), "distances": np.linalg.norm(result.config[:3] - place, axis=1)}


@computes("envfit_vectors_varespec", "envfit_dune", "envfit_p_dune")
def envfit(data, table, variables, factors=(), **_):
    result, table = classical(data.delta(table)), data.table(variables)[::-1]
    found = interpret.variables(result, table, cyclic(len(table)), factors=factors)
    figures = interpret.variables(result, table, 9999, factors=factors).p_value
    figures |= {"r2": found.r2, "p_cyclic": found.p_value}
    figures["abs_direction"] = {name: np.abs(way) for name, way in found.directions.items()}
    if not factors:
        return figures | {"cos_N_Al": found.directions["N"] @ found.directions["Al"]}
    centroids = list(found.centroids["Management"].values())
    figures |= {"abs_centroids": np.abs(centroids), "centroid_distances": pdist(centroids)}
    return figures | {"abs_direction_A1": figures["abs_direction"]["A1"]}


@computes("wascores_dune", "wascores_varespec")
def wascores(data, table, **_):
    found = {}
    for name in ("plain", "expand"):
        scores = interpret.species_scores(classical(data.delta(table)), data.table(table)[::-1], name == "expand")
        first, second = scores.config[:2]
        found[name] = {"abs_first": np.abs(first), "distance_first_two": np.linalg.norm(first - second)}
        found[name]["sum_of_squares"] = np.sum(scores.config**2)
    return found | {"shrinkage": scores.shrinkage}


@computes("procrustes_dune")
def comparison(data, table, **_):
    other = classical(Features(data.table(table)[::-1], "jaccard"))
    found = interpret.compare(classical(data.delta(table)), other, cyclic(20))
    figures = {"correlation": found.correlation, "residuals": found.residuals, "p_cyclic": found.p_value}
    return figures | {"m2": np.sum(found.residuals**2)}


@computes("protest_varespec")
def protest(data, table, **_):
    other = classical(Features(data.table("varechem")[["N", "Mo", "Baresoil"]]))
    found = interpret.compare(classical(data.delta(table)), other, 9999)
    return {"correlation": found.correlation, "p": found.p_value}


@computes("shepard")
def shepard(data, tables, matrix, **_):
    found = {}
    for name in (*tables, matrix):
        fit = mdsjax.evaluate(data.delta(name), classical(data.delta(name)), level="ordinal")
        linear = np.corrcoef(flat(fit.distances), flat(fit.disparities))[0, 1] ** 2
        found[name] = {"stress1": fit.stress1, "nonmetric_r2": 1 - fit.stress1**2, "linear_r2": linear}
        said = [in_summary(fit, "non-metric R² "), in_summary(fit, "linear R² ")]
        assert said == pytest.approx([1 - fit.stress1**2, linear], abs=1e-6)
    return found


@computes("nmds_dune", "nmds_varespec", "nmds_bci")
def nmds(data, table, metric, **options):
    found = {}
    for name, transform in (("raw", None), ("auto", "auto")):
        fit = mdsjax.fit(Features(data.table(table), metric, transform), **options)
        found |= {name: fit.stress1, f"{name}_linear_r2": in_summary(fit, "linear R² ")}
    return found


@computes("asymmetry_dune")
def asymmetry(data, table, **_):
    counts = data.table(table).to_numpy()
    matrix = 1 - np.minimum(counts[:, None], counts).sum(axis=2) / counts.sum(axis=1)[:, None]
    result = classical(interpret.asymmetry(matrix).symmetric)
    parts = interpret.asymmetry(matrix, result)
    figures = {"skew_share": parts.share, "drift_lengths": np.linalg.norm(parts.drift[:3], axis=1)}
    return figures | {"drift_dot_map": np.sum(parts.drift * result.config)}


@computes("sammon", "elastic")
def named_weights(data, table, matrix, weights, **_):
    weights = "sammon" if weights == "1/delta" else "elastic"
    return {
        name: {
            "at_classical": mdsjax.evaluate(data.delta(name), classical(data.delta(name)), weights=weights).loss,
            "best": mdsjax.fit(data.delta(name), weights=weights).loss,
        }
        for name in (table, matrix)
    }


@computes("stepacross_dune")
def stepacross(data, table, **_):
    before, after = flat(data.delta(table).matrix), mdsjax.shortest_paths(data.delta(table), longest=1)
    shortened = np.sum((before < 1) & (flat(after) < before - 1e-12))
    return sums(after) | {"removed": len(before) - len(after._edges), "others_shortened": shortened}


@computes("isomap")
def isomap(data, table, matrix, k, **_):
    with pytest.raises(mdsjax.InputError, match="falls into") as caught:
        mdsjax.shortest_paths(data.delta(matrix), neighbors=1)
    found = {"eurodist_components_k1": int(str(caught.value).split()[4])}
    for name in (table, matrix):
        paths = mdsjax.shortest_paths(data.delta(name), neighbors=k)
        found[name] = sums(paths) | {"edges": len(paths._edges), "eig": classical(paths).eigenvalues[:2]}
    return found


@computes("graph_cycle")
def cycle(_, **__):
    paths = mdsjax.shortest_paths([(k, (k + 1) % 8) for k in range(8)])
    return {"sum": flat(paths).sum(), "best": mdsjax.fit(paths, weights="elastic").loss}


@computes("huber_eurodist")
def huber(data, matrix, **_):
    fit = mdsjax.evaluate(data.delta(matrix), classical(data.delta(matrix)), loss="huber")
    return {"c": fit.settings["threshold"], "loss": fit.loss}


@computes("huber_outliers")
def outliers(_, outlier_pairs, **__):
    points = np.random.default_rng(0).uniform(size=(20, 2))
    delta = pdist(points) + 3 * np.isin(np.arange(190), outlier_pairs)
    fits = {"huber": mdsjax.fit(delta, loss="huber"), "least_squares": mdsjax.fit(delta)}
    listed = {line.split("  ")[0] for line in fits["huber"].summary().splitlines() if " – " in line}
    assert listed == {f"{i} – {j}" for i, j in np.transpose(np.triu_indices(20, 1))[outlier_pairs]}
    return {name: {"loss": fit.loss, "error": procrustes(points, fit.config)[2] ** 0.5} for name, fit in fits.items()}


def assert_matches(found, expected, tolerance, place=""):
    if isinstance(expected, dict) or (isinstance(expected, list) and expected and isinstance(expected[0], dict)):
        for key, value in expected.items() if isinstance(expected, dict) else enumerate(expected):
            assert_matches(found[key], value, tolerance, f"{place}/{key}")
    elif place.endswith("steps"):
        assert found == expected, place
    else:
        np.testing.assert_allclose(found, np.array(expected, float), **tolerance, err_msg=place)


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name, request):
    folder = None if name in WITHOUT_DATA else request.getfixturevalue("reference_data") / "data"

    def table(name):
        return pd.read_csv(folder / f"{name}.csv", index_col=0)

    def delta(name):
        return table(name) if name == "eurodist" else Features(table(name), "braycurtis")

    found = FIGURES[name](SimpleNamespace(table=table, delta=delta), **CASES[name]["input"])
    assert_matches(found, CASES[name]["expected"], CASES[name]["tolerance"])
