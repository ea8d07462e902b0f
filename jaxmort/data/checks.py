"""Checks on arguments, shared by every public function."""

import math
import os
import reprlib
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data.errors import DataError, suggest

T = TypeVar("T")
K = TypeVar("K")
# What callers are meant to pass. The checks refuse anything else with a message.
Number: TypeAlias = float | np.integer | np.floating
Numbers: TypeAlias = Number | Iterable[Number]


def _is_number(value: Number) -> bool:
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and bool(-math.inf < value < math.inf)


def is_several(value: object) -> bool:
    """Whether it is a list or the like, rather than one number or one word."""
    is_single = isinstance(value, str | bytes) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not is_single


def one_or_more(value: T | Iterable[T]) -> list[T]:
    """The items of a list or the like, or else the one value."""
    return list(cast(Iterable[T], value)) if is_several(value) else [cast(T, value)]


def whole(name: str, value: Number, low: int, high: int) -> int:
    """`value` as an int within [low, high]."""
    if not _is_number(value) or value != int(value):
        raise DataError(f"{name} must be a whole number, not {value!r}.")
    if not low <= value <= high:
        limit = " (the limit)" if value > high else ""
        raise DataError(f"{name} must be from {low} to {high:,}{limit}, not {value}.")
    return int(value)


def wholes(name: str, values: Numbers, low: int, high: int) -> tuple[int, ...]:
    """One whole number or several, sorted and without repeats."""
    numbers: list[Number] = one_or_more(values)
    distinct = {whole(name, value, low, high) for value in numbers}
    if not distinct:
        raise DataError(f"{name} is empty: give at least one value.")
    return tuple(sorted(distinct))


def number(name: str, value: Number | None, low: float, high: float, hint: str = "") -> float:
    """`value` as a float strictly between low and high."""
    if value is None or not _is_number(value) or not low < value < high:
        raise DataError(f"{name} must lie between {low:g} and {high:g}, not {value!r}.{hint}")
    return float(value)


def flag(name: str, value: bool | np.bool_) -> bool:
    """True or False, which may be written 1 or 0. Text is refused, since "False" is true."""
    if not isinstance(value, Real | np.bool_) or value not in (0, 1):
        raise DataError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def share(name: str, value: Number) -> float:
    """`value` as a float from 0 to 1."""
    if not _is_number(value) or not 0 <= value <= 1:
        raise DataError(f"{name} must be a share from 0 to 1, not {value!r}.")
    return float(value)


def level(value: Number) -> float:
    """The coverage of an interval."""
    return number("level", value, 0, 1, " For a 95% interval, write 0.95.")


def seed(value: Number) -> int:
    """The seed of a random stream."""
    return whole("seed", value, 0, 2**64 - 1)


def choice(name: str, value: T, options: Collection[T]) -> T:
    """`value`, if it is one of the options."""
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise DataError(f"Unknown {name} {value!r}. {suggest(str(value), map(str, options))}")
    return value


def span(name: str, value: Numbers, high: int) -> tuple[int, int]:
    """An inclusive pair (lo, hi), from a pair, one number or a run of consecutive numbers."""
    if isinstance(value, tuple | list | np.ndarray) and is_several(value) and len(value) == 2:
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


def floats(name: str, values: ArrayLike) -> np.ndarray:
    """A float64 copy of anything array-like."""
    try:
        return np.array(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of numbers: {error}") from None


def sequence(name: str, values: Iterable[T], example: str) -> list[T]:
    """The items of a list, an array, a range or the like."""
    try:
        if not isinstance(values, str | bytes | Mapping):
            return list(values)
    except TypeError:
        pass
    raise DataError(f"{name} must be a list, such as {example}, not {_shown(values)}.")


def mapping(name: str, value: Mapping[K, T] | None, example: str) -> dict[K, T]:
    """A dict, from any mapping or list of pairs. None is an empty one."""
    if value is None:
        return {}
    is_pairs = isinstance(value, list | tuple) and all(
        isinstance(pair, list | tuple) and len(pair) == 2 and np.isscalar(pair[0]) for pair in value
    )
    if not is_pairs and not isinstance(value, Mapping | pd.Series):
        raise DataError(f"{name} must be a dict, such as {example}, not {_shown(value)}.")
    return dict(value)


def label(name: str, value: object) -> str:
    """A name, which may be given as a number."""
    if not isinstance(value, str | Real) or not str(value).strip():
        raise DataError(f"{name} must be a name, not {_shown(value)}.")
    return str(value)


def labels(name: str, values: str | Iterable[str]) -> tuple[str, ...]:
    """One name or several."""
    several = [values] if isinstance(values, str) else sequence(name, values, '["a", "b"]')
    return tuple(label(name, value) for value in several)


def encoding(value: str | None) -> str | None:
    """The name of a text encoding that Python knows, or None."""
    try:
        if value is not None:
            "".encode(value)
    except (LookupError, TypeError, ValueError):
        raise DataError(f"Unknown encoding {value!r}; try 'utf-8' or 'cp1250'.") from None
    return value


def path(name: str, value: str | os.PathLike[str]) -> Path:
    """A path that the system can look up, with ~ expanded."""
    if not isinstance(value, str | os.PathLike) or value == "":
        raise DataError(f"{name} must name a file, not be {_shown(value)}.")
    try:
        found = Path(value).expanduser()
        with suppress(FileNotFoundError, NotADirectoryError):
            found.stat()
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"{_shown(value)} cannot be used as a path ({error}).") from None
    return found


def _shown(value: object) -> str:
    return reprlib.repr(value)
