"""The report of a forecast, from what each block of series leaves for it."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from jaxmort.core.levels import normal_quantile
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.status import NOT_PLAUSIBLE
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.forecast_tables import rate_columns
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.reporting.charts import common_panels, fan_panels, paper_panels, scenario_panels
from jaxmort.reporting.charts.observed import observed_expectancy
from jaxmort.reporting.charts.panel import Panel
from jaxmort.reporting.charts.table_charts import Arrays, ages_to_follow, arrays_by_series
from jaxmort.reporting.html.chart_data import Json, chart
from jaxmort.reporting.html.report import Page
from jaxmort.reporting.pages.page_parts import PERIOD, all_series, with_headings
from jaxmort.reporting.statuses import is_marked
from jaxmort.simulation.simulation_result import Simulation

_MOST_RESIDUAL_YEARS = 100


def forecast_page(
    lead: str,
    summary: pd.DataFrame,
    at_horizon: pd.DataFrame,
    medians: pd.DataFrame,
    charts: Mapping[Key, Sequence[Json]],
    level: float,
) -> Page:
    """`at_horizon` has each series' life expectancies in its last year, and `medians` some series'
    in every year.
    """
    youngest = medians["age"].min()
    marked = set(summary.loc[is_marked(summary), KEY_COLUMNS].itertuples(index=False, name=None))
    return Page(
        title="Mortality forecast",
        lead=lead,
        table=_expectancy_at_horizon(summary, at_horizon, level),
        overview=all_series(
            medians[medians["age"] == youngest], "median", f"Median e{youngest}", marked
        ),
        details=charts,
    )


def forecast_charts(
    future: Forecast, simulation: Simulation, keys: Collection[Key]
) -> dict[Key, list[Json]]:
    """The charts of the simulated series that have these keys: fans first, then the fit."""
    simulated, level = arrays_by_series(simulation.summary), future.level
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
            fan_panels.rate_fan(forecast, _rates_at(forecast, ages, level), ages, level),
            *fan_panels.index_fans(forecast, level),
            *scenario_panels.improvement(alone),
            *(scenario_panels.excess(alone) if forecast.scenario.fading is not None else ()),
            *common_panels.parameters(fit),
            *common_panels.residuals(fit, _MOST_RESIDUAL_YEARS),
            *paper_panels.of_fit(fit),
        ]

    return {
        forecast.key: list(map(chart, panels_of(fitted, forecast))) for fitted, forecast in drawn
    }


def _rates_at(forecast: SeriesForecast, ages: np.ndarray, level: float) -> Arrays:
    columns = rate_columns(forecast, normal_quantile(level))
    chosen = np.isin(columns["age"], ages)
    grids = np.broadcast_arrays(*columns.values())
    return {name: grid[:, chosen].ravel() for name, grid in zip(columns, grids, strict=True)}


def _expectancy_at_horizon(
    summary: pd.DataFrame, simulated: pd.DataFrame, level: float
) -> pd.DataFrame:
    """The summary, with the last year's median and band at each age that was simulated."""
    last_years = simulated.groupby(KEY_COLUMNS, as_index=False)["year"].max()
    table = summary.merge(last_years, "left", KEY_COLUMNS)
    table["status"] = table["status"].mask(is_marked(table), NOT_PLAUSIBLE)
    headings = PERIOD | {"deviance": "Deviance", "year": "Year"}
    for age, rows in simulated.groupby("age"):
        last = rows.drop_duplicates(KEY_COLUMNS, keep="last")
        median, band = f"e{age}", f"band{age}"
        columns = last[KEY_COLUMNS].copy()
        columns[median] = last["median"]
        columns[band] = [
            f"{lower:.1f} to {upper:.1f}"
            for lower, upper in zip(last["lower"], last["upper"], strict=True)
        ]
        table = table.merge(columns, "left", KEY_COLUMNS)
        headings |= {median: f"e{age}", band: f"e{age}, {100 * level:g}%"}
    return with_headings(table.astype({"year": "Int64"}), headings)
