import gzip
import io
import types
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse
from scipy.spatial.distance import squareform
from support import GRUIJTER, PARTIES, planted

import mdsjax
from mdsjax.io import packing, reader

FOUR = squareform([3.0, 4, 5, 5, 4, 3])
SQUARE = ",a,b,c,d\na,0,3,4,5\nb,3,0,5,4\nc,4,5,0,3\nd,5,4,3,0\n"
PAIRS = [("a", "b", 3), ("a", "c", 4), ("a", "d", 5), ("b", "c", 5), ("b", "d", 4), ("c", "d", 3)]


def long(header, form):
    return header + "".join(form.format(*pair, k + 1) + "\n" for k, pair in enumerate(PAIRS))


@pytest.fixture
def file(tmp_path):
    def of(content):
        (path := tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return of


@pytest.mark.parametrize(
    ("text", "options", "reading"),
    [
        (
            "Trees\nof 1967\na\nb;3,0\nc;4;5\nd;5;4;3",
            {},
            "lower triangle without diagonal, 4 objects, labels from column 1, 2 title lines skipped, decimal comma",
        ),
        (SQUARE.replace("4,5\nb", "4,5,measured twice\nb"), {}, "1 column of remarks skipped"),
        (SQUARE.replace("d\na", "d,remark\na").replace("3\nd", "3,old\nd"), {}, "1 column of remarks skipped"),
        (long("", "{2},{0},{1}"), {}, "value = column 1"),
        (long("km,x,y\n", "{2},{0},{1}"), {}, "value = 'km'"),
        (long("row_id,from,to,km,comment\n", "{3},{0},{1},{2},fine"), {}, "'row_id' skipped, 'comment' skipped"),
        (long("", "{3} 9 {1} {0} {2}"), {"columns": {"from": 3, "to": 2, "value": 4}}, "from = column 4"),
        ("4\na b\t3\t4\t5\nb\t5\t4\nc\t3\nd\n".replace("a b", "a"), {}, "PHYLIP upper triangle without diagonal"),
        (
            "#MEGA\n!Format DataType=distance DataFormat=UpperRight;\n#a\n#b_{x}\n#c\n#d\n[1] 3 4 5\n[2] [0.1] 5 4\n3",
            {},
            "MEGA upper",
        ),
        (
            "#NEXUS\nBEGIN TAXA;TAXLABELS a b c d;END;BEGIN DISTANCES;FORMAT NOLABELS;MATRIX 0 3 0 4 5 0 5 4 3 0;END;",
            {},
            "Nexus lower",
        ),
        (
            "#NEXUS\nbegin distances; dimensions ntax = 4; format interleave nodiagonal; matrix\n"
            "a\nb 3\nc 4\nd 5\nc 5\nd 4 3;end;",
            {},
            "Nexus",
        ),
    ],
)
def test_forms_and_what_is_said_of_them(file, text, options, reading):
    for content in (text, gzip.compress(text.encode())):
        data = mdsjax.read(file(content), **options)
        np.testing.assert_array_equal(data.matrix, FOUR)
        assert data.labels == list("abcd") and reading in data.reading


@pytest.mark.parametrize("matrix", [FOUR, sparse.coo_array(FOUR)], ids=["array", "coordinate"])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_matrix_market_as_scipy_writes_it(file, matrix, symmetry):
    scipy.io.mmwrite(written := io.BytesIO(), matrix, symmetry=symmetry)
    np.testing.assert_array_equal(mdsjax.read(file(written.getvalue())).matrix, FOUR)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SQUARE, {"order": "upper"}, "order='upper' does not fit.*square matrix"),
        (SQUARE, {"sheet": 0}, "sheet=0 does not fit"),
        ("4\na\nb 3\nc 4 5\nd 5 4 3\n", {"diagonal": True}, "diagonal=True does not fit"),
        ("4\na\nb 3\nc 4 5\nd 5 4 3\n", {"triangle": "upper"}, "empty"),
        (long("from,to,value\n", "{0},{1},{2}"), {"triangle": "lower"}, "triangle='lower' does not fit"),
        (long("from,to,km,miles\n", "{0},{1},{2},{2}.5"), {}, "'km', 'miles'.*columns="),
        (long("from,to,value\n", "{0},{1},{2}").replace("c,5", "c"), {}, "line 5 has 2 cells"),
        ("0 3 0 4 5 0 5 4 3 0", {"order": "lower"}, "diagonal=True"),
        ("#OTU ID\ta\tb\nx\t1\t2\n", {}, "read_features"),
        ("#mega\n!Format DataType=DNA;\n#a ACGT\n", {}, "DNA data"),
        (gzip.compress(SQUARE.encode(), mtime=0)[:-9], {}, "damaged"),
    ],
)
def test_refusals(file, text, options, message):
    with pytest.raises(mdsjax.InputError, match=message):
        mdsjax.read(file(text), **options)


def test_similarities_by_name_must_be_converted(file):
    data = mdsjax.read(file(long("a1,a2,Jaccard similarity\n", "{0},{1},{2}")))
    for refused in (lambda: mdsjax.fit(data), lambda: mdsjax.fit_individual([data, data]), lambda: mdsjax.embed(data)):
        with pytest.raises(mdsjax.InputError, match="from_similarities"):
            refused()
    assert mdsjax.fit(mdsjax.from_similarities(data, top=8)).disparities[0, 1] == 5


def test_what_unpacks_beyond_the_limit_is_refused(file, monkeypatch):
    monkeypatch.setattr(packing, "_ALWAYS", 2**20)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**23))
    for content in (packed.getvalue(), gzip.compress(bytes(2**23))):
        with pytest.raises(mdsjax.InputError, match="unpacks to more than"):
            mdsjax.read(file(content))


@pytest.mark.parametrize("options", [{}, {"sep": "\t", "quoting": 2}, {"header": False, "index": False, "sep": " "}])
def test_the_quick_way_reads_what_the_careful_one_does(file, monkeypatch, options):
    frame = pd.DataFrame(planted(210)[1] ** 5, *[[f"s{k}" for k in range(210)]] * 2)
    path = file(frame.to_csv(**options))
    assert reader.read_clean_square(path.read_text(), reader.Request())
    quick = mdsjax.read(path)
    for bad in ("1.2.3", "1-2", "1e-", "1e5x", "", ".", "e-5"):
        assert not reader.read_clean_square(path.read_text().replace(str(frame.iloc[5, 9]), bad), reader.Request())
    monkeypatch.setattr(reader, "_FORMATS", ())
    careful = mdsjax.read(path)
    assert (quick.labels, quick.reading) == (careful.labels, careful.reading)
    assert np.array_equal(quick.matrix, frame) and np.array_equal(careful.matrix, frame)


ROWS = [[1.5, 2, 7], [4.5, 2, 1], [0.5, 6, 3]]


@pytest.mark.parametrize(
    ("text", "options", "labels", "columns"),
    [
        ("site,400,410,420\na,1.5,2,7\nb,4.5,2,1\nc,0.5,6,3", {}, "abc", ["400", "410", "420"]),
        ("nm,400,410,420\na,1.5,2,7\nb,4.5,2,1\nc,0.5,6,3", {"header": True}, "abc", ["400", "410", "420"]),
        (
            "Survey,2020\n\nx,y,soil,z,name\n1.5,2,peat,7,a\n4.5,2,clay,1,b\n0.5,6,peat,3,c\nSource: us",
            {},
            "abc",
            list("xyz"),
        ),
        ("taxon,7,8,9,lineage\nx,1.5,4.5,0.5,k;p\ny,2,2,6,k;q\nz,7,1,3,k", {"transpose": True}, "789", list("xyz")),
        ('"x" "y" "z"\n"1" 1.5 2 7\n"2" 4.5 2 1\n"3" 0.5 6 3', {}, "123", list("xyz")),
        ("x;plot;y;z\n1,5;7;2;7\n4,5;8;2;1\n0,5;9;6;3", {"labels": 1}, "789", list("xyz")),
        ("1.5 2 7\n4.5 2 1\n0.5 6 3", {}, None, None),
        ("leaf length leaf width age\n1.5 2 7\n4.5 2 1\n0.5 6 3", {}, None, None),
        ("id,NO,y,z,batch_id\n7,1.5,2,7,1\n8,4.5,2,1,1\n9,0.5,6,3,2", {}, "789", ["NO", "y", "z"]),
    ],
)
def test_features(file, text, options, labels, columns):
    features = mdsjax.read_features(file(text), "cityblock", **options)
    assert (features.X.tolist(), features.labels, features.columns) == (ROWS, labels and list(labels), columns)
    assert features.metric == "cityblock" and features.reading.startswith("3 objects with 3 values each")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nm,400,410,420\na,1.5,2,7\nb,4.5,2,1\nc,0.5,6,3", "header=True"),
        ("1,0.5,2\n2,0.7,1\n3,0.1,4\n4,0.2,2", "column 1 may number.*labels=0"),
        ("id,x,y\na,1,2\nb,1x,3\nc,2,5", "line 3, column 2: '1x'"),
        ("id,x,y\na,1,2\nb,3\nc,2,5", "line 3 has 2 cells"),
        ("id,x,y\na,1,2\nb,3,1\nc,NA,NA", "line 4, column 2"),
        ("id,x\na,NA\nb,3\nc,1", "line 2, column 2"),
        ("id,x,y\na,NA,NA\nb,3,1\nc,1,2", "line 2, column 2"),
    ],
)
def test_features_that_are_refused(file, text, message):
    with pytest.raises(mdsjax.InputError, match=message):
        mdsjax.read_features(file(text))


def test_data_in_memory():
    other = types.SimpleNamespace(data=GRUIJTER, ids=tuple(PARTIES.labels))
    assert (
        mdsjax.fit(other, starts=1).labels == mdsjax.fit_individual([other, other], starts=1).labels == PARTIES.labels
    )
    first, second = np.triu_indices(9, 1)
    for names in (np.arange(9), np.array(sorted(PARTIES.labels))):
        pairs = pd.DataFrame({"i": names[first], "j": names[second], "d": squareform(GRUIJTER)})
        for down, across in ("ij", "ji"):
            fit = mdsjax.fit(pairs.pivot(index=down, columns=across, values="d"), starts=1)
            assert fit.labels == names.tolist() and np.array_equal(fit.disparities, GRUIJTER)
    assert mdsjax.fit(pd.DataFrame(GRUIJTER, columns=range(1, 10)), starts=1).labels == list(range(1, 10))


def test_real_files(reference_data):
    files = reference_data / "files"
    sizes = {"mice_simple.braycurtis.dist": 10, "genomes.dist": 5, "fastani_results.tsv": 21, "Distance_Data.meg": 6}
    for name, n in (sizes | {"Case1978-Table3.nex": 8}).items():
        matrix = mdsjax.read(files / name).matrix
        assert matrix.shape == (n, n) and np.array_equal(matrix, matrix.T, equal_nan=True) and np.nanmax(matrix) < 30
    for options in ({}, {"transpose": True}):
        np.testing.assert_allclose(mdsjax.read_features(files / "otu_table_L3.txt", **options).X.sum(axis=1), [1] * 9)
    for name in ("dune", "varespec", "varechem", "bci", "breakfast"):
        path = reference_data / "data" / f"{name}.csv"
        np.testing.assert_array_equal(mdsjax.read_features(path).X, pd.read_csv(path, index_col=0))
