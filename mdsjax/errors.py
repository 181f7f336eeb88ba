"""Errors and warnings, and the helpers that word them."""

import numbers
from collections.abc import Collection, Sequence
from typing import Any


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the place."""


class FitWarning(UserWarning):
    """A result was returned but needs a second look: it has not converged, or it is degenerate."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a fit. `fit` holds the best result so far, or None if there was none yet."""

    def __init__(self, fit: Any) -> None:
        super().__init__("interrupted; the best result so far is this exception's .fit")
        self.fit = fit


def choose(name: str, value: Any, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name}={value!r} is not one of {', '.join(map(repr, options))}")
    return value


def whole_number(name: str, value: Any, least: int) -> int:
    """Return `value` if it is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    """Return `value` if it is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < float("inf"):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def some(items: Sequence[Any], most: int = 6) -> str:
    """The first few items, for a message."""
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
