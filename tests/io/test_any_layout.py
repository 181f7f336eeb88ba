"""Random data in every layout come back exactly or are refused, also with one cell deleted or inserted."""

import csv
import gzip
import io
import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TRIANGLES

import mdsjax

LAYOUTS = ["matrix", "long", "phylip", "condensed", "features", "nexus", "mega", "market", "mash", "shared", "biom"]
WORDS = ["Alder", "Birch", "Zürich", "o'Neil", "gb|X1", "a;b", "c,d", "S-7", "x_1", "Elm", "Fir", "Oak2"]


def pick(rng, options):
    return options[rng.integers(len(options))]


def drawn(rng, layout):
    """Rows of cells, how to write and to read them, and the values and labels that they hold."""
    n, signed = int(rng.integers(4, 9)), layout in LAYOUTS[5:]
    words = [word for word in WORDS if not signed or word.replace("_", "").isalnum()] + ["Ash", "Yew", "Box"]
    names = pick(rng, [rng.permutation(words), np.arange(1, 20), np.sort(rng.permutation(900)[:n]) + 100])[:n]
    names, mark = list(map(str, names)), "." if signed else pick(rng, "..,")
    delimiter = pick(rng, ";\t " + "," * 3 * (mark == "."))
    digits = pick(rng, [0, 2, 3, 4])
    values = np.triu(rng.uniform(1, 60, (n, n)).round(digits), 1)
    values += values.T
    cell = [[f"{value:.{digits}f}".replace(".", mark) for value in row] for row in values]
    pairs, options, fixed = list(itertools.combinations(range(n), 2)), {}, 0
    shape = TRIANGLES[kind := pick(rng, list(TRIANGLES))]
    triangle = [[names[i], *(cell[i][j] for j in range(n) if shape(i, j))] for i in range(n)]
    if layout == "matrix":
        pad = pick(rng, [None, "NA", "0"] + [""] * (delimiter != " "))
        header, labelled = pick(rng, [(1, 1), (1, 1), (0, 1), (0, 0)])
        rows = [[names[i]] * labelled + [cell[i][j] if shape(i, j) else pad for j in range(n)] for i in range(n)]
        rows = [[""] * (delimiter != " ") + names] * header + [[c for c in row if c is not None] for row in rows]
        options = {"labels": True} if labelled and names[0].isdecimal() else {}
        names = names if labelled else list(range(n))
    elif layout == "long":
        order = rng.permutation(3)
        rows = [
            [row[k] for k in order]
            for row in [["from", "to", "distance"], *([names[i], names[j], cell[i][j]] for i, j in pairs)]
        ]
    elif layout == "condensed":
        rows, options, names = [[cell[i][j] for i, j in pairs]], {"order": "upper"}, list(range(n))
    elif layout == "features":
        rows, values = [["id", "a", "b", "c"]] + [[names[i], *cell[i][:3]] for i in range(n)], values[:, :3]
    elif layout == "phylip":
        rows, delimiter, fixed = [[str(n)], *triangle], pick(rng, " \t"), 1
    elif layout == "nexus":
        form = f"triangle={kind.split()[-1].replace('square', 'both')} {'no' * ('strict' in kind)}diagonal"
        rows = [[f"#NEXUS\nbegin distances; dimensions ntax={n}; format {form}; matrix"], *triangle, ["; end;"]]
        delimiter, fixed = " ", 1
    elif layout == "mega":
        head = f"#mega\n!Format DataType=Distance DataFormat=LowerLeft NTaxa={n};\n#" + "\n#".join(names)
        rows, delimiter, fixed = [[head], *(cell[i][:i] for i in range(1, n))], " ", 1
    elif layout == "market":
        rows = [[f"%%MatrixMarket matrix coordinate real symmetric\n{n} {n} {len(pairs)}"]]
        rows += [[str(j + 1), str(i + 1), cell[i][j]] for i, j in pairs]
        delimiter, fixed, names = " ", 1, list(range(n))
    elif layout == "mash":
        rows, delimiter = [[names[i], names[j], cell[i][j], "0", "5/1000"] for i, j in pairs], "\t"
    elif layout == "shared":
        rows = [["label", "Group", "numOtus", "a", "b", "c"]] + [
            ["0.03", names[i], "3", *cell[i][:3]] for i in range(n)
        ]
        delimiter, fixed, values = "\t", 1, values[:, :3]
    else:
        rows = [["#OTU ID", *names]] + [[f"otu{i}", *cell[i]] for i in range(3)]
        delimiter, fixed, values = "\t", 1, values[:, :3]
    title = "Trees of the north\n\n" * (layout in LAYOUTS[:5] and rng.random() < 0.3)
    return rows, fixed, delimiter, title, options, values, names


def outcome(path, seed, layout, damaged):
    rng = np.random.default_rng(seed)
    rows, fixed, delimiter, title, options, values, names = drawn(rng, layout)
    if damaged:
        row = pick(rng, [row for row in rows[fixed : len(rows) - (layout == "nexus")] if row])
        row.pop(rng.integers(len(row))) if rng.random() < 0.5 else row.insert(rng.integers(len(row) + 1), "77")
    text = io.StringIO()
    if delimiter in " \t":
        text.writelines(delimiter.join(row) + "\r\n" for row in rows)
    else:
        csv.writer(text, delimiter=delimiter).writerows(rows)
    raw = (title + text.getvalue()).encode(pick(rng, ["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    path.write_bytes(gzip.compress(raw) if rng.random() < 0.1 else raw)
    table = layout in ("features", "shared", "biom")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the file is not UTF-8")
            data = (mdsjax.read_features if table else mdsjax.read)(path, **options)
    except mdsjax.InputError:
        return False
    told = f"{title}{text.getvalue()}\n{data.reading}"
    assert data.labels, told
    # Between spaces, a word put before a name makes another name, and nothing can tell.
    found = [label.removeprefix("77 ") if delimiter == " " and label == str(label) else label for label in data.labels]
    assert sorted(found) == sorted(names), told
    order = [found.index(name) for name in names]
    assert np.array_equal(data.X[order] if table else data.matrix[np.ix_(order, order)], values), told
    return True


@pytest.mark.parametrize("damaged", [False, True], ids=["whole", "one cell more or less"])
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=200)
@given(seed=st.integers(0, 10**6))
def test_the_data_or_an_error(tmp_path_factory, layout, damaged, seed):
    outcome(tmp_path_factory.getbasetemp() / "any.txt", seed, layout, damaged)  # it asserts the values


@pytest.mark.parametrize("layout", LAYOUTS)
def test_most_whole_files_are_read(tmp_path, layout):
    """The others are ambiguous: 12,345 can have a decimal comma or a separator of thousands."""
    assert sum(outcome(tmp_path / "any.txt", seed, layout, False) for seed in range(100)) >= 80
