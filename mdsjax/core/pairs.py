"""The one interface to dissimilarities, and its simplest form: a list of pairs."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import Array, is_traced, namespace, pytree, static

# Stands for a missing dissimilarity. Unlike NaN it is harmless to autodiff.
MISSING = -1.0

# (delta, weight, squared distance) -> (a pytree of terms to sum, a coefficient for each pair)
Visitor = Callable[[Array, Array, Array], tuple[Any, Array]]


class Sums(NamedTuple):
    """The outcome of one pass over the pairs, with c the visitor's coefficients."""

    totals: Any  # each term summed over the pairs
    product: Array  # the Laplacian L(c) times the operand
    degree: Array  # c summed over the pairs of each point


def unmask(delta: Array, weights: Array | None) -> tuple[Array, Array]:
    """Turn missing pairs into pairs of weight zero whose dissimilarity any loss can take."""
    observed = delta >= 0
    weights = jnp.ones((), delta.dtype) if weights is None else weights
    return jnp.where(observed, delta, 1), jnp.where(observed, weights, 0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pairs:
    """Dissimilarities and weights among `sources` × `n` points; no pair joins two sources.

    Both are stored divided by a power of two, which keeps float32 in range and loses nothing.
    """

    unit: Array  # delta in the user's units = stored delta × unit
    weight_unit: Array
    rounding: Array  # relative difference below which two dissimilarities are tied
    n: int = static()
    sources: int = static(1)
    complete: bool = static(False)  # known to hold every pair, all with one weight
    scalable: bool = static(False)  # nothing of size n × n may be formed
    rows: int = static(0)  # unfolding: the first `rows` points are paired with the others only

    @property
    def count(self) -> int:
        """How many pairs a pass visits, padding included."""
        raise NotImplementedError

    def sweep(self, visit: Visitor, points: Array, operand: Array | None = None) -> Sums:
        """One pass over the pairs of `points` (N, p). `operand` (N, k) defaults to the points."""
        raise NotImplementedError

    def listing(self) -> tuple[Array, Array, Array, Array]:
        """Flat arrays of first point, second point, delta (maybe MISSING) and weight."""
        raise NotImplementedError

    def total(self, term: Callable[[Array, Array], Any], points: Array | None = None) -> Any:
        """Σ w·term(delta, squared distance), for a pytree of terms."""

        def visit(delta: Array, weight: Array, square: Array) -> tuple[Any, Array]:
            return jax.tree.map(lambda value: weight * value, term(delta, square)), weight

        return self.sweep(visit, self.origin() if points is None else points).totals

    def laplacian(self, operand: Array) -> Sums:
        """V·operand and the diagonal of V."""
        return self.sweep(lambda delta, weight, square: ((), weight), self.origin(), operand)

    def origin(self) -> Array:
        return jnp.zeros((self.sources * self.n, 1), jnp.result_type(self.unit))

    def shared_fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(Pairs)}

    def listed(self, groups: int = 1, ordered: bool = False) -> "ListedPairs":
        """The same data as a list: one group, or one for each source; `ordered` sorts each by delta."""
        columns = self.listing()
        xp = namespace(columns)
        columns = tuple(xp.reshape(column, (groups, -1)) for column in columns)
        if not is_traced(columns):
            needed = (columns[2] >= 0).any(axis=0)
            columns = tuple(column[:, needed] for column in columns)
        if ordered:
            order = xp.argsort(columns[2], axis=1, stable=True)
            columns = tuple(xp.take_along_axis(column, order, axis=1) for column in columns)
        first, second, delta, weights = (column.ravel() for column in columns)
        return ListedPairs(first, second, delta, weights, groups, **self.shared_fields())

    def spread(self, values: Array) -> Array:
        """Symmetric matrices (sources, n, n) from values in the order of `listing`, zero where missing."""
        first, second, _, _ = self.listing()
        half = jnp.zeros((self.sources * self.n, self.n), values.dtype)
        half = half.at[first, second % self.n].add(values).reshape(self.sources, self.n, self.n)
        return half + half.mT

    def squares(self) -> tuple[Array, Array]:
        """Symmetric delta and weights, each (sources, n, n) and zero where a pair is missing."""
        _, _, delta, weights = self.listing()
        weights = jnp.where(delta >= 0, weights, 0)
        return self.spread(jnp.where(weights > 0, delta, 0)), self.spread(weights)


@pytree
class ListedPairs(Pairs):
    """Pairs named one by one, in `groups` runs of equal length."""

    first: Array
    second: Array
    delta: Array
    weights: Array
    groups: int = static(1)

    @property
    def count(self) -> int:
        return self.delta.shape[-1]

    def differences(self, points: Array) -> Array:
        points = jnp.asarray(points)
        return points.at[self.first].get(mode="clip") - points.at[self.second].get(mode="clip")

    def squared_distances(self, points: Array) -> Array:
        return sum(column**2 for column in self.differences(points).T)

    def sweep(self, visit: Visitor, points: Array, operand: Array | None = None) -> Sums:
        operand = points if operand is None else operand
        terms, coefficient = visit(*unmask(self.delta, self.weights), self.squared_distances(points))
        pull = coefficient[:, None] * self.differences(operand)
        product = jnp.zeros(operand.shape, pull.dtype).at[self.first].add(pull).at[self.second].add(-pull)
        degree = jnp.zeros(len(operand), coefficient.dtype)
        degree = degree.at[self.first].add(coefficient).at[self.second].add(coefficient)
        return Sums(jax.tree.map(jnp.sum, terms), product, degree)

    def listing(self) -> tuple[Array, Array, Array, Array]:
        return self.first, self.second, self.delta, self.weights

    def reweighted(self, factor: Array) -> Self:
        """Multiply each weight by the factors (N,) of its two points."""
        weights = self.weights * factor[self.first] * factor[self.second]
        return dataclasses.replace(self, weights=weights, complete=False)


def power_of_two_unit(values: Array) -> Array:
    """A power of two near the mean of the positive values."""
    if is_traced(values):
        values = jax.lax.stop_gradient(values)
        mean = jnp.sum(jnp.where(values > 0, values, 0)) / jnp.maximum(jnp.sum(values > 0), 1)
        return jnp.ldexp(jnp.ones((), values.dtype), jnp.frexp(mean.astype(values.dtype))[1])
    positive = values > 0
    mean = np.sum(values, where=positive, dtype=float) / max(np.count_nonzero(positive), 1)
    return np.ldexp(np.ones((), values.dtype), np.frexp(mean)[1])


def rounding_of(dtype: Any) -> float:
    """How far apart, relatively, two numbers of this type can drift through arithmetic alone."""
    return max(4 * float(jnp.finfo(dtype).eps), 1e-12) if jnp.issubdtype(dtype, jnp.floating) else 1e-12
