"""jaxmort value: from a file of members to their value and their longevity capital."""

from pathlib import Path

import pandas as pd

import jaxmort as jm
from jaxmort.cli.fitters import fitters_for
from jaxmort.cli.options import BasisOptions, ForecastOptions, FundOptions, ModelOptions
from jaxmort.cli.outcome import Outcome, join_distinct
from jaxmort.cli.parsing import flag_of, parse_names, parse_pairs
from jaxmort.cli.session import Session
from jaxmort.core.status import OK, doubts_known, require_some
from jaxmort.data import checks
from jaxmort.data.curve import Curve
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_PATHS, MAX_REPLICATES
from jaxmort.reading.curves import check_interest
from jaxmort.reading.members import MEMBERS, People
from jaxmort.reading.options import make_options
from jaxmort.reporting.pages.fund_page import valuation_page
from jaxmort.reporting.statuses import named_statuses
from jaxmort.tables.bases.basis_result import Basis, Factor
from jaxmort.valuation.capital import METHODS, Asked, capital_beside
from jaxmort.valuation.members import check_members
from jaxmort.valuation.mortality import Source

_USUAL_INTEREST = 0.03


def compute(
    session: Session,
    data: MortalityData,
    *,
    members: Path | None,
    fund_options: FundOptions,
    capital: list[str] | None,
    n_paths: int,
    refits: int,
    chance: bool,
    seed: int,
    level: float,
    model: str | None,
    model_options: ModelOptions,
    forecast_options: ForecastOptions,
    basis_options: BasisOptions,
) -> Outcome:
    """The members and the curve are checked before any model is fitted."""
    checks.whole("--paths", n_paths, 2, MAX_PATHS)
    checks.whole("--refits", refits, 2, MAX_REPLICATES)
    asked = [
        checks.choice("capital", name, (*METHODS, "none")) for name in parse_names(capital) or ()
    ]
    people, curve = _people(session, members, fund_options), _curve(session, fund_options)
    factor, executor = _factor(fund_options.factor), session.executor
    mortality: Source
    if basis_options != BasisOptions():
        mortality = _basis(session, basis_options, model, model_options, forecast_options)
        methods, described = asked or ["standard"], "the given tables"
    else:
        model = model or "auto"
        fit = fitters_for(session, data, [model], model_options)[model](data, executor=executor)
        require_some(named_statuses(fit.summary))
        mortality = jm.forecast(fit, seed=seed, executor=executor, **forecast_options.arguments())
        methods, described = asked or list(METHODS), f"a forecast by {model}"
    with doubts_known():
        valuation = jm.value(
            people,
            mortality,
            curve,
            fund_options.year,
            fund_options.frequency,
            fund_options.timing,
            n_paths,
            seed,
            factor=factor,
            chance=chance,
            level=level,
            executor=executor,
        )
        capitals = []
        for method in (method for method in METHODS if method in methods):
            choices = Asked(method, refits if method == "one-year" else n_paths, seed)
            try:
                capitals.append(capital_beside(valuation, choices, executor))
            except DataError as error:
                if asked:
                    raise
                session.say(f"The {method} capital is left out. {error}")
    if fund_options.year is None and valuation.year:
        session.say(f"The value is on 1 January {valuation.year}. Pass --year to choose another.")
    tables = {
        "summary": valuation.summary,
        "members": _with_plain_dates(valuation.members),
        "cash_flows": valuation.cash_flows,
        "sensitivities": valuation.sensitivities,
        "basis": valuation.basis.frame,
    }
    if capitals:
        tables["capital"] = pd.concat(own.summary for own in capitals)
    page = valuation_page(valuation, capitals, described, curve)
    notes = join_distinct(pd.concat([valuation.summary, *(own.summary for own in capitals)]).notes)
    return Outcome(valuation.basis.summary.assign(status=OK, notes=notes), tables, page)


def _with_plain_dates(table: pd.DataFrame) -> pd.DataFrame:
    dated = table.select_dtypes("datetime")
    return table.assign(**{name: days.dt.date for name, days in dated.items()})


def _people(session: Session, members: Path | None, options: FundOptions) -> People:
    if members is None:
        session.say("No file of members was given, so this values a made-up fund.")
        return check_members(jm.example_portfolio())
    inputs = session.inputs
    spelling = make_options(
        MEMBERS.fields,
        parse_pairs("member_column", options.member_column),
        None,
        None,
        parse_pairs("sex_code", inputs.sex_code),
        decimal=inputs.decimal,
        encoding=inputs.encoding,
        date_order=options.date_order,
    )
    people = check_members(members, spelling)
    session.sources |= people.sources
    return people


def _curve(session: Session, options: FundOptions) -> Curve:
    if options.curve is None:
        if options.currency is not None:
            raise DataError("--currency names a column of --curve. Give that too.")
        if options.interest is None:
            session.say(
                f"Interest is {_USUAL_INTEREST:.0%}. Pass --interest or --curve to change it."
            )
        return check_interest(_USUAL_INTEREST if options.interest is None else options.interest)
    if options.interest is not None:
        raise DataError("Give --interest or --curve, and not both.")
    curve = jm.read_curve(
        options.curve, options.currency, sheet=options.curve_sheet, decimal=session.inputs.decimal
    )
    session.sources |= curve.sources
    return curve


def _factor(given: list[str] | None) -> Factor:
    try:
        if given and len(given) == 1 and "=" not in given[0]:
            return float(given[0])
        return {sex: float(text) for sex, text in parse_pairs("factor", given).items()} or 1.0
    except ValueError:
        raise DataError("--factor is not understood; write it as 0.9, or as male=0.9.") from None


def _basis(
    session: Session,
    options: BasisOptions,
    model: str | None,
    model_options: ModelOptions,
    forecast_options: ForecastOptions,
) -> Basis:
    inputs = session.inputs
    if not options.basis:
        raise DataError("--scale and --base-year apply to --basis. Give that too.")
    unused = {"data": inputs.paths, "model": model, "ages": inputs.ages, "years": inputs.years}
    for group in (model_options, forecast_options):
        usual = vars(type(group)())
        unused |= {
            name: "given" for name, own in vars(group).items() if own not in (usual[name], [])
        }
    for name in filter(unused.get, unused):
        raise DataError(f"{flag_of(name)} does not apply to --basis. Drop one.")
    basis = jm.read_basis(
        *options.basis,
        scale=options.scale or None,
        base_year=options.base_year,
        decimal=inputs.decimal,
        encoding=inputs.encoding,
    )
    session.sources |= basis.sources
    populations = parse_names(inputs.population, known=[table.population for table in basis])
    return basis.select(populations, parse_names(inputs.sex))
