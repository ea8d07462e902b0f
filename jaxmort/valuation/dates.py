"""Days, and the ages and the times in years that the calendar gives them."""

from datetime import date
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_YEAR
from jaxmort.reading.cells import cell_text
from jaxmort.reading.meanings.dates import plain_date

Day: TypeAlias = str | date | np.datetime64
_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
)


class ValuationDate(NamedTuple):
    """A value is at the start of its day. There is no `day` if nothing depends on the calendar."""

    day: date | None

    @property
    def year(self) -> int:
        """0 if there is none."""
        return self.day.year if self.day else 0

    @property
    def year_gone(self) -> float:
        """The share of the calendar year that has passed."""
        if self.day is None:
            return 0.0
        first, last = date(self.year, 1, 1), date(self.year, 12, 31)
        return (self.day - first).days / ((last - first).days + 1)

    def __str__(self) -> str:
        return f"{self.day.day} {_MONTHS[self.day.month - 1]} {self.year}" if self.day else ""


def check_day(name: str, day: Day | None) -> np.datetime64:
    """NaT for None."""
    if day is None:
        return np.datetime64("NaT", "D")
    if (found := plain_date(cell_text(day))) is None:
        raise DataError(f'{name} must be a date, as "2024-12-31", not {day!r}.')
    return np.datetime64(found, "D")


def valuation_date(year: int | None, day: Day | None) -> ValuationDate:
    """From the arguments `year` and `date`."""
    if year is not None and day is not None:
        raise DataError("Give year= or date=, and not both.")
    if year is not None:
        if isinstance(year, str | date | np.datetime64) and plain_date(cell_text(year)):
            raise DataError(f'year must be a whole number. For a day, pass date="{year}".')
        return ValuationDate(date(checks.whole("year", year, 1, MAX_YEAR), 1, 1))
    return ValuationDate(cast(date | None, check_day("date", day).item()))


def year_of(days: np.ndarray) -> np.ndarray:
    """The calendar year of each day."""
    return 1970 + days.astype("datetime64[Y]").astype(int)


def in_years(days: np.ndarray) -> np.ndarray:
    """Times on which 1 January 2025 is 2025.0; NaN for NaT."""
    year = days.astype("datetime64[Y]")
    start, end = (first.astype("datetime64[D]") for first in (year, year + np.timedelta64(1, "Y")))
    return year_of(days) + (days - start) / (end - start)


def birthday(born: np.ndarray, age: np.ndarray) -> np.ndarray:
    """The day on which each life reaches a whole age. 29 February may become 1 March."""
    month = born.astype("datetime64[M]")
    return (month + (12 * age).astype("timedelta64[M]")).astype("datetime64[D]") + (born - month)


def exact_age(born: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Whole years, and the share of the days between two birthdays. No birth may be NaT."""
    age = year_of(day) - year_of(born)
    age -= birthday(born, age) > day
    last, following = birthday(born, age), birthday(born, age + 1)
    return age + (day - last) / (following - last)
