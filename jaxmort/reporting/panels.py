"""The charts that every model has. Each function takes a result that holds one series."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.backtesting import Backtest
from jaxmort.analysis.forecasting import Forecast
from jaxmort.analysis.life_tables import life_expectancy
from jaxmort.analysis.simulation import Simulation
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, muted
from jaxmort.models.result import Fit, check_fit
from jaxmort.reporting.charts import DIVERGING, GREY, SEQUENTIAL, Heat, Line, Panel, colour

RATE, AGE, YEAR = "Deaths per person-year", "Age (years)", "Year"
_UNITS = {
    "life_expectancy": "Years",
    "survival": "Probability",
    "annuity": "Value of 1 a year",
    "rates": RATE,
}


def few(values: Any, count: int) -> np.ndarray:
    """Up to `count` of the distinct values, evenly spread, with both ends."""
    distinct = np.unique(values)
    return distinct[np.unique(np.linspace(0, len(distinct) - 1, count).round().astype(int))]


def round_ages(ages: pd.Series) -> np.ndarray:
    """Up to four ages to follow over time: multiples of ten from 20, where there are some."""
    tens = ages[(ages % 10 == 0) & (ages >= 20)]
    return few(tens if tens.nunique() > 1 else ages, 4)


def lines_by(
    table: pd.DataFrame, group: str, x: str, y: str, chosen: Any, label: str = "{}"
) -> list[Line]:
    """A line for each chosen value of `group`, with the table's band if it has one."""
    lines = []
    for number, value in enumerate(chosen):
        rows = table[table[group] == value]
        band = rows.get("lower"), rows.get("upper")
        lines.append(Line(rows[x], rows[y], label.format(value), colour(number), "line", *band))
    return lines


def rates_of(item: Any) -> pd.DataFrame:
    """The table with year, age and rate."""
    name = (
        "frame"
        if isinstance(item, MortalityData)
        else "fitted"
        if isinstance(item, Fit)
        else "rates"
    )
    table = getattr(item, name, None)
    if table is None or table.empty:
        raise DataError(f"This {type(item).__name__} has no rates by age and year; use plot.draw.")
    return table


def age_profiles(item: Any) -> list[Panel]:
    """Rates by age in a few years."""
    table = rates_of(item)
    lines = lines_by(table, "year", "age", "rate", few(table["year"][table["rate"] > 0], 3))
    return [Panel("Death rates by age", AGE, RATE, lines, log_y=True)]


def heat(table: pd.DataFrame, values: Any, label: str, diverging: bool, x: str = "year") -> Heat:
    """The values on the table's years and ages; a year that it lacks is left blank."""
    grid = table.assign(value=values).pivot(index="age", columns=x, values="value")
    step = int(np.median(np.diff(grid.columns))) if grid.shape[1] > 1 else 1
    gaps = [
        y
        for a, b in zip(grid.columns, grid.columns[1:], strict=False)
        for y in range(a + step, b, step)
    ]
    grid = grid.reindex(columns=sorted([*grid.columns, *gaps]))
    ages, cells = grid.index.to_numpy(), grid.to_numpy(float)
    known = cells[np.isfinite(cells)] if np.isfinite(cells).any() else np.zeros(1)
    reach = max(float(np.quantile(np.abs(known), 0.98)), 1e-9)
    return Heat(
        np.append(grid.columns, grid.columns[-1] + step),
        np.append(ages, ages[-1] + (ages[-1] - ages[-2] if len(ages) > 1 else 1)),
        cells,
        label,
        (-reach, reach) if diverging else (float(known.min()), float(known.max()) + 1e-9),
        DIVERGING if diverging else SEQUENTIAL,
    )


def lexis(item: Any) -> list[Panel]:
    """Log rates by age and year."""
    table = rates_of(item)
    logs = np.log10(table["rate"].where(table["rate"] > 0))
    return [Panel("Death rates", YEAR, AGE, heat=heat(table, logs, "log10 rate", False))]


def residuals(fit: Fit) -> list[Panel]:
    """Residuals by age and year."""
    table = rates_of(check_fit(fit))
    counted = fit.parts[0].series.deaths is not None and fit.parts[0].shape is not None
    title = "Deviance residuals" if counted else "Residuals of log rates"
    return [Panel(title, YEAR, AGE, heat=heat(table, table["residual"], "residual", True))]


def parameters(fit: Fit) -> list[Panel]:
    """Each estimated parameter along its axis. Age functions that the model fixes are left out."""
    shape, panels = check_fit(fit).parts[0].shape, []
    bands = fit.intervals if "intervals" in fit.table_names else None
    own = shape and ["a", *shape.loading_names, *shape.index_names, "gamma"]
    for axis, label in (("age", AGE), ("year", YEAR), ("cohort", "Year of birth")):
        table = fit.table(f"by_{axis}")
        for name in table.columns[3:]:
            y = table[name].to_numpy(float)
            polynomial = axis == "age" and np.abs(np.diff(y, 3)).max(initial=0) < 1e-9
            if (own and name not in own) or polynomial or (shape and shape.trend and axis == "age"):
                continue
            line = Line(table[axis], y)
            if bands is not None and len(
                rows := bands[(bands["name"] == name) & bands[axis].notna()]
            ):
                line = line._replace(lower=rows["lower"], upper=rows["upper"])
            unit = "Log rate" if name == "a" else "Parameter value"
            title = (
                f"Spread from the trend: {name}" if shape and shape.trend else f"{name} by {axis}"
            )
            panels.append(Panel(title, label, unit, [line]))
    return panels


def fans(item: Any) -> list[Panel]:
    """A forecast's indexes and some of its rates, or a simulation's measure."""
    if isinstance(item, Simulation):
        return _simulated(item)
    forecast = checks.instance("item", item, Forecast, "jm.forecast or jm.simulate")
    used = Fit(forecast.fit.model, (forecast.parts[0].fit,), forecast.fit.options)
    band, ahead = f"Forecast, {100 * forecast.level:g}% band", forecast.by_year
    panels = [
        Panel(
            f"Index {name}",
            YEAR,
            "Parameter value",
            [
                Line(used.by_year["year"], used.by_year[name], "Fitted", GREY),
                Line(
                    ahead["year"],
                    ahead[name],
                    band,
                    lower=ahead[f"{name}_lower"],
                    upper=ahead[f"{name}_upper"],
                ),
            ],
        )
        for name in ahead.columns[3::3]
    ]
    ages = round_ages(forecast.rates["age"])
    past = lines_by(used.data.frame, "age", "year", "rate", ages, "")
    lines = [line._replace(style="points") for line in past]
    lines += lines_by(forecast.rates, "age", "year", "rate", ages, "Age {}")
    return [*panels, Panel("Observed and forecast rates", YEAR, RATE, lines, log_y=True)]


def observed_expectancy(data: MortalityData, age: int) -> pd.DataFrame | None:
    """Period life expectancy, if the data can give it. A picture is no place for warnings."""
    with muted(), suppress(DataError):
        return life_expectancy(data, age)
    return None


def _simulated(simulation: Simulation) -> list[Panel]:
    panels, measure = [], simulation.measure
    for age in few(simulation.summary["age"], 3):
        rows = simulation.summary[simulation.summary["age"] == age]
        label = f"Median, {100 * simulation.level:g}% band"
        lines = [
            Line(rows["year"], rows["median"], label, lower=rows["lower"], upper=rows["upper"])
        ]
        if (measure, simulation.kind) == ("life_expectancy", "period"):
            past = observed_expectancy(simulation.forecast.fit.data, age)
            lines += (
                [] if past is None else [Line(past["year"], past["ex"], "Observed", GREY, "points")]
            )
        title = f"{simulation.kind.capitalize()} {measure.replace('_', ' ')} at age {age}"
        panels.append(Panel(title, YEAR, _UNITS[measure], lines, log_y=measure == "rates"))
    return panels


def distribution(simulation: Simulation) -> list[Panel]:
    """The density of the last row over paths."""
    checks.instance("simulation", simulation, Simulation, "jm.simulate")
    row = simulation.summary.iloc[-1]
    density, edges = np.histogram(
        simulation.draws[-1], min(60, 5 + simulation.paths // 100), density=True
    )
    x, y = np.repeat(edges, 2)[1:-1], np.repeat(density, 2)
    title = f"Age {row['age']} in {row['year']}: median {row['median']:.4g}, sd {row['sd']:.2g}"
    name, unit = simulation.measure.replace("_", " ").capitalize(), _UNITS[simulation.measure]
    what = f"{name} ({unit.lower()})"
    return [Panel(title, what, "Density", [Line(x, y, lower=0 * y, upper=y)], mark=row["median"])]


def backtest(result: Backtest, key: tuple[str, str] | None = None) -> list[Panel]:
    """Mean scores by horizon, over all series or for one."""
    tables = [
        checks.instance("result", result, Backtest, "jm.backtest").common_scores,
        result.stability,
    ]
    scores, stability = (
        t if key is None else t[(t["population"] == key[0]) & (t["sex"] == key[1])] for t in tables
    )
    models = sorted(set(result.scores["model"]))
    shown = (
        (scores, "horizon", "log_rate_rmse", "Error in log rates", "Root mean square"),
        (
            scores,
            "horizon",
            "e65_error",
            "Error in life expectancy at 65",
            "Mean absolute error (years)",
        ),
        (scores, "horizon", "crps", "CRPS of log rates", "Mean score (lower is better)"),
        (
            scores,
            "horizon",
            "coverage_with_noise",
            f"Coverage of {100 * result.level:g}% bands, with Poisson noise",
            "Share of cells",
        ),
        (
            stability,
            "year",
            "log_rate_sd",
            "Disagreement between fits",
            "Standard deviation of log rates",
        ),
    )
    panels = []
    for table, x, column, title, unit in shown:
        if table[column].notna().any():
            means = table[column].abs().groupby([table["model"], table[x]]).mean().reset_index()
            x_label = "Years ahead" if x == "horizon" else YEAR
            panels.append(Panel(title, x_label, unit, lines_by(means, "model", x, column, models)))
    return panels
