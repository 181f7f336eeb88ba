"""The one interface to dissimilarities, and its simplest form: a list of pairs."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..data.numbers import is_traced
from ..data.options import Form
from ..native.layout import PairsLayout
from ..runtime.trees import mapped, on_host, to_numpy
from .arrays import Array, namespace, pytree, static, sums_at, xp

T = TypeVar("T")
# Stands for a missing dissimilarity. Unlike NaN it is harmless to autodiff.
MISSING = -1.0

# (delta, weight, squared distance) -> (a pytree of terms to sum, a coefficient for each pair)
Visitor = Callable[[Array, Array, Array], tuple[object, Array]]


class Sums(NamedTuple):
    """The outcome of one pass over the pairs, with c the visitor's coefficients."""

    totals: Any  # each term summed over the pairs
    product: Array  # the Laplacian L(c) times the operand
    degree: Array  # c summed over the pairs of each point


def unmask(delta: Array, weights: Array | None) -> tuple[Array, Array]:
    """Turn missing pairs into pairs of weight zero whose dissimilarity any loss can take."""
    observed = delta >= 0
    weights = xp.ones((), delta.dtype) if weights is None else weights
    return xp.where(observed, delta, 1), xp.where(observed, weights, 0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pairs:
    """Dissimilarities and weights among `sources` × `n` points; no pair joins two sources.

    Both are stored divided by a power of two, which keeps float32 in range and loses nothing.
    """

    form: ClassVar[Form]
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

    @property
    def visits(self) -> int:
        """How many of those are real."""
        return self.count

    @property
    def work(self) -> int:
        """The time that a pair takes, against a stored dense one."""
        return 1

    @property
    def tiles(self) -> int:
        """Into how many parts the pairs can be dealt out."""
        return 0

    def stored(self) -> dict[str, Any]:
        """The fields that have one entry for each tile."""
        return {}

    def shared_over(self, axis: str, devices: int) -> Self:
        """With as many tiles for each device on an axis of a mesh."""
        raise NotImplementedError

    def sweep(self, visit: Visitor, points: Array, operand: Array | None = None) -> Sums:
        """One pass over the pairs of `points` (N, p). `operand` (N, k) defaults to the points."""
        raise NotImplementedError

    def listing(self) -> tuple[Array, Array, Array, Array]:
        """Flat arrays of first point, second point, delta (maybe MISSING) and weight."""
        raise NotImplementedError

    def observed_ends(self) -> tuple[np.ndarray, np.ndarray] | None:
        """On the host, the two objects of each observed pair, of any source; None if that is known to be all pairs."""
        if self.complete:
            return None
        first, second, delta, weights = self.listing()
        seen = (delta >= 0) & (weights > 0)
        return np.asarray(first[seen] % self.n), np.asarray(second[seen] % self.n)

    def layout(self) -> PairsLayout | None:
        """For the native kernels, if they know these pairs."""
        return None

    def between(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Stored delta (maybe MISSING) and weights of a square matrix on the host, at positions that broadcast."""
        raise NotImplementedError

    def exported(self) -> dict[str, Array]:
        """What is stored, in the user's units and free of the inner layout; NaN is missing."""
        return {}

    def sample(self, rng: np.random.Generator, most: int) -> tuple[Array, Array, Array] | None:
        """First and second points and delta, in the user's units, of random pairs; None if listing all is cheap."""
        return None

    def total(self, term: Callable[[Array, Array], T], points: Array | None = None) -> T:
        """Σ w·term(delta, squared distance), for a pytree of terms."""

        def visit(delta: Array, weight: Array, square: Array) -> tuple[T, Array]:
            return mapped(lambda value: weight * value, term(delta, square)), weight

        totals: T = self.sweep(visit, self.origin() if points is None else points).totals
        return totals

    def laplacian(self, operand: Array) -> Sums:
        """V·operand and the diagonal of V."""
        return self.sweep(lambda delta, weight, square: ((), weight), self.origin(), operand)

    def origin(self) -> Array:
        return xp.asarray(namespace(self).zeros((self.sources * self.n, 1), self.unit.dtype))

    def shared_fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(Pairs)}

    def listed(self, groups: int = 1, ordered: bool = False) -> "ListedPairs":
        """The same data as a list: one group, or one for each source; `ordered` sorts each by delta."""
        columns: tuple[Array, ...] = self.listing() if is_traced(self) else to_numpy(self.listing())
        columns = tuple(xp.reshape(column, (groups, -1)) for column in columns)
        if not is_traced(columns):
            needed = (columns[2] >= 0).any(axis=0)
            columns = tuple(column[:, needed] for column in columns)
        if ordered:
            order = xp.argsort(columns[2], axis=1, stable=True)
            columns = tuple(xp.take_along_axis(column, order, axis=1) for column in columns)
        first, second, delta, weights = (column.ravel() for column in columns)
        return ListedPairs(first, second, delta, weights, groups, **self.shared_fields())

    def with_sorted_sums(self) -> Self:
        """Ready for an accelerator, where adding to scattered places is slow and comes in any order."""
        return self

    def as_list(self) -> "ListedPairs":
        return self.listed()

    def spread(self, values: Array) -> Array:
        """Symmetric matrices (sources, n, n) from values in the order of `listing`, zero where missing."""
        first, second, _, _ = self.listing()
        half = sums_at(first * self.n + second % self.n, values, self.sources * self.n**2).reshape(-1, self.n, self.n)
        return half + half.mT

    def squares(self) -> tuple[Array, Array]:
        """Symmetric delta and weights, each (sources, n, n) and zero where a pair is missing."""
        _, _, delta, weights = self.listing()
        weights = xp.where(delta >= 0, weights, 0)
        return self.spread(xp.where(weights > 0, delta, 0)), self.spread(weights)


@pytree
class ListedPairs(Pairs):
    """Pairs named one by one, in `groups` runs of equal length."""

    form: ClassVar[Form] = "list"
    first: Array
    second: Array
    delta: Array
    weights: Array
    groups: int = static(1)
    by_point: tuple[Array, Array] | None = None  # the order that sorts the first and second points, and its result

    @property
    def count(self) -> int:
        return self.delta.shape[-1]

    @property
    def work(self) -> int:
        return 5

    def layout(self) -> PairsLayout:
        return PairsLayout(self.count, None, (self.first, self.second), (self.delta, self.weights))

    def as_list(self) -> Self:
        return self

    def differences(self, points: Array) -> Array:
        if on_host(self, points):
            return xp.asarray(np.take(points, self.first, axis=0) - np.take(points, self.second, axis=0))
        points = jnp.asarray(points)
        return points.at[self.first].get(mode="clip") - points.at[self.second].get(mode="clip")

    def squared_distances(self, points: Array) -> Array:
        return xp.asarray(functools.reduce(xp.add, (column**2 for column in self.differences(points).T)))

    def sweep(self, visit: Visitor, points: Array, operand: Array | None = None) -> Sums:
        operand = points if operand is None else operand
        terms, coefficient = visit(*unmask(self.delta, self.weights), self.squared_distances(points))
        pull = coefficient[:, None] * self.differences(operand)

        def gathered(values: Array, sign: int) -> Array:
            if self.by_point is None:
                return sums_at(self.first, values, len(operand)) + sign * sums_at(self.second, values, len(operand))
            order, ends = self.by_point
            return sums_at(ends, xp.concatenate([values, sign * values])[order], len(operand), ordered=True)

        return Sums(jax.tree.map(xp.sum, terms), gathered(pull, -1), gathered(coefficient, 1))

    def with_sorted_sums(self) -> Self:
        ends = np.concatenate([self.first, self.second])
        order = np.argsort(ends, kind="stable").astype(np.int32)
        return dataclasses.replace(self, by_point=(order, ends[order]))

    def listing(self) -> tuple[Array, Array, Array, Array]:
        return self.first, self.second, self.delta, self.weights

    def exported(self) -> dict[str, Array]:
        values = {"delta": self.delta * self.unit, "weights": self.weights * self.weight_unit}
        return {"first": self.first, "second": self.second} | values

    def reweighted(self, factor: Array) -> Self:
        """Multiply each weight by the factors (N,) of its two points."""
        weights = self.weights * factor[self.first] * factor[self.second]
        return dataclasses.replace(self, weights=weights, complete=False)


def power_of_two_unit(values: Array) -> Array:
    """A power of two near the mean of the positive values."""
    if is_traced(values):
        values = jax.lax.stop_gradient(values)
        mean = xp.sum(xp.where(values > 0, values, 0)) / xp.maximum(xp.sum(values > 0), 1)
        return xp.ldexp(xp.ones((), values.dtype), xp.frexp(mean.astype(values.dtype))[1])
    flat = values.reshape(-1)
    total = sum(np.fmax(flat[at : at + 2**16], 0).sum(dtype=float) for at in range(0, len(flat), 2**16))
    typical = total / max(int(np.count_nonzero(values > 0)), 1)
    return np.ldexp(np.ones((), values.dtype), np.frexp(typical)[1])
