"""Life tables from observed rates."""

import jaxmort as jm
from jaxmort.core.status import require_some
from jaxmort.data.dataset import MortalityData
from jaxmort.data.tidy_tables import KEY_COLUMNS
from jaxmort.reporting.pages import command_pages
from jaxmort.reporting.statuses import named_statuses
from jaxmort.runs.context import Context
from jaxmort.runs.outcome import Outcome


def compute(
    context: Context,
    data: MortalityData,
    *,
    kind: str,
    age: int | None,
    rule: str | None,
    extend: str | None,
    extend_to: int,
) -> Outcome:
    """Life tables of the data, closed by the chosen method."""
    if extend is not None:
        data = jm.extend_ages(data, extend_to, extend)
    table = jm.life_table(data, rule, kind=kind, age=age, executor=context.executor)
    is_first_age = ~table.duplicated([*KEY_COLUMNS, "year"])
    first_and_65 = table[is_first_age | (table["age"] == 65)]
    if kind == "cohort":
        # A table's rows carry the cohort's first year, but a life expectancy's is that of its age.
        first_and_65 = first_and_65.assign(year=first_and_65["calendar_year"]).sort_values(
            [*KEY_COLUMNS, "year", "age"]
        )
    expectancy = first_and_65[[*KEY_COLUMNS, "year", "age", "ex", "status", "notes"]]

    whole_years = table[is_first_age].dropna(subset="ex")
    latest = whole_years.drop_duplicates(KEY_COLUMNS, keep="last")
    summary = data.summary.merge(
        latest[[*KEY_COLUMNS, "year", "age", "ex", "status"]], "left", KEY_COLUMNS
    )
    summary = summary.fillna({"status": "no year has a whole life table"})
    require_some(named_statuses(summary))
    page = command_pages.life_table_page(
        data, summary.astype({"age": "Int64", "year": "Int64"}), expectancy, kind, context.details
    )
    return Outcome(
        summary.drop(columns="year"), {"life_table": table, "life_expectancy": expectancy}, page
    )
