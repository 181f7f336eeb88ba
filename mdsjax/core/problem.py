"""`Problem`: data, a loss and a basis, as a function of θ."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from ..errors import InputError
from ..native.calls import accelerated, call_kernel, moving_jvp
from ..native.layout import LOSSES, BasisLayout, FrameLayout, Layout, LevelLayout
from ..native.library import library
from ..runtime.trees import jit, lenient, on_host
from .arrays import Array, LinearMap, Scalar, divide, matmul, pytree, xp
from .bases import Basis
from .levels import Level, Transformation, prepare_level
from .losses import Loss, make_loss
from .pairs import Pairs, Sums, Visitor

# From this many pairs on, a second array of residuals is worth avoiding.
_SHORT_CUT_FROM = 100_000


def pooled_laplacian(pairs: Pairs, weight_sum: Array, columns: Array) -> Array:
    """V·columns (n, k), with V summed over the sources and the weights scaled to sum to two."""
    product = pairs.laplacian(xp.tile(columns, (pairs.sources, 1))).product
    return product.reshape(pairs.sources, *columns.shape).sum(axis=0) * (2 / weight_sum)


def measure(pairs: Pairs, loss: Loss) -> tuple[Array, Array, Array]:
    """The root mean square distance of a perfect fit, Σw, and what the loss is divided by."""
    squares, weight_sum, baseline = pairs.total(
        lambda delta, _: (loss.ideal_distance(delta) ** 2, xp.ones_like(delta), loss.baseline(loss.target(delta)))
    )
    # A user's loss can be zero or infinite at distance zero.
    norm = xp.where((baseline > 0) & (baseline < np.inf), baseline, weight_sum)
    return xp.sqrt(squares / weight_sum), weight_sum, norm


@pytree
class Problem:
    """A normalised loss as a function of θ. Make one with `make_problem`; it is a pytree.

    The public part is `n`, `ndim`, `size`, `to_config`, `to_theta`, `loss` and `value_and_grad`.
    """

    pairs: Pairs
    pair_loss: Loss
    basis: Basis
    transformation: Transformation | None
    radius: Array  # points, in the stored units, = radius × basis.points(θ)
    weight_sum: Array
    norm: Array
    pairwise: ClassVar[bool] = True  # the loss is a sum over pairs that needs nothing of θ but the points
    work: ClassVar[int] = 0  # the time that a pair takes beyond that of a flat distance, against a stored dense one

    def __repr__(self) -> str:
        return f"Problem(n={self.n}, ndim={self.ndim}, loss={self.pair_loss.name!r}, level={self.level.name!r})"

    @property
    def n(self) -> int:
        """The number of objects."""
        return self.pairs.n

    @property
    def ndim(self) -> int:
        """The number of dimensions."""
        return self.basis.ndim

    @property
    def size(self) -> int:
        """The length of θ."""
        return self.basis.size

    @jit
    def to_config(self, theta: Array) -> Array:
        """The configuration (n, ndim), in the user's units, of θ (size,). Leading axes are kept."""
        convert = jnp.vectorize(lambda one: self.config_of(self.checked(one)), signature="(m)->(n,p)")
        return jnp.asarray(convert(jnp.asarray(theta)))

    @jit
    def to_theta(self, config: Array) -> Array:
        """The θ (size,) of a configuration (n, ndim), or of the nearest one that the basis can express."""
        config = xp.asarray(config, self.dtype)
        if config.shape[-2:] != (self.n, self.ndim):
            raise InputError(f"a configuration must have shape {(self.n, self.ndim)}, not {config.shape}")
        convert = jnp.vectorize(self.theta_of, signature="(n,p)->(m)")
        return xp.asarray(convert(config))

    @jit
    def loss(self, theta: Array) -> Array:
        """The normalised loss at θ (size,), summed from its residuals."""
        return _loss(self, self.checked(theta))

    @jit
    def value_and_grad(self, theta: Array) -> tuple[Array, Array]:
        """The loss and its gradient (size,) in one pass over the pairs, as the solvers use them.

        For large stress problems the loss comes from the gradient, with an absolute error of a few
        rounding units.
        """
        return self.evaluate(self.checked(theta))

    @property
    def dtype(self) -> np.dtype:
        return jnp.result_type(self.radius)

    @property
    def level(self) -> Level:
        return Level() if self.transformation is None else self.transformation.level

    @property
    def length(self) -> Array:
        """The user's units of distance for one unit of the basis."""
        return self.radius * self.pair_loss.ideal_distance(self.pairs.unit)

    @property
    def short_cut(self) -> bool:
        """Whether `value_and_grad` takes the loss from the gradient."""
        whitened = self.basis.linear and self.basis.whitened
        plain = self.pair_loss.name == "stress" and (self.pairs.layout() is None or not library())
        return plain and whitened and self.pairs.count >= _SHORT_CUT_FROM

    def checked(self, theta: Array) -> Array:
        theta = xp.asarray(theta, self.dtype)
        if theta.shape != (self.size,):
            raise InputError(
                f"theta must have shape ({self.size},), not {theta.shape}; problem.to_theta converts a configuration"
            )
        return theta

    def config_of(self, theta: Array) -> Array:
        return self.length * self.basis.config(theta)

    def theta_of(self, config: Array) -> Array:
        return self.basis.coordinates(config / self.length, self.laplacian)

    @property
    def needs_jax(self) -> bool:
        """Whether a pass calls a function that NumPy cannot run."""
        return self.pair_loss.name == "custom" or self.pairs.form == "features"

    def points(self, theta: Array) -> Array:
        return self.radius * self.basis.points(theta)

    def separation(self, square: Array, points: Array) -> Array:
        """The squared distances that are fitted, from the Euclidean ones among these points."""
        return square

    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        """What `value_and_grad` compiles."""
        points, pull_back = jax.vjp(self.points, theta)
        value, gradient = self.descend(points)
        (gradient,) = pull_back(gradient)
        if self.short_cut:
            # 1 − ρ + ½θ'θ, with ρ = θ'Bθ read off the gradient.
            value = xp.maximum(1 + xp.sum(theta * (gradient - theta / 2)), 0)
        return value, gradient

    def in_points(self, theta: Array) -> tuple["Problem", Scalar]:
        """A pairwise problem whose loss at the points of θ, times a factor, is this one's."""
        return self, 1.0

    def laplacian(self, columns: Array) -> Array:
        return pooled_laplacian(self.pairs, self.weight_sum, columns)

    def sweep(self, visit: Visitor, points: Array, operand: Array | None = None) -> Sums:
        """A pass over the pairs in which the visitor gets the target, transformed for these points."""

        def visit_target(delta: Array, weight: Array, square: Array) -> tuple[object, Array]:
            square = self.separation(square, points)
            if self.transformation is None:
                return visit(self.pair_loss.target(delta), weight, square)
            return visit(self.transformation.targets(self.pairs.as_list(), self.pair_loss, square), weight, square)

        return self.pairs.sweep(visit_target, points, operand)

    def layout(self, basis: BasisLayout | None) -> Layout | None:
        """For the native kernels, if they are there and know all the parts."""
        pairs, loss = self.pairs.layout(), self.pair_loss.name
        if basis is None or pairs is None or loss not in LOSSES or self.dtype.itemsize < 4 or not library():
            return None
        level = LevelLayout() if self.transformation is None else self.transformation.layout()
        return Layout(loss, self.n, self.pairs.sources, basis, pairs, level)

    def descend(self, points: Array) -> tuple[Array, Array]:
        """The loss and its gradient in the points. Optimal targets add nothing to a first derivative."""
        if _layout_in_points(self, points) is None:
            return _descend(self, points)
        return (_descend_natively if on_host(self, points) else _descend_fast)(self, points)

    def shares(self, points: Array) -> Array:
        """Each point's part (N,) of the loss: half that of its pairs."""
        if on_host(self, points) and _layout_in_points(self, points):
            return _descend_natively(self, points, shares=True)[1][:, 0] / 4
        return self.sweep(lambda t, w, q: ((), w * self.pair_loss.value(t, q)), points).degree / (2 * self.norm)

    def hvp(self, theta: Array, direction: Array) -> Array:
        return xp.asarray(jax.jvp(lambda at: self.evaluate(at)[1], (theta,), (direction,))[1])

    def rescaled(self, theta: Array) -> Array:
        """The best multiple of θ, for a homogeneous loss in a linear basis."""
        fitted = self.pair_loss.fitted
        sums = self.sweep(lambda t, w, q: ((w * t * fitted(q), w * fitted(q) ** 2), w), self.points(theta))
        return theta * divide(*sums.totals) ** (0.5 / self.pair_loss.r)

    def without_gauge(self, theta: Array) -> LinearMap:
        """A function that removes from a vector the rotations, and their like, at θ."""
        gauge = self.basis.gauge(theta)
        if not len(gauge):
            return lambda vector: vector
        # A ridge in place of an SVD keeps this differentiable when singular values repeat or vanish.
        gram, eps = matmul(gauge, gauge.T), jnp.finfo(theta.dtype).eps
        ridge = 4 * eps * (xp.trace(gram) + eps) * xp.eye(len(gram), dtype=gram.dtype)
        dual = xp.linalg.solve(gram + ridge, gauge)
        return lambda vector: vector - matmul(matmul(gauge, vector), dual)

    def curvature(self, theta: Array) -> tuple[LinearMap, LinearMap]:
        """The product with the Hessian, made the identity along the gauge, and `without_gauge`."""
        project = self.without_gauge(theta)

        def product(vector: Array) -> Array:
            kept = project(vector)
            return project(self.hvp(theta, kept)) + (vector - kept)

        return product, project

    def with_pairs(self, pairs: Pairs) -> Self:
        """Other dissimilarities or weights under the same map from θ to configurations."""
        _, weight_sum, norm = measure(pairs, self.pair_loss)
        transformation = None
        if self.transformation is not None:
            transformation = prepare_level(self.level, pairs.as_list(), self.pair_loss)
        basis = self.basis.reweighted()
        return type(self)(pairs, self.pair_loss, basis, transformation, self.radius, weight_sum, norm)

    def frozen(self, theta: Array) -> "Problem":
        """The ratio problem whose dissimilarities are the disparities at θ."""
        if self.transformation is None:
            return self
        pairs, points = self.pairs.as_list(), self.points(theta)
        square = self.separation(pairs.squared_distances(points), points)
        targets = self.transformation.targets(pairs, self.pair_loss, square)
        disparities = xp.maximum(self.pair_loss.dissimilarity(targets), 0)
        pairs = dataclasses.replace(pairs, delta=xp.where(pairs.delta >= 0, disparities, pairs.delta))
        return dataclasses.replace(self, pairs=pairs, transformation=None)

    def with_ndim(self, ndim: int) -> Self:
        return dataclasses.replace(self, basis=self.basis.with_ndim(ndim))

    def with_loss(self, loss: Loss) -> Self:
        """Another loss of the same configurations."""
        radius = self.length / loss.ideal_distance(self.pairs.unit)
        return dataclasses.replace(self, pair_loss=loss, radius=radius).with_pairs(self.pairs)


def _descend(problem: Problem, points: Array) -> tuple[Array, Array]:
    loss = problem.pair_loss
    sums = problem.sweep(lambda t, w, q: (w * loss.value(t, q), w * loss.slope(t, q)), points)
    return sums.totals / problem.norm, sums.product * (2 / problem.norm)


def _layout_in_points(problem: Problem, points: Array) -> Layout | None:
    layout = problem.layout(BasisLayout(FrameLayout("identity", len(points)), points.shape[1], points.shape[1]))
    alike = layout and all(part.dtype == points.dtype for part in (problem.norm, *layout.reals))
    return layout._replace(n=len(points), sources=1) if layout and alike else None


def _descend_natively(problem: Problem, points: Array, shares: bool = False) -> tuple[Array, Array]:
    layout = cast(Layout, _layout_in_points(problem, points))
    numbers = xp.array([problem.pair_loss.parameter, problem.norm, 1, 1, 0, 0], points.dtype)
    inputs = (points, numbers, *layout.reals, layout.header(shares=shares), *layout.ints)
    value, gradient = call_kernel("objective", [((), points.dtype), (points.shape, points.dtype)], *inputs)
    return value, gradient


_descend_fast = accelerated(_descend, _descend_natively)


def _plain_loss(problem: Problem, theta: Array) -> Array:
    return problem.descend(problem.points(theta))[0] if problem.basis.affine else problem.evaluate(theta)[0]


def data_tangent(function: Callable[[Problem], Array], problem: Problem, tangent: Problem) -> Array | None:
    """The derivative of `function(problem)` along the leaves that move; None if none does."""
    moved = moving_jvp(function, (problem,), (tangent,))
    return None if moved is None else moved[1]


@lenient
def _loss_jvp(primals: tuple[Problem, Array], tangents: tuple[Problem, Array | SymbolicZero]) -> tuple[Array, Array]:
    """Routes `jax.grad` through the one-pass kernel, which is itself differentiable to any order."""
    problem, theta = primals
    value, gradient = problem.evaluate(theta)
    slope = data_tangent(lambda moved: _plain_loss(moved, theta), problem, tangents[0])
    slope = xp.zeros_like(value) if slope is None else slope
    if not isinstance(tangents[1], SymbolicZero):
        slope += xp.sum(gradient * tangents[1])
    return value, slope


_loss = jax.custom_jvp(_plain_loss)
_loss.defjvp(_loss_jvp, symbolic_zeros=True)


@jit
def _loss_under(theta: Array, problem: Problem, loss: Loss) -> Array:
    same = loss.name == problem.pair_loss.name != "rstress"
    if not problem.pairwise:
        problem, same = problem.frozen(theta), False
    return (problem if same else problem.with_loss(loss)).loss(theta)


def stress(theta: Array, problem: Problem) -> Array:
    """Σw(δ − d)² / Σwδ² of `problem.to_config(theta)`, whatever the problem's own loss; θ is (size,)."""
    return _loss_under(theta, problem, make_loss("stress", None, problem.pairs.unit))


def rstress(theta: Array, problem: Problem, r: float) -> Array:
    """Σw(δ − d^(2r))² / Σwδ² of `problem.to_config(theta)`; θ is (size,) and `r` may be traced."""
    return _loss_under(theta, problem, make_loss("rstress", r, problem.pairs.unit))


def sstress(theta: Array, problem: Problem) -> Array:
    """Σw(δ² − d²)² / Σwδ⁴ of `problem.to_config(theta)`; θ is (size,)."""
    return _loss_under(theta, problem, make_loss("sstress", None, problem.pairs.unit))


def pooled_distances(problem: Problem) -> tuple[Array, Array]:
    """The ideal distances (n, n), averaged over sources, and the summed weights."""
    delta, weights = problem.pairs.squares()
    total = weights.sum(axis=0)
    return divide(xp.sum(weights * problem.pair_loss.ideal_distance(delta), axis=0), total), total
