"""Stand-ins for `sklearn.manifold.MDS` and `smacof`. They need the extra `mdsjax[sklearn]`."""

import inspect
import warnings
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from .core.levels import Level
from .data.dissimilarities import MatrixLike
from .fitting.starting import Starts
from .results.record import map_of

try:
    from sklearn import manifold
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.metrics import pairwise_distances
    from sklearn.utils import Tags, check_array, check_random_state
    from sklearn.utils._param_validation import Hidden, Interval, StrOptions
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("mdsjax.sklearn needs scikit-learn: install mdsjax with its [sklearn] extra") from error

from .errors import InputError
from .fitting.one_matrix import fit

__all__ = ["MDS", "smacof"]

# The default changed between versions; follow the one that is installed.
_DEFAULT_INIT = inspect.signature(manifold.MDS).parameters["init"].default


class MDS(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Multidimensional scaling with the parameters and attributes of `sklearn.manifold.MDS`.

    In addition `init="auto"` runs the global search, `fit` takes `weights`, NaN in a precomputed matrix
    is missing, and `transform` places new objects. As in scikit-learn, a nonmetric fit keeps ties
    together, fits a zero dissimilarity to zero and has disparities of mean square one. `max_iter` counts L-BFGS
    steps, a run stops at a gradient norm of √eps / 100, and all cores are used whatever `n_jobs` is.

    Attributes: `embedding_` (n, n_components), `stress_`, `dissimilarity_matrix_` (n, n), `n_iter_`,
    `n_features_in_`, `feature_names_in_`, and `result_`, the `mdsjax.Fit`.
    """

    _parameter_constraints: dict[str, list[object]] = {
        "n_components": [Interval(Integral, 1, None, closed="left")],
        "n_init": [Interval(Integral, 1, None, closed="left"), Hidden(StrOptions({"warn"}))],
        "max_iter": [Interval(Integral, 1, None, closed="left")],
        "eps": [Interval(Real, 0, None, closed="left")],
        "init": [StrOptions({"random", "classical_mds", "auto"}), Hidden(StrOptions({"warn"}))],
        "dissimilarity": [StrOptions({"euclidean", "precomputed"}), Hidden(StrOptions({"deprecated"}))],
        "metric": [str, callable, Hidden("boolean")],
        "normalized_stress": ["boolean", StrOptions({"auto"})],
        "metric_params": [dict, None],
        "n_jobs": [Integral, None],
        "metric_mds": ["boolean"],
        "random_state": ["random_state"],
        "verbose": ["verbose"],
    }

    def __init__(
        self,
        n_components: int = 2,
        *,
        metric_mds: bool = True,
        n_init: int | Literal["warn"] = 1,
        init: Literal["random", "classical_mds", "auto", "warn"] = _DEFAULT_INIT,
        max_iter: int = 300,
        verbose: int = 0,
        eps: float = 1e-6,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        dissimilarity: str = "deprecated",
        metric: str | bool | Callable[..., float] = "euclidean",
        metric_params: dict[str, object] | None = None,
        normalized_stress: bool | Literal["auto"] = "auto",
    ) -> None:
        self.n_components, self.metric_mds, self.n_init, self.init = n_components, metric_mds, n_init, init
        self.max_iter, self.verbose, self.eps, self.n_jobs = max_iter, verbose, eps, n_jobs
        self.random_state, self.dissimilarity, self.metric = random_state, dissimilarity, metric
        self.metric_params, self.normalized_stress = metric_params, normalized_stress

    @property
    def _distance(self) -> str | Callable[..., float]:
        """The metric, from either the present or the older spelling of the parameters."""
        if self.dissimilarity != "deprecated":
            return self.dissimilarity
        return "euclidean" if isinstance(self.metric, bool | np.bool_) else self.metric

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self._distance == "precomputed"
        tags.input_tags.allow_nan = self._distance == "precomputed" or self._distance == "nan_euclidean"
        return tags

    def _validated(self, X: ArrayLike, reset: bool) -> np.ndarray:
        tags = self.__sklearn_tags__().input_tags
        finite = "allow-nan" if tags.allow_nan else True
        X = np.asarray(validate_data(self, X, reset=reset, ensure_all_finite=finite, ensure_min_samples=1 + reset))
        if tags.positive_only and np.nanmin(X) < -1e-6 * np.nanmax(X):
            raise InputError("Negative values in data passed to MDS: dissimilarities cannot be negative")
        return X

    def _dissimilarities(self, X: np.ndarray, fitted: np.ndarray | None) -> np.ndarray:
        if self._distance == "precomputed":
            return X
        return np.asarray(pairwise_distances(X, fitted, metric=self._distance, **self._metric_params))

    def fit(
        self, X: ArrayLike, y: object = None, init: ArrayLike | None = None, weights: MatrixLike | None = None
    ) -> Self:
        """Fit features (n, f) or a precomputed matrix (n, n). `weights` is (n, n); the map faces as `init` (n, p)."""
        self._validate_params()
        boolean = isinstance(self.metric, bool | np.bool_)
        if self.dissimilarity != "deprecated" and not boolean and self.metric != "euclidean":
            raise InputError("`dissimilarity` and `metric` both name a metric; use only `metric`")
        self._is_metric = bool(self.metric if boolean else self.metric_mds)
        X = self._validated(X, reset=True)
        if X.shape[0] == X.shape[1] and self._distance != "precomputed":
            warnings.warn(
                "X is a square matrix but is taken as features; set metric='precomputed' if not", stacklevel=2
            )
        self._features = None if self._distance == "precomputed" else X.copy()
        self._metric_params = dict(self.metric_params or {})
        # New rows are measured by the spread of the training data, not by their own.
        if self._distance == "seuclidean" and "V" not in self._metric_params:
            self._metric_params["V"] = np.var(X, axis=0, ddof=1)
        if self._distance == "mahalanobis" and "VI" not in self._metric_params:
            self._metric_params["VI"] = np.linalg.inv(np.atleast_2d(np.cov(X.T))).T
        self.dissimilarity_matrix_ = self._dissimilarities(X, None)
        init = None if init is None else check_array(init)
        self._n_features_out = self.n_components if init is None else init.shape[1]
        count = 4 if self.n_init == "warn" else self.n_init
        zeros = bool(np.triu(self.dissimilarity_matrix_ == 0, 1).any())
        ordinal: Any = Level("ordinal", "secondary", keeps_zeros=zeros)
        named: Starts = "classical" if self.init == "classical_mds" else "auto" if self.init == "auto" else count
        with warnings.catch_warnings():
            # In scikit-learn max_iter is a budget, and reaching it is no cause for alarm.
            warnings.filterwarnings("ignore", "the best run has not converged")
            self.result_ = result = fit(
                self.dissimilarity_matrix_,
                min(self._n_features_out, len(X)),
                weights=weights,
                level="ratio" if self._is_metric else ordinal,
                ties="secondary",
                starts=named if init is None else init[:, : len(X)],
                align_to=init,
                seed=int(check_random_state(self.random_state).randint(2**31 - 1)),
                tol=self.eps**0.5 / 100,
                max_steps=self.max_iter,
                symmetrize=self._features is not None,
                progress=bool(self.verbose),
            )
        seen, distances = map_of(result).observed, map_of(result).observed_distances()
        self._scale = (
            1 if self._is_metric else (len(X) * (len(X) - 1) / 2 / (seen.weights @ seen.disparities**2)) ** 0.5
        )
        self.embedding_ = self._in_output_units(result.config)
        normalised = not self._is_metric if self.normalized_stress == "auto" else self.normalized_stress
        raw = result.raw_loss
        self.stress_ = float((raw / (seen.weights @ distances**2)) ** 0.5 if normalised else raw * self._scale**2)
        self.n_iter_ = max(result.steps, 1)
        return self

    def _in_output_units(self, config: np.ndarray) -> np.ndarray:
        return np.pad(config * self._scale, ((0, 0), (0, self._n_features_out - config.shape[1])))

    def fit_transform(
        self, X: ArrayLike, y: object = None, init: ArrayLike | None = None, weights: MatrixLike | None = None
    ) -> np.ndarray:
        """Fit as `fit` does, and return the embedding (n, n_components)."""
        return self.fit(X, init=init, weights=weights).embedding_

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Place k objects (k, n_components) from features (k, f), or dissimilarities (k, n) to the fitted ones.

        An object that was fitted gets its fitted place.
        """
        check_is_fitted(self, "embedding_")
        X = self._validated(X, reset=False)
        known = self.dissimilarity_matrix_ if self._features is None else self._features
        fitted = {np.asarray(row, float).tobytes(): k for k, row in enumerate(known)}
        twins = np.array([fitted.get(np.asarray(row, float).tobytes(), -1) for row in X])
        embedding = self.embedding_[twins]
        if (new := twins < 0).any():
            delta = self._dissimilarities(X[new], self._features)
            embedding[new] = self._in_output_units(self.result_.place(delta, progress=bool(self.verbose)))
        return np.asarray(embedding)


def smacof(
    dissimilarities: ArrayLike,
    *,
    metric: bool = True,
    n_components: int = 2,
    init: ArrayLike | None = None,
    n_init: int = 1,
    n_jobs: int | None = None,
    max_iter: int = 300,
    verbose: int = 0,
    eps: float = 1e-6,
    random_state: int | np.random.RandomState | None = None,
    return_n_iter: bool = False,
    normalized_stress: bool | Literal["auto"] = "auto",
) -> tuple[np.ndarray, float] | tuple[np.ndarray, float, int]:
    """As `sklearn.manifold.smacof`: the embedding (n, n_components), its stress, and maybe the number of steps."""
    model = MDS(
        n_components, metric_mds=metric, n_init=n_init, init="random", max_iter=max_iter, verbose=verbose, eps=eps,
        n_jobs=n_jobs, random_state=random_state, metric="precomputed", normalized_stress=normalized_stress,
    ).fit(dissimilarities, init=init)  # fmt: skip
    return (model.embedding_, model.stress_, model.n_iter_) if return_n_iter else (model.embedding_, model.stress_)
