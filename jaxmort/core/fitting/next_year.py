"""A series, and a fit's starting values, with one more year."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.grids import Ages
from jaxmort.data.series import Series

SERIES_DROPPED = (
    "The one-year view refits all the series that were fitted together, and select() has dropped "
    "some. Give the whole forecast, and name each member's population."
)


class NextYear(NamedTuple):
    """What the year after a series' data may bring, as (path, age).

    Deaths are NaN where there are no counts, and the rates are then seen as they are.
    """

    ages: Ages
    rates: np.ndarray
    deaths: np.ndarray

    def on_paths(self, paths: range | np.ndarray) -> "NextYear":
        """The paths with these numbers."""
        return NextYear(self.ages, self.rates[paths], self.deaths[paths])

    def on_ages(self, ages: Ages) -> "NextYear":
        """NaN at the ages that it lacks."""
        if ages == self.ages:
            return self
        position = np.minimum(self.ages.lower.searchsorted(ages.lower), len(self.ages) - 1)
        is_same = self.ages.lower[position] == ages.lower
        rates, deaths = (np.where(is_same, grid[:, position], np.nan) for grid in self[1:])
        return NextYear(ages, rates, deaths)


def next_exposure(series: Series) -> np.ndarray:
    """That of the last year which has any; NaN for rates alone."""
    if series.exposure is None:
        return np.full(len(series.ages), np.nan)
    return series.exposure[:, max(np.flatnonzero((series.exposure > 0).any(axis=0)), default=-1)]


def with_next_year(series: Series, news: NextYear) -> list[Series]:
    """The series on each path. Each age weighs in the new year as much as it ever did."""
    _, rates, deaths = news.on_ages(series.ages)
    longer = series.map_grids(lambda grid: np.column_stack([grid, grid.max(axis=1)]))
    longer = replace(longer, years=series.years.extended(1))
    if series.exposure is not None:
        longer = replace(longer, exposure=np.column_stack([series.exposure, next_exposure(series)]))

    def appended(grid: np.ndarray | None, column: np.ndarray) -> np.ndarray | None:
        return None if grid is None else np.column_stack([grid, column])

    return [
        replace(
            longer,
            deaths=appended(series.deaths, died),
            given_rate=appended(series.given_rate, rate),
        )
        for rate, died in zip(rates, deaths, strict=True)
    ]


def as_start(fit: SeriesFit) -> SeriesFit:
    """The fit with its last indexes repeated, for a refit to start from."""
    shape = fit.fitted_shape
    index = np.concatenate([shape.index, shape.index[:, [shape.last_observed]]], axis=1)
    cohort = None if shape.cohort is None else np.pad(shape.cohort, ((0, 0), (0, 1)), "edge")
    longer = replace(shape, years=shape.years.extended(1), index=index, cohort=cohort)
    return replace(fit, shape=longer)
