"""One series' values by single age and calendar year."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jaxmort.core.status import Doubt
from jaxmort.data.errors import DataError
from jaxmort.data.notes import Note
from jaxmort.data.tidy_tables import Key


@dataclass(frozen=True, eq=False)
class AgeYearTable:
    """`values` is (age, year) on consecutive ages and years; with no `years`, it has one column.

    A table that comes from a model or a scale goes on: `in_any_years` gives it for consecutive
    years from `earliest`. In any other, the last year holds. `select` has the select q as a share
    of the ultimate one, by (attained age, whole years since selection).
    """

    population: str
    sex: str
    ages: range
    years: range | None
    values: np.ndarray
    in_any_years: Callable[[range], np.ndarray] | None = None
    earliest: int | None = None
    notes: tuple[Note, ...] = ()
    doubt: Doubt | None = None
    select: np.ndarray | None = None

    @property
    def key(self) -> Key:
        """(population, sex)"""
        return self.population, self.sex

    @property
    def name(self) -> str:
        """The key as text, for messages."""
        return f"{self.population} {self.sex}"

    @property
    def first_year(self) -> int | None:
        """The first year that it can give; None if it is the same in every year."""
        return self.years[0] if self.earliest is None and self.years else self.earliest

    @property
    def select_years(self) -> int:
        """For how many years after selection its rates are lighter."""
        return 0 if self.select is None else self.select.shape[1]

    def select_share(self, ages: np.ndarray, durations: np.ndarray) -> np.ndarray:
        """What q is multiplied by. A life that was never selected has a negative duration."""
        if self.select is None:
            return np.ones(())
        rows = np.clip(ages - self.ages[0], 0, len(self.ages) - 1)
        shares = self.select[rows, np.clip(durations, 0, self.select_years - 1)]
        return np.where((durations >= 0) & (durations < self.select_years), shares, 1)

    def is_held_in(self, year: int) -> bool:
        """Whether that year only repeats the last one that the table has."""
        return self.years is not None and self.in_any_years is None and year > self.years[-1]

    def during(self, years: range) -> np.ndarray:
        """The values as (age, year)."""
        if self.first_year is not None and years[0] < self.first_year:
            raise DataError(
                f"The table of {self.name} starts in {self.first_year}, and is needed from "
                f"{years[0]}. Choose a later year."
            )
        if self.in_any_years is not None:
            return self.in_any_years(years)
        columns = np.array(years) - (0 if self.years is None else self.years[0])
        return self.values[:, np.minimum(columns, self.values.shape[1] - 1)]

    def showing(self, years: range) -> "AgeYearTable":
        """The same table, with these years in its frames and files."""
        return replace(self, years=years, values=self.during(years))

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "AgeYearTable":
        """With a change made to its values in every year."""
        original = self.in_any_years
        later = None if original is None else lambda years: change(original(years))
        return replace(self, values=change(self.values), in_any_years=later)
