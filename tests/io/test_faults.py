"""Small files that are easy to misread, with their right values in faults/expected.json."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import squareform

import mdsjax

FOLDER = Path(__file__).with_name("faults")
CASES = json.loads((FOLDER / "expected.json").read_text())


def read(case):
    path = FOLDER / case["file"]
    if case["kind"] == "features":
        return mdsjax.read_features(path, **case["options"])
    data = mdsjax.read(path, **case["options"])
    if "from fit" in case.get("note", ""):
        mdsjax.fit(data, starts=1)
    return data


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['file']} {case['options'] or ''}")
def test_right_values_or_a_refusal_that_leads_somewhere(case):
    try:
        data = read(case)
    except mdsjax.InputError as error:
        assert "refuse" in case["expect"], error
        assert case["message"].lower() in str(error).replace(case["file"], "").lower()
        return
    assert "read" in case["expect"] and data.reading and "\n" not in data.reading
    if case["kind"] == "features":
        assert data.labels == case["labels"] and data.X.tolist() == case["rows"]
        return
    assert data.labels == (case["labels"] or list(range(len(data.labels)))) and data.sources == case.get("sources")
    expected = [squareform(one, checks=False) for one in np.atleast_2d(np.array(case["condensed"], float))]
    np.testing.assert_allclose(np.reshape(data.matrix, np.shape(expected)), expected, atol=1e-9)
