"""Turn a tidy table into the lines or the heat map of a chart."""

from bisect import bisect_left
from collections.abc import Iterable
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data.tidy_tables import KEY_COLUMNS, Key
from jaxmort.reporting.charts.panel import DIVERGING, SEQUENTIAL, Heat, Line, colour

# The columns of a table, or of some of its rows.
Arrays: TypeAlias = dict[str, np.ndarray]


def arrays_of(table: pd.DataFrame) -> Arrays:
    """The table's columns."""
    return {name: table[name].to_numpy() for name in table}


def arrays_by_series(table: pd.DataFrame) -> dict[Key, Arrays]:
    """Each series' rows, which must lie together. That is far quicker than selecting each."""
    if table.empty:
        return {}
    populations, sexes = (table[name].array for name in KEY_COLUMNS)
    columns = {name: table[name].to_numpy() for name in table if name not in KEY_COLUMNS}

    def key_at(row: int) -> Key:
        return populations[row], sexes[row]

    def end_of_series(start: int) -> int:
        return bisect_left(range(len(table)), True, start, key=lambda n: key_at(n) != key_at(start))

    by_series, start = {}, 0
    while start < len(table):
        stop = end_of_series(start)
        by_series[key_at(start)] = {name: array[start:stop] for name, array in columns.items()}
        start = stop
    return by_series


def evenly_spread(values: ArrayLike, count: int) -> np.ndarray:
    """Up to `count` of the distinct values, evenly spread, with both ends."""
    distinct = np.unique(values)
    positions = np.linspace(0, len(distinct) - 1, count).round().astype(int)
    return distinct[np.unique(positions)]


def ages_to_follow(ages: ArrayLike) -> np.ndarray:
    """Up to four ages to follow over time: multiples of ten from 20, where there are some."""
    distinct = np.unique(ages)
    tens = distinct[(distinct % 10 == 0) & (distinct >= 20)]
    return evenly_spread(tens if len(tens) > 1 else distinct, 4)


def lines_by(
    table: "pd.DataFrame | Arrays",
    group: str,
    chosen: Iterable[int | str],
    *,
    x: str,
    y: str,
    label: str = "{}",
    style: str = "line",
) -> list[Line]:
    """A line for each chosen value of the column `group`, with the table's band if it has one."""
    groups, lines = np.asarray(table[group]), []
    columns = [np.asarray(table[name]) for name in (x, y, "lower", "upper") if name in table]
    for number, value in enumerate(chosen):
        xs, ys, *band = (column[groups == value] for column in columns)
        lower, upper = band or (None, None)
        lines.append(Line(xs, ys, label.format(value), colour(number), style, lower, upper))
    return lines


def observed_rates(frame: pd.DataFrame, ages: Iterable[int]) -> list[Line]:
    """Unlabelled points over time, in the colours that `lines_by` gives the same ages."""
    return lines_by(frame, "age", ages, x="year", y="rate", label="", style="points")


def histogram(values: np.ndarray, label: str = "", number: int = 0) -> Line:
    """The outline of the values' density, which has a point at each end of each bin."""
    density, edges = np.histogram(values, min(60, 5 + len(values) // 100), density=True)
    x, y = np.repeat(edges, 2)[1:-1], np.repeat(density, 2)
    return Line(x, y, label, colour(number), lower=np.zeros_like(y), upper=y)


def heat_map(
    table: pd.DataFrame, values: pd.Series, label: str, *, diverging: bool = False, x: str = "year"
) -> Heat:
    """The values on the table's years and ages; a year that it lacks is left blank."""
    years, ages = np.unique(table[x]), np.unique(table["age"])
    step = _step(years)
    absent = [gap for year, later in pairwise(years) for gap in range(year + step, later, step)]
    years = np.union1d(years, absent)
    cells = np.full((len(ages), len(years)), np.nan)
    cells[ages.searchsorted(table["age"]), years.searchsorted(table[x])] = values
    return heat_of_grid(years, ages, cells, label, diverging=diverging)


def _step(years: np.ndarray) -> int:
    return int(np.median(np.diff(years))) if len(years) > 1 else 1


def heat_of_grid(
    years: np.ndarray, ages: np.ndarray, cells: np.ndarray, label: str, *, diverging: bool
) -> Heat:
    """The cells are as (age, year)."""
    last_age_width = ages[-1] - ages[-2] if len(ages) > 1 else 1
    return Heat(
        years=np.append(years, years[-1] + _step(years)),
        ages=np.append(ages, ages[-1] + last_age_width),
        values=cells,
        label=label,
        limits=_colour_limits(cells, diverging),
        ramp=DIVERGING if diverging else SEQUENTIAL,
    )


def _colour_limits(cells: np.ndarray, diverging: bool) -> tuple[float, float]:
    """The values at the two ends of the ramp, which never coincide."""
    known = cells[np.isfinite(cells)]
    if len(known) == 0:
        known = np.zeros(1)
    if diverging:
        reach = max(float(np.quantile(np.abs(known), 0.98)), 1e-9)
        return -reach, reach
    return float(known.min()), float(known.max()) + 1e-9
