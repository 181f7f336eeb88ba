import contextlib
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from support import GRUIJTER, approx, planted, random_weights, slope, with_missing

import mdsjax
from mdsjax.cli import main

CASES = json.loads((Path(__file__).parents[1] / "models_reference.json").read_text())


def directions(degrees):
    latitude, longitude = np.radians(degrees).T
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def arcs(left, right):
    """Between points at one distance from the origin."""
    a, b = (np.linalg.norm(left[:, None] + sign * right, axis=2) for sign in (-1, 1))
    return 2 * np.arctan2(a, b) * np.linalg.norm(right[0])


CITIES = 6371 * directions(CASES["great-circles"]["input"]["latitude_longitude_degrees"])
FLIGHTS = arcs(CITIES, CITIES)


@pytest.fixture
def ekman(reference_data):
    return mdsjax.read(reference_data / "data" / "ekman.csv")


@pytest.mark.parametrize("sphere", ["chord", "arc"])
@pytest.mark.parametrize(("name", "ndim"), [("ekman-circle", 2), ("ekman-globe", 3)])
def test_ekmans_colours(name, ndim, sphere, ekman):
    fit, expected = mdsjax.fit(ekman, ndim, sphere=sphere), CASES[name]["expected"][sphere]
    assert fit.loss == approx(expected["loss"], abs=1e-8) and fit.radius == approx(expected["radius"], abs=1e-5)
    with (
        pytest.warns(mdsjax.FitWarning, match="no curvature")
        if (ndim, sphere) == (3, "arc")
        else contextlib.nullcontext()
    ):
        ordinal = mdsjax.fit(ekman, ndim, sphere=sphere, level="ordinal")
    assert ordinal.loss == approx(CASES["ekman-ordinal"]["expected"][str(ndim)][sphere], abs=1e-6)


def test_great_circles_give_back_their_radius():
    expected = CASES["great-circles"]["expected"]
    for points in (CITIES, np.vstack([CITIES[:-1], -CITIES[0]])):
        fit = mdsjax.fit(arcs(points, points), 3, sphere="arc")
        assert fit.loss < 1e-8 and fit.radius == approx(6371, abs=0.01)
        np.testing.assert_allclose(fit.distances, arcs(points, points), atol=0.01)
    chords = mdsjax.fit(FLIGHTS, 3, sphere="chord")
    assert chords.loss == approx(expected["chord"]["loss"], abs=1e-8)
    assert chords.radius == approx(expected["chord"]["radius"], abs=0.01)
    given = mdsjax.fit(FLIGHTS, 3, sphere="arc", radius=8000)
    assert given.radius == 8000 and given.loss == approx(expected["arc_radius_8000"]["loss"], abs=1e-8)


def test_a_small_part_of_a_globe_still_shows_its_radius():
    points = 6371 * directions(np.random.default_rng(0).uniform(-4, 4, (len(CITIES), 2)))
    fit = mdsjax.fit(arcs(points, points), 3, sphere="arc", tol=1e-12)
    assert fit.radius == approx(6371, 1e-3) and mdsjax.plot.sphere(fit).name == "rectilinear"


@pytest.mark.parametrize("sphere", ["chord", "arc"])
def test_flat_data_get_a_warning_and_a_finite_answer(sphere, tmp_path):
    delta = planted(len(CITIES))[1]
    with pytest.warns(mdsjax.FitWarning, match="no curvature") as caught:
        mdsjax.fit(delta, 3, sphere=sphere, checkpoint=tmp_path / "fit.npz")
    fit = mdsjax.load(tmp_path / "fit.npz")
    assert len(caught) == 1 and fit.radius == approx(100 * delta.max()) and fit.loss < 1e-9 and fit.steps < 100
    assert fit.problem.loss(fit.theta) < 1e-9 and "no curvature" in fit.summary()


@pytest.mark.parametrize("options", [{}, {"level": "spline"}, {"loss": "huber"}], ids=str)
def test_weights_gaps_and_all_that_follows_a_fit(options, tmp_path):
    rng = np.random.default_rng(0)
    points = directions(rng.uniform([-60, -100], [60, 100], (18, 2)))
    noisy = squareform(squareform(arcs(points, points), checks=False) * rng.uniform(0.99, 1.01, 153))
    delta, weights = with_missing(noisy[:16, :16], 0.1), random_weights(16)
    mdsjax.fit(delta, 3, weights=weights, sphere="arc", starts="classical", **options).save(tmp_path / "fit.npz")
    fit = mdsjax.load(tmp_path / "fit.npz")
    np.testing.assert_allclose(np.linalg.norm(fit.config, axis=1), fit.radius)
    np.testing.assert_allclose(arcs(fit.place(noisy[16:, :16]), fit.config), noisy[16:, :16], atol=0.08)
    assert fit.radius == approx(1, 0.03) and fit.diagnose().kind == "minimum"
    given = mdsjax.evaluate(delta, fit.config[:, ::-1], weights=weights, sphere="arc", **options)
    assert given.converged and given.loss == approx(fit.loss)
    direction = rng.normal(size=fit.theta.shape)
    at = fit.theta + 0.01 * rng.normal(size=fit.theta.shape)
    assert fit.problem.value_and_grad(at)[1] @ direction == approx(slope(fit.problem.loss, at, direction, 1e-6), 1e-5)
    if not options:
        misfit = weights * (delta - arcs(fit.config, fit.config)) ** 2
        assert fit.loss == approx(np.nansum(misfit) / np.nansum(weights * delta**2))
        spread = mdsjax.uncertainty.jackknife(fit)
        assert (
            np.sqrt(spread.covariances.max()) < 0.05 and np.ptp(np.linalg.norm(spread.replicates[0, 1:], axis=1)) < 1e-9
        )
        assert 1e-3 < np.sqrt(mdsjax.uncertainty.covariance(fit).covariances.max()) < 0.05


def test_sparse_pairs_landmarks_and_facing():
    points = directions(np.random.default_rng(0).uniform([-80, -180], [80, 180], (40, 2)))
    chords = squareform(pdist(points))
    listed = mdsjax.fit(sparse.coo_array(with_missing(chords, 0.5)), 3, sphere="chord", align_to=points, effort=0.3)
    few = mdsjax.fit(mdsjax.Features(points), 3, sphere="chord", landmarks=len(CITIES), align_to=points)
    for fit in (listed, few):
        np.testing.assert_allclose(fit.config, points, atol=1e-5)


def test_pictures_and_the_command(tmp_path, capsys):
    fit = mdsjax.fit(FLIGHTS, 3, sphere="arc")
    ax = mdsjax.plot.sphere(fit)
    np.testing.assert_allclose(
        6371 * directions(np.degrees(ax.collections[0].get_offsets()[:, ::-1])), fit.config, atol=0.01
    )
    ring = mdsjax.fit(FLIGHTS, 2, sphere="chord", starts="classical")
    assert ax.name == "mollweide" and mdsjax.plot.sphere(ring).patches[0].radius == ring.radius
    plt.close("all")
    np.save(tmp_path / "flights.npy", FLIGHTS)
    flags = f"--ndim 3 --sphere arc --json --plot {tmp_path / 'globe.png'}"
    assert main(["fit", str(tmp_path / "flights.npy"), *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["radius"] == approx(6371, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ndim": 1, "sphere": "arc"}, "needs ndim=2"),
        ({"radius": 3}, "belongs to sphere"),
        ({"sphere": "globe"}, "'chord', 'arc'"),
        ({"sphere": "arc", "fixed": {0: (0, 1)}}, "fixed and sphere cannot"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(mdsjax.InputError, match=message):
        mdsjax.fit(GRUIJTER, **options)
