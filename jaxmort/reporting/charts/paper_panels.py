"""The key figures of each paper. Each function takes a result that holds one series."""

from collections.abc import Callable

import pandas as pd

from jaxmort.core.results.fit_result import Fit
from jaxmort.projection.projection_result import Projection
from jaxmort.reporting.charts.auto_panels import assumed_improvement
from jaxmort.reporting.charts.panel import AGE, BORN, GREY, RATE, YEAR, Line, Panel, colour
from jaxmort.reporting.charts.table_charts import (
    ages_to_follow,
    evenly_spread,
    heat_map,
    lines_by,
    observed_rates,
)


def _bms(fit: Fit) -> list[Panel]:
    periods, subperiods = fit.periods, fit.subperiods
    starts, x_label = periods["first_year"], "First year of the period, S"
    chosen = float(starts[periods["chosen"]].iloc[0])
    ratio = [Line(starts, periods["R"])]
    low, high = periods["RD"].quantile([0.02, 0.98])
    marginal_ratio = [Line(starts, periods["RD"].clip(low, high))]
    lack_of_fit = [
        Line(starts, periods["total"], "Total"),
        Line(starts, periods["base"], "Base", colour(1), "dashed"),
    ]
    shown_starts = evenly_spread(subperiods["first_year"], 5)
    declines = lines_by(subperiods, "first_year", shown_starts, x="age", y="B", label="From {}")
    ratio_title = f"R(S), with {chosen:.0f} chosen"
    return [
        Panel(ratio_title, x_label, "Total over base lack of fit", ratio, mark=chosen),
        Panel("RD(S), extremes clipped", x_label, "Marginal ratio", marginal_ratio, mark=chosen),
        Panel(
            "Lack of fit", x_label, "Per degree of freedom", lack_of_fit, log_y=True, mark=chosen
        ),
        Panel("B(x) in subperiods", AGE, "Yearly change in log rate", declines),
    ]


def _saint(fit: Fit) -> list[Panel]:
    ages = ages_to_follow(fit.trend["age"])
    observed = observed_rates(fit.data.frame, ages)
    trend = lines_by(fit.trend, "age", ages, x="year", y="rate", label="Age {}")

    table = fit.improvement.assign(percent=100 * fit.improvement["improvement"])
    years = evenly_spread(table["year"], 4)
    last_year = table[table["year"] == years[-1]]
    improvement = [
        *lines_by(table, "year", years, x="age", y="percent"),
        Line(last_year["age"], 100 * last_year["limit"], "Limit", GREY, "dashed"),
    ]
    frailty = lines_by(table, "year", years, x="age", y="mean_frailty")
    return [
        Panel("Trend (lines) and observed rates", YEAR, RATE, observed + trend, log_y=True),
        Panel("Improvement in senescent mortality", AGE, "% a year", improvement),
        Panel("Mean frailty", AGE, "Relative to birth", frailty),
    ]


def _li_vaupel(fit: Fit) -> list[Panel]:
    by_age, by_cohort, surface = fit.by_age, fit.by_cohort, fit.fitted
    pooled = [
        Line(by_age["age"], by_age["pooled_fit"], "Logistic curve"),
        Line(by_age["age"], by_age["pooled"], "Observed", GREY, "points"),
    ]
    cohorts = by_cohort["cohort"]
    shown = evenly_spread(cohorts, 3)
    weighted = surface[surface["weight"] > 0]
    single_cohorts = [
        *lines_by(weighted, "cohort", shown, x="age", y="observed", label="", style="points"),
        *lines_by(surface, "cohort", shown, x="age", y="rate", label="Born {}"),
    ]
    index = [
        Line(cohorts, by_cohort["K"], "Trend K(c)"),
        Line(cohorts, by_cohort["k"], "k(c)", GREY, "points"),
    ]
    heat = heat_map(surface, surface["rate"], "rate", x="cohort")
    return [
        Panel(f"Pooled cohort: frailty variance {fit.summary['sigma2'][0]:.3f}", AGE, RATE, pooled),
        Panel("Single cohorts", AGE, RATE, single_cohorts),
        Panel("Lee-Carter filter of the baseline", BORN, "Parameter value", index),
        Panel("Plateau by cohort", BORN, RATE, [Line(cohorts, by_cohort["plateau"])]),
        Panel("Estimated surface", BORN, AGE, heat=heat),
    ]


def _linearity(fit: Fit) -> list[Panel]:
    by_year, years = fit.by_year, fit.by_year["year"]
    standardised = [
        Line(years, by_year["Eo"], "Eo(t)"),
        Line(years, by_year["K"], "K(t)", colour(1)),
        Line(years, by_year["line"], "Line", GREY, "dashed"),
    ]
    # A gain is per year, over the step that ends in its year.
    step_ends, step_lengths = years[1:], years.diff().to_numpy()[1:]
    labels = {"gain": "e0", "gain_adult": "Adult", "predicted_gain": "Predicted"}
    total_gains = [
        Line(step_ends, (fit.gains[column] * step_lengths).cumsum(), label, colour(number))
        for number, (column, label) in enumerate(labels.items())
    ]
    return [
        Panel("Standardised e0 and k", YEAR, "Share of the whole change", standardised),
        Panel("Gain in life expectancy", YEAR, "Years since the start", total_gains),
        Panel("Age pattern of decline", AGE, "b(x)", [Line(fit.by_age["age"], fit.by_age["b"])]),
    ]


def _decline_rotation(fit: Fit) -> list[Panel]:
    by_age, by_year = fit.by_age, fit.by_year
    patterns = [
        Line(by_age["age"], by_age["b"], "b(x)"),
        Line(by_age["age"], by_age["c"], "c(x)", colour(1)),
    ]
    index = [Line(by_year["year"], by_year["h"])]
    return [
        Panel("Age patterns", AGE, "Share of the decline", patterns),
        Panel("Rotation index h(t)", YEAR, "Summed change in log rates", index),
    ]


def _initial_improvement(fit: Fit) -> list[Panel]:
    table = fit.initial_improvement
    labels = {"improvement": "Total", "period": "Period part", "cohort": "Cohort part"}
    lines = [
        Line(table["age"], 100 * table[column], label, colour(number))
        for number, (column, label) in enumerate(labels.items())
    ]
    return [Panel(f"Improvement in {table['year'].iloc[0]}", AGE, "% a year", lines)]


# A fit has a paper's figures if it has the table, or the summary column, that they are drawn from.
_FIGURES: dict[str, Callable[[Fit], list[Panel]]] = {
    "periods": _bms,
    "trend": _saint,
    "borrowed": assumed_improvement,
    "sigma2": _li_vaupel,
    "gains": _linearity,
    "initial_improvement": _initial_improvement,
    "declines": _decline_rotation,
}


def of_fit(fit: Fit) -> list[Panel]:
    """The figures that this fit's model has beyond the common ones; perhaps none."""
    available = {*fit.table_names, *fit.parts[0].stats}
    panels = []
    for source, figures_of in _FIGURES.items():
        if source in available:
            panels += figures_of(fit)
    return panels


def of_projection(projection: Projection, unrotated: Projection | None = None) -> list[Panel]:
    """The last year's profile beside the jump-off's, and the unrotated one if it is given."""
    by_age, by_year, rates = projection.by_age, projection.by_year, projection.rates
    last_year, last_e0 = int(by_year["year"].iloc[-1]), by_year["e0"].iloc[-1]
    is_rotated = projection.rotation is not None
    profile_label = "{}, rotated" if is_rotated else "{}"
    profiles = [
        Line(by_age["age"], by_age["jump_off"], "Jump-off", GREY),
        *lines_by(rates, "year", [last_year], x="age", y="rate", label=profile_label),
    ]
    infants = lines_by(rates, "age", [0], x="year", y="rate", label="Rotated" if is_rotated else "")
    if unrotated is not None and not unrotated.rates.empty:
        last_rates = unrotated.rates[unrotated.rates["year"] == last_year]
        infant_rates = unrotated.rates[unrotated.rates["age"] == 0]
        profiles.append(_unrotated_line(last_rates, x="age"))
        infants.append(_unrotated_line(infant_rates, x="year"))
    patterns = [Line(by_age["age"], by_age["b"], "b(x)", colour(1), "dashed")]
    if is_rotated:
        patterns.insert(0, Line(by_age["age"], by_age["B"], "Rotated B(x)"))
    return [
        Panel(f"Age profile at e0 = {last_e0:.1f}", AGE, RATE, profiles, log_y=True),
        Panel("Infant mortality", YEAR, RATE, infants, log_y=True),
        Panel("Age pattern of decline", AGE, "Change in log rate per unit of k", patterns),
    ]


def _unrotated_line(rates: pd.DataFrame, x: str) -> Line:
    return Line(rates[x], rates["rate"], "No rotation", colour(1), "dashed")
