"""Reading a map: in Python, in pictures and from the command line."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial import procrustes
from support import GRUIJTER, PARTIES, approx, meadows

import mdsjax
from mdsjax import interpret, plot
from mdsjax.cli import main

COUNTS, SOIL = meadows()
FEATURES = mdsjax.Features(COUNTS, "braycurtis", "auto")
MAP = mdsjax.classical(FEATURES)
SKEWED = pd.DataFrame(GRUIJTER + 0.3 * np.subtract.outer(*[np.arange(9.0)] * 2), PARTIES.labels, PARTIES.labels)


def test_variables_against_least_squares_with_gaps_and_constants():
    table = SOIL.assign(flat=0.1, code=pd.Categorical(SOIL.site.map({"dry": 1, "mid": 2, "wet": 3})))
    table.loc["s2", "water"] = np.nan
    found = interpret.variables(MAP, table.sample(frac=1, random_state=0))
    design, values = np.delete(np.column_stack([MAP.config, np.ones(20)]), 2, 0), table.water.dropna()
    slopes, (residual,), *_ = np.linalg.lstsq(design, values)
    assert found.r2["water"] == approx(1 - residual / values.var() / 18) and found.counts["water"] == 19
    np.testing.assert_allclose(found.directions["water"], slopes[:2] / np.linalg.norm(slopes[:2]))
    assert found.p_value["water"] == 0.001 < 0.05 < found.p_value["noise"]
    assert (found.r2["flat"], found.p_value["flat"]) == (0, 1) and not found.directions["flat"].any()
    np.testing.assert_allclose(found.centroids["site"]["wet"], MAP.config[SOIL.site == "wet"].mean(axis=0))
    assert found.r2["code"] == approx(found.r2["site"]) and list(found.to_frame().index) == list(table)
    assert interpret.variables(MAP.config, dict(table.items())).p_value == found.p_value
    assert interpret.variables(MAP, table, seed=1).p_value != found.p_value


def test_p_values_are_uniform_without_an_effect():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(20, 300))).join(
        pd.DataFrame(rng.choice(list("abc"), (20, 300))).add_prefix("f")
    )
    p_values = np.reshape(list(interpret.variables(MAP, table).p_value.values()), (2, 300))
    np.testing.assert_allclose(np.quantile(p_values, [0.25, 0.5, 0.75], axis=1).T, [[0.25, 0.5, 0.75]] * 2, atol=0.08)


def test_labels_that_do_not_match_are_named():
    for read, table in (
        (interpret.variables, SOIL),
        (interpret.species_scores, COUNTS),
        (interpret.compare, MAP.to_frame()),
    ):
        with pytest.raises(mdsjax.InputError, match="missing 's4'; unknown 'S4'"):
            read(MAP, table.rename({"s4": "S4"}))
        with pytest.warns(UserWarning, match="left out: 'extra'"):
            assert repr(read(MAP, pd.concat([table[:1].rename({"s0": "extra"}), table]))) == repr(read(MAP, table))
    with pytest.raises(mdsjax.InputError, match="'pH' holds numbers and '<4', for 's1'"):
        interpret.variables(MAP, SOIL.assign(pH=[5, "<4", *[6] * 18]))


def test_species_of_a_sparse_table_with_one_absent():
    scores = interpret.species_scores(MAP, sparse.csr_array(COUNTS.assign(none=0)))
    np.testing.assert_allclose(scores.config[3], np.average(MAP.config, axis=0, weights=COUNTS.sp3))
    assert np.isnan(scores.config[-1]).all()


def test_a_comparison_across_dimensions_matches_scipy():
    other = mdsjax.classical(mdsjax.Features(COUNTS, "canberra"), 3)
    found, (_, moved, disparity) = (
        interpret.compare(MAP, other),
        procrustes(np.pad(MAP.config, ((0, 0), (0, 1))), other.config),
    )
    np.testing.assert_allclose(found.aligned, moved, atol=1e-12)
    assert [1 - found.correlation**2, np.sum(found.residuals**2)] == approx([disparity] * 2)


def test_drift_points_where_going_is_shorter():
    parts = interpret.asymmetry([[0, 1], [3, 0]], [[0, 0], [5, 0]])
    assert parts.drift.tolist() == [[1, 0], [1, 0]] and parts.share == approx(2 / 10)
    np.testing.assert_allclose(interpret.asymmetry(SKEWED).symmetric, GRUIJTER)


def readings():
    names = {"s1": "<b>$x$</b>", "sp1": "<b>$x$</b>", "pH": "<b>$x$</b>", "KVP": "<b>$x$</b>"}
    fit, renamed = MAP.to_frame().rename(names), lambda table: table.rename(index=names, columns=names)
    skewed = renamed(SKEWED)
    return {
        "classical": mdsjax.classical(mdsjax.Features(renamed(COUNTS), "braycurtis", "auto"), correction="cailliez"),
        "variables": interpret.variables(fit, renamed(SOIL)),
        "species": interpret.species_scores(fit, renamed(COUNTS), expand=True),
        "comparison": interpret.compare(fit, fit**3),
        "asymmetry": interpret.asymmetry(skewed, mdsjax.classical(interpret.asymmetry(skewed).symmetric)),
    }


@pytest.mark.parametrize("kind", readings())
def test_results_save_and_keep_text_as_text(kind, tmp_path):
    result = readings()[kind]
    result.save(tmp_path / "result.npz")
    loaded = mdsjax.load(tmp_path / "result.npz")
    assert type(loaded) is type(result) and loaded.summary() == result.summary()
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame())
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()


def texts(ax):
    ax.figure.canvas.draw()
    plt.close(ax.figure)
    return [text.get_text() for text in ax.texts if text.get_visible()]


def test_the_explained_map():
    fitted, scores = interpret.variables(MAP, SOIL), interpret.species_scores(MAP, FEATURES)
    ax = plot.configuration(MAP, groups=SOIL.site[::-1], outline="hull", variables=fitted, species=scores)
    assert {"water", "site: wet", "sp0", "s0"} <= set(texts(ax)) and len(ax.patches) == 3
    assert ax.get_xlabel() == f"PCo 1 ({MAP.explained[0]:.1%})"
    (arrows,) = [part for part in ax.collections if hasattr(part, "U")]
    ratios = np.hypot(arrows.U, arrows.V) ** 2 / sorted((fitted.r2[name] for name in fitted.directions), reverse=True)
    np.testing.assert_allclose(ratios, ratios[0])
    assert ax.patches[2].get_path().contains_point(fitted.centroids["site"]["wet"])


def test_edges_drift_comparison_and_eigenvalues():
    ax = plot.configuration(MAP, edges=[("s3", "s0"), ("s0", "s7")])
    np.testing.assert_array_equal(ax.collections[1].get_segments(), MAP.config[[[3, 0], [0, 7]]])
    assert texts(ax)
    fit = mdsjax.classical(PARTIES)
    ax = plot.configuration(fit, drift=(parts := interpret.asymmetry(SKEWED, fit)))
    np.testing.assert_allclose(ax.collections[1].U, parts.drift[:, 0] * float(ax.get_title("right").split()[-1]))
    assert texts(ax) and "s0" in texts(plot.comparison(interpret.compare(MAP, MAP.config**3)))
    ax = plot.eigenvalues(MAP)
    heights = [bar.get_height() for bar in ax.patches]
    assert heights == MAP.eigenvalues[MAP.eigenvalues != 0].tolist() and min(heights) < 0 and not texts(ax)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    COUNTS.T.rename_axis("#OTU ID").assign(taxonomy="k__Bacteria; p__X").to_csv("otus.tsv", sep="\t")
    COUNTS.T.to_csv("plain.csv")
    SOIL[::-1].rename_axis("sample").reset_index()[["site", "sample", *SOIL.columns[:3]]].to_csv(
        "soil.csv", index=False
    )
    SKEWED.to_csv("skewed.csv")

    def command(line):
        status = main(["fit", *line.split()])
        return status, *capsys.readouterr()

    return command


USUAL = "otus.tsv --features --metric braycurtis --transform auto"


def test_the_usual_analysis_in_one_command(run, tmp_path):
    status, out, _ = run(f"{USUAL} --level ordinal --variables soil.csv --groups site --plot map.png --save fit.npz")
    fit = mdsjax.fit(FEATURES, level="ordinal")
    assert status == 0 and "chose sqrt, then wisconsin" in out and (tmp_path / "map.png").stat().st_size > 20_000
    assert fit.summary() in out and f"{interpret.variables(fit, SOIL).r2['site']:.4f}" in out
    found = json.loads(
        run(f"{USUAL} --classical --species --compare fit.npz --json --plot c.svg --picture comparison")[1]
    )
    assert found["comparison"]["correlation"] == approx(interpret.compare(MAP, fit).correlation)
    np.testing.assert_allclose(found["species"]["config"], interpret.species_scores(MAP, FEATURES, True).config)
    assert json.loads(run(f"{USUAL} --level ordinal --evaluate fit.npz --json")[1])["stress1"] == approx(fit.stress1)


def test_qiime_metadata(run, tmp_path):
    rows = [f"{name}\t{k % 3}\tACGT{k}\t{'none' if k % 2 else 'some'}\t{k or ''}" for k, name in enumerate(SOIL.index)]
    header = ["#SampleID\tplot\tbarcode\tdose\tday", "#q2:types\tcategorical\tcategorical\tcategorical\tnumeric"]
    (tmp_path / "meta.tsv").write_text("\n".join(header + rows))
    _, out, err = run(f"{USUAL} --classical --variables meta.tsv --permutations 0 --json")
    found = json.loads(out)["variables"]
    assert found["counts"] == {"plot": 20, "dose": 20, "day": 19} and list(found["directions"]) == ["day"]
    assert "'barcode' skipped" in err and found["p_value"]["day"] is None


def test_graphs_drift_and_gross_errors_from_files(run, tmp_path):
    (tmp_path / "ring.txt").write_text(
        "# a ring\nsource target\n" + "".join(f"n{k} n{(k + 1) % 8}\n" for k in range(8))
    )
    assert json.loads(run("ring.txt --graph --weights elastic --json --plot g.png")[1])["loss"] == approx(0.01750405629)
    out = run("skewed.csv --drift --loss huber --threshold 2 --plot d.png --out xy.csv")[1]
    assert "miss by more than the threshold, 2" in out and f"{interpret.asymmetry(SKEWED).share:.2%}" in out
    assert run("skewed.csv --symmetrize --neighbors 5 --align-to xy.csv")[0] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plain.csv --features --variables soil.csv", "set --transpose"),
        (f"{USUAL} --variables soil.csv --groups place", "no column 'place' among 'site'"),
        (f"{USUAL} --groups site", "--groups needs --variables"),
        (f"{USUAL} --classical --level ordinal", "--level is not for --classical"),
        (f"{USUAL} --neighbors 1", "raise --neighbors"),
        ("skewed.csv --graph", "line 1 must have two nodes"),
    ],
)
def test_refusals_of_the_command(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "") and message in err


@pytest.mark.parametrize("text", ["1 2 5\n2 3 7", "length,to,from,kind\n5,1,2,road\n7,2,3,"])
def test_columns_of_an_edge_list(text, run, tmp_path):
    (tmp_path / "edges.txt").write_text(text)
    found = json.loads(run("edges.txt --graph --classical --ndim 1 --json")[1])
    assert found["labels"] == ["1", "2", "3"] and np.abs(np.diff(np.ravel(found["config"]))).tolist() == approx([5, 7])


def test_levels_that_differ_only_in_spelling():
    with pytest.warns(UserWarning, match="kept apart: 'Wet.', 'wet'"):
        interpret.variables(MAP, SOIL.assign(site=["Wet.", *SOIL.site[1:]]))
