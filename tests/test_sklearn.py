import inspect

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn import manifold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from support import GRUIJTER, approx, numpy_loss, planted, random_weights, with_missing

from mdsjax.sklearn import MDS, smacof

FEATURES = planted(20, 4)[0]


def test_check_estimator():
    results = check_estimator(MDS(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30


def test_the_parameters_and_defaults_of_the_installed_version():
    ours = inspect.signature(MDS).parameters
    assert all(
        ours[name].default == theirs.default for name, theirs in inspect.signature(manifold.MDS).parameters.items()
    )


@pytest.mark.parametrize("metric_mds", [True, False])
@pytest.mark.parametrize("normalized_stress", [True, False])
def test_attributes_mean_what_they_do_in_scikit_learn(metric_mds, normalized_stress):
    options = {"metric_mds": metric_mds, "normalized_stress": normalized_stress, "metric": "cityblock"}
    theirs = manifold.MDS(init="classical_mds", eps=1e-14, max_iter=5000, **options).fit(FEATURES)
    ours = MDS(**options).fit(FEATURES, init=theirs.embedding_)
    assert ours.stress_ == approx(theirs.stress_, 1e-5) and ours.n_features_in_ == 4
    np.testing.assert_allclose(pdist(ours.embedding_), pdist(theirs.embedding_), atol=1e-3)
    np.testing.assert_array_equal(ours.dissimilarity_matrix_, theirs.dissimilarity_matrix_)


def test_weights_missing_pairs_and_the_older_spelling():
    delta, weights = with_missing(GRUIJTER, 0.1), random_weights(9)
    model = MDS(dissimilarity="precomputed", metric=True, init="auto").fit(delta, weights=weights)
    total = np.nansum(squareform(weights * delta**2, checks=False))
    assert model.stress_ == approx(numpy_loss(model.embedding_, delta, weights) * total)


def test_pipeline_with_pandas_output_and_new_points():
    points = planted(25)[0]
    pipeline = make_pipeline(StandardScaler(), MDS(init="classical_mds")).set_output(transform="pandas")
    fitted, new = pipeline.fit_transform(points[:20]), pipeline.transform(points[20:])
    scaled = pipeline[0].transform(points).to_numpy()
    assert list(new.columns) == ["mds0", "mds1"]
    np.testing.assert_allclose(cdist(new, fitted), cdist(scaled[20:], scaled[:20]), atol=1e-6)


@pytest.mark.parametrize("metric", [True, False])
def test_smacof_keeps_the_orientation_of_init_and_treats_zeros_as_the_original_does(metric):
    delta = squareform(pdist(FEATURES))
    delta[[0, 1, 2, 5], [1, 0, 5, 2]] = 0
    options = {"metric": metric, "eps": 1e-14, "max_iter": 9000, "n_init": 1, "return_n_iter": True}
    theirs, stress, _ = manifold.smacof(delta, random_state=0, **options)
    ours, our_stress, steps = smacof(delta, init=theirs + 0.02 * planted(20)[0] + 3, **options)
    assert our_stress == approx(stress, 1e-6) and steps > 1
    np.testing.assert_allclose(pdist(ours), pdist(theirs), atol=1e-4)
    np.testing.assert_allclose(ours, theirs, atol=0.02)
    assert list(inspect.signature(smacof).parameters) == list(inspect.signature(manifold.smacof).parameters)


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_new_rows_are_measured_by_the_training_data(metric):
    points = planted(25)[0] @ [[3, 1], [0, 0.5]]
    known = (
        {"V": points[:20].var(axis=0, ddof=1)}
        if metric == "seuclidean"
        else {"VI": np.linalg.inv(np.cov(points[:20].T))}
    )
    model = MDS(metric=metric, init="classical_mds").fit(points[:20])
    expected = cdist(points[20:], points[:20], metric, **known)
    np.testing.assert_allclose(cdist(model.transform(points[20:]), model.embedding_), expected, atol=1e-6)
