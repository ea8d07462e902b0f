"""The charts of a fund's value, its capital, its basis and its experience. None shows a member."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from jaxmort.data.dataset import Names
from jaxmort.data.errors import DataError
from jaxmort.data.tidy_tables import KEY_COLUMNS
from jaxmort.reporting.charts.panel import AGE, GREY, YEAR, Line, Panel, colour
from jaxmort.reporting.charts.selection import MOST_SERIES
from jaxmort.reporting.charts.table_charts import evenly_spread, heat_map, histogram, lines_by
from jaxmort.tables.bases.basis_result import Basis
from jaxmort.tables.bases.scales import Scale
from jaxmort.valuation.capital import Capital
from jaxmort.valuation.studies.actual_expected import Experience
from jaxmort.valuation.studies.experience_fit import ExperienceFit
from jaxmort.valuation.valuation_result import Valuation
from jaxmort.valuation.valuing import SOLVENCY_LEVEL

OfFund: TypeAlias = Valuation | Capital | Experience | ExperienceFit | Basis | Scale
_UNITS = {1e9: "Billions", 1e6: "Millions", 1e3: "Thousands", 1.0: "Amount"}


def first_look(item: OfFund, population: Names, sex: Names) -> dict[str, list[Panel]]:
    """The usual charts, by the name of what they show."""
    if isinstance(item, Valuation):
        return {"The fund": of_valuation(item)}
    if isinstance(item, Capital):
        if not len(item.draws):
            raise DataError("The standard stress is one number, and has no picture.")
        return {"The fund": [_distribution(item.summary["best_estimate"][0], _of_capitals([item]))]}
    if isinstance(item, Experience):
        return of_experience(item)
    if isinstance(item, ExperienceFit):
        return {"The study": of_experience_fit(item)}
    tables = item.select(population or item.tables[0].population, sex)
    return {", ".join(table.key): _of_table(tables.select(*table.key)) for table in tables}


def of_valuation(valuation: Valuation, capitals: Sequence[Capital] = ()) -> list[Panel]:
    """Cash flows, the distribution of the value, and what it is sensitive to."""
    row, panels = valuation.summary.iloc[0], [_cash_flows(valuation)]
    draws = {"Trend, to run-off": valuation.trend_draws}
    if row["sd_chance"] > 0:
        draws["With chance in who dies"] = valuation.draws
    draws |= _of_capitals(
        [capital for capital in capitals if capital.summary["method"][0] == "one-year"]
    )
    if draws := {label: values for label, values in draws.items() if np.ptp(values) > 0}:
        panels.append(_distribution(row["best_estimate"], draws))
    risks, total = valuation.sensitivities, row["best_estimate"] or 1.0
    by_age, by_term = (risks[risks["kind"] == kind] for kind in ("mortality", "spot"))
    lighter = Line(by_age["age"].astype(float), -10 * by_age["derivative"] / total)
    lower = Line(by_term["term"].astype(float), -by_term["derivative"] / total)
    return [
        *panels,
        Panel("If q is 10% lower at one age", AGE, "Rise in value (%)", [lighter]),
        Panel("If one spot rate is a point lower", "Term (years)", "Rise in value (%)", [lower]),
    ]


def _of_capitals(capitals: Sequence[Capital]) -> dict[str, np.ndarray]:
    labels = {"run-off": "Trend, to run-off", "one-year": "One year on"}
    return {labels[capital.summary["method"][0]]: capital.draws for capital in capitals}


def _unit(amount: float) -> tuple[float, str]:
    return next(
        ((size, name) for size, name in _UNITS.items() if amount >= 3 * size), (1, "Amount")
    )


def _cash_flows(valuation: Valuation) -> Panel:
    flows = valuation.cash_flows
    # The last survivors would stretch the axis by decades.
    flows = flows[flows["upper"][::-1].cummax()[::-1] >= 1e-3 * flows["expected"].max()]
    size, unit = _unit(flows["upper"].max())
    expected, lower, upper = (flows[name] / size for name in ("expected", "lower", "upper"))
    has_band = (upper > lower).any()
    label = f"Expected, {100 * valuation.level:g}% band" if has_band else "Expected"
    lines = [
        Line(flows["year"], expected, label, lower=lower, upper=upper),
        Line(flows["year"], flows["present_value"] / size, "Discounted", GREY, "dashed"),
    ]
    return Panel("Benefits paid each year", YEAR if valuation.year else "Years ahead", unit, lines)


def _distribution(best_estimate: float, draws: dict[str, np.ndarray]) -> Panel:
    size, unit = _unit(best_estimate)
    lines = [histogram(values / size, label, n) for n, (label, values) in enumerate(draws.items())]
    top = max(np.max(line.y) for line in lines)
    for number, values in enumerate(draws.values()):
        point = np.quantile(values, SOLVENCY_LEVEL) / size
        label = f"99.5% point: {point:,.1f}" if point >= 10 else f"99.5% point: {point:.3g}"
        lines.append(Line([point, point], [0, top / 2], label, colour(number), "dashed"))
    title, x_label = "Value over paths", f"Value ({unit.lower()})"
    return Panel(title, x_label, "Density", lines, mark=best_estimate / size)


def of_experience(experience: Experience) -> dict[str, list[Panel]]:
    """For each series, actual over expected deaths by age and by year."""
    groups: dict[str, list[Panel]] = {}
    label = f"With {100 * experience.level:g}% interval"
    for axis, table in (("age", experience.by_age), ("year", experience.by_year)):
        for key, rows in list(table.groupby(KEY_COLUMNS))[:MOST_SERIES]:
            # A cell that expects next to no deaths has an interval that would fill the chart.
            rows = rows[
                rows["upper"] - rows["lower"] <= max(3, (rows["upper"] - rows["lower"]).min())
            ]
            lines = [
                Line(rows[axis], rows["ratio"], label, lower=rows["lower"], upper=rows["upper"]),
                Line(rows[axis], np.ones(len(rows)), "As expected", GREY, "dashed"),
            ]
            x_label, title = (
                YEAR if axis == "year" else AGE,
                f"Deaths by {experience.by} and {axis}",
            )
            groups.setdefault(", ".join(key), []).append(
                Panel(title, x_label, "Actual / expected", lines)
            )
    return groups


def of_experience_fit(fit: ExperienceFit) -> list[Panel]:
    """For each term, actual and fitted deaths over those expected, band by band."""
    panels = []
    for term, rows in fit.by_term.groupby("term", sort=False):
        # A band that expects next to no deaths has an interval that would fill the chart.
        widths = rows["upper"] - rows["lower"]
        rows = rows[widths <= max(2, widths.min())]
        x, label = np.arange(len(rows)), f"Actual, with {100 * fit.level:g}% interval"
        lines = [
            Line(
                x, rows["ratio"], label, style="estimates", lower=rows["lower"], upper=rows["upper"]
            ),
            Line(x, rows["fitted_ratio"], "Fitted", colour(1)),
            Line(x, np.ones(len(x)), "The basis", GREY, "dashed"),
        ]
        title, names = f"Deaths by {term}", tuple(rows["group"])
        panels.append(Panel(title, "", "Deaths / expected", lines, x_names=names))
    if not panels:
        raise DataError("A fit with no terms is one number, and has no picture.")
    return panels


def _of_table(tables: Basis | Scale) -> list[Panel]:
    frame, is_basis = tables.frame, isinstance(tables, Basis)
    values = frame["q"] if is_basis else 100 * frame["improvement"]
    title, unit = ("Probability of death", "q") if is_basis else ("Improvement", "% a year")
    if frame["year"].hasnans:
        return [Panel(title, AGE, unit, [Line(frame["age"], values)], log_y=is_basis)]
    years = evenly_spread(frame["year"], 3)
    lines = lines_by(frame.assign(value=values), "year", years, x="age", y="value")
    panels = [Panel(title, AGE, unit, lines, log_y=is_basis)]
    if not is_basis:
        panels.append(Panel(title, YEAR, AGE, heat=heat_map(frame, values, unit, diverging=True)))
    return panels
