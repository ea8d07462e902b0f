"""The report of a forecast, from what each block of series leaves for it."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from jaxmort.core.levels import normal_quantile
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.status import NOT_PLAUSIBLE, OK
from jaxmort.data.places import PLACES
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.forecast_tables import rate_columns
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.reporting.charts import common_panels, fan_panels, paper_panels, scenario_panels
from jaxmort.reporting.charts.observed import observed_expectancy
from jaxmort.reporting.charts.panel import YEAR, Line, Panel, colour
from jaxmort.reporting.charts.table_charts import Arrays, ages_to_follow, arrays_by_series
from jaxmort.reporting.html.chart_data import Json, chart
from jaxmort.reporting.html.report import MOST_ROWS, ByYear, Page
from jaxmort.reporting.pages.page_parts import PERIOD, all_series, with_headings
from jaxmort.reporting.statuses import is_marked
from jaxmort.simulation.simulation_result import Simulation

_MOST_RESIDUAL_YEARS = 100


def forecast_page(
    lead: str,
    summary: pd.DataFrame,
    expectancy: pd.DataFrame,
    charts: Mapping[Key, Sequence[Json]],
    level: float,
) -> Page:
    """`expectancy` has the median, the band and the cohort's, for the series that are shown."""
    youngest = expectancy["age"].min()
    marked = set(summary.loc[is_marked(summary), KEY_COLUMNS].itertuples(index=False, name=None))
    by_year = _by_year(expectancy, level)
    table = _table(summary, by_year)
    at_youngest = expectancy[expectancy["age"] == youngest]
    return Page(
        title="Mortality forecast",
        lead=f"{_answer(table, by_year.shown, youngest)}{lead}",
        table=table,
        overview=all_series(at_youngest, "median", f"Median e{youngest}", marked),
        details=charts,
        by_year=by_year,
    )


def _by_year(expectancy: pd.DataFrame, level: float) -> ByYear:
    """The year that is shown is the last of those that the most series have."""
    years, counts = np.unique(
        expectancy.drop_duplicates([*KEY_COLUMNS, "year"])["year"], return_counts=True
    )
    widths: dict[str, int] = {}
    figures = []
    for age in np.unique(expectancy["age"]):
        widths |= {f"e{age}": 1, f"e{age}, {100 * level:g}%": 2}
        figures += [(age, "median"), (age, "lower"), (age, "upper")]
    for age in np.unique(expectancy["age"][expectancy["cohort"].notna()]):
        widths[f"Cohort e{age}"] = 1
        figures.append((age, "cohort"))
    values = {}
    for key, rows in arrays_by_series(expectancy).items():
        values[key] = grid = np.full((len(years), len(figures)), np.nan)
        for column, (age, name) in enumerate(figures):
            at_age = rows["age"] == age
            grid[years.searchsorted(rows["year"][at_age]), column] = rows[name][at_age]
    return ByYear(years.tolist(), int(years[counts == counts.max()][-1]), widths, values)


def _table(summary: pd.DataFrame, by_year: ByYear) -> pd.DataFrame:
    """The summary, with the figures of the year that is shown."""
    table = summary.assign(status=summary["status"].mask(is_marked(summary), NOT_PLAUSIBLE))
    table, at = with_headings(table, PERIOD), by_year.years.index(by_year.shown)
    blank = np.full((len(by_year.years), sum(by_year.widths.values())), np.nan)
    keys = zip(summary["population"], summary["sex"], strict=True)
    figures = iter(np.array([by_year.values.get(key, blank)[at] for key in keys]).T)
    for heading, width in by_year.widths.items():
        if width == 1:
            table[heading] = next(figures)
        else:
            ends = zip(next(figures), next(figures), strict=True)
            table[heading] = [
                "" if np.isnan(low) else f"{low:.1f} to {high:.1f}" for low, high in ends
            ]
    return table


def _answer(table: pd.DataFrame, year: int, age: int) -> str:
    """The first sentence: how long people are forecast to live."""
    rows = table[table["Status"] == OK].dropna(subset=f"e{age}").sort_values(f"e{age}")
    names = [
        f"{PLACES.get(one, one)}, {sex}" for one, sex in rows[["Population", "Sex"]].to_numpy()
    ]
    said = [
        f"{years:.1f} years ({name})" for years, name in zip(rows[f"e{age}"], names, strict=True)
    ]
    subject = f"In {year}, life expectancy at {f'age {age}' if age else 'birth'}"
    if not said or len(table) > MOST_ROWS:
        return f"The table starts at the year {year}. "
    aside = " That leaves out the forecasts that are not plausible." * (
        NOT_PLAUSIBLE in set(table["Status"])
    )
    if len(said) < 3:
        return f"{subject} is forecast to be {' and '.join(said[::-1])}.{aside} "
    return f"{subject} is forecast to range from {said[0]} to {said[-1]}.{aside} "


def forecast_charts(
    future: Forecast, simulation: Simulation, cohorts: pd.DataFrame, keys: Collection[Key]
) -> dict[Key, list[Json]]:
    """The charts of the simulated series with these keys. The model's inner parts come last."""
    simulated, level = arrays_by_series(simulation.summary), future.level
    of_cohorts = arrays_by_series(cohorts)
    # A forecast may start from a stand-in for the fit, so each is taken from its own result.
    pairs = zip(future.fit, future, strict=True)
    drawn = [
        (fitted, forecast)
        for fitted, forecast in pairs
        if forecast.key in keys and forecast.key in simulated
    ]
    observed = observed_expectancy(
        [forecast.series for _, forecast in drawn], simulation.summary["age"].unique()
    )

    def panels_of(fitted: SeriesFit, forecast: SeriesForecast) -> list[Panel]:
        fit = Fit(future.fit.model, (fitted,), future.fit.options, future.fit.references)
        alone, rows = Forecast(fit, (forecast,), future.horizon, level), simulated[forecast.key]
        expectancy = partial(fan_panels.simulated_fan, simulation, rows, observed.get(forecast.key))
        ages = ages_to_follow(forecast.series.ages.lower)
        return [
            *map(expectancy, np.unique(rows["age"])),
            *(
                [_cohort_panel(of_cohorts[forecast.key], rows)]
                if forecast.key in of_cohorts
                else ()
            ),
            fan_panels.rate_fan(forecast, _rates_at(forecast, ages, level), ages, level),
            *scenario_panels.improvement(alone),
            *(scenario_panels.excess(alone) if forecast.scenario.fading is not None else ()),
            *common_panels.residuals(fit, _MOST_RESIDUAL_YEARS),
            *paper_panels.of_fit(fit),
            *common_panels.parameters(fit),
            *fan_panels.index_fans(forecast, level),
        ]

    return {
        forecast.key: list(map(chart, panels_of(fitted, forecast))) for fitted, forecast in drawn
    }


def _cohort_panel(cohorts: Arrays, period: Arrays) -> Panel:
    age = cohorts["age"][0]
    same_age = period["age"] == age
    lines = [
        Line(cohorts["year"], cohorts["ex"], "Cohort, on the central forecast"),
        Line(period["year"][same_age], period["median"][same_age], "Period", colour(1)),
    ]
    return Panel(f"Cohort life expectancy at age {age}", YEAR, "Years", lines)


def _rates_at(forecast: SeriesForecast, ages: np.ndarray, level: float) -> Arrays:
    columns = rate_columns(forecast, normal_quantile(level))
    chosen = np.isin(columns["age"], ages)
    grids = np.broadcast_arrays(*columns.values())
    return {name: grid[:, chosen].ravel() for name, grid in zip(columns, grids, strict=True)}
