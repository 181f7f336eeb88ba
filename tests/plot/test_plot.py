import itertools

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from scipy.spatial.distance import pdist, squareform
from support import EQUAL4, GRUIJTER, PARTIES, SHAPES, approx, planted

import mdsjax
from mdsjax import analysis, plot, uncertainty

LABELS = [r"$\frac$", "<b>&", *PARTIES.labels[2:]]


@pytest.fixture(scope="module")
def fit():
    return mdsjax.fit(mdsjax.Dissimilarities(GRUIJTER, LABELS), starts=32)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn(ax):
    ax.figure.canvas.draw()
    return ax


def test_configuration_with_groups_ellipses_and_labels_that_stay_text(fit):
    given = pyplot.subplots()[1]
    regions = analysis.sensitivity(fit.theta, fit.problem)
    ax = drawn(plot.configuration(fit, given, groups=[r"$\x$", "_b", "c"] * 3, ellipses=regions))
    assert ax is given and ax.get_aspect() == 1 and [text.get_text() for text in ax.texts] == LABELS
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"$\x$", "_b", "c"]
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), fit.config)
    radii = np.linalg.norm(ax.collections[1].get_segments()[4] - fit.config[4], axis=1)
    np.testing.assert_allclose([radii.max(), radii.min()], regions.semi_axes[4])


@pytest.mark.parametrize(("n", "ndim"), [(30, 1), (60, 2), (30, 3), (5000, 2)])
def test_labels_do_not_collide(n, ndim):
    points = np.random.default_rng(0).normal(size=(n, ndim))
    ax = drawn(plot.configuration(points, labels=[f"item {k}" for k in range(n)]))
    boxes = [Text.get_window_extent(text) for text in ax.texts if text.get_visible()]
    assert len(boxes) >= 20 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_pictures_that_check_a_fit_show_its_numbers(fit):
    dots = np.asarray(drawn(plot.shepard(fit)).collections[0].get_offsets())
    np.testing.assert_allclose(dots, np.c_[squareform(GRUIJTER), pdist(fit.config)])
    assert sum(bar.get_width() for bar in drawn(plot.point_stress(fit)).patches) == approx(100)
    assert len(drawn(plot.minima(fit)).lines[1].get_xdata()) == fit.hits
    scree = uncertainty.scree(fit, 2)
    np.testing.assert_array_equal(drawn(plot.scree(scree)).lines[0].get_ydata(), scree.losses)
    end = mdsjax.solve(fit.problem, np.arange(16.0), history=True)
    assert drawn(plot.convergence(end, label="$x")).lines[0].get_ydata()[0] == approx(end.history[0] - end.loss)


def test_saliences_and_unfolding():
    sources = mdsjax.fit_individual({"a": PARTIES, "b": GRUIJTER**2, "c": GRUIJTER**3}, starts=8)
    np.testing.assert_array_equal(drawn(plot.saliences(sources)).collections[0].get_offsets(), sources.saliences)
    both = mdsjax.fit_unfolding(planted(14, 3)[1][:9, 9:], starts=8)
    np.testing.assert_array_equal(drawn(plot.unfolding(both)).collections[1].get_offsets(), both.column_config)


def test_landscapes():
    plane = analysis.Landscape(EQUAL4, SHAPES["square"], SHAPES["triangle"])

    def key(ax):
        return [text.get_text() for text in drawn(ax).get_legend().get_texts()]

    assert {"minimum", "saddle", "not smooth"} <= set(key(plot.contours(plane))) & set(key(plot.rho_on_circle(plane)))
    assert "ρ = 1.3938" in key(plot.rho_contours(plane)) and "minimum 0.0286: 44" in key(
        plot.basins(plane, solver="majorization")
    )
    assert drawn(plot.surface(plane)).name == "3d"


def test_html_is_escaped(fit):
    html = fit._repr_html_()
    assert "&lt;b&gt;&amp;" in html and "<b>" not in html and r"$\frac$" not in html
