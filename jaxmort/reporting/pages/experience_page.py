"""What the report of a study of experience says. It holds sums, and nothing of any member."""

from collections.abc import Sequence

import pandas as pd

from jaxmort.reporting.charts.fund_panels import of_experience, of_experience_fit
from jaxmort.reporting.html.report import Page
from jaxmort.valuation.studies.actual_expected import Experience
from jaxmort.valuation.studies.experience_fit import ExperienceFit


def experience_page(studies: Sequence[Experience], fit: ExperienceFit, mortality: str) -> Page:
    """The deaths against those expected, by lives and by amounts, and the fitted factors."""
    total, interval = fit.summary.iloc[0], f"Interval, {100 * fit.level:g}%"
    lives, *by_amounts = (study.summary for study in studies)
    table = pd.DataFrame(
        {
            "Table": lives["population"] + ", " + lives["sex"],
            "Deaths": lives["actual"].round().astype(int),
            "Actual / expected": lives["ratio"],
            interval: _spans(lives),
        }
    )
    lead = (
        f"{total['actual']:,.0f} of {total['lives']:,} lives died, which is {total['ratio']:.0%} "
        f"of the deaths expected on {mortality}."
    )
    for amounts in by_amounts:
        table["By amounts"] = amounts["ratio"]
        lead += (
            f" Weighted by pension it is {amounts['actual'].sum() / amounts['expected'].sum():.0%}."
        )
    coefficients = fit.coefficients
    factors = pd.DataFrame(
        {
            "Term": coefficients["term"] + ": " + coefficients["group"],
            "Factor": coefficients["factor"],
            interval: _spans(coefficients),
        }
    )
    by_year = [
        panel._replace(title=f"{name}: by year")
        for name, (_, panel) in of_experience(studies[0]).items()
    ]
    return Page(
        title="Mortality experience",
        lead=lead,
        table=table,
        overview=[*of_experience_fit(fit), *by_year],
        more_tables={"Factors, which multiply together": factors},
        counted="tables",
    )


def _spans(table: pd.DataFrame) -> list[str]:
    return [
        f"{low:.2f} to {high:.2f}" for low, high in zip(table["lower"], table["upper"], strict=True)
    ]
