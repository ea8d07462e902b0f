"""The charts of a forecast and of a simulation, for one series.

They are built from arrays: a table for each of many series would take longer than their fit.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.core.dynamics.tabulated_trend import TabulatedTrend
from jaxmort.core.levels import normal_quantile
from jaxmort.data import checks
from jaxmort.data.errors import DataError, listing
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.forecast_tables import index_columns
from jaxmort.forecasting.forecasts import as_forecast
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.reporting.charts.common_panels import is_minor_term
from jaxmort.reporting.charts.observed import observed_expectancy, observed_points
from jaxmort.reporting.charts.panel import GREY, INNER_LEVELS, RATE, YEAR, Band, Line, Panel, colour
from jaxmort.reporting.charts.selection import Drawable
from jaxmort.reporting.charts.table_charts import (
    Arrays,
    ages_to_follow,
    arrays_of,
    evenly_spread,
    histogram,
    lines_by,
)
from jaxmort.simulation.sampling import band_names
from jaxmort.simulation.simulation_result import Simulation

_UNITS = {
    "life_expectancy": "Years",
    "survival": "Probability",
    "annuity": "Value of 1 a year",
    "rates": RATE,
}


def fans(item: Drawable, ages: Sequence[int] | None = None) -> list[Panel]:
    """A simulation's measure; or a forecast's rates, with its indexes unless `ages` are named."""
    if isinstance(item, Simulation):
        return _of_simulation(item, ages)
    forecast = as_forecast("item", cast(Forecast, item))
    (projected,), rates = forecast, arrays_of(forecast.rates)
    if ages is not None:
        return [rate_fan(projected, rates, _among(ages, rates["age"]), forecast.level)]
    return [
        *index_fans(projected, forecast.level),
        rate_fan(projected, rates, ages_to_follow(rates["age"]), forecast.level),
    ]


def _among(ages: Sequence[int], present: ArrayLike) -> np.ndarray:
    distinct = np.unique(present)
    if absent := set(ages) - set(distinct):
        raise DataError(f"There is no age {min(absent)} here. Choose from {listing(distinct, 8)}.")
    return np.array(ages)


def index_fans(forecast: SeriesForecast, level: float) -> list[Panel]:
    """Each period index in the years that were fitted, and its forecast."""
    shape, future = forecast.best_estimate.shape, index_columns(forecast, normal_quantile(level))
    fitted_years, panels = shape.years.first[shape.observed], []
    for name, fitted in zip(shape.index_names, shape.index[0, shape.observed].T, strict=True):
        if is_minor_term(name, shape):
            continue
        lower, upper = future[f"{name}_lower"], future[f"{name}_upper"]
        # An index is normal, so each band is so many of its standard deviations wide.
        middle, sd = (
            np.add(upper, lower) / 2,
            np.subtract(upper, lower) / 2 / normal_quantile(level),
        )
        reaches = {share: normal_quantile(share) * sd for share in INNER_LEVELS if share < level}
        inner = [Band(share, middle - reach, middle + reach) for share, reach in reaches.items()]
        lines = [
            Line(forecast.years, future[name], "Forecast", lower=lower, upper=upper, inner=inner),
            Line(fitted_years, fitted, "Fitted", GREY),
        ]
        # A tabulated trend holds all the improvement, and an index only strays from it.
        is_departure = isinstance(shape.trend, TabulatedTrend)
        title = f"Departure from the forecast: {name}" if is_departure else f"Index {name}"
        panels.append(Panel(title, YEAR, "Parameter value", lines, level=level))
    return panels


def rate_fan(forecast: SeriesForecast, rates: Arrays, ages: np.ndarray, level: float) -> Panel:
    """The forecast rates of these ages, and the observed ones at those that the data have."""
    series = forecast.series
    past = [
        Line(
            series.years.first, series.rate[series.ages.bounds.index(age)], "", colour(n), "points"
        )
        for n, age in enumerate(ages)
        if age in series.ages.bounds
    ]
    future = lines_by(rates, "age", ages, x="year", y="rate", label="Age {}")
    if series.ages.end is None and forecast.best_estimate.ages == series.ages:
        last = f"Age {series.ages.bounds[-1]}"
        future = [
            line._replace(label=f"{last}+") if line.label == last else line for line in future
        ]
    return Panel("Observed and forecast rates", YEAR, RATE, past + future, log_y=True, level=level)


def _of_simulation(simulation: Simulation, ages: Sequence[int] | None) -> list[Panel]:
    rows = arrays_of(simulation.summary)
    shown = evenly_spread(rows["age"], 3) if ages is None else _among(ages, rows["age"])
    (forecast,), observed = simulation.forecast, None
    if simulation.measure == "life_expectancy" and simulation.kind == "period":
        observed = observed_expectancy([forecast.series], shown).get(forecast.key)
    return [simulated_fan(simulation, rows, observed, age) for age in shown]


def simulated_fan(simulation: Simulation, rows: Arrays, observed: Arrays | None, age: int) -> Panel:
    """`rows` are one series' of the summary, and `observed` is its life expectancy, if known."""
    measure = simulation.measure
    lines = lines_by(rows, "age", [age], x="year", y="median", label="Median")
    inner = [
        Band(share, *(rows[name][rows["age"] == age] for name in band_names(share)))
        for share in INNER_LEVELS
        if share < simulation.level and band_names(share)[0] in rows
    ]
    lines = [line._replace(inner=inner) for line in lines]
    return Panel(
        f"{simulation.kind.capitalize()} {measure.replace('_', ' ')} at age {age}",
        YEAR,
        _UNITS[measure],
        lines + observed_points(observed, age),
        log_y=measure == "rates",
        level=simulation.level,
    )


def distribution(simulation: Simulation, ages: Sequence[int] | None = None) -> list[Panel]:
    """The density over paths of the last row, or of the last at each of these ages."""
    checks.instance("simulation", simulation, Simulation, "jm.simulate")
    present = simulation.summary["age"]
    shown = present.iloc[-1:] if ages is None else _among(ages, present)
    return [_density(simulation, int(np.flatnonzero(present == age)[-1])) for age in shown]


def _density(simulation: Simulation, position: int) -> Panel:
    row = simulation.summary.iloc[position]
    outline = histogram(simulation.draws[position])
    outline = outline._replace(label=f"Median {row['median']:.4g}, sd {row['sd']:.2g}")
    title = f"Age {row['age']} in {row['year']}"
    name = simulation.measure.replace("_", " ").capitalize()
    x_label = f"{name} ({_UNITS[simulation.measure].lower()})"
    return Panel(title, x_label, "Density", [outline], mark=row["median"])
