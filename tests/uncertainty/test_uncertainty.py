import jax
import numpy as np
import pytest
from scipy.spatial.distance import squareform
from support import GRUIJTER, between, numpy_loss, planted, slope

import mdsjax
from mdsjax import uncertainty
from mdsjax.analysis import procrustes


@pytest.fixture(scope="module")
def fit():
    return mdsjax.fit(GRUIJTER, starts="classical", tol=1e-12)


def test_influence_matches_refitting(fit):
    found = uncertainty.influence(fit)

    def refitted(delta):
        return procrustes(mdsjax.fit(delta, starts=fit, tol=1e-12).config, fit.config)

    assert found.pairs[10].tolist() == [1, 4]
    np.testing.assert_allclose(found.moves[10], slope(refitted, squareform(GRUIJTER), np.eye(36)[10]), atol=1e-5)


def test_covariance_ellipses_cover_as_often_as_they_say():
    points, delta = planted(9)
    sd = 0.004 * squareform(np.linspace(0.5, 2, 36))
    exact = mdsjax.fit(delta, starts="classical")
    regions = uncertainty.covariance(exact, sd).ellipsoids(0.9)
    noisy = squareform(delta) + squareform(sd) * np.random.default_rng(0).normal(size=(1000, 36))
    configs = procrustes(jax.vmap(lambda one: mdsjax.embed(one, start=points))(noisy), exact.config)
    inside = (
        np.linalg.norm(np.einsum("kia,iab->kib", configs - exact.config, regions.axes) / regions.semi_axes, axis=2) <= 1
    )
    np.testing.assert_allclose(inside.mean(axis=0), 0.9, atol=0.035)


def test_the_noise_is_estimated_from_the_residuals(fit):
    given = uncertainty.covariance(fit, (fit.raw_loss / (36 - 15)) ** 0.5)
    np.testing.assert_allclose(uncertainty.covariance(fit).covariances, given.covariances)


def test_jackknife_replicates_are_fits_without_one_object(fit):
    found, kept = uncertainty.jackknife(fit), np.arange(9) != 7
    alone = mdsjax.fit(GRUIJTER[kept][:, kept], starts=fit.config[kept])
    np.testing.assert_allclose(found.replicates[7, kept], procrustes(alone.config, fit.config[kept]), atol=1e-4)
    assert np.isnan(found.replicates[7, 7]).all() and (np.linalg.eigvalsh(found.covariances) > 0).all()


def test_bootstrap_spread_follows_the_noise_between_sources():
    points, rng = planted(9)[0], np.random.default_rng(0)
    noise = rng.normal(size=(12, 9, 2)) * np.where(np.arange(9) == 3, 0.2, 0.01)[:, None]
    sources = mdsjax.fit_individual(
        [between(points + shift) for shift in noise],
        model="identity",
        conditionality="unconditional",
        starts="classical",
    )
    sizes = np.trace(uncertainty.bootstrap(sources, 400).covariances, axis1=1, axis2=2) ** 0.5
    # With little noise the common space is the mean of the sources, whose standard error is known.
    expected = np.sqrt(procrustes(points + noise, points).var(axis=0).sum(axis=1) / 12)
    np.testing.assert_allclose(sizes, expected, rtol=0.15)


def test_permutation_test_tells_structure_from_none():
    structured = uncertainty.permutation_test(mdsjax.fit(planted(9, 2, 0.05)[1], starts="classical"), 99)
    assert structured.p_value == 0.01 and len(set(structured.null_losses)) == 99
    random = [np.random.default_rng(seed).uniform(1, 2, 36) for seed in range(12)]
    p_values = [uncertainty.permutation_test(mdsjax.fit(delta, starts="classical"), 39).p_value for delta in random]
    assert 0.25 < np.mean(p_values) < 0.75


def test_scree_never_rises(fit):
    found = uncertainty.scree(fit, 8)
    assert (np.diff(found.losses) <= 0).all() and found.losses[1] <= fit.loss and found.losses[-1] < 1e-10
    np.testing.assert_allclose([numpy_loss(config, GRUIJTER) for config in found.configs], found.losses, atol=1e-12)


def test_unsuitable_fits_are_refused(fit):
    with pytest.raises(mdsjax.InputError, match="fit_individual"):
        uncertainty.bootstrap(fit)
    with pytest.raises(mdsjax.InputError, match="result of mdsjax.fit"):
        uncertainty.jackknife(GRUIJTER)
