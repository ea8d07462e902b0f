"""Checks on arguments, shared by every public function."""

import math
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from jaxmort.data.errors import DataError, suggest

T = TypeVar("T")


def _is_number(value: Any) -> bool:
    numeric = isinstance(value, Real) and not isinstance(value, bool)
    return numeric and -math.inf < value < math.inf


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int within [low, high]."""
    if not _is_number(value) or value != int(value):
        raise DataError(f"{name} must be a whole number, not {value!r}.")
    if not low <= value <= high:
        limit = " (the limit)" if value > high else ""
        raise DataError(f"{name} must be from {low} to {high:,}{limit}, not {value}.")
    return int(value)


def wholes(name: str, values: Any, low: int, high: int) -> tuple[int, ...]:
    """One whole number or several, sorted and without repeats."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    found = {whole(name, value, low, high) for value in (values if several else [values])}
    if not found:
        raise DataError(f"{name} is empty: give at least one value.")
    return tuple(sorted(found))


def number(name: str, value: Any, low: float, high: float, hint: str = "") -> float:
    """`value` as a float strictly between low and high."""
    if not _is_number(value) or not low < value < high:
        raise DataError(f"{name} must lie between {low:g} and {high:g}, not {value!r}.{hint}")
    return float(value)


def level(value: Any) -> float:
    """The coverage of an interval."""
    return number("level", value, 0, 1, " For a 95% interval, write 0.95.")


def seed(value: Any) -> int:
    """The seed of a random stream."""
    return whole("seed", value, 0, 2**64 - 1)


def choice(name: str, value: T, options: Collection[T]) -> T:
    """`value`, if it is one of the options."""
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise DataError(f"Unknown {name} {value!r}. {suggest(str(value), map(str, options))}")
    return value


def span(name: str, value: Any, high: int) -> tuple[int, int]:
    """An inclusive pair (lo, hi), from a pair, one number or a run of consecutive numbers."""
    if isinstance(value, tuple | list | np.ndarray) and len(value) == 2:
        lo, hi = (whole(name, end, 0, high) for end in value)
        if lo > hi:
            raise DataError(f"The range of {name}, {lo} to {hi}, is reversed: put {hi} first.")
        return lo, hi
    run = wholes(name, value, 0, high)
    if run[-1] - run[0] >= len(run):
        raise DataError(f"{name} must be an inclusive pair (lo, hi), not a list with gaps.")
    return run[0], run[-1]


def instance(name: str, value: object, kind: type[T], source: str) -> T:
    """`value`, if it has the type that `source` returns."""
    if not isinstance(value, kind):
        raise DataError(f"{name} must come from {source}, not be a {type(value).__name__}.")
    return value


def floats(name: str, values: Any) -> np.ndarray:
    """A float64 copy of anything array-like."""
    try:
        return np.array(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of numbers: {error}") from None
