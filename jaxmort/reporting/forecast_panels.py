"""The charts of every series of a forecast, from arrays: tables would take longer than the fit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxmort.core.fit_result import Fit
from jaxmort.core.goodness_of_fit import residuals
from jaxmort.core.levels import normal_quantile
from jaxmort.core.series_fit import SeriesFit
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.forecast_tables import index_columns
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.reporting import common_panels, paper_panels, scenario_panels
from jaxmort.reporting.charts import AGE, GREY, RATE, YEAR, Line, Panel, colour
from jaxmort.reporting.table_charts import Arrays, ages_to_follow, heat_of_grid

_MOST_PAST_YEARS = 100


class SeriesTables(NamedTuple):
    """One series' rows of a simulation's summary, of observed life expectancy, and of rates."""

    simulated: Arrays
    observed: Arrays | None
    rates: Arrays


def of_series(
    forecast: Forecast, fitted: SeriesFit, part: SeriesForecast, tables: SeriesTables
) -> list[Panel]:
    """Fans first, then the fit. `fitted` is the fit's own part, for which another may stand in."""
    fit = Fit(forecast.fit.model, (fitted,), forecast.fit.options, forecast.fit.references)
    alone = Forecast(fit, (part,), forecast.horizon, forecast.level)
    return [
        *(_expectancy(tables, age, forecast.level) for age in np.unique(tables.simulated["age"])),
        _rates(part, tables.rates),
        *_indexes(part, forecast.level),
        *scenario_panels.improvement(alone),
        *(scenario_panels.excess(alone) if part.scenario.fading is not None else ()),
        *common_panels.parameters(fit),
        _residuals(fitted),
        *paper_panels.of_fit(fit),
    ]


def _at_age(table: Mapping[str, np.ndarray], age: int, *names: str) -> list[np.ndarray]:
    rows = table["age"] == age
    return [table[name][rows] for name in names]


def _expectancy(tables: SeriesTables, age: int, level: float) -> Panel:
    years, median, lower, upper = _at_age(tables.simulated, age, "year", "median", "lower", "upper")
    lines = [Line(years, median, "Median", lower=lower, upper=upper, level=level)]
    if tables.observed is not None:
        past_years, past = _at_age(tables.observed, age, "year", "ex")
        lines.append(Line(past_years, past, "Observed", GREY, "points"))
    return Panel(f"Period life expectancy at age {age}", YEAR, "Years", lines)


def _rates(part: SeriesForecast, rates: Arrays) -> Panel:
    series, lines = part.series, []
    for number, age in enumerate(ages_to_follow(series.ages.lower)):
        observed = series.rate[series.ages.bounds.index(age)]
        years, rate, lower, upper = _at_age(rates, age, "year", "rate", "lower", "upper")
        lines.append(Line(series.years.first, observed, "", colour(number), "points"))
        lines.append(Line(years, rate, f"Age {age}", colour(number), lower=lower, upper=upper))
    return Panel("Observed and forecast rates", YEAR, RATE, lines, log_y=True)


def _indexes(part: SeriesForecast, level: float) -> list[Panel]:
    shape, future = part.best_estimate.shape, index_columns(part, normal_quantile(level))
    panels = []
    for name, fitted in zip(shape.index_names, shape.index[0].T, strict=True):
        lower, upper = future[f"{name}_lower"], future[f"{name}_upper"]
        lines = [
            Line(part.years, future[name], "Forecast", lower=lower, upper=upper, level=level),
            Line(shape.years.first, fitted, "Fitted", GREY),
        ]
        panels.append(Panel(f"Index {name}", YEAR, "Parameter value", lines))
    return panels


def _residuals(part: SeriesFit) -> Panel:
    series, shape = part.series, part.fitted_shape
    grid, _ = residuals(series, shape.fitted()[: len(series.ages)], shape.link)
    shown = slice(-_MOST_PAST_YEARS, None)
    heat = heat_of_grid(
        series.years.first[shown], series.ages.lower, grid[:, shown], "residual", diverging=True
    )
    title = "Residuals of log rates" if series.deaths is None else "Deviance residuals"
    return Panel(title, YEAR, AGE, heat=heat)
