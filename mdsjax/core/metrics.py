"""Metrics between rows of features, in JAX."""

from collections.abc import Callable
from typing import get_args

import jax
import jax.numpy as jnp
from jax import lax

from ..data.options import JaxMetric, Kernel, Metric, SciPyMetric
from ..errors import InputError, Option, choose
from ..runtime.trees import jit_with_static
from .arrays import Array, divide, matmul, safe_sqrt

_Term = Callable[[Array, Array], Array]


def _fold(term: _Term, left: Array, right: Array, combine: _Term = jnp.add) -> Array:
    """Accumulate over features without an (a, b, features) array."""

    def step(total: Array, columns: tuple[Array, Array]) -> tuple[Array, None]:
        return combine(total, term(columns[0][:, None], columns[1][None, :])), None

    total = jnp.zeros((len(left), len(right)), jnp.result_type(left, right))
    return lax.scan(jax.checkpoint(step), total, (left.T, right.T), unroll=16)[0]


def _gap(a: Array, b: Array) -> Array:
    # At a tie, as between two zero counts, the slope is the mean of both sides.
    return jnp.sign(a - b) * (a - b)


def _squared_euclidean(left: Array, right: Array) -> Array:
    # Differences, not the expanded square, which loses nearby points to cancellation.
    return _fold(lambda a, b: (a - b) ** 2, left, right)


def _cosine(left: Array, right: Array) -> Array:
    left, right = (divide(x, safe_sqrt(jnp.sum(x**2, axis=1, keepdims=True))) for x in (left, right))
    return jnp.maximum(1 - matmul(left, right.T), 0)


def _share(top: Array, bottom: Array) -> Array:
    return jnp.where(bottom > 0, divide(top, bottom), jnp.nan)


def _correlation(left: Array, right: Array) -> Array:
    varying = (jnp.ptp(left, axis=1) > 0)[:, None] & (jnp.ptp(right, axis=1) > 0)
    return jnp.where(varying, _cosine(*(x - x.mean(axis=1, keepdims=True) for x in (left, right))), jnp.nan)


def _bray_curtis(left: Array, right: Array) -> Array:
    return _share(_fold(_gap, left, right), _fold(lambda a, b: jnp.where(a + b < 0, -a - b, a + b), left, right))


def _ruzicka(left: Array, right: Array) -> Array:
    bray = _bray_curtis(left, right)
    return 2 * bray / (1 + bray)


def _jaccard(left: Array, right: Array) -> Array:
    left, right = ((x != 0).astype(x.dtype) for x in (left, right))
    shared = matmul(left, right.T)
    either = left.sum(axis=1)[:, None] + right.sum(axis=1) - shared
    return divide(either - shared, either)


def _hellinger(left: Array, right: Array) -> Array:
    left, right = (safe_sqrt(_share(x, x.sum(axis=1, keepdims=True))) for x in (left, right))
    return safe_sqrt(_squared_euclidean(left, right))


def _mean_gap(left: Array, right: Array) -> Array:
    """Over the features that both rows have."""

    def known_gap(a: Array, b: Array) -> Array:
        return jnp.where(jnp.isnan(a) | jnp.isnan(b), 0, _gap(jnp.nan_to_num(a), jnp.nan_to_num(b)))

    first, second = (jnp.isfinite(x).astype(x.dtype) for x in (left, right))
    return _share(_fold(known_gap, left, right), matmul(first, second.T))


KERNELS: dict[object, _Term] = {
    "euclidean": lambda left, right: safe_sqrt(_squared_euclidean(left, right)),
    "sqeuclidean": _squared_euclidean,
    "cityblock": lambda left, right: _fold(lambda a, b: jnp.abs(a - b), left, right),
    "chebyshev": lambda left, right: _fold(lambda a, b: jnp.abs(a - b), left, right, jnp.maximum),
    "cosine": _cosine,
    "correlation": _correlation,
    "braycurtis": _bray_curtis,
    "jaccard": _jaccard,
    "ruzicka": _ruzicka,
    "hellinger": _hellinger,
    "hamming": lambda left, right: _fold(lambda a, b: a != b, left, right) / left.shape[1],
    "canberra": lambda left, right: _fold(lambda a, b: divide(_gap(a, b), jnp.abs(a) + jnp.abs(b)), left, right),
    "mean gap": _mean_gap,
}


def kernel_between(kernel: Kernel, left: Array, right: Array) -> Array:
    if callable(kernel):
        return jax.vmap(lambda a: jax.vmap(lambda b: kernel(a, b))(right))(left).astype(left.dtype)
    if kernel not in KERNELS:
        raise InputError(Option("metric", kernel), " is computed by SciPy, and cannot be traced; use Features.matrix")
    return KERNELS[kernel](left, right)


@jit_with_static("kernel")
def among_rows(rows: Array, kernel: Kernel) -> Array:
    return jnp.where(jnp.eye(len(rows), dtype=bool), 0, kernel_between(kernel, rows, rows))


def paired_distances(kernel: Kernel, left: Array, right: Array) -> Array:
    """Between each row of `left` and the same row of `right`."""
    return jax.vmap(lambda a, b: kernel_between(kernel, a[None], b[None])[0, 0])(left, right)


@jit_with_static("metric")
def distances(x: Array, y: Array | None = None, *, metric: Metric = "euclidean") -> Array:
    """Distances (n, k) between the rows of `x` (n, f) and of `y` (k, f), by default `x` itself.

    Traceable, with finite derivatives where rows coincide: use it to compute `delta` inside a function that is
    differentiated. `metric` is a function or one of the names that `Features` lists. Values are not checked: where a
    metric is not defined the result is NaN. "gower" takes its ranges from `x` and `y` together.
    """
    dtype = jnp.result_type(x, x if y is None else y, float)
    left, right = x.astype(dtype), (x if y is None else y).astype(dtype)
    kernel: Kernel = "cityblock" if metric == "manhattan" else metric
    if not callable(metric) and metric not in get_args(SciPyMetric):
        choose("metric", metric, get_args(JaxMetric))
    if metric == "gower":
        both = jnp.concatenate([left, right])
        known, both = ~jnp.isnan(both), jnp.nan_to_num(both)
        scale = divide(1, both.max(0, where=known, initial=-jnp.inf) - both.min(0, where=known, initial=jnp.inf))
        left, right = (jnp.where(jnp.isnan(z), jnp.nan, jnp.nan_to_num(z) * scale) for z in (left, right))
        kernel = "mean gap"
    return among_rows(left, kernel) if y is None else kernel_between(kernel, left, right)
