import csv
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import GRUIJTER, PARTIES, approx, between, numpy_loss, planted

import mdsjax
from mdsjax.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(GRUIJTER, PARTIES.labels, PARTIES.labels).to_csv("parties.csv")

    def command(line):
        status = main(["fit", *line.split()])
        return status, *capsys.readouterr()

    return command


def test_the_demo_prints_a_summary_saves_a_map_and_caches_its_programs(tmp_path):
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_", "MDSJAX_CACHE"))
    }
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    done = subprocess.run([sys.executable, "-m", "mdsjax", "fit"], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0 and b"0.044429698" in done.stdout and b"PvdA" in done.stdout
    assert (tmp_path / "gruijter.png").read_bytes().startswith(b"\x89PNG") and list((tmp_path / "mdsjax").iterdir())


def test_help_imports_nothing_heavy():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "mdsjax", "fit", "--help"], capture_output=True)
    assert b"--similarities" in done.stdout and b"numpy" not in done.stderr


def test_all_outputs_and_a_label_that_is_a_formula(run):
    labels = ["=1+1", "@x", "$a$", *PARTIES.labels[3:]]
    pd.DataFrame(GRUIJTER, labels, labels).to_csv("odd.csv")
    status, out, err = run("odd.csv --json --out xy.csv --plot map.svg --save fit.npz --starts 32 --progress")
    result = json.loads(out)
    assert status == 0 and result["labels"] == labels and result["converged"] and "32/32" in err
    assert result["loss"] == approx(numpy_loss(np.array(result["config"]), GRUIJTER)) == result["stress1"] ** 2
    with open("xy.csv") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows[:4]] == ["label", "'=1+1", "'@x", "$a$"]
    np.testing.assert_array_equal(np.array(rows)[1:, 1:].astype(float), mdsjax.load("fit.npz").config)
    assert sorted(os.listdir()) == ["fit.npz", "map.svg", "odd.csv", "parties.csv", "xy.csv"]


def test_features_similarities_sources_and_anchors(run):
    def result(line):
        return json.loads(run(f"{line} --json --starts classical")[1])

    points = planted(9)[0]
    pd.DataFrame(points, PARTIES.labels, ["x", "y"]).to_csv("features.csv")
    np.testing.assert_allclose(between(result("features.csv --features")["config"]), between(points), atol=1e-7)
    np.savetxt("alike.txt", 10 - GRUIJTER)
    assert result("alike.txt --similarities")["loss"] == approx(0.04460338, abs=1e-8)
    pd.DataFrame(GRUIJTER**2, PARTIES.labels, PARTIES.labels).to_csv("other.csv")
    assert result("parties.csv other.csv --model diagonal")["sources"] == ["parties", "other"]
    pd.DataFrame([[3, 4]], ["BP"], ["x", "y"]).to_csv("anchor.csv")
    assert result("parties.csv --fixed anchor.csv")["config"][7] == [3, 4]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.csv", "cannot read absent.csv"),
        ("parties.csv --ndim 12", "--ndim 12 is impossible"),
        ("parties.csv --model full", "several files"),
        ("parties.csv --plot map.doc", ".png"),
        ("parties.csv --plot nowhere/map.png", "folder nowhere"),
        ("parties.csv --save parties.csv", "overwrite"),
        ("parties.csv --starts many", "--starts 'many'"),
        ("skew.txt", "pass --symmetrize to"),
        ("vector.txt", "--order 'upper'"),
    ],
)
def test_bad_input_gives_one_message_and_harms_nothing(run, line, message, tmp_path):
    for name, text in {"xy.csv": "kept", "skew.txt": "0 1 2\n5 0 1\n2 1 0", "vector.txt": "1 2 3 4 5 6"}.items():
        (tmp_path / name).write_text(text)
    status, out, err = run(f"{line} --out xy.csv")
    said = [line for line in err.splitlines() if not line.startswith("read ")]
    assert (status, out, len(said)) == (2, "", 1) and message in said[0]
    assert (tmp_path / "xy.csv").read_text() == "kept"


def test_users_text_in_a_message_is_not_taken_for_an_option(run, tmp_path):
    (tmp_path / "odd.csv").write_text(",ndim=2,b,c\nndim=2,0,1,2\nb,5,0,1\nc,2,1,0\n")
    assert "('ndim=2', 'b')" in run("odd.csv")[2]


def test_coordinates_come_back_as_starts_and_stay_text(run):
    labels = ["=1+1", "'=x", "a;=1+1", "-3", "7", 'b;"@x', "c,d", "'plain", "Zürich"]
    pd.DataFrame(GRUIJTER, labels, labels).to_csv("odd.csv")
    first = json.loads(run("odd.csv --json --out xy.csv")[1])
    assert mdsjax.read_features("xy.csv").labels == first["labels"] == labels
    status, out, err = run("odd.csv --json --starts xy.csv")
    assert status == 0 and json.loads(out)["steps"] == 0 and "read odd.csv: square matrix, 9 objects" in err
    with open("xy.csv", encoding="utf-8-sig") as file:
        cells = [cell for line in file for cell in line.split(";")]
    assert not any(cell.lstrip('"').startswith(tuple("=+-@")) for cell in cells)


def test_unfolding_with_a_gap(run):
    ranks = pd.DataFrame(planted(12)[1][:7, 7:], [f"j{k}" for k in range(7)], list("abcde"))
    ranks.iloc[2, 3] = np.nan
    ranks.to_csv("ranks.csv")
    assert "--unfolding" in run("ranks.csv")[2]
    result = json.loads(run("ranks.csv --unfolding --json --out xy.csv --plot map.png")[1])
    assert result["labels"] == [*ranks.index, *ranks.columns] and result["loss"] < 1e-10
    assert json.loads(run("ranks.csv --unfolding --json --starts xy.csv")[1])["loss"] < 1e-10


def test_errors_name_the_flags_that_settle_them(run, tmp_path):
    (tmp_path / "plots.csv").write_text("plot,a,b\n12,0,0\n15,3,0\n23,0,4\n")
    assert "--label-column 'plot'" in run("plots.csv --features")[2]
    assert json.loads(run("plots.csv --features --label-column plot --json")[1])["labels"] == ["12", "15", "23"]
    assert "--order is for dissimilarities" in run("plots.csv --features --order upper")[2]
    (tmp_path / "fst.txt").write_text("0 -0.001 0.2\n-0.001 0 0.3\n0.2 0.3 0\n")
    assert "--negative 'zero'" in run("fst.txt")[2] and run("fst.txt --negative zero")[0] == 0


def test_an_output_that_fails_costs_nothing_else(run, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(mdsjax.Fit, "save", full_disk)
    status, out, err = run("parties.csv --starts 2 --save fit.npz --out xy.csv")
    assert status == 2 and "Stress-1" in out and "fit.npz was not written: No space" in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["parties.csv", "xy.csv"]


@pytest.mark.skipif(not os.path.exists("/dev/stdout"), reason="there is no /dev/stdout")
def test_coordinates_go_into_a_pipe_alone():
    line = [sys.executable, "-m", "mdsjax", "fit", "--starts", "2", "--out", "/dev/stdout"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert [row[0] for row in csv.reader(done.stdout.splitlines())] == ["label", *PARTIES.labels]
    assert "Stress-1" in done.stderr
