"""What the host computes in NumPy, against automatic differentiation."""

import numpy as np
import pytest
from support import GRUIJTER, planted, random_weights, with_missing

import mdsjax
from mdsjax import derivatives
from mdsjax.analysis.dense_derivatives import DenseDerivatives
from mdsjax.uncertainty import linear

LOSSES = [{}, {"loss": "sstress"}, {"loss": "log"}, {"loss": "rstress", "r": 0.3}]
LEVELS = [{"level": "spline"}, {"level": "interval", "loss": "log"}, {"level": "ordinal", "loss": "sstress"}]
LEVELS += [{"level": "ordinal", "ties": ties} for ties in ("secondary", "tertiary")]
RESTRICTIONS = [{"fixed": {0: (1, 2), 3: (4, 0)}}, {"external": planted(9, 4)[0]}]


@pytest.mark.parametrize("options", LOSSES + LEVELS + RESTRICTIONS)
def test_gradient_and_hessian(options):
    delta = with_missing(GRUIJTER.round(), 0.1)
    fit = mdsjax.fit(delta, weights=random_weights(9), starts="classical", tol=np.inf, **options)
    theta = fit.theta + np.random.default_rng(0).normal(size=len(fit.theta)) / 50  # two parties start together
    dense = DenseDerivatives(theta, fit.problem)
    np.testing.assert_allclose(dense.gradient(), derivatives.gradient(theta, fit.problem), atol=1e-11)
    np.testing.assert_allclose(dense.hessian(), derivatives.hessian(theta, fit.problem), atol=1e-9)


@pytest.mark.parametrize("options", LOSSES + RESTRICTIONS)
def test_covariance(options, monkeypatch):
    fit = mdsjax.fit(with_missing(GRUIJTER, 0.1), weights=random_weights(9), tol=1e-11, **options)
    found = mdsjax.uncertainty.covariance(fit).covariances
    monkeypatch.setattr(linear, "_dense_covariances", lambda *_: None)
    expected = mdsjax.uncertainty.covariance(fit).covariances
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())
