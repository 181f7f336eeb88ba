import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.spatial.distance import squareform
from support import GRUIJTER, TRIANGLES

import mdsjax

MATRIX = GRUIJTER[:5, :5]
NAMES = ["KVP", "PvdA", "New Left", "Zürich", "CHU"]


@pytest.fixture
def read(tmp_path):
    def of(content, **options):
        path = tmp_path / "data.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return mdsjax.read(path, **options)

    return of


def written(shape="square", pad=None, delimiter=",", header=True, labelled=True, names=NAMES):
    lines = [[""] * labelled + names] * header
    for i, name in enumerate(names):
        cells = [f"{MATRIX[i, j]:.2f}" if TRIANGLES[shape](i, j) else pad for j in range(5)]
        lines.append([name] * labelled + [cell for cell in cells if cell is not None])
    return "".join(delimiter.join(line) + "\n" for line in lines)


def assert_clean(data, names=NAMES):
    np.testing.assert_array_equal(data.matrix, MATRIX)
    assert data.labels == names


@pytest.mark.parametrize("shape", TRIANGLES)
@pytest.mark.parametrize(
    ("pad", "delimiter"), [(None, ","), ("", ","), ("NA", "\t"), ("0", ";"), (None, "  "), ("NA", " ")]
)
@pytest.mark.parametrize(("header", "labelled"), [(True, True), (False, True), (False, False)])
def test_squares_and_triangles(read, shape, pad, delimiter, header, labelled):
    text = written(shape, pad, delimiter, header, labelled)
    for decorated in (text, "Dutch parties in 1967\n\n" + text + "\nSource: De Gruijter\n"):
        assert_clean(read(decorated), NAMES if labelled else list(range(5)))


CSV = written()
SAVED_AS = {
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "quoted decimal commas": pd.DataFrame(MATRIX, NAMES, NAMES).to_csv(decimal=","),
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "crlf and empty rows": CSV.replace("\n", "\r\n,,,,,\r\n"),
    "padded title and margin": "\n".join("," + line for line in ("Parties,,,,,\n" + CSV).splitlines()),
    "named corner": "party" + CSV,
    "no corner": CSV[1:],
    "header only": written(labelled=False),
    "columns in another order": pd.DataFrame(MATRIX, NAMES, NAMES).iloc[:, [2, 0, 4, 1, 3]].to_csv(),
    "labels on the right": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CSV.splitlines()),
    "totals": CSV + "Total,20.3,24.2,22.4,18.9,19.2\n",
    "accents spelled two ways": CSV.replace("ü", "u\u0308", 1),
    "R's mangled header": CSV.replace("New Left", "New.Left", 1),
    "phylip": "  5\n" + written("strict lower", None, "  ", header=False),
    "wrapped phylip": "5\n" + written("square", None, " ", header=False).replace(" 5.6", "\n 5.6"),
    "long": "from,to,value\n"
    + "".join(f"{NAMES[i]},{NAMES[j]},{MATRIX[i, j]}\n" for i, j in zip(*np.triu_indices(5, 1))),
    "long without header": "".join(f"{NAMES[i]}\t{NAMES[j]}\t{MATRIX[i, j]}\n" for i in range(5) for j in range(5)),
    "R dist": "   KVP PvdA New Left Zürich\n" + written("strict lower", None, " ", header=False)[4:],
    "R dist in blocks": (
        "   KVP PvdA\nPvdA 5.63\nNew Left 5.27 6.72\nZürich 4.6 5.64\nCHU 4.8 6.22\n"
        "   New Left Zürich\nPvdA\nNew Left\nZürich 5.46\nCHU 4.97 3.2\n"
    ),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_forms_give_the_clean_result(read, form):
    assert_clean(read(SAVED_AS[form]))


def test_code_pages(read):
    with pytest.warns(UserWarning, match="cp1252.*encoding="):
        assert_clean(read(CSV.encode("cp1252")))
    cities = ["Москва", "Казань", "Самара", "Омск", "Новосибирск"]
    assert_clean(read(written(names=cities).encode("cp1251"), encoding="cp1251"), cities)


def test_numeric_labels(read):
    numbers = ["434", "445", "465", "472", "490"]
    for options in ({}, {"header": False}, {"labelled": False}, {"delimiter": " "}, {"shape": "strict lower"}):
        assert_clean(read(written(names=numbers, **options)), numbers)
    printed = "     1    2    3    4\n2 5.63\n3 5.27 6.72\n4 4.60 5.64 5.46\n5 4.80 6.22 4.97 3.20\n"
    assert_clean(read(printed), list("12345"))
    assert_clean(read(pd.DataFrame(MATRIX).to_csv()), list("01234"))


@pytest.mark.parametrize("blank", ["", "NA"])
def test_a_bare_matrix_with_a_blank_diagonal_has_no_labels(read, blank):
    text = written(header=False, labelled=False)
    assert_clean(read(text.replace("0.00", blank)), list(range(5)))
    with pytest.raises(mdsjax.InputError, match="labels=False"):
        read(text.replace("0.00", blank, 1))
    assert_clean(read(text.replace("0.00", blank, 1), labels=False), list(range(5)))
    assert read(text.replace("0.00", blank, 1), labels=True).labels == ["5.63", "5.27", "4.60", "4.80"]
    np.testing.assert_array_equal(read(text.replace("0.00", "9")).matrix, MATRIX + 9 * np.eye(5))


@pytest.mark.parametrize("blank", ["", "NA", "nan", "#N/A"])
def test_missing_cells(read, blank):
    for text in (CSV, written(header=False, labelled=False), written("strict lower")):
        np.testing.assert_array_equal(read(text.replace("4.80", blank)).matrix, np.where(MATRIX == 4.8, np.nan, MATRIX))


@pytest.mark.parametrize("separator", [" ", "\n", ","])
def test_a_condensed_vector_needs_its_order(read, separator):
    upper, lower = (separator.join(map(str, v)) for v in (squareform(MATRIX), MATRIX[np.tril_indices(5, -1)]))
    with pytest.raises(mdsjax.InputError, match="order='upper'.*SciPy.*order='lower'"):
        read(upper)
    assert_clean(read(upper, order="upper"), list(range(5)))
    assert_clean(read(lower, order="lower"), list(range(5)))


def test_long_table_with_weights_and_sources(read):
    data = read("Subject,Weight,To,From,km\nx,2,b,a,1\nx,1,c,b,0\ny,3,a,c,NA\ny,1,b,a,4\n")
    assert (data.labels, data.sources) == (["a", "b", "c"], ["x", "y"]) and data.weights[0, 1, 0] == 2
    np.testing.assert_array_equal(data.matrix[0], [[0, 1, np.nan], [1, 0, 0], [np.nan, 0, 0]])
    assert read("p,q,r,s\na,b,1,2\n", columns={"from": "p", "to": "q", "value": "s"}).matrix[0, 1] == 2


def test_a_likely_misspelling_in_a_long_table_warns(read):
    with pytest.warns(UserWarning, match="'kvp' occurs once.*'KVP'"):
        read(SAVED_AS["long"].replace("KVP", "kvp", 1))


def test_xlsx_and_npy(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Other data", 1, 2, 3])
    sheet = book.create_sheet("data")
    for row in [
        ["Parties"],
        [],
        [None, *NAMES],
        *([name, *row[: i + 1]] for i, (name, row) in enumerate(zip(NAMES, MATRIX))),
    ]:
        sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(mdsjax.InputError, match="'Sheet', 'data'.*sheet="):
        mdsjax.read(path)
    assert_clean(mdsjax.read(path, sheet="data"))
    sheet["B6"] = "=1+1"
    book.save(path)
    with pytest.raises(mdsjax.InputError, match="line 6, column 2"):
        mdsjax.read(path, sheet=1)
    for array in (MATRIX, squareform(MATRIX), np.tril(MATRIX)):
        np.save(tmp_path / "array.npy", array)
        assert_clean(mdsjax.read(tmp_path / "array.npy"), list(range(5)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace("6.72", "6.7x", 1), "data.txt: line 3, column 4: '6.7x'"),
        (written(header=False, labelled=False).replace("6.72", "oops", 1), "line 2, column 3"),
        (written(delimiter=" ").replace("6.72 ", "", 1), "line 3 has"),
        (CSV.replace("CHU", "CDA", 1).replace("PvdA", "PVV", 1), "does not match.*'CDA'.*'CHU'"),
        (CSV.replace("CHU", "KVP"), "'KVP' occurs 2 times"),
        (";a;b;c\na;0;1.234;950\nb;1.234;0;2.500\nc;950;2.500;0\n", "'1.234' at line 2, column 3.*decimal="),
        ("1\n0.5 1\n0.2 0.4 1\n", "diagonal=True"),
        ("from,to,value\na,b,1\nb,c,2\na,b,3\n", "lines 2 and 4"),
        ("from,to,value\na,b,1\nb,c,two\n", "line 3, column 3"),
        ("4\na\nb 1\nc 2 3\n", "announces 4"),
        ("\n \n", "empty"),
        (b"\xd0\xcf\x11\xe0\x00\xb1" + bytes(range(256)), "xls"),
    ],
)
def test_errors_name_cause_and_place(read, text, message):
    with pytest.raises(mdsjax.InputError, match=message):
        read(text)


def test_files_of_other_programs(reference_data):
    files, data = reference_data / "files", reference_data / "data"
    for name, n in [("moving_pictures_dm.tsv", 33), ("primates_lower.phylip.dist", 14), ("pcoa_sample_data.txt", 14)]:
        found = mdsjax.read(files / name)
        assert len(found.labels) == n and squareform(found.matrix).min() > 0
    np.testing.assert_array_equal(mdsjax.read(files / "gruijterDelta.txt", order="lower").matrix, GRUIJTER)
    for name in ("ekman", "morse"):
        expected = pd.read_csv(data / f"{name}.csv", index_col=0)
        np.testing.assert_array_equal(mdsjax.read(data / f"{name}.csv").matrix, expected)
        assert mdsjax.read(files / f"{name}Delta.txt", order="lower").matrix.shape == expected.shape
    assert mdsjax.read(data / "helm.csv").matrix.shape == (16, 10, 10)
