"""From a file of members to their value and their longevity capital."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

import jaxmort as jm
from jaxmort.core.status import OK, doubts_known, require_some
from jaxmort.data import checks
from jaxmort.data.curve import Curve
from jaxmort.data.dataset import MortalityData, Names
from jaxmort.data.errors import LISTENER, DataError, heard_by, issue_warning
from jaxmort.data.limits import MAX_PATHS, MAX_REPLICATES
from jaxmort.reading.curves import check_interest
from jaxmort.reading.files import FilePath
from jaxmort.reading.options import make_options
from jaxmort.reading.people.columns import MEMBERS
from jaxmort.reading.people.members import People
from jaxmort.reporting.pages.fund_page import valuation_page
from jaxmort.reporting.statuses import named_statuses
from jaxmort.runs.context import Arguments, Context, paths_in
from jaxmort.runs.fitters import assumptions, fitters_for, has_counts
from jaxmort.runs.loading import split_names
from jaxmort.runs.outcome import Outcome, join_distinct
from jaxmort.tables.bases.basis_result import Basis
from jaxmort.valuation.capital import METHODS, Asked, capital_beside
from jaxmort.valuation.members import check_members
from jaxmort.valuation.mortality import Source

_USUAL_INTEREST, _USUAL_REFITS = 0.03, 1000


def compute(
    context: Context,
    data: MortalityData,
    *,
    members: FilePath | pd.DataFrame | None,
    model: str | None,
    basis: FilePath | Sequence[FilePath] | None,
    scale: FilePath | Sequence[FilePath] | None,
    base_year: int | None,
    interest: float | None,
    curve: FilePath | None,
    currency: str | None,
    curve_sheet: str | None,
    capital: Names,
    paths: int,
    refits: int | None,
    seed: int,
    member_columns: Mapping[str, str] | None,
    member_sheet: Names,
    ignore: Names,
    basis_columns: Mapping[str, str] | None,
    scale_sign: str | None,
    curve_unit: str | None,
    term_unit: str | None,
    date_order: str | None,
    **terms: Any,
) -> Outcome:
    """The members and the curve are checked before any model is fitted.

    `terms` are passed to `value` as they are.
    """
    checks.whole("paths", paths, 2, MAX_PATHS)
    n_refits = checks.whole(
        "refits", _USUAL_REFITS if refits is None else refits, 2, MAX_REPLICATES
    )
    asked = [
        checks.choice("capital", name, (*METHODS, "none")) for name in split_names(capital) or ()
    ]
    said = {
        "columns": member_columns,
        "date_order": date_order,
        "sheet": member_sheet,
        "ignore": ignore,
    }
    with _options_named(columns="member_columns", sheet="member_sheet"):
        people = _people(context, members, said)
    said = {"sheet": curve_sheet, "unit": curve_unit, "term_unit": term_unit}
    with _options_named(sheet="curve_sheet", unit="curve_unit"):
        rates, executor = _curve(context, interest, curve, currency, said), context.executor
    mortality: Source
    if any(given is not None for given in (basis, scale, base_year)):
        with _options_named(columns="basis_columns", sign="scale_sign"):
            mortality = _basis(context, basis, scale, base_year, model, basis_columns, scale_sign)
        methods, described = asked or ["standard"], "the given tables"
    else:
        model = "auto" if model is None else model
        fit = fitters_for(context, has_counts(data), [model], context.options)[str(model)](
            data, executor=executor
        )
        require_some(named_statuses(fit.summary))
        mortality = jm.forecast(fit, seed=seed, executor=executor, **assumptions(context.options))
        methods, described = asked or list(METHODS), f"a forecast by {model}"
    with doubts_known():
        valuation = jm.value(
            people, mortality, rates, paths=paths, seed=seed, executor=executor, **terms
        )
        capitals = []
        for method in (method for method in METHODS if method in methods):
            choices = Asked(
                method, n_refits if method == "one-year" else paths, seed, screens=refits is None
            )
            try:
                capitals.append(capital_beside(valuation, choices, executor))
            except DataError as error:
                if asked:
                    raise
                context.say(f"The {method} capital is left out. {error}")
    if terms["year"] is None and valuation.year:
        context.say(f"The value is on 1 January {valuation.year}. Pass year= to choose another.")
    tables = {
        "summary": valuation.summary,
        "members": _with_plain_dates(valuation.members),
        "cash_flows": valuation.cash_flows,
        "sensitivities": valuation.sensitivities,
        "basis": valuation.basis.frame,
    }
    if capitals:
        tables["capital"] = pd.concat(needed.summary for needed in capitals)
    page = valuation_page(valuation, capitals, described, rates)
    notes = join_distinct(
        pd.concat([valuation.summary, *(needed.summary for needed in capitals)]).notes
    )
    return Outcome(valuation.basis.summary.assign(status=OK, notes=notes), tables, page)


@contextmanager
def _options_named(**names: str) -> Iterator[None]:
    """A reader's advice names its own options, which this job takes under these names."""

    def renamed(message: str) -> str:
        return re.sub(r"\b\w+(?==)", lambda option: names.get(option[0], option[0]), message)

    listener = LISTENER.get() or issue_warning
    try:
        with heard_by(lambda message: listener(renamed(message))):
            yield
    except DataError as error:
        raise DataError(renamed(str(error))) from None


def _with_plain_dates(table: pd.DataFrame) -> pd.DataFrame:
    dated = table.select_dtypes("datetime")
    return table.assign(**{name: days.dt.date for name, days in dated.items()})


def _people(context: Context, members: FilePath | pd.DataFrame | None, said: Arguments) -> People:
    if members is None:
        context.say("No file of members was given, so this values a made-up fund.")
        return check_members(jm.example_portfolio())
    spelling = _spelling(context, "sex_codes", "decimal", "encoding")
    people = check_members(members, make_options(MEMBERS.fields, spelling | said))
    context.has_read(people.sources, _unwarned(people.notes))
    return people


def _unwarned(notes: Sequence[str]) -> list[str]:
    """Those that name an option were given as warnings, under this job's name for it."""
    return [note for note in notes if not re.search(r"\w=", note)]


def _spelling(context: Context, *names: str) -> Arguments:
    """The options for the data that hold for the other files too."""
    return {name: context.inputs.reading.get(name) for name in names}


def _curve(
    context: Context,
    interest: float | None,
    path: FilePath | None,
    currency: str | None,
    said: Arguments,
) -> Curve:
    if path is None:
        if currency is not None:
            raise DataError("currency= names a column of curve=. Give that too.")
        if interest is None:
            context.say(
                f"Interest is {_USUAL_INTEREST:.0%}. Pass interest= or curve= to change it."
            )
        return check_interest(_USUAL_INTEREST if interest is None else interest)
    if interest is not None:
        raise DataError("Give interest= or curve=, and not both.")
    curve = jm.read_curve(path, currency, **said, **_spelling(context, "decimal"))
    context.has_read(curve.sources, curve.notes)
    return curve


def _basis(
    context: Context,
    paths: FilePath | Sequence[FilePath] | None,
    scale: FilePath | Sequence[FilePath] | None,
    base_year: int | None,
    model: str | None,
    columns: Mapping[str, str] | None,
    sign: str | None,
) -> Basis:
    inputs = context.inputs
    if paths is None:
        raise DataError("scale= and base_year apply to basis=. Give that too.")
    unused = {"data": inputs.data, "model": model, "ages": inputs.ages, "years": inputs.years}
    for name, value in (unused | context.options).items():
        if value is not None:
            raise DataError(f"{name}= does not apply to basis=. Drop one.")
    spelling = _spelling(context, "decimal", "encoding")
    rates = (
        scale
        if sign is None or scale is None
        else jm.read_scale(*paths_in(scale), sign=sign, **spelling)
    )
    basis = jm.read_basis(
        *paths_in(paths), scale=rates, base_year=base_year, columns=columns, **spelling
    )
    context.has_read(basis.sources, _unwarned(basis.notes))
    populations = split_names(inputs.population, [table.population for table in basis])
    return basis.select(populations, inputs.sex)
