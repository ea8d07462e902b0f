"""From a file of members to their value and their longevity capital."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

import jaxmort as jm
from jaxmort.core.status import OK, doubts_known
from jaxmort.data import checks
from jaxmort.data.curve import Curve
from jaxmort.data.dataset import MortalityData, Names
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_PATHS, MAX_REPLICATES
from jaxmort.reading.curves import check_interest
from jaxmort.reading.files import FilePath
from jaxmort.reading.options import make_options
from jaxmort.reading.people.columns import MEMBERS
from jaxmort.reading.people.members import People
from jaxmort.reporting.pages.fund_page import valuation_page
from jaxmort.runs.context import Arguments, BasisFiles, Context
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
from jaxmort.valuation.capital import METHODS, Asked, capital_beside
from jaxmort.valuation.members import check_members

_USUAL_INTEREST, _USUAL_REFITS = 0.03, 1000


def compute(
    context: Context,
    data: MortalityData,
    *,
    members: FilePath | pd.DataFrame | None,
    model: str | None,
    basis: BasisFiles | None,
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
    with options_named(columns="member_columns", sheet="member_sheet"):
        people = _people(context, members, said)
    said = {"sheet": curve_sheet, "unit": curve_unit, "term_unit": term_unit}
    with options_named(sheet="curve_sheet", unit="curve_unit"):
        rates, executor = _curve(context, interest, curve, currency, said), context.executor
    tables_given = GivenTables(basis, scale, base_year, basis_columns, scale_sign)
    mortality, described = mortality_of(context, data, model, tables_given, seed)
    methods = asked or (list(METHODS) if basis is None else ["standard"])
    if isinstance(terms["inflation"], str | os.PathLike):
        with options_named(unit="curve_unit"):
            prices = jm.read_curve(
                terms["inflation"],
                unit=curve_unit,
                term_unit=term_unit,
                **spelling(context, "decimal"),
            )
        context.has_read(prices.sources, prices.notes)
        terms["inflation"] = prices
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
    if terms["year"] is None and terms["date"] is None and valuation.year:
        context.say(f"The value is on 1 January {valuation.year}. Pass date= to choose another.")
    tables = {
        "summary": valuation.summary,
        "members": with_plain_dates(valuation.members),
        "membership": valuation.membership,
        "cash_flows": valuation.cash_flows,
        "stresses": valuation.stresses,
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


def _people(context: Context, members: FilePath | pd.DataFrame | None, said: Arguments) -> People:
    if members is None:
        context.say("No file of members was given, so this values a made-up fund.")
        return check_members(jm.example_portfolio())
    spelt = spelling(context, "sex_codes", "decimal", "encoding")
    people = check_members(members, make_options(MEMBERS.fields, spelt | said))
    context.has_read(people.sources, unwarned(people.notes))
    return people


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
    curve = jm.read_curve(path, currency, **said, **spelling(context, "decimal"))
    context.has_read(curve.sources, curve.notes)
    return curve
