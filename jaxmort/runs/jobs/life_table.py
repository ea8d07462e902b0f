"""Life tables from observed rates."""

import jaxmort as jm
from jaxmort.core.status import NOT_PLAUSIBLE, require_some
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.tidy_tables import KEY_COLUMNS
from jaxmort.graduation.law_declarations import LAWS
from jaxmort.reporting.pages import command_pages
from jaxmort.reporting.statuses import named_statuses
from jaxmort.runs.context import Context, Data
from jaxmort.runs.graduating import graduated, regrouped
from jaxmort.runs.outcome import Outcome, join_distinct
from jaxmort.tables.old_age_curves import METHODS as CURVES


def compute(
    context: Context,
    data: MortalityData,
    *,
    kind: str,
    age: int | None,
    rule: str | None,
    extend: str | None,
    extend_to: int,
    pool_years: int | None,
    ungroup: bool,
    smooth: str | None,
    standard: Data,
    level: float | None,
) -> Outcome:
    """Life tables of the data, closed by the chosen method."""
    checks.choice("kind", kind, ("period", "cohort"))
    data, fit = regrouped(context, data, pool_years, ungroup), None
    if smooth is not None or standard is not None:
        if extend is not None:
            raise DataError("Smoothed rates close their own table. Drop extend=.")
        fit = graduated(context, data, "topals" if smooth is None else smooth, standard)
    elif extend is not None:
        is_law = checks.choice("extend", extend, [*CURVES, *LAWS]) not in CURVES
        data = jm.extend_ages(data, extend_to, jm.law(data, extend) if is_law else extend)
    table = jm.life_table(
        data if fit is None else fit,
        rule,
        kind=kind,
        age=age,
        level=level,
        executor=context.executor,
    )
    values = [name for name in ("ex", "ex_se", "ex_lower", "ex_upper") if name in table]
    is_first_age = ~table.duplicated([*KEY_COLUMNS, "year"])
    first_and_65 = table[is_first_age | (table["age"] == 65)]
    if kind == "cohort":
        # A table's rows carry the cohort's first year, but a life expectancy's is that of its age.
        first_and_65 = first_and_65.assign(year=first_and_65["calendar_year"]).sort_values(
            [*KEY_COLUMNS, "year", "age"]
        )
    expectancy = first_and_65[[*KEY_COLUMNS, "year", "age", *values, "status", "notes"]]

    whole_years = table[is_first_age].dropna(subset="ex")
    latest = whole_years.drop_duplicates(KEY_COLUMNS, keep="last")
    shown = [*KEY_COLUMNS, "year", "age", *values, "status"]
    summary = data.summary.merge(latest[shown], "left", KEY_COLUMNS)
    # A series is marked if the table that it is shown by cannot be believed.
    marks = summary[KEY_COLUMNS].merge(latest, "left", KEY_COLUMNS)["notes"].fillna("")
    is_marked = marks.str.contains(NOT_PLAUSIBLE)
    if is_marked.any():
        notes = map(join_distinct, zip(marks.where(is_marked, ""), summary["notes"], strict=True))
        summary = summary.assign(plausible=~is_marked & summary["ex"].notna(), notes=list(notes))
    summary = summary.fillna({"status": "no year has a whole life table"})
    require_some(named_statuses(summary))
    page = command_pages.life_table_page(
        data,
        fit,
        summary.astype({"age": "Int64", "year": "Int64"}),
        expectancy,
        kind,
        context.details,
    )
    return Outcome(
        summary.drop(columns="year"), {"life_table": table, "life_expectancy": expectancy}, page
    )
