"""What the report of a valuation says. It holds sums over the fund, and nothing of any member."""

from collections.abc import Sequence

import pandas as pd

from jaxmort.data.curve import Curve
from jaxmort.reporting.charts.fund_panels import of_valuation
from jaxmort.reporting.html.report import Page
from jaxmort.valuation.capital import Capital
from jaxmort.valuation.dates import ValuationDate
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
_STRESSED = {
    "interest": "The change in the best estimate, if every spot rate moves",
    "inflation": "Pensions that follow inflation move with it, within their caps and floors",
    "indexation": "Every fixed rate of increase other than 0 moves",
    "life expectancy": "Every q is scaled so that life expectancy at 65 moves by this much",
}
# No row of the report's table of members is of fewer people than this.
_FEWEST_SHOWN = 5


def valuation_page(
    valuation: Valuation, capitals: Sequence[Capital], mortality: str, curve: Curve
) -> Page:
    """The value and its capital, the cash flows, the distribution and the sensitivities."""
    summary = valuation.summary.iloc[0]
    figures = [
        ("Best estimate", summary["best_estimate"], "The present value of expected benefits")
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
    shifts = [
        (_shift_in_words(row.assumption, row.shift), row.change, _STRESSED[row.assumption])
        for row in valuation.stresses.itertuples()
        if row.change
    ]
    interest = (
        f"{100 * curve.spot[0]:g}% interest" if len(curve.spot) == 1 else "a curve of spot rates"
    )
    when = f" on {ValuationDate(valuation.date)}" if valuation.year else ""
    return Page(
        title="Pension fund valuation",
        lead=f"The best estimate{when} is {summary['best_estimate']:,.0f}, for "
        f"{summary['members']:,} members. It rests on {mortality}, and on {interest}. "
        f"The modified duration is {summary['duration']:.1f} years.",
        table=_amounts(figures, summary["best_estimate"]),
        overview=of_valuation(valuation, capitals),
        more_tables={
            "Sensitivities": _amounts(shifts, summary["best_estimate"]),
            "Members": _members(valuation.membership),
        },
        counted="mortality tables",
    )


def _amounts(rows: list[tuple[str, float, str]], best_estimate: float) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["Figure", "Amount", "Meaning"])
    table.insert(2, "% of best estimate", 100 * table["Amount"] / (best_estimate or 1.0))
    return table


def _shift_in_words(assumption: str, shift: float) -> str:
    size = "a year" if assumption == "life expectancy" else f"{100 * abs(shift):g} points"
    return f"{assumption.capitalize()} {size} {'higher' if shift > 0 else 'lower'}"


def _members(membership: pd.DataFrame) -> pd.DataFrame:
    """By status and ten years of age. A row that is too small joins its neighbour."""
    rows = membership.assign(age=membership["age"] // 10 * 10)
    rows = rows.groupby(["status", "age"], as_index=False).sum()
    groups, number, waiting = [], 0, 0.0
    for at, count in enumerate(rows["members"]):
        groups.append(number)
        waiting += count
        if min(waiting, rows["members"][at + 1 :].sum()) >= _FEWEST_SHOWN:
            number, waiting = number + 1, 0
    table = []
    for _, group in rows.groupby(groups):
        count, statuses = group["members"].sum(), " or ".join(group["status"].unique())
        name = f"{statuses.capitalize()}, {group['age'].min()} to {group['age'].max() + 9}"
        amounts = group[["amount", "best_estimate"]].sum() if count >= _FEWEST_SHOWN else [None] * 2
        table.append((name, round(count), *amounts))
    columns = ["Status and age", "Members", "Pensions a year", "Best estimate"]
    return pd.DataFrame(table, columns=columns)
