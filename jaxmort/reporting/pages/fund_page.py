"""What the report of a valuation says. It holds sums over the fund, and nothing of any member."""

from collections.abc import Sequence

import pandas as pd

from jaxmort.data.curve import Curve
from jaxmort.reporting.charts.fund_panels import of_valuation
from jaxmort.reporting.html.report import Page
from jaxmort.valuation.capital import Capital
from jaxmort.valuation.valuation_result import Valuation

_CAPITALS = {
    "standard": ("Capital: standard stress", "The rise in value if every q is 20% lower for good"),
    "run-off": (
        "Capital: run-off",
        "The 99.5% point of the value over {paths:,} paths of the trend",
    ),
    "one-year": (
        "Capital: one year",
        "The 99.5% point of the value a year on, with the model refitted, over {paths:,} paths",
    ),
}


def valuation_page(
    valuation: Valuation, capitals: Sequence[Capital], mortality: str, curve: Curve
) -> Page:
    """The value and its capital, the cash flows, the distribution and the sensitivities."""
    summary, risks = valuation.summary.iloc[0], valuation.sensitivities
    figures = [
        ("Best estimate", summary["best_estimate"], "The present value of expected pensions")
    ]
    for row in (capital.summary.iloc[0] for capital in capitals):
        name, meaning = _CAPITALS[row["method"]]
        if row["paths"]:
            meaning += f", less the best estimate; its Monte Carlo error is {row['se']:,.0f}"
        figures.append((name, row["capital"], meaning.format(paths=row["paths"])))
    for column, cause in (("sd_trend", "trend"), ("sd_chance", "chance")):
        if summary[column] > 0:
            source = "future mortality rates" if cause == "trend" else "who happens to die when"
            figures.append((f"Standard deviation: {cause}", summary[column], f"From {source}"))
    by_kind = risks.groupby("kind")["derivative"].sum()
    shifts = [
        ("Interest 0.1 points lower", -by_kind["interest"] / 1000, "At every term"),
        ("Every q 1% lower", -by_kind["mortality"] / 100, "At every age, in every year"),
        ("Improvement 0.1 points faster", by_kind["improvement"] / 1000, "Each year, at every age"),
    ]
    interest = (
        f"{100 * curve.spot[0]:g}% a year" if len(curve.spot) == 1 else "a curve of spot rates"
    )
    when = f" on 1 January {valuation.year}" if valuation.year else ""
    return Page(
        title="Pension fund valuation",
        lead=f"{summary['members']:,} members are valued{when}, on {mortality} and at {interest}. "
        f"The modified duration is {summary['duration']:.1f} years.",
        table=_amounts(figures, summary["best_estimate"]),
        overview=of_valuation(valuation, capitals),
        more_tables={"Sensitivities": _amounts(shifts, summary["best_estimate"])},
        counted="mortality tables",
    )


def _amounts(rows: list[tuple[str, float, str]], best_estimate: float) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["Figure", "Amount", "Meaning"])
    table.insert(2, "% of best estimate", 100 * table["Amount"] / (best_estimate or 1.0))
    return table
