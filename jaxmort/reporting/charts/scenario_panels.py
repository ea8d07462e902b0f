"""The charts of assumptions: improvement, a shock's excess, and forecasts side by side."""

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.series import Series
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.reporting.charts.observed import observed_expectancy, observed_points
from jaxmort.reporting.charts.panel import AGE, DIVERGING, YEAR, Heat, Line, Panel, colour
from jaxmort.reporting.charts.table_charts import lines_by
from jaxmort.simulation.comparison import Comparison
from jaxmort.tables.bases.scales import Scale

_PAST_YEARS, _COMPARED_YEARS = 60, 30
# The past is smoothed over about so many years of age, and calendar years, to each side.
_AGE_REACH, _YEAR_REACH = 2.5, 1.5


def improvement(item: Forecast | Scale) -> list[Panel]:
    """Yearly falls in mortality by age and year. A forecast has its smoothed data to the left."""
    if isinstance(item, Scale):
        return [_of_scale(item)]
    (forecast,) = checks.instance(
        "item", item, Forecast, "jm.forecast(fit) or jm.improvement_scale(fit)"
    )
    series, future, timeline = forecast.series, forecast.best_estimate, forecast.timeline
    rates = future.shape.rates(future.predictor(len(timeline))[0])
    if future.replaced_ages is not None:
        rates = future.replaced_ages.apply(rates)
    rates = rates[: len(series.ages), len(series.years) - 1 :]
    changes = np.hstack([_past_changes(series), np.diff(np.log(np.maximum(rates, 1e-300)))])
    first = max(len(series.years) - _PAST_YEARS // timeline.step, 1)
    years = timeline.extended(1).first[first:]
    ages = np.append(
        series.ages.lower, series.ages.end or series.ages.bounds[-1] + series.ages.step
    )
    heat = _improvement_heat(years, ages, -np.expm1(changes[:, first - 1 :] / timeline.step))
    return [Panel("Improvement, past and forecast", YEAR, AGE, heat=heat, mark=forecast.years[0])]


def _of_scale(scale: Scale) -> Panel:
    (table,) = scale
    axes = table.years or range(1), table.ages
    years, ages = (np.arange(axis.start, axis.stop + 1) for axis in axes)
    return Panel("Improvement in q", YEAR, AGE, heat=_improvement_heat(years, ages, table.values))


def _improvement_heat(years: np.ndarray, ages: np.ndarray, falls: np.ndarray) -> Heat:
    """Blue is a fall in mortality, and red a rise."""
    reach = float(np.clip(np.ceil(100 * np.nanquantile(np.abs(falls), 0.95)), 1, 6))
    return Heat(years, ages, 100 * falls, "% a year", (-reach, reach), DIVERGING[::-1])


def _past_changes(series: Series) -> np.ndarray:
    """Changes in log rates as (age, period), averaged over the cells nearby by their deaths."""
    rate = series.rate
    changes = np.diff(np.log(np.where(rate > 0, rate, np.nan)))
    deaths = np.ones_like(rate) if series.deaths is None else np.fmax(series.deaths, 1)
    weight = np.where(np.isnan(changes), 0, np.minimum(deaths[:, 1:] + deaths[:, :-1], 1000))
    by_age, by_year = (
        np.exp(-0.5 * ((axis[:, None] - axis) / reach) ** 2)
        for axis, reach in ((series.ages.middle, _AGE_REACH), (series.years.first[1:], _YEAR_REACH))
    )
    total = by_age @ weight @ by_year
    return (
        by_age @ (weight * np.nan_to_num(changes)) @ by_year / np.where(total > 0.5, total, np.nan)
    )


def excess(forecast: Forecast) -> list[Panel]:
    """The excess by age in the years that the fit left out, and their deaths."""
    table = checks.instance(
        "forecast", forecast, Forecast, "jm.forecast(fit, excess_decay=0.5)"
    ).excess
    if table.empty:
        raise DataError("This fit left out no year that has data. Fit with exclude_years.")
    table = table.assign(percent=100 * np.expm1(table["excess"]))
    years = sorted(set(table["year"]))[-6:]
    panels = [
        Panel(
            "Excess over the trend",
            AGE,
            "% of the trend's rate",
            lines_by(table, "year", years, x="age", y="percent"),
        )
    ]
    deaths = forecast.excess_deaths
    if not deaths.empty:
        # The outline of a bar for each year.
        x = (deaths["year"].to_numpy()[:, None] + [-0.4, -0.4, 0.4, 0.4]).ravel()
        y = (deaths["excess_deaths"].to_numpy()[:, None] * [0, 1, 1, 0]).ravel()
        panels.append(
            Panel("Excess deaths", YEAR, "Deaths", [Line(x, y, lower=np.zeros_like(y), upper=y)])
        )
    return panels


def side_by_side(comparison: Comparison) -> list[Panel]:
    """Each measure over time, with a line for each forecast and the band of the first."""
    frame, names = comparison.frame, list(comparison.forecasts)
    batch = [forecast.series for future in comparison.forecasts.values() for forecast in future]
    longest = max(batch, key=lambda series: (series.years.starts[-1], len(series.ages)))
    observed = observed_expectancy([longest], frame["age"].unique()).get(longest.key)
    panels = []
    for (measure, age), rows in frame.groupby(["measure", "age"], sort=False):
        lines = [
            _line_of(line_rows, names.index(name))
            for name, line_rows in rows.groupby("forecast", sort=False)
        ]
        if measure.startswith("period"):
            lines += observed_points(observed, age, longest.years.first[-1] - _COMPARED_YEARS)
        unit = "Value of 1 a year" if measure == "annuity" else "Years"
        title = f"{measure.capitalize()} at age {age}"
        panels.append(Panel(title, YEAR, unit, lines, level=comparison.level))
    return panels


def _line_of(rows: pd.DataFrame, number: int) -> Line:
    name, is_plausible = rows["forecast"].iloc[0], rows["plausible"].all()
    label, style = (name, "line") if is_plausible else (f"{name} (not plausible)", "dashed")
    line = Line(rows["year"], rows["value"], label, colour(number), style)
    return line if number else line._replace(lower=rows["lower"], upper=rows["upper"])
