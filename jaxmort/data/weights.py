"""Cell weights, from the forms in which users give them."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data import checks
from jaxmort.data.errors import DataError, warn
from jaxmort.data.limits import MAX_YEAR
from jaxmort.data.series import Series

# An (age, year) array, a function of (age, year) arrays, or a table with a `weight` column.
Weights: TypeAlias = ArrayLike | Callable[[np.ndarray, np.ndarray], ArrayLike] | pd.DataFrame
_LONGEST_SHOCK = 20


def excluded_years(given: int | Iterable[int] | None) -> tuple[int, ...]:
    """Every year that `exclude_years` names. A tuple of two is an inclusive range."""
    if given is None:
        return ()
    listed = np.ravel(np.array(checks.one_or_more(given), object)).tolist()
    years = checks.wholes("exclude_years", listed, 0, MAX_YEAR) if listed else ()
    if not (isinstance(given, tuple) and len(given) == 2):
        return years
    first, last = years[0], years[-1]
    if last - first > _LONGEST_SHOCK:
        warn(
            f"exclude_years=({first}, {last}) leaves out all {last - first + 1} years of that "
            f"range. For those two years alone, write [{first}, {last}]."
        )
    return tuple(range(first, last + 1))


def weigh(series: Series, weights: Weights | None, excluded: tuple[int, ...]) -> Series:
    """The series with these weights multiplied into any that it has."""
    grid = _full_grid(series, checks.floats("weights", _values(series, weights)))
    starts = series.years.first
    ends = starts + np.array(series.years.widths)
    for year in excluded:
        grid[:, (starts <= year) & (year < ends)] = 0
    return replace(series, weight=grid if series.weight is None else grid * series.weight)


def _values(series: Series, weights: Weights | None) -> ArrayLike:
    """The weights as numbers, whichever form they came in."""
    if isinstance(weights, pd.DataFrame) and "weight" in weights:
        return _from_table(series, weights)
    if callable(weights):
        try:
            weights = weights(series.ages.lower[:, None], series.years.first[None, :])
        except (TypeError, ValueError) as error:
            raise DataError(
                f"weights must take an array of ages and one of years, but it raised: {error}"
            ) from error
    return 1.0 if weights is None else weights


def _full_grid(series: Series, values: np.ndarray) -> np.ndarray:
    """A checked weight for every cell, from a number, a row, a column or a whole grid."""
    n_ages, n_years = len(series.ages), len(series.years)
    fits = values.shape in ((), (1, 1), (1, n_years), (n_ages, 1), (n_ages, n_years))
    if not fits:
        raise DataError(
            f"weights has shape {values.shape}, but {series.name} has {n_ages} ages by {n_years} "
            "years. Match that, or give a table with year, age and weight columns."
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise DataError("weights must be finite and not negative; use 0 to leave a cell out.")
    return np.broadcast_to(values, (n_ages, n_years)).copy()


def _from_table(series: Series, table: pd.DataFrame) -> np.ndarray:
    for name, value in (("population", series.population), ("sex", series.sex)):
        if name in table:
            table = table[table[name] == value]
    keys = [name for name in ("age", "year") if name in table]
    if not keys or table.duplicated(keys).any():
        raise DataError("A table of weights needs year or age columns, with each cell listed once.")
    table = table.assign(**{key: checks.floats(f"The weights' {key}", table[key]) for key in keys})
    axes = [series.ages.lower, series.years.first]
    cells = pd.MultiIndex.from_product(axes, names=["age", "year"]).to_frame(index=False)
    merged = cells.merge(table[[*keys, "weight"]], how="left", on=keys, indicator=True)
    grid = np.where(merged["_merge"] == "both", checks.floats("weights", merged["weight"]), 1.0)
    return grid.reshape(len(series.ages), len(series.years))
