"""Which cells of the Lexis diagram a period or cohort measure reads."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages, Years
from jaxmort.data.limits import MAX_AGE, MAX_HORIZON, MAX_YEAR


class LexisRows(NamedTuple):
    """A row for each year and age. It starts at group `start`, and meets group j in step[:, j]."""

    year: np.ndarray
    age: np.ndarray
    start: np.ndarray
    step: np.ndarray

    def subset(self, rows: slice | np.ndarray) -> "LexisRows":
        """Some of the rows."""
        return LexisRows(*(column[rows] for column in self))


def check_ages(age: int | Iterable[int]) -> tuple[int, ...]:
    """One starting age or several."""
    return checks.wholes("age", age, 0, MAX_AGE)


def check_years(years: int | Iterable[int] | None) -> tuple[int, ...] | None:
    """One year, a list, or an inclusive pair written as a tuple."""
    if isinstance(years, tuple) and len(years) == 2:
        first, last = checks.span("years", years, MAX_YEAR)
        return tuple(range(first, last + 1))
    return None if years is None else checks.wholes("years", years, 0, MAX_YEAR)


def years_within(asked: tuple[int, ...], timeline: Years, open_ended: bool) -> np.ndarray:
    """The asked years that start a period, on the timeline or, if `open_ended`, after it."""
    reach = timeline.extended(MAX_HORIZON // timeline.step) if open_ended else timeline
    if open_ended and asked[-1] > reach.starts[-1]:
        raise DataError(f"the year {asked[-1]} is past the limit of {MAX_HORIZON} years ahead")
    years = np.intersect1d(asked, reach.first)
    if not len(years):
        raise DataError(
            f"none of the years asked for starts a period of its data; choose from {timeline}"
        )
    return years


def lexis_rows(
    ages: Ages, timeline: Years, starts: tuple[int, ...], years: np.ndarray, kind: str
) -> LexisRows:
    """A cohort is `age` at the start of `year`, and meets each group in its middle year."""
    for age in starts:
        if age < ages.bounds[0]:
            raise DataError(
                f"the table starts at age {ages.bounds[0]}, so it has nothing at age {age}; "
                f"choose age={ages.bounds[0]} or older"
            )
        if age not in ages.bounds:
            raise DataError(f"no age group starts at {age}; the table has ages {ages}")
    row_year, row_age = np.repeat(years, len(starts)), np.tile(starts, len(years))
    start = ages.lower.searchsorted(row_age)
    if kind == "cohort":
        middle = ages.lower + np.nan_to_num((ages.widths - 1) / 2, posinf=0).astype(int)
        born = row_year - row_age
        # Groups below the starting age are never read, and take the first step of the row.
        step = timeline.position(born[:, None] + np.maximum(middle, middle[start, None]))
    else:
        step = np.broadcast_to(timeline.position(row_year)[:, None], (len(row_year), len(ages)))
    return LexisRows(row_year, row_age, start, step)
