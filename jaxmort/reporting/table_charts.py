"""Turn a tidy table into the lines or the heat map of a chart."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from jaxmort.data.tidy_tables import Key
from jaxmort.reporting.charts import DIVERGING, SEQUENTIAL, Heat, Line, colour


def rows_of_series(table: pd.DataFrame, key: Key) -> pd.DataFrame:
    """The rows of one population and sex."""
    population, sex = key
    return table[(table["population"] == population) & (table["sex"] == sex)]


def evenly_spread(values: pd.Series, count: int) -> np.ndarray:
    """Up to `count` of the distinct values, evenly spread, with both ends."""
    distinct = np.unique(values)
    positions = np.linspace(0, len(distinct) - 1, count).round().astype(int)
    return distinct[np.unique(positions)]


def ages_to_follow(ages: pd.Series) -> np.ndarray:
    """Up to four ages to follow over time: multiples of ten from 20, where there are some."""
    tens = ages[(ages % 10 == 0) & (ages >= 20)]
    return evenly_spread(tens if tens.nunique() > 1 else ages, 4)


def lines_by(
    table: pd.DataFrame,
    group: str,
    chosen: Iterable[int | str],
    *,
    x: str,
    y: str,
    label: str = "{}",
    style: str = "line",
) -> list[Line]:
    """A line for each chosen value of the column `group`, with the table's band if it has one."""
    lines = []
    for number, value in enumerate(chosen):
        rows = table[table[group] == value]
        lower, upper = rows.get("lower"), rows.get("upper")
        lines.append(
            Line(rows[x], rows[y], label.format(value), colour(number), style, lower, upper)
        )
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
    grid = table.assign(value=values).pivot(index="age", columns=x, values="value")
    year_step = int(np.median(np.diff(grid.columns))) if len(grid.columns) > 1 else 1
    absent_years: list[int] = []
    for year, following in pairwise(grid.columns):
        absent_years.extend(range(year + year_step, following, year_step))
    grid = grid.reindex(columns=sorted([*grid.columns, *absent_years]))

    ages, cells = grid.index.to_numpy(), grid.to_numpy(float)
    last_age_width = ages[-1] - ages[-2] if len(ages) > 1 else 1
    return Heat(
        years=np.append(grid.columns, grid.columns[-1] + year_step),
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
