"""A gap in life expectancy by age, between years, sexes or places."""

from dataclasses import replace

import pandas as pd

import jaxmort as jm
from jaxmort.core.status import OK, require_some
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, muted
from jaxmort.data.labels import parse_sex
from jaxmort.data.limits import MAX_YEAR
from jaxmort.data.series import SEXES
from jaxmort.data.tidy_tables import KEY_COLUMNS
from jaxmort.reporting.pages import command_pages
from jaxmort.reporting.statuses import named_statuses
from jaxmort.runs.context import Context
from jaxmort.runs.graduating import regrouped
from jaxmort.runs.outcome import Outcome

_BROAD_AGES = (1, 15, 40, 65, 80)


def compute(
    context: Context,
    data: MortalityData,
    *,
    against: str | None,
    first_year: int | None,
    second_year: int | None,
    age: int | None,
    method: str,
    pool_years: int | None,
) -> Outcome:
    """Each series against its own first year, or against one sex or one population."""
    data = regrouped(context, data, pool_years, ungroup=False)
    age = max(series.ages.bounds[0] for series in data) if age is None else age
    first, second = (
        (data, data) if against is None else _sides(data, checks.label("against", against))
    )
    if against is None:
        first, second = _in_year(first, first_year, 0), _in_year(second, second_year, -1)
    else:
        if second_year is None:
            second_year = min(series.years.starts[-1] for series in data)
            context.say(f"The comparison is for {second_year}, the last year that all series have.")
        first = _in_year(first, second_year if first_year is None else first_year, -1)
        second = _in_year(second, second_year, -1)
    gap = jm.decompose(first, second, age, method, executor=context.executor)
    with muted():  # The years that are compared have been warned of, and its notes have the others.
        inequality = jm.inequality(data, age, executor=context.executor)
    summary = _summary(gap)
    require_some(named_statuses(summary))
    page = command_pages.gap_page(summary, gap, inequality, context.details)
    return Outcome(summary, {"contributions": gap, "inequality": inequality}, page)


def _sides(data: MortalityData, against: str) -> tuple[MortalityData, MortalityData]:
    """The series of that population or sex, and the others."""
    is_sex = against not in data.populations and against.lower() in SEXES
    first = data.select(sex=parse_sex(against)) if is_sex else data.select(against)
    others = tuple(series for series in data if series not in first.series)
    if not others:
        raise DataError(f"The data have nothing but {against}. Add series, or drop against=.")
    return first, replace(data, series=others)


def _in_year(data: MortalityData, year: int | None, usual: int) -> MortalityData:
    """By default, each series' first or last year."""
    if year is not None:
        return data.select(years=(checks.whole("The year", year, 0, MAX_YEAR),) * 2)
    ends = (series.window(columns=slice(usual, usual + 1 or None)) for series in data)
    return replace(data, series=tuple(ends))


def _summary(gap: pd.DataFrame) -> pd.DataFrame:
    """A row for each comparison, with its contributions summed over broad ages."""
    pair = [*KEY_COLUMNS, "first_population", "first_sex"]
    rows = gap.drop_duplicates(pair).drop(columns=["age", "contribution"]).set_index(pair)
    first = int(gap["age"].min())
    starts = [first, *(age for age in _BROAD_AGES if age > first and (gap["age"] == age).any())]
    sums = {"gap": rows["ex"] - rows["first_ex"]}
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        label = f"{start}+" if stop is None else f"{start}-{stop - 1}".replace("0-0", "0")
        within = gap[(gap["age"] >= start) & (gap["age"] < (stop or 1000))]
        sums[f"ages_{label}"] = (
            within.groupby(pair)["contribution"].sum().where(rows["status"] == OK)
        )
    return rows.drop(columns="notes").assign(**sums, notes=rows["notes"]).reset_index()
