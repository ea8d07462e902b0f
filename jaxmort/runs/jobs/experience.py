"""From a fund's records to its deaths against a basis, and to the factors on that basis."""

from collections.abc import Mapping, Sequence

import pandas as pd

from jaxmort.core.status import OK
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, Names
from jaxmort.data.errors import DataError, muted
from jaxmort.reading.files import FilePath
from jaxmort.reading.options import make_options
from jaxmort.reading.people.columns import MEMBERS
from jaxmort.reading.people.members import read_people
from jaxmort.reporting.pages.experience_page import experience_page
from jaxmort.runs.context import Context
from jaxmort.runs.fund_inputs import (
    GivenTables,
    mortality_of,
    options_named,
    spelling,
    unwarned,
    with_plain_dates,
)
from jaxmort.runs.loading import split_names
from jaxmort.runs.outcome import Outcome, join_distinct
from jaxmort.valuation.dates import Day, check_day
from jaxmort.valuation.members import check_members
from jaxmort.valuation.mortality import Mortality
from jaxmort.valuation.studies import made_up
from jaxmort.valuation.studies.actual_expected import study_of
from jaxmort.valuation.studies.regression import form_with, regression

_BAND = 5


def compute(
    context: Context,
    data: MortalityData,
    *,
    records: FilePath | pd.DataFrame | None,
    start: Day | None,
    end: Day | None,
    terms: Names,
    members: FilePath | pd.DataFrame | None,
    date: Day | None,
    model: str | None,
    basis: FilePath | Sequence[FilePath] | None,
    scale: FilePath | Sequence[FilePath] | None,
    base_year: int | None,
    level: float,
    record_columns: Mapping[str, str] | None,
    record_sheet: Names,
    ignore: Names,
    basis_columns: Mapping[str, str] | None,
    scale_sign: str | None,
    date_order: str | None,
) -> Outcome:
    """The records and the members are checked before any model is fitted."""
    if records is None:
        context.say("No file of records was given, so this studies a made-up fund.")
        records, start, end = (
            made_up.example_records(),
            start or made_up.FIRST_DAY,
            end or made_up.LAST_DAY,
        )
    if isinstance(basis, Mapping):
        raise DataError("A study takes tables without names. Name them in their files instead.")
    level, days = checks.level(level), (check_day("start", start), check_day("end", end))
    names = list(dict.fromkeys(split_names(terms) or ()))
    form, columns = form_with(names, record_columns)
    spelt = spelling(context, "sex_codes", "decimal", "encoding") | {"date_order": date_order}
    with options_named(columns="record_columns", sheet="record_sheet"):
        said = {"columns": columns, "sheet": record_sheet, "ignore": ignore}
        people = read_people(records, form, make_options(form.fields, spelt | said))
    context.has_read(people.sources, unwarned(people.notes))
    has_amounts = "amount" in people.frame
    names = names or ["sex", "age", *["amount"] * has_amounts]
    fund = None
    if members is not None:
        fund = check_members(members, make_options(MEMBERS.fields, spelt), kept=names)
        context.has_read(fund.sources, unwarned(fund.notes))
    given = GivenTables(basis, scale, base_year, basis_columns, scale_sign)
    source, described = mortality_of(context, data, model, given)
    mortality = Mortality(source)

    studies = [study_of(people, mortality, "lives", _BAND, level, *days)]
    if has_amounts:
        with muted():  # Its warnings are those of the study by lives.
            studies.append(study_of(people, mortality, "amounts", _BAND, level, *days))
    fit = regression(people, mortality, names, level, *days)
    tables = {
        name: pd.concat(getattr(study, name).assign(by=study.by) for study in studies)
        for name in ("summary", "by_age", "by_year")
    }
    tables |= {"coefficients": fit.coefficients, "by_term": fit.by_term}
    if fund is not None:
        if "factor" in fund.frame:
            context.say("The members' column factor is replaced by the study's.")
        tables["members"] = with_plain_dates(fund.frame.assign(factor=fit.factors(fund, date)))
    summary = studies[0].summary
    notes = [join_distinct([own, fit.summary["notes"][0]]) for own in summary["notes"]]
    page = experience_page(studies, fit, described)
    return Outcome(summary.assign(status=OK, notes=notes), tables, page)
