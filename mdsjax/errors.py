"""Errors and warnings, and the helpers that word them."""

import functools
import numbers
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, TypeVar

Choice = TypeVar("Choice", bound=str)


class Option(NamedTuple):
    """An option that a message names, so that the command can print its flag instead."""

    name: str
    value: object = ...
    spelling: str | None = None  # in Python, where that is not name=value

    def __str__(self) -> str:
        return self.spelling or f"{self.name}={'' if self.value is ... else repr(self.value)}"


class Message(Exception):
    """Made of text and of the options that would settle the matter."""

    def __init__(self, *parts: object) -> None:
        super().__init__("".join(map(str, parts)))
        self.parts = parts


class InputError(Message, ValueError):
    """The input cannot be used. The message names the cause and the place."""


class FitWarning(Message, UserWarning):
    """A result was returned but needs a second look: it is not converged, not determined, or degenerate."""


class ReadWarning(Message, UserWarning):
    """A file was read, but on a guess."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a fit. `fit` holds the best result so far, or None if there was none yet."""

    def __init__(self, fit: Any) -> None:  # a Fit, which stands above this layer, or a function that makes one
        super().__init__("interrupted; the best result so far is this exception's .fit")
        self._fit = fit

    @functools.cached_property
    def fit(self) -> Any:
        # Measuring a large map takes passes over its pairs, which should not delay the answer to Ctrl-C.
        return self._fit() if callable(self._fit) else self._fit

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return type(self), (self.fit,)


def choose(name: str, value: object, options: Collection[Choice]) -> Choice:
    """Return `value` if it is one of `options`."""
    for option in options:
        if isinstance(value, str) and value == option:
            return option
    raise InputError(Option(name, value), f" is not one of {', '.join(map(repr, options))}")


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` if it is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(Option(name, spelling=name), f" must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive_number(name: str, value: object) -> float:
    """Return `value` if it is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < float("inf"):
        raise InputError(Option(name, spelling=name), f" must be a positive number, not {value!r}")
    return float(value)


def some(items: Sequence[object], most: int = 6) -> str:
    """The first few items, for a message."""
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
