"""The charts that every model has. Each function takes a result that holds one series."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from jaxmort.core.fit_result import Fit, check_fit
from jaxmort.core.fit_tables import columns_of
from jaxmort.core.shape import Shape
from jaxmort.core.tabulated_trend import TabulatedTrend
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, listing, muted
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Columns
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.projection.projection_result import Projection
from jaxmort.reporting.charts import AGE, BORN, GREY, RATE, YEAR, Line, Panel, colour
from jaxmort.reporting.selection import Drawable
from jaxmort.reporting.table_charts import (
    ages_to_follow,
    evenly_spread,
    heat_map,
    heat_of_grid,
    histogram,
    lines_by,
    observed_rates,
)
from jaxmort.simulation.simulation_result import Simulation
from jaxmort.tables.life_tables import life_expectancy

_UNITS = {
    "life_expectancy": "Years",
    "survival": "Probability",
    "annuity": "Value of 1 a year",
    "rates": RATE,
}
_AXIS_LABELS = {"age": AGE, "year": YEAR, "cohort": BORN}


def _rates_of(item: Drawable) -> pd.DataFrame:
    """The table with year, age and rate."""
    if isinstance(item, MortalityData):
        table = item.frame
    elif isinstance(item, Fit):
        table = item.fitted
    elif isinstance(item, Forecast | Projection):
        table = item.rates
    else:
        table = None
    if table is None or table.empty:
        raise DataError(f"This {type(item).__name__} has no rates by age and year; use plot.draw.")
    return table


def of_rates(series: Series) -> list[Panel]:
    """`age_profiles` and `lexis` of observed rates, without the cost of a table."""
    rates = np.where(series.rate > 0, series.rate, np.nan)
    ages, years = series.ages.lower, series.years.first
    shown = evenly_spread(np.flatnonzero(~np.isnan(rates).all(axis=0)), 3)
    lines = [Line(ages, rates[:, own], str(years[own]), colour(n)) for n, own in enumerate(shown)]
    heat = heat_of_grid(years, ages, np.log10(rates), "log10 rate", diverging=False)
    return [
        Panel("Death rates by age", AGE, RATE, lines, log_y=True),
        Panel("Death rates", YEAR, AGE, heat=heat),
    ]


def age_profiles(item: Drawable) -> list[Panel]:
    """Rates by age in a few years."""
    table = _rates_of(item)
    years = evenly_spread(table["year"][table["rate"] > 0], 3)
    lines = lines_by(table, "year", years, x="age", y="rate")
    return [Panel("Death rates by age", AGE, RATE, lines, log_y=True)]


def lexis(item: Drawable) -> list[Panel]:
    """Log rates by age and year."""
    table = _rates_of(item)
    log_rates = np.log10(table["rate"].where(table["rate"] > 0))
    return [Panel("Death rates", YEAR, AGE, heat=heat_map(table, log_rates, "log10 rate"))]


def residuals(fit: Fit) -> list[Panel]:
    """Residuals by age and year."""
    table = _rates_of(check_fit(fit))
    part = fit.parts[0]
    has_deviance = part.series.deaths is not None and part.shape is not None
    title = "Deviance residuals" if has_deviance else "Residuals of log rates"
    heat = heat_map(table, table["residual"], "residual", diverging=True)
    return [Panel(title, YEAR, AGE, heat=heat)]


def parameters(fit: Fit) -> list[Panel]:
    """Each estimated parameter along its axis. Age functions that the model fixes are left out."""
    shape = check_fit(fit).parts[0].shape
    has_trend = shape is not None and shape.trend is not None
    if shape is not None and isinstance(shape.trend, TabulatedTrend):
        return _departures(fit)
    panels = []
    for axis, x_label in _AXIS_LABELS.items():
        table = _columns(fit, f"by_{axis}")
        for name in list(table)[1:]:
            values = np.asarray(table[name], float)
            if not _is_parameter(name, shape):
                continue
            if axis == "age" and (has_trend or _is_quadratic(values)):
                continue
            line = _with_interval(Line(table[axis], values), fit, name, axis)
            title = f"Spread from the trend: {name}" if has_trend else f"{name} by {axis}"
            y_label = "Log rate" if name == "a" else "Parameter value"
            panels.append(Panel(title, x_label, y_label, [line]))
    return panels


def _columns(fit: Fit, name: str) -> Columns:
    """The one series' columns of a table, without the cost of a DataFrame."""
    return columns_of(name, fit.model, fit.parts[0], fit.options)


def _departures(fit: Fit) -> list[Panel]:
    """For a model that tabulates its central path: the one index that its bands come from."""
    by_year, by_age = _columns(fit, "by_year"), _columns(fit, "by_age")
    past, reach = [Line(by_year["year"], by_year["k"])], [Line(by_age["age"], by_age["b"])]
    return [
        Panel("Departure from a steady pace: k", YEAR, "Log rate", past),
        Panel("How a departure moves each age: b", AGE, "Relative to k", reach),
    ]


def _value_columns(table: pd.DataFrame) -> list[str]:
    """The columns after population, sex, and the age, year or cohort."""
    return list(table.columns[3:])


def _is_parameter(column: str, shape: Shape | None) -> bool:
    """A fit without a shape does not name its parameters, so all its columns count."""
    return shape is None or column in ("a", *shape.loading_names, *shape.index_names, "gamma")


def _is_quadratic(values: np.ndarray) -> bool:
    """Whether the values lie on a polynomial of degree two or less, as fixed age functions do."""
    return np.abs(np.diff(values, 3)).max(initial=0) < 1e-9


def _with_interval(line: Line, fit: Fit, name: str, axis: str) -> Line:
    """The line of a parameter, with its bootstrap interval if it has one."""
    if "intervals" not in fit.table_names:
        return line
    intervals = fit.intervals
    rows = intervals[(intervals["name"] == name) & intervals[axis].notna()]
    return line if rows.empty else line._replace(lower=rows["lower"], upper=rows["upper"])


def fans(item: Drawable, ages: Sequence[int] | None = None) -> list[Panel]:
    """A simulation's measure; or a forecast's rates, with its indexes unless `ages` are named."""
    if isinstance(item, Simulation):
        present = item.summary["age"]
        shown = evenly_spread(present, 3) if ages is None else _among(ages, present)
        return [_simulated_fan(item, age) for age in shown]
    forecast = checks.instance("item", item, Forecast, "jm.forecast or jm.simulate")
    if ages is not None:
        return [rate_fan(forecast, _among(ages, forecast.rates["age"]))]
    return [*_index_fans(forecast), rate_fan(forecast, ages_to_follow(forecast.rates["age"]))]


def _among(ages: Sequence[int], present: pd.Series) -> np.ndarray:
    if absent := set(ages) - set(present):
        raise DataError(
            f"There is no age {min(absent)} here. Choose from {listing(present.unique(), 8)}."
        )
    return np.array(ages)


def _index_fans(forecast: Forecast) -> list[Panel]:
    # The forecast's own part has the fit that it started from, which may be a stand-in.
    fit = Fit(forecast.fit.model, (forecast.parts[0].fit,), forecast.fit.options)
    future = forecast.by_year
    label = f"Forecast, {100 * forecast.level:g}% band"
    panels = []
    # Each index has three columns: itself, and the two ends of its band.
    for name in _value_columns(future)[::3]:
        lower, upper = future[f"{name}_lower"], future[f"{name}_upper"]
        lines = [
            Line(fit.by_year["year"], fit.by_year[name], "Fitted", GREY),
            Line(future["year"], future[name], label, lower=lower, upper=upper),
        ]
        panels.append(Panel(f"Index {name}", YEAR, "Parameter value", lines))
    return panels


def rate_fan(forecast: Forecast, ages: np.ndarray) -> Panel:
    """The observed and the forecast rates of these ages."""
    data = MortalityData((forecast.parts[0].series,))
    past = observed_rates(data.frame, ages)
    future = lines_by(forecast.rates, "age", ages, x="year", y="rate", label="Age {}")
    return Panel("Observed and forecast rates", YEAR, RATE, past + future, log_y=True)


def _simulated_fan(simulation: Simulation, age: int) -> Panel:
    measure = simulation.measure
    rows = simulation.summary[simulation.summary["age"] == age]
    label = f"Median, {100 * simulation.level:g}% band"
    lines = [Line(rows["year"], rows["median"], label, lower=rows["lower"], upper=rows["upper"])]
    if measure == "life_expectancy" and simulation.kind == "period":
        past = observed_expectancy(simulation.forecast.fit.data, age)
        if past is not None:
            lines.append(Line(past["year"], past["ex"], "Observed", GREY, "points"))
    title = f"{simulation.kind.capitalize()} {measure.replace('_', ' ')} at age {age}"
    return Panel(title, YEAR, _UNITS[measure], lines, log_y=measure == "rates")


def observed_expectancy(data: MortalityData, age: int | Iterable[int]) -> pd.DataFrame | None:
    """Period life expectancy, if the data can give it. A picture is no place for warnings."""
    with muted(), suppress(DataError):
        return life_expectancy(data, age)
    return None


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
