"""The checks that make a table of q, or of improvement, from the cells that were given."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE, MAX_YEAR, MAX_YEAR_SPAN
from jaxmort.data.notes import Note
from jaxmort.reading.bases import FoundCells
from jaxmort.tables.bases.age_year_table import AgeYearTable

_LARGEST_IMPROVEMENT = 0.5


def table_of(cells: FoundCells, sex: str, is_scale: bool) -> AgeYearTable:
    """Every age and year between the first and the last must have one value, of the right size."""
    if cells.duration is not None:
        return _with_select(cells, cells.duration, sex, is_scale)
    known = ~np.isnan(cells.value)
    if not known.any():
        raise DataError(f"{cells.place} has no values.")
    age, value = cells.age[known], cells.value[known]
    year = np.zeros(len(age)) if cells.year is None else cells.year[known]
    ages = _span(cells.place, "age", age, MAX_AGE)
    years = _span(cells.place, "year", year, MAX_YEAR)
    row, column = age.astype(int) - ages[0], year.astype(int) - years[0]
    grid, count = np.zeros((2, len(ages), len(years)))
    grid[row, column] = value
    np.add.at(count, (row, column), 1)

    def refuse(bad: np.ndarray, problem: str) -> None:
        for at_age, at_year in np.argwhere(bad)[:1]:
            when = "" if cells.year is None else f" in {years[at_year]}"
            told = problem.format(grid[at_age, at_year])
            raise DataError(f"{cells.place}: age {ages[at_age]}{when} {told}")

    refuse(count == 0, "has no value. Give one for every single age and year.")
    refuse(count > 1, "has several values. Keep one, or tell them apart by population and sex.")
    if is_scale:
        too_large = ~(np.abs(grid) < _LARGEST_IMPROVEMENT)
        refuse(too_large, "has an improvement of {:g} a year. Write 1.5% as 0.015.")
    else:
        refuse(~((grid >= 0) & (grid <= 1)), "has q = {:g}, and a probability is from 0 to 1.")
    return AgeYearTable(cells.population, sex, ages, None if cells.year is None else years, grid)


def _with_select(cells: FoundCells, duration: np.ndarray, sex: str, is_scale: bool) -> AgeYearTable:
    """Below the first ultimate age, the longest duration of each age stands in."""
    if is_scale or cells.year is not None:
        raise DataError(f"{cells.place} has durations, which only a table of q by age may have.")
    is_ultimate = np.isnan(duration)
    if not is_ultimate.any():
        raise DataError(f"{cells.place} has no ultimate rates. Add them, with no duration.")
    rows = pd.DataFrame({"age": cells.age, "duration": duration, "q": cells.value})
    select, ultimate = rows[~is_ultimate], rows[is_ultimate]
    for age, _, q in (
        select[select.duplicated(["age", "duration"]) | ~select.q.between(0, 1)].head(1).to_numpy()
    ):
        raise DataError(
            f"{cells.place}: the select q of {q:g} at age {age:g} is impossible, or is repeated."
        )
    young = select[select.age < ultimate.age.min()].sort_values("duration").groupby("age").last()
    ages, values = (
        np.append(first, ultimate[name]) for first, name in ((young.index, "age"), (young.q, "q"))
    )
    table = table_of(cells._replace(age=ages, value=values, duration=None), sex, is_scale)
    select = select[select.age <= table.ages[-1]]
    at = select.age.to_numpy(int) - table.ages[0], select.duration.to_numpy(int)
    shares = np.full((len(table.ages), at[1].max() + 1), np.nan)
    shares[at] = select.q / np.maximum(table.values[at[0], 0], 1e-300)
    below = f"below age {ultimate.age.min():g} the ultimate q is that of the longest duration"
    return replace(table, select=shares, notes=(Note(below),) if len(young) else ())


def _span(place: str, what: str, labels: np.ndarray, highest: int) -> range:
    if (bad := ~((labels >= 0) & (labels <= highest) & (labels % 1 == 0))).any():
        raise DataError(
            f"{place}: the {what} {labels[bad][0]:g} is not a whole number from 0 to {highest}."
        )
    if np.ptp(labels) > MAX_YEAR_SPAN:
        raise DataError(
            f"{place}: its years run from {labels.min():g} to {labels.max():g}, past the limit of "
            f"{MAX_YEAR_SPAN} years; correct the mistyped year."
        )
    return range(int(labels.min()), int(labels.max()) + 1)
