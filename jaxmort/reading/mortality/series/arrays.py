"""Series from (age, year) or (series, age, year) arrays and their labels."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.data import checks
from jaxmort.data.axes import AgeAxis, YearAxis, age_axis, open_group_note, period_doubt, year_axis
from jaxmort.data.errors import DataError, warn
from jaxmort.data.labels import parse_age, parse_sex, parse_year
from jaxmort.data.notes import Note
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.reading.cells import cell_text


def series_from_arrays(
    given: Mapping[str, ArrayLike],
    ages: Iterable[int | str],
    years: Iterable[int | str],
    population: str | Iterable[str],
    sex: str | Iterable[str],
    open_group: bool | None,
    year_width: int | None,
) -> list[Series]:
    """`given` holds deaths and exposure, or given_rate, under those field names of Series."""
    grids = {name: checks.floats(name, grid) for name, grid in given.items()}
    if set(grids) not in ({"deaths", "exposure"}, {"given_rate"}):
        raise DataError("Give both deaths and exposure, or rate alone.")
    age_labels = [cell_text(age) for age in checks.sequence("ages", ages, "range(101)")]
    year_labels = [cell_text(year) for year in checks.sequence("years", years, "[2020, 2021]")]
    open_group = None if open_group is None else checks.flag("open_group", open_group)
    if not age_labels or not year_labels:
        raise DataError("ages and years must each hold at least one label.")

    age_spans = tuple(map(parse_age, age_labels))
    rows = age_axis(age_spans, open_group)
    year_spans = tuple(map(parse_year, year_labels))
    columns = year_axis(year_spans, checks.choice("year_width", year_width, (None, 1, 5, 10)))
    if year_width is None and (doubt := period_doubt(columns.years, year_spans)):
        warn(f"The array: {doubt}")
    if any(len(set(axis.positions)) < len(axis.positions) for axis in (rows, columns)):
        raise DataError("An age or a year is listed twice: give each once.")
    _check_grids(grids, age_labels, year_labels)

    stacks = {name: _on_axes(grid, rows, columns) for name, grid in grids.items()}
    n_series = len(next(iter(stacks.values())))
    notes = tuple(map(Note, open_group_note(rows.ages, age_spans, open_group)))
    series = []
    for index, key in enumerate(_keys(population, sex, n_series)):
        fields = {name: stack[index] for name, stack in stacks.items()}
        series.append(Series(*key, rows.ages, columns.years, notes=notes, **fields))
    return series


def _check_grids(
    grids: Mapping[str, np.ndarray], age_labels: list[str], year_labels: list[str]
) -> None:
    n_ages, n_years = len(age_labels), len(year_labels)
    first_shape = next(iter(grids.values())).shape
    for name, grid in grids.items():
        argument = name.removeprefix("given_")
        if grid.ndim > 3 or grid.shape[-2:] != (n_ages, n_years) or grid.shape != first_shape:
            raise DataError(
                f"{argument} has shape {grid.shape}, but there are {n_ages} "
                f"ages and {n_years} years. Put ages in rows and years in columns."
            )
        impossible = (grid < 0) | np.isinf(grid)
        if impossible.any():
            cell = tuple(np.argwhere(impossible)[0])
            row, column = cell[-2:]
            raise DataError(
                f"{argument} is negative or infinite ({grid[cell]:g}) at age "
                f"{age_labels[row]} in {year_labels[column]}. Correct it, or use NaN if unknown."
            )


def _on_axes(grid: np.ndarray, rows: AgeAxis, columns: YearAxis) -> np.ndarray:
    """The grid as (series, age, year) in the axes' order, with NaN for absent ages and years."""
    n_series = len(grid) if grid.ndim == 3 else 1
    stack = np.full((n_series, len(rows.ages), len(columns.years)), np.nan)
    stack[:, rows.positions[:, None], columns.positions] = grid
    return stack


def _keys(population: str | Iterable[str], sex: str | Iterable[str], n_series: int) -> list[Key]:
    def one_each(name: str, given: str | Iterable[str]) -> Sequence[str]:
        return [given] * n_series if isinstance(given, str) else checks.labels(name, given)

    populations, sexes = one_each("population", population), one_each("sex", sex)
    keys = list(zip(populations, map(parse_sex, sexes), strict=False))
    if not len(populations) == len(sexes) == len(set(keys)) == n_series:
        raise DataError(f"There are {n_series} series: give each its own population and sex.")
    return keys
