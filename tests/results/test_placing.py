import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from support import GRUIJTER, PARTIES, planted

import mdsjax


@pytest.mark.parametrize(
    "options", [{}, {"loss": "log"}, {"loss": "rstress", "r": 0.75}, {"level": "interval"}], ids=str
)
def test_exact_dissimilarities_give_the_exact_place(options):
    _, distances = planted(14)
    delta = distances ** (2 * options.get("r", 0.5)) + 2 * ("level" in options) * (distances > 0)
    fit = mdsjax.fit(delta[:9, :9], starts="classical", tol=1e-11, **options)
    new, scale = delta[9:, :9].copy(), fit.distances[0, 1] / distances[0, 1]
    known = delta[:9, :9][delta[:9, :9] > 0]
    new[(new < known.min()) | (new > known.max()) | np.eye(5, 9, dtype=bool)] = np.nan
    np.testing.assert_allclose(cdist(fit.place(new), fit.config), scale * distances[9:, :9], atol=1e-5)


def test_each_row_gets_its_global_minimum_whatever_its_batch():
    fit, rng = mdsjax.fit(PARTIES, starts="classical"), np.random.default_rng(0)
    new = rng.uniform(4, 9, (12, 9))
    placed = fit.place(new)
    np.testing.assert_array_equal(placed[7], fit.place(new[7]))
    for row, place in zip(new, placed):

        def misfit(x, row=row):
            return np.sum((row - np.linalg.norm(fit.config - x, axis=1)) ** 2)

        assert misfit(place) <= min(minimize(misfit, x).fun for x in 6 * rng.normal(size=(10, 2))) + 1e-8


def test_labels_and_bad_rows():
    fit = mdsjax.fit(PARTIES, starts="classical")
    new = pd.DataFrame(GRUIJTER[:2] + 1, ["one", "two"], PARTIES.labels)
    np.testing.assert_array_equal(fit.place(new.iloc[:, :2:-1]), fit.place(np.where(np.arange(9) > 2, new, np.nan)))
    for rows, message in [
        (new.where(np.arange(9) < [[9], [2]]), "too few.*'two'"),
        (new.rename(columns={"BP": "SGP"}), "'SGP'"),
        (-new, "negative.*row 'one', object 'KVP'"),
        (np.ones((2, 8)), "each of the 9"),
    ]:
        with pytest.raises(mdsjax.InputError, match=message):
            fit.place(rows)
