"""The charts of graduated rates, of a gap by age, and of the measures of a life table."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.core.levels import Z95
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.goodness_of_fit import residuals
from jaxmort.core.status import OK
from jaxmort.data.dataset import Names, pick
from jaxmort.data.errors import DataError
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key
from jaxmort.graduation.graduated import log_rates_of
from jaxmort.reporting.charts.model_table_panels import of_model_tables
from jaxmort.reporting.charts.panel import AGE, RATE, YEAR, Line, Panel, colour
from jaxmort.reporting.charts.selection import MOST_SERIES
from jaxmort.reporting.charts.table_charts import Arrays, arrays_of, evenly_spread, heat_of_grid

_MEASURES = {
    "e_dagger": ("Life disparity", "Years lost by a death"),
    "sd": ("Spread of ages at death", "Standard deviation (years)"),
    "gini": ("Gini coefficient of lifespans", "Gini"),
}
# A band is cut off at this factor from its curve, so that it does not squash the chart.
_WIDEST_BAND = 30


def of_graduation(fit: Fit) -> list[Panel]:
    """The curves of the first and the last year among their data; residuals; a law's parameters."""
    (part,) = fit
    series, (log_rates, se), by_year = part.series, log_rates_of(part), part.tables["by_year"]
    ages, years, rates = series.ages.lower, series.years.first, np.exp(log_rates)
    reach = np.exp(np.minimum(Z95 * se, np.log(_WIDEST_BAND)))
    observed, lines = np.where(series.rate > 0, series.rate, np.nan), []
    for number, at in enumerate(evenly_spread(np.flatnonzero(by_year["status"] == OK), 2)[::-1]):
        band = rates[:, at] / reach[:, at], rates[:, at] * reach[:, at]
        lines.append(Line(ages, rates[:, at], str(years[at]), colour(number), "line", *band))
        lines.append(Line(ages, observed[:, at], "", colour(number), "points"))
    panels = [Panel("Fitted and observed rates", AGE, RATE, lines, log_y=True, level=0.95)]
    if len(years) == 1:
        return panels
    heat = heat_of_grid(years, ages, residuals(series, rates, "log")[0], "residual", diverging=True)
    panels.append(Panel("Deviance residuals", YEAR, AGE, heat=heat))
    if fit.model == "law":
        table = part.tables["parameters"]
        for name in dict.fromkeys(table["name"]):
            year, estimate, lower, upper = (
                table[column][table["name"] == name]
                for column in ("year", "estimate", "lower", "upper")
            )
            line = Line(year, estimate, lower=lower, upper=np.minimum(upper, 3 * estimate.max()))
            panels.append(Panel(f"Parameter {name}", YEAR, "Parameter value", [line], level=0.95))
    return panels


def of_gap(key: Key, rows: Arrays) -> list[Panel]:
    """One series' rows of `decompose`: by age and summed, for up to three of its comparisons."""
    starts = np.flatnonzero(np.diff(rows["age"], prepend=np.inf) <= 0)
    stops, by_age, summed = np.append(starts[1:], len(rows["age"])), [], []
    for number, at in enumerate(evenly_spread(np.arange(len(starts)), 3)[::-1]):
        start, pair = starts[at], slice(starts[at], stops[at])
        firsts = (rows[f"first_{name}"][start] for name in ("population", "sex", "year"))
        pairs = zip(firsts, (*key, rows["year"][start]), strict=True)
        differs = [str(first) for first, second in pairs if first != second]
        label = f"{rows['year'][start]}, against {' '.join(differs) or 'the first'}"
        ages, parts = rows["age"][pair], rows["contribution"][pair]
        # Each group is a step as wide as the group, and the last is as wide as the one before.
        edges = np.append(ages, 2 * ages[-1] - ages[-2] if len(ages) > 1 else ages[-1] + 1)
        steps = np.repeat(edges, 2), np.pad(np.repeat(parts, 2), 1)
        by_age.append(Line(*steps, label, colour(number)))
        summed.append(Line(edges, np.append(0, np.cumsum(parts)), label, colour(number)))
    return [
        Panel("Contribution of each age", AGE, "Years of life expectancy", by_age),
        Panel("Contribution of all younger ages", AGE, "Years of life expectancy", summed),
    ]


def over_time(rows: Arrays, kind: str = "") -> list[Panel]:
    """One series' life expectancy, with any interval and any measures of inequality."""
    panels, ages = [], np.unique(rows["age"])
    style = "line" if len(np.unique(rows["year"])) > 1 else "points"
    for age in ages if len(ages) <= 3 else ages[:1]:
        at = {name: column[rows["age"] == age] for name, column in rows.items()}
        line = Line(
            at["year"], at["ex"], "", colour(0), style, at.get("ex_lower"), at.get("ex_upper")
        )
        title = f"{kind} life expectancy at age {age}".strip().capitalize()
        panels.append(Panel(title, YEAR, "Years", [line]))
        panels += [
            Panel(f"{title} from age {age}", YEAR, unit, [Line(at["year"], at[name], style=style)])
            for name, (title, unit) in _MEASURES.items()
            if name in at
        ]
    return panels


class _Rows(NamedTuple):
    key: Key
    rows: pd.DataFrame


def of_table(table: pd.DataFrame, population: Names, sex: Names) -> dict[str, list[Panel]]:
    """For a table from `decompose`, `inequality`, `life_table`, or of model tables."""
    is_model = {"e0", "mx"} <= set(table)
    if table.empty or not {*KEY_COLUMNS, "age", *(() if is_model else ("year", "ex"))} <= set(
        table
    ):
        raise DataError(
            "This DataFrame cannot be drawn. Pass one from jm.life_expectancy, jm.inequality or "
            "jm.decompose, or data or another result."
        )
    by_series = [
        _Rows((str(name), str(of)), rows) for (name, of), rows in table.groupby(KEY_COLUMNS)
    ]
    chosen = pick(by_series, by_series[0].key[0] if population is None else population, sex)
    if len(chosen) > MOST_SERIES:
        raise DataError(f"A figure holds up to {MOST_SERIES} series: choose fewer.")
    if is_model:
        return {", ".join(key): of_model_tables(rows) for key, rows in chosen}
    is_gap = "contribution" in table
    return {
        ", ".join(key): of_gap(key, arrays_of(rows)) if is_gap else over_time(arrays_of(rows))
        for key, rows in chosen
    }
