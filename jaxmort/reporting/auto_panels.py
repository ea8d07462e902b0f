"""The reasons behind an `auto` forecast, for a fit that holds one series."""

from jaxmort.core.fit_result import Fit
from jaxmort.reporting.charts import AGE, Line, Panel, colour
from jaxmort.reporting.table_charts import lines_by

_SOURCES = {
    "long_run": "Long run",
    "pool_momentum": "Pool's momentum",
    "own_momentum": "Own momentum",
    "convergence": "Convergence",
}


def assumed_improvement(fit: Fit) -> list[Panel]:
    """The yearly improvement by age, near and far, and where that of the first year comes from."""
    table = fit.improvement.assign(percent=100 * fit.improvement["improvement"])
    years = sorted(set(table["year"]))
    first = table[table["year"] == years[0]]
    sources = [
        Line(first["age"], 100 * first[column], label, colour(number))
        for number, (column, label) in enumerate(_SOURCES.items())
    ]
    by_year = lines_by(table, "year", years[::2], x="age", y="percent")
    borrowed = fit.parts[0].stats["borrowed"]
    return [
        Panel("Assumed improvement", AGE, "% a year", by_year),
        Panel(f"Its sources in {years[0]}; {borrowed:.0%} borrowed", AGE, "% a year", sources),
    ]
