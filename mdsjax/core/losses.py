"""Pair losses as functions of a target t and a squared distance q."""

from collections.abc import Callable
from typing import ClassVar, get_args

import jax
import jax.numpy as jnp
import numpy as np

from ..data.numbers import is_traced
from ..data.options import LossName
from ..errors import InputError, Option, choose, positive_number
from .arrays import Array, Scalar, divide, for_each, matmul, pytree, safe_sqrt, static, xp

LossFunction = Callable[[jax.Array, jax.Array], jax.Array]
LossOption = LossName | LossFunction
_RANKED_BY = 100


def coincidence(square: Array) -> float:
    """Squared distances below this are rounding error: the points coincide."""
    return (16 * float(jnp.finfo(square.dtype).eps)) ** 2


def _floored(square: Array) -> tuple[Array, Array]:
    together = square <= coincidence(square)
    return together, xp.where(together, coincidence(square), square)


class Loss:
    """(t − f(q))², where t = target(delta). The defaults are those of stress."""

    name: ClassVar[str]
    homogeneous: ClassVar[bool] = True  # f(q) = q ** r

    @property
    def r(self) -> Scalar:
        return 0.5

    @property
    def parameter(self) -> Scalar:
        """The one number that the native kernels are told."""
        return self.r

    def target(self, delta: Array) -> Array:
        return delta

    def dissimilarity(self, target: Array) -> Array:
        """The inverse of `target`."""
        return target

    def ideal_distance(self, delta: Array) -> Array:
        """The distance that fits `delta` exactly."""
        return delta

    def fitted(self, square: Array) -> Array:
        return safe_sqrt(square)

    def value(self, target: Array, square: Array) -> Array:
        return (target - self.fitted(square)) ** 2

    def crossed_totals(self, targets: Array, weights: Array, squares: Array) -> Array:
        """Σw·value (a, b) of each row of targets and weights (a, n) against each row of squares (b, n).

        Expanding the square turns this into matrix products. They cancel near zero: use it to rank only.
        """
        fitted, pulls = self.fitted(squares).T, weights * targets
        return xp.sum(pulls * targets, axis=1)[:, None] - 2 * matmul(pulls, fitted) + matmul(weights, fitted**2)

    def slope(self, target: Array, square: Array) -> Array:
        """The derivative of `value` in q. Its unbounded part counts as zero where points coincide."""
        raise NotImplementedError

    def rates(self, target: Array, square: Array) -> tuple[Array, Array]:
        """The derivatives in q of `fitted` and of `slope`, for the host, where nothing is differentiated."""
        together, floored = _floored(square)
        fitted, power = self.fitted(floored), self.r if self.homogeneous else 0
        rise = xp.where(together, 0, (power * fitted if self.homogeneous else 0.5) / floored)
        return rise, 2 * rise * (rise - (target - fitted) * (power - 1) / floored)

    def slope_at_zero(self, target: Array) -> Array:
        """The one-sided derivative of `value` in the distance, where that is zero."""
        pushed = xp.where(self.r == 0.5, -2 * target, xp.where(self.r < 0.5, -np.inf, 0))
        return xp.where(target > 0, pushed, xp.where(self.r == 0.25, 1, xp.where(self.r < 0.25, np.inf, 0)))

    def baseline(self, target: Array) -> Array:
        """What the loss is divided by, pair by pair."""
        return target**2

    def raw_factor(self, unit: Array) -> Array:
        """Converts `value` to the user's units."""
        return self.target(unit) ** 2


@pytree
class Stress(Loss):
    name: ClassVar[str] = "stress"

    def slope(self, target: Array, square: Array) -> Array:
        together, square = _floored(square)
        # The addend changes nothing but stops XLA from using rsqrt, which is scalar code in float64.
        return 1 - xp.where(together, 0, target / (xp.sqrt(square) + coincidence(square) ** 2))


@pytree
class SStress(Loss):
    name: ClassVar[str] = "sstress"

    @property
    def r(self) -> Scalar:
        return 1.0

    def target(self, delta: Array) -> Array:
        return delta**2

    def dissimilarity(self, target: Array) -> Array:
        return safe_sqrt(target)

    def fitted(self, square: Array) -> Array:
        return square

    def slope(self, target: Array, square: Array) -> Array:
        return 2 * (square - target)


def _power(base: Array, exponent: Scalar) -> Array:
    # exp and log are vectorised; pow is not.
    return xp.where(base <= 0, 0, xp.exp(exponent * xp.log(xp.where(base <= 0, 1, base))))


@pytree
class RStress(Loss):
    name: ClassVar[str] = "rstress"
    exponent: Array

    @property
    def r(self) -> Scalar:
        return self.exponent

    def ideal_distance(self, delta: Array) -> Array:
        return _power(delta, 0.5 / self.r)

    def fitted(self, square: Array) -> Array:
        together, square = _floored(square)
        return xp.where(together, 0, _power(square, self.r))

    def slope(self, target: Array, square: Array) -> Array:
        together, square = _floored(square)
        fitted = _power(square, self.r)
        push = xp.where(together & (self.r < 1), 0, target)
        pull = xp.where(together & (self.r < 0.5), 0, fitted)
        return 2 * self.r * (pull - push) * fitted / square


@pytree
class LogLoss(Loss):
    name: ClassVar[str] = "log"
    homogeneous: ClassVar[bool] = False

    def target(self, delta: Array) -> Array:
        # A zero gets past the input checks only where its weight is zero too.
        return xp.log(xp.where(delta > 0, delta, 1))

    def dissimilarity(self, target: Array) -> Array:
        return xp.exp(target)

    def fitted(self, square: Array) -> Array:
        return xp.log(_floored(square)[1]) / 2

    def slope(self, target: Array, square: Array) -> Array:
        together, floored = _floored(square)
        return xp.where(together, 0, (self.fitted(square) - target) / floored)

    def slope_at_zero(self, target: Array) -> Array:
        return xp.full_like(target, -np.inf)

    def baseline(self, target: Array) -> Array:
        return xp.ones_like(target)

    def raw_factor(self, unit: Array) -> Array:
        return xp.ones_like(unit)


@pytree
class Huber(Loss):
    """Stress for residuals up to `threshold`, and linear beyond."""

    name: ClassVar[str] = "huber"
    homogeneous: ClassVar[bool] = False
    threshold: Array

    @property
    def parameter(self) -> Scalar:
        return self.threshold

    def _clipped(self, residual: Array) -> Array:
        return xp.where(xp.abs(residual) <= self.threshold, residual, xp.sign(residual) * self.threshold)

    def _rho(self, residual: Array) -> Array:
        clipped = xp.minimum(xp.maximum(residual, -self.threshold), self.threshold)
        return clipped * (2 * residual - clipped)

    def value(self, target: Array, square: Array) -> Array:
        return self._rho(target - self.fitted(square))

    def crossed_totals(self, targets: Array, weights: Array, squares: Array) -> Array:
        """From a sample of the columns, since no matrix product gives it."""
        some = slice(None, None, -(-targets.shape[1] // _RANKED_BY))
        targets, shares, fitted = targets[:, some], weights[:, some], self.fitted(squares[:, some])
        shares = shares * divide(weights.sum(axis=1), shares.sum(axis=1))[:, None]
        return for_each(lambda row: xp.sum(shares * self._rho(targets - row), axis=1), fitted).T

    def slope(self, target: Array, square: Array) -> Array:
        together, square = _floored(square)
        distance = xp.sqrt(square)
        return xp.where(together, 1, -self._clipped(target - distance) / distance)

    def rates(self, target: Array, square: Array) -> tuple[Array, Array]:
        together, floored = _floored(square)
        rise = xp.where(together, 0, 0.5 / xp.sqrt(floored))
        inside = xp.abs(target - xp.sqrt(floored)) <= self.threshold
        return rise, 2 * rise**2 * (inside - self.slope(target, square))

    def slope_at_zero(self, target: Array) -> Array:
        return -2 * self._clipped(target)

    def baseline(self, target: Array) -> Array:
        return self._rho(target)


@pytree
class CustomLoss(Loss):
    """A user's function of (delta, d), which sees both in the user's units."""

    name: ClassVar[str] = "custom"
    homogeneous: ClassVar[bool] = False
    unit: Array
    function: LossFunction = static()

    def value(self, target: Array, square: Array) -> Array:
        target, square = jnp.broadcast_arrays(target, _floored(square)[1])
        value = jnp.asarray(self.function(target * self.unit, jnp.sqrt(square) * self.unit), square.dtype)
        if value.shape != square.shape:
            raise InputError("a loss function must work elementwise and return the loss of each pair")
        return value

    def crossed_totals(self, targets: Array, weights: Array, squares: Array) -> Array:
        return xp.asarray(jax.lax.map(lambda row: matmul(self.value(row[0], squares), row[1]), (targets, weights)))

    def slope(self, target: Array, square: Array) -> Array:
        return xp.asarray(jax.jvp(lambda q: self.value(target, q), (square,), (jnp.ones_like(square),))[1])

    def slope_at_zero(self, target: Array) -> Array:
        square = jnp.full_like(target, 4 * coincidence(target))
        return 2 * jnp.sqrt(square) * self.slope(target, square)

    def baseline(self, target: Array) -> Array:
        """The loss with all points together, which is delta² for stress."""
        return self.function(jnp.asarray(target * self.unit), jnp.zeros_like(target))

    def raw_factor(self, unit: Array) -> Array:
        return jnp.ones_like(unit)


def make_loss(loss: LossOption, r: Scalar | None, unit: Array, threshold: Scalar | None = None) -> Loss:
    """The loss that the arguments `loss=`, `r=` and `threshold=` describe, for data stored in `unit`."""
    if not callable(loss):
        choose("loss", loss, get_args(LossName))
    if loss == "rstress":
        if r is None:
            raise InputError(Option("loss", "rstress"), " needs the power r, for example ", Option("r", 0.75))
        if is_traced(r):
            return RStress(xp.asarray(r, unit.dtype))
        return RStress(np.asarray(positive_number("r", np.asarray(r).tolist()), unit.dtype))
    if r is not None:
        raise InputError("r belongs to ", Option("loss", "rstress"), f", but the loss is {loss!r}")
    if threshold is not None:
        return Huber(xp.asarray(threshold / unit, unit.dtype))
    if callable(loss):
        return CustomLoss(unit, loss)
    return Stress() if loss == "stress" else SStress() if loss == "sstress" else LogLoss()
