"""Positive numbers as text of one width, d.ddddddddddde-dd, written four digits at a time."""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

WIDTH = 17
_LOWEST_POWER = -99
_POWERS = np.arange(_LOWEST_POWER, 100)


def _as_integers(*characters: np.ndarray | int) -> np.ndarray:
    """Each entry's characters held as one integer, which NumPy moves faster than text."""
    text = np.stack(np.broadcast_arrays(*characters), axis=1).astype(np.uint8)
    return text.view(f"u{len(characters)}")[:, 0]


_DIGITS = np.indices((10,) * 4).reshape(4, -1) + ord("0")
_FOUR_DIGITS = _as_integers(*_DIGITS)
_WITH_POINT = _as_integers(_DIGITS[0], ord("."), *_DIGITS[1:], 0, 0, 0)
_EXPONENTS = np.array([b"e%+03d" % power for power in _POWERS]).view(np.uint32)
_TO_TWELVE_DIGITS = np.array([float(f"1e{11 - power}") for power in _POWERS])
# The least value that twelve digits round up to the next power.
_NEXT_POWER = np.array([float(f"9.999999999995e{power}") for power in _POWERS])
# For each binary exponent: the position in `_POWERS` of the least value that has it.
_POSITION = np.floor((np.arange(2048) - 1023) * np.log10(2)).astype(np.intp) - _LOWEST_POWER


def is_in_range(values: np.ndarray) -> bool:
    """Whether all of them can be written so."""
    return bool(values.min() >= 1e-98 and values.max() <= 1e98)


def _words(values: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each value's text as four integers, and their starts. The second overlaps the first."""
    position = _POSITION.take(np.ascontiguousarray(values).view(np.int64) >> 52)
    position += values >= _NEXT_POWER.take(position)
    digits = (
        np.rint(values * _TO_TWELVE_DIGITS.take(position)).astype(np.int64).clip(10**11, 10**12 - 1)
    )
    first_eight = digits // 10_000
    first_four = first_eight // 10_000
    return [
        (0, _WITH_POINT.take(first_four)),
        (5, _FOUR_DIGITS.take(first_eight - 10_000 * first_four)),
        (9, _FOUR_DIGITS.take(digits - 10_000 * first_eight)),
        (13, _EXPONENTS.take(position)),
    ]


def scientific(values: np.ndarray) -> np.ndarray:
    """A row of bytes for each value."""
    text = np.empty((len(values), WIDTH), np.uint8)
    for start, words in _words(values):
        np.ndarray(words.shape, words.dtype, text, start, (WIDTH,))[...] = words
    return text


class _Run(NamedTuple):
    """Lines of one length: their years and ages, and where the first starts."""

    years: slice
    ages: slice
    start: int
    strides: tuple[int, int]


@lru_cache(maxsize=64)
def _blank_lines(
    prefix_length: int, years: tuple[int, ...], ages: tuple[int, ...], n_values: int
) -> tuple[np.ndarray, list[_Run]]:
    """The text with room for the prefix and the values, and where that room is."""
    blanks = ",".join(["?" * WIDTH] * n_values)
    of_year = [f"{'?' * prefix_length}@,{age},{blanks}\n" for age in ages]
    by_year = ["".join(of_year).replace("@", str(year)) for year in years]
    runs = []
    for some_years in _equally_long(by_year):
        start = sum(map(len, by_year[: some_years.start]))
        for some_ages in _equally_long(of_year):
            length = len(of_year[some_ages.start]) + len(str(years[some_years.start])) - 1
            runs.append(
                _Run(some_years, some_ages, start, (len(by_year[some_years.start]), length))
            )
            start += length * (some_ages.stop - some_ages.start)
    return np.frombuffer("".join(by_year).encode(), np.uint8), runs


def _equally_long(texts: list[str]) -> list[slice]:
    changes = np.flatnonzero(np.diff(list(map(len, texts)))) + 1
    return [slice(start, stop) for start, stop in pairwise([0, *changes.tolist(), len(texts)])]


def grid_lines(
    prefix: bytes, years: tuple[int, ...], ages: tuple[int, ...], values: np.ndarray
) -> np.ndarray:
    """The bytes of a line "prefix year,age,values" for each cell of (year, age, value)."""
    blank, runs = _blank_lines(len(prefix), years, ages, values.shape[2])
    text, all_words, label = blank.copy(), _words(values), np.void(prefix)
    for some_years, some_ages, start, strides in runs:
        first_value = start + strides[1] - (WIDTH + 1) * values.shape[2]
        for offset, words in all_words:
            chosen = words[some_years, some_ages].swapaxes(1, 2)
            spacing = strides[0], WIDTH + 1, strides[1]
            np.ndarray(chosen.shape, words.dtype, text, first_value + offset, spacing)[...] = chosen
        np.ndarray(chosen.shape[::2], label.dtype, text, start, strides)[...] = label
    return text
