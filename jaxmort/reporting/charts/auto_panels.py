"""The reasons behind an `auto` forecast, for a fit that holds one series."""

from jaxmort.core.results.fit_result import Fit
from jaxmort.reporting.charts.panel import AGE, Line, Panel, colour

_SOURCES = {
    "long_run": "Long run",
    "pool_momentum": "Pool's momentum",
    "own_momentum": "Own momentum",
    "convergence": "Convergence",
}


def assumed_improvement(fit: Fit) -> list[Panel]:
    """The yearly improvement by age, near and far, and where that of the first year comes from."""
    stored = fit.parts[0].tables["improvement"]
    years, ages = stored["year"].ravel(), stored["age"]
    sources = [
        Line(ages, 100 * stored[column][0], label, colour(number))
        for number, (column, label) in enumerate(_SOURCES.items())
    ]
    shown = zip(years[::2], stored["improvement"][::2], strict=True)
    by_year = [Line(ages, 100 * pace, str(year), colour(n)) for n, (year, pace) in enumerate(shown)]
    return [
        Panel("Assumed improvement", AGE, "% a year", by_year),
        Panel(f"Sources of improvement in {years[0]}", AGE, "% a year", sources),
    ]
