"""Answers that the data do not determine."""

import re
import warnings

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist, pdist, squareform
from support import PARTIES, approx, between, planted

import mdsjax
from mdsjax import uncertainty
from mdsjax.data.rigidity import loose_points


def loose(joined, ndim=2, anchors=()):
    return loose_points(*np.nonzero(np.triu(joined | joined.T, 1)), len(joined), ndim, np.array(anchors, int)).tolist()


def two_bodies(n, bridges, size=8):
    joined = np.zeros((n, n), bool)
    joined[:size, :size] = joined[size:, size:] = True
    for i, j in bridges:
        joined[i, size + j] = joined[size + j, i] = True
    return joined


@pytest.mark.parametrize("n", [20, 420])
def test_parts_that_hang_on_too_little(n):
    assert loose(two_bodies(n, [(0, 0), (1, 1), (2, 2)])) == list(range(8))
    assert loose(two_bodies(n, [(0, 0), (1, 1), (2, 2), (3, 3)])) == []
    assert loose(two_bodies(n, [(i, j) for i in range(8) for j in range(2)])) == list(range(8))
    assert loose(two_bodies(n, [(i, j) for i in range(8) for j in range(3)]), 3) == list(range(8))
    assert loose(two_bodies(n, [(0, 0), (1, 1)]), 1) == []
    assert loose(two_bodies(n, [(0, 0)]), anchors=[0, 1, 2]) == list(range(8, n))
    assert loose(two_bodies(n, [], size=10), anchors=[0, 1, 2, 12, 13, 14]) == []
    assert loose(two_bodies(n, [(0, 0), (0, 1)], size=1)) == [0]


@pytest.mark.parametrize("n", [30, 380, 900])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_designs_that_are_known_to_be_rigid(n, ndim):
    apart = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    rows = np.arange(n) < n - 6
    assert loose(apart <= ndim + 1, ndim) == loose(rows[:, None] != rows, ndim) == []
    assert loose(np.random.default_rng(0).random((n, n)) < 12 / n, ndim) == []
    assert len(loose(apart <= ndim, ndim)) >= n - ndim - 1


def hanging_on(partners, **options):
    delta = planted(12, noise=0.03)[1]
    delta[0, 1 + partners :] = delta[1 + partners :, 0] = np.nan
    with pytest.warns(mdsjax.FitWarning, match="where to put 'a', which") as caught:
        fit = mdsjax.fit(mdsjax.Dissimilarities(delta, list("abcdefghijkl")), starts=8, **options)
    assert caught[0].filename == __file__
    return fit, delta


@pytest.mark.parametrize("level", ["ratio", "interval"])
def test_a_single_distance_leaves_a_direction_without_bound(level):
    fit, delta = hanging_on(1, level=level)
    assert "hold 'a' in place" in fit.summary()
    spread = uncertainty.covariance(fit, sd=0.1)
    ellipses, arm = spread.ellipsoids(), fit.config[0] - fit.config[1]
    assert np.isinf(spread.covariances[0]).all() and np.isfinite(spread.covariances[1:]).all()
    assert np.isinf(ellipses.semi_axes).sum() == 1 and ellipses.axes[0, :, 0] @ arm == approx(0, abs=1e-6)
    if level == "ratio":
        rest = uncertainty.covariance(mdsjax.fit(delta[1:, 1:], starts=fit.config[1:]), sd=0.1).ellipsoids()
        np.testing.assert_allclose(ellipses.semi_axes[1:], rest.semi_axes, rtol=1e-5)
        assert np.isinf(uncertainty.jackknife(fit).ellipsoids().semi_axes[0, 0])
        assert np.isinf(mdsjax.analysis.sensitivity(fit.theta, fit.problem).semi_axes[0, 0])
        assert len(mdsjax.plot.configuration(fit, ellipses=spread).lines) == 1


def test_two_distances_leave_a_mirror_image_and_a_finite_ellipse():
    assert np.isfinite(uncertainty.covariance(hanging_on(2)[0], sd=0.1).covariances).all()


def test_a_row_of_an_unfolding_with_two_cells():
    table = planted(16)[1][:10, 10:]
    table[3, 2:] = np.nan
    with pytest.warns(mdsjax.FitWarning, match="put the rows 3,"):
        mdsjax.fit_unfolding(table, starts="classical")


def test_a_new_point_among_objects_on_a_line():
    points = np.array([[0, 0], [1, 0], [3, 0], [1, 2], [2, -2.0]])
    fit, new = mdsjax.fit(between(points), starts="classical"), cdist([[2, 1], [2, 1]], points)
    new[1, 3:] = np.nan
    with pytest.warns(mdsjax.FitWarning, match="where to put 1:"):
        fit.place(new)


@pytest.mark.parametrize("reach", [20, 300])
def test_a_far_outlier_gets_its_best_place(reach):
    rng, (points, delta) = np.random.default_rng(1), planted(25, 4)
    fit = mdsjax.fit(delta, starts="classical")
    new = cdist(reach * rng.normal(size=(8, 4)) / 2, points) + rng.normal(size=(8, 25))
    for row, place in zip(new, fit.place(new)):

        def misfit(x, row=row):
            return np.sum((row - np.linalg.norm(fit.config - x, axis=1)) ** 2)

        ring = row.mean() * np.column_stack([f(np.arange(8) * np.pi / 4) for f in (np.cos, np.sin)])
        assert misfit(place) <= min(minimize(misfit, x).fun for x in ring) + 1e-6


def communities(change):
    counts = np.random.default_rng(0).poisson(2, (14, 12)) + 1.0
    change(counts)
    return squareform(pdist(counts, "braycurtis"))


def apart(counts):
    counts[:5, :6] = counts[5:, 6:] = 0


@pytest.mark.parametrize(
    ("delta", "cause"),
    [
        (between(np.r_[[[60] * 5], planted(13, 5)[0]]), "remove the outlier 'a',"),
        (communities(lambda counts: counts[2].fill(0)), "remove 'c': an empty sample"),
        (
            communities(apart),
            "2 groups, which have nothing in common: ['f', 'g', 'h', 'i', 'j', 'k' and 3 more]; ['a',",
        ),
    ],
    ids=["outlier", "empty", "groups"],
)
def test_a_collapse_names_its_cause(delta, cause):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the best run")
        with pytest.warns(mdsjax.FitWarning, match=re.escape(cause)):
            mdsjax.fit(mdsjax.Dissimilarities(delta, list("abcdefghijklmn")), level="ordinal", starts=4)


def test_a_map_faces_as_another_by_the_labels_they_share():
    first = mdsjax.fit(PARTIES)
    turned = mdsjax.Features(first.config[:3:-1] @ [[0.6, 0.8], [0.8, -0.6]] * 3 + 5, labels=first.labels[:3:-1])
    second = mdsjax.fit(PARTIES, align_to=turned)
    np.testing.assert_allclose(second.config, first.config @ [[0.6, 0.8], [0.8, -0.6]], atol=1e-9)
    assert second.diagnose().kind == "minimum"
    with pytest.raises(mdsjax.InputError, match="lacks 'KVP'"):
        mdsjax.fit(PARTIES, align_to=mdsjax.Features(np.eye(3), labels="xyz"))
