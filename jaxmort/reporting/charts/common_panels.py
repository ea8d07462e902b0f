"""The charts of rates and of any model's fit, from a result that holds one series."""

import numpy as np
import pandas as pd

from jaxmort.core.catalog import GRADUATIONS
from jaxmort.core.dynamics.frailty_trend import FrailtyTrend
from jaxmort.core.dynamics.tabulated_trend import TabulatedTrend
from jaxmort.core.results import goodness_of_fit
from jaxmort.core.results.fit_result import Fit, check_fit
from jaxmort.core.results.fit_tables import columns_of
from jaxmort.core.shape import Shape
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Columns
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.projection.projection_result import Projection
from jaxmort.reporting.charts.panel import AGE, BORN, RATE, YEAR, Line, Panel, colour
from jaxmort.reporting.charts.selection import Drawable
from jaxmort.reporting.charts.table_charts import (
    evenly_spread,
    heat_map,
    heat_of_grid,
    lines_by,
)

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
    lines = [
        Line(ages, rates[:, year], str(years[year]), colour(n)) for n, year in enumerate(shown)
    ]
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


def residuals(fit: Fit, most_years: int | None = None) -> list[Panel]:
    """Residuals by age and year: of all years, or of the last so many."""
    (fitted,) = check_fit(fit)
    series, shape = fitted.series, fitted.shape
    if shape is None:  # Such a fit tabulates its own.
        table = _rates_of(fit)
        heat = heat_map(table, table["residual"], "residual", diverging=True)
    else:
        grid, _ = goodness_of_fit.residuals(series, shape.fitted()[: len(series.ages)], shape.link)
        shown = slice(-(most_years or len(series.years)), None)
        years, ages = series.years.first[shown], series.ages.lower
        heat = heat_of_grid(years, ages, grid[:, shown], "residual", diverging=True)
    has_deviance = series.deaths is not None and (shape is not None or fit.model in GRADUATIONS)
    title = "Deviance residuals" if has_deviance else "Residuals of log rates"
    return [Panel(title, YEAR, AGE, heat=heat)]


def parameters(fit: Fit) -> list[Panel]:
    """Each estimated parameter along its axis. Age functions that the model fixes are left out."""
    shape = check_fit(fit).parts[0].shape
    has_trend = shape is not None and isinstance(shape.trend, FrailtyTrend)
    if shape is not None and isinstance(shape.trend, TabulatedTrend):
        return _departures(fit)
    panels = []
    for axis, x_label in _AXIS_LABELS.items():
        table = _columns(fit, f"by_{axis}")
        for name in list(table)[1:]:
            if not _is_parameter(name, shape) or is_minor_term(name, shape):
                continue
            values = np.asarray(table[name], float)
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


def _is_parameter(column: str, shape: Shape | None) -> bool:
    """A fit without a shape does not name its parameters, so all its columns count."""
    if shape is None:
        return column != "status"
    return column in ("a", "b", *shape.loading_names, *shape.index_names, "gamma")


def is_minor_term(name: str, shape: Shape | None) -> bool:
    """A functional model's terms after the third are mostly noise, and would crowd a figure."""
    is_functional = shape is not None and shape.misfit is not None
    return is_functional and name[1:].isdigit() and int(name[1:]) > 3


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
