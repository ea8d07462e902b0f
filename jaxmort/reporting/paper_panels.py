"""The key figures of each paper, and the usual set of charts for any result."""

from collections.abc import Callable
from typing import Any

from jaxmort.analysis.forecasting import Forecast
from jaxmort.analysis.projection import Projection
from jaxmort.analysis.simulation import Simulation
from jaxmort.data.errors import DataError
from jaxmort.models.result import Fit
from jaxmort.reporting import panels
from jaxmort.reporting.charts import GREY, Line, Panel, colour
from jaxmort.reporting.panels import AGE, RATE, YEAR, few, heat, lines_by

BORN = "Year of birth"


def _period_search(fit: Fit) -> list[Panel]:
    periods, start = fit.periods, "First year of the period, S"
    x, chosen = periods["first_year"], float(periods["first_year"][periods["chosen"]].iloc[0])
    misfit = [
        Line(x, periods["total"], "Total"),
        Line(x, periods["base"], "Base", colour(1), "dashed"),
    ]
    marginal = periods["RD"].clip(*periods["RD"].quantile([0.02, 0.98]))
    return [
        Panel(
            f"R(S), with {chosen:.0f} chosen",
            start,
            "Total over base lack of fit",
            [Line(x, periods["R"])],
            mark=chosen,
        ),
        Panel("RD(S), extremes clipped", start, "Marginal ratio", [Line(x, marginal)], mark=chosen),
        Panel("Lack of fit", start, "Per degree of freedom", misfit, log_y=True, mark=chosen),
        Panel(
            "B(x) in subperiods",
            AGE,
            "Yearly change in log rate",
            lines_by(
                fit.subperiods,
                "first_year",
                "age",
                "B",
                few(fit.subperiods["first_year"], 5),
                "From {}",
            ),
        ),
    ]


def _trend(fit: Fit) -> list[Panel]:
    ages, gains = panels.round_ages(fit.trend["age"]), fit.improvement
    seen = [
        line._replace(style="points")
        for line in lines_by(fit.data.frame, "age", "year", "rate", ages, "")
    ]
    trend = lines_by(fit.trend, "age", "year", "rate", ages, "Age {}")
    years = few(gains["year"], 4)
    rates = lines_by(
        gains.assign(percent=100 * gains["improvement"]), "year", "age", "percent", years
    )
    last = gains[gains["year"] == years[-1]]
    return [
        Panel("Trend (lines) and observed rates", YEAR, RATE, seen + trend, log_y=True),
        Panel(
            "Improvement in senescent mortality",
            AGE,
            "% a year",
            [*rates, Line(last["age"], 100 * last["limit"], "Limit", GREY, "dashed")],
        ),
        Panel(
            "Mean frailty",
            AGE,
            "Relative to birth",
            lines_by(gains, "year", "age", "mean_frailty", years),
        ),
    ]


def _old_age(fit: Fit) -> list[Panel]:
    ages, cohorts, surface = fit.by_age, fit.by_cohort, fit.fitted
    pooled = [
        Line(ages["age"], ages["pooled_fit"], "Logistic curve"),
        Line(ages["age"], ages["pooled"], "Observed", GREY, "points"),
    ]
    born = few(cohorts["cohort"], 3)
    seen = lines_by(surface[surface["weight"] > 0], "cohort", "age", "observed", born, "")
    curves = [line._replace(style="points") for line in seen] + lines_by(
        surface, "cohort", "age", "rate", born, "Born {}"
    )
    index = [
        Line(cohorts["cohort"], cohorts["K"], "Trend K(c)"),
        Line(cohorts["cohort"], cohorts["k"], "k(c)", GREY, "points"),
    ]
    return [
        Panel(f"Pooled cohort: frailty variance {fit.summary['sigma2'][0]:.3f}", AGE, RATE, pooled),
        Panel("Single cohorts", AGE, RATE, curves),
        Panel("Lee-Carter filter of the baseline", BORN, "Parameter value", index),
        Panel("Plateau by cohort", BORN, RATE, [Line(cohorts["cohort"], cohorts["plateau"])]),
        Panel(
            "Estimated surface",
            BORN,
            AGE,
            heat=heat(surface, surface["rate"], "rate", False, "cohort"),
        ),
    ]


def _linearity(fit: Fit) -> list[Panel]:
    years, gains = fit.by_year, fit.gains
    x = years["year"]
    scaled = [
        Line(x, years["Eo"], "Eo(t)"),
        Line(x, years["K"], "K(t)", colour(1)),
        Line(x, years["line"], "Line", GREY, "dashed"),
    ]
    steps = x.diff().to_numpy()[1:]
    totals = [
        Line(x[1:], (gains[name] * steps).cumsum(), label, colour(number))
        for number, (name, label) in enumerate(
            (("gain", "e0"), ("gain_adult", "Adult"), ("predicted_gain", "Predicted"))
        )
    ]
    return [
        Panel("Standardised e0 and k", YEAR, "Share of the whole change", scaled),
        Panel("Gain in life expectancy", YEAR, "Years since the start", totals),
        Panel("Age pattern of decline", AGE, "b(x)", [Line(fit.by_age["age"], fit.by_age["b"])]),
    ]


def _rotation(fit: Fit) -> list[Panel]:
    ages, years = fit.by_age, fit.by_year
    patterns = [
        Line(ages["age"], ages["b"], "b(x)"),
        Line(ages["age"], ages["c"], "c(x)", colour(1)),
    ]
    return [
        Panel("Age patterns", AGE, "Share of the decline", patterns),
        Panel(
            "Rotation index h(t)",
            YEAR,
            "Summed change in log rates",
            [Line(years["year"], years["h"])],
        ),
    ]


def projected(projection: Projection, unrotated: Projection | None = None) -> list[Panel]:
    """The last year's profile beside the jump-off's, and the unrotated one if it is given."""
    ages, years, rates = projection.by_age, projection.by_year, projection.rates
    last = int(years["year"].iloc[-1])
    name = "{}, rotated" if projection.rotation else "{}"
    profiles = [
        Line(ages["age"], ages["jump_off"], "Jump-off", GREY),
        *lines_by(rates, "year", "age", "rate", [last], name),
    ]
    infants = lines_by(rates, "age", "year", "rate", [0], "Rotated" if projection.rotation else "")
    if unrotated is not None and len(plain := unrotated.rates):
        for lines, rows, x in (
            (profiles, plain[plain["year"] == last], "age"),
            (infants, plain[plain["age"] == 0], "year"),
        ):
            lines.append(Line(rows[x], rows["rate"], "No rotation", colour(1), "dashed"))
    patterns = [
        Line(ages["age"], ages["B"], "Rotated B(x)"),
        Line(ages["age"], ages["b"], "b(x)", colour(1), "dashed"),
    ]
    return [
        Panel(f"Age profile at e0 = {years['e0'].iloc[-1]:.1f}", AGE, RATE, profiles, log_y=True),
        Panel("Infant mortality", YEAR, RATE, infants, log_y=True),
        Panel(
            "Age pattern of decline",
            AGE,
            "Change in log rate per unit of k",
            patterns[projection.rotation is None :],
        ),
    ]


# A fit has a paper's figures if it has the table, or the summary column, that they are drawn from.
_FIGURES: dict[str, Callable[[Fit], list[Panel]]] = {
    "periods": _period_search,
    "improvement": _trend,
    "sigma2": _old_age,
    "gains": _linearity,
    "declines": _rotation,
}


def own_figures(fit: Fit) -> list[Panel]:
    """The figures that this fit's model has beyond the common ones; perhaps none."""
    has = {*fit.table_names, *fit.parts[0].stats}
    return [panel for name, make in _FIGURES.items() if name in has for panel in make(fit)]


def key_figures(item: Any) -> list[Panel]:
    """A paper's own figures; for a model with none, its parameters."""
    if isinstance(item, Projection):
        return projected(item)
    if not isinstance(item, Fit):
        raise DataError("Key figures are drawn from a fit or a projection.")
    return own_figures(item) or panels.parameters(item)


def usual(item: Any) -> list[Panel]:
    """What one first wants to see of a result."""
    if isinstance(item, Fit) and item.parts[0].shape is not None:
        return panels.parameters(item) + panels.residuals(item) + own_figures(item)
    if isinstance(item, Fit | Projection):
        return key_figures(item)
    if isinstance(item, Simulation) and item.summary["year"].nunique() == 1:
        return panels.distribution(item)
    if isinstance(item, Forecast | Simulation):
        return panels.fans(item)
    return panels.age_profiles(item) + panels.lexis(item)
