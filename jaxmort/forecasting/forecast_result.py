"""What `forecast` returns."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from jaxmort.core.levels import normal_quantile
from jaxmort.core.results.fit_result import Fit
from jaxmort.data.dataset import Names, pick
from jaxmort.data.tidy_tables import Columns, Key, Printable, Row, one_row_each, tidy
from jaxmort.forecasting.assumptions import Assumptions
from jaxmort.forecasting.forecast_tables import (
    EXCESS_COLUMNS,
    EXCESS_DEATH_COLUMNS,
    cohort_columns,
    excess_columns,
    excess_death_columns,
    index_columns,
    rate_columns,
)
from jaxmort.forecasting.series_forecast import SeriesForecast


@dataclass(frozen=True, eq=False)
class Extended:
    """A call of `extend_ages`: the series that it was given, and its other arguments."""

    keys: tuple[Key, ...]
    arguments: Mapping[str, object]


@dataclass(frozen=True, eq=False)
class Recipe:
    """What makes a forecast again. `fit` has all the series that were forecast together."""

    fit: Fit
    assumptions: Assumptions
    seed: int
    extensions: tuple[Extended, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Printable):
    """A forecast batch. Tables are built on first access, and hold the series that are "ok"."""

    fit: Fit
    parts: tuple[SeriesForecast, ...]
    horizon: int
    level: float
    correlation: str | None = None
    _recipe: Recipe | None = None

    _TABLES = ("rates", "by_year", "by_cohort")

    def __len__(self) -> int:
        return len(self.parts)

    def __iter__(self) -> Iterator[SeriesForecast]:
        return iter(self.parts)

    @property
    def assumptions(self) -> Assumptions:
        """Those that it was made on, to print, to save or to use again."""
        return self._recipe.assumptions if self._recipe else Assumptions()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per series: status, first_year, last_year, plausible, notes."""
        return one_row_each((forecast.key, _summary_row(forecast)) for forecast in self)

    @cached_property
    def rates(self) -> pd.DataFrame:
        """year, age, rate, lower, upper; and q, the one-year probability, under a logit link"""
        return self._table(rate_columns, ("year", "age", "rate", "lower", "upper"))

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """year, and each index with its band, as k, k_lower, k_upper"""
        return self._table(index_columns, ("year",))

    @cached_property
    def by_cohort(self) -> pd.DataFrame:
        """cohort, gamma, gamma_lower, gamma_upper, for the cohorts that have no estimate"""
        return self._table(cohort_columns, ("cohort",))

    @cached_property
    def excess(self) -> pd.DataFrame:
        """year, age, observed, trend, excess (of log rates, smoothed), in the years left out"""
        return self._table(lambda forecast, _: excess_columns(forecast), EXCESS_COLUMNS)

    @cached_property
    def excess_deaths(self) -> pd.DataFrame:
        """year, deaths, expected, excess_deaths, excess_share, in the same years"""
        return self._table(lambda forecast, _: excess_death_columns(forecast), EXCESS_DEATH_COLUMNS)

    def select(self, population: Names = None, sex: Names = None) -> "Forecast":
        """The forecasts of the named series."""
        chosen = tuple(pick(self.parts, population, sex))
        return replace(self, fit=self.fit.select(population, sex), parts=chosen)

    def _of_series(self, keys: Collection[Key]) -> "Forecast":
        fit = replace(self.fit, parts=tuple(fitted for fitted in self.fit if fitted.key in keys))
        return replace(self, fit=fit, parts=tuple(one for one in self if one.key in keys))

    def _table(
        self, columns_of: Callable[[SeriesForecast, float], Columns], empty: Sequence[str]
    ) -> pd.DataFrame:
        z = normal_quantile(self.level)
        by_series = ((forecast.key, columns_of(forecast, z)) for forecast in self if forecast.ok)
        return tidy(((key, columns) for key, columns in by_series if columns), empty)

    def _title(self) -> str:
        return f"Forecast by {self.fit.model}: {self.horizon} years, {100 * self.level:g}% bands"

    def _preview(self) -> pd.DataFrame:
        return self.summary


def _summary_row(forecast: SeriesForecast) -> Row:
    years = {"first_year": int(forecast.years[0]), "last_year": int(forecast.years[-1])}
    return {"status": forecast.status, **years, **forecast.report().row()}
