"""Bring a table of mortality to standard units, by its headings, its name and its title."""

import re

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.labels import parse_age
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.records import Records, convert
from jaxmort.reading.meanings.units import Kind, Unit
from jaxmort.reading.mortality.column_roles import MORTALITY
from jaxmort.reading.mortality.fields import FIELDS, RATES
from jaxmort.reading.mortality.file_names import Hints
from jaxmort.reading.mortality.notation import Heading, parse_heading
from jaxmort.reading.options import Options

_ON_BASIS = {
    ("exposure", "initial"): "initial_exposure",
    ("count", "january"): "january_count",
    ("count", "december"): "december_count",
}
# The World Population Prospects count in thousands, and their files do not say so.
_WPP_HEADINGS = {"LocID", "VarID", "Time"}
_WPP_UNIT = Unit(Kind.TIMES, 1000, "thousands, as the UN gives them")


def convert_units(records: Records, hints: Hints, options: Options, ledger: Ledger) -> None:
    """To people, person-years, and rates per person. Each conversion comes with a warning."""
    table = records.table
    for given in list(records.values):
        column = records.columns.get(given)
        heading = Heading("") if column is None else parse_heading(table.headers[column])
        is_dated = given.quantity == "count" and options.count_date != "mid-year"
        basis = options.count_date if is_dated else heading.basis or hints.basis
        quantity = _ON_BASIS.get((given.quantity, basis), given.quantity)
        unit = heading.unit or _unit_from_outside(records, quantity, records.values[given], hints)
        measure = given._replace(quantity=quantity)
        records.values[measure] = records.values.pop(given)
        if column is not None:
            records.columns[measure] = records.columns.pop(given)
        if unit is not None:
            convert(records, MORTALITY, measure, unit)
        place = records.place(measure)
        if measure in records.units:
            unit, factor = records.units[measure]
            ledger.cautions.append(
                f"{place} is in {unit.words!r}, and was multiplied by {factor:g}."
            )
        if quantity in ("qx", "px"):
            for first in np.flatnonzero(records.values[measure] > 1 + 1e-9)[:1]:
                raise DataError(
                    f"{table.place(records.rows[first], column)}: "
                    f"{records.values[measure][first]:g} is no probability. If these are per "
                    '1,000, say so in the heading, as "qx (per 1,000)".'
                )
            _check_span(records, column, place)
        if column is not None:
            _check_understood(table, column, FIELDS[quantity].words or quantity, ledger)
    for role in ("age", "year"):
        if role in records.labels and (column := records.labels[role].column) is not None:
            _check_understood(table, column, role, ledger)


def _unit_from_outside(
    records: Records, quantity: str, numbers: np.ndarray, hints: Hints
) -> Unit | None:
    """A name or a title speaks of a table's one quantity, or of its rates if they need a unit."""
    unit = hints.unit
    if quantity in ("deaths", "count", "exposure") and set(records.table.headers) >= _WPP_HEADINGS:
        return _WPP_UNIT
    if unit is None:
        return None
    is_alone = len({measure.quantity for measure in records.values}) == 1
    if quantity in RATES:
        # "Per 100,000" over a life table is its radix.
        if unit.kind in (Kind.PER, Kind.TIMES):
            return unit if np.nanmax(numbers, initial=0) > 1 else None
        return unit if unit.kind is Kind.LOG else None
    if unit.kind is Kind.PER and quantity == "deaths" and is_alone:
        return unit  # These are rates of some kind, and are refused.
    if unit.kind is Kind.TIME and not unit.words.lower().endswith("s"):
        return None  # "Monthly" says how often a file is made.
    is_meant = is_alone or quantity == hints.quantity != "deaths"
    return unit if is_meant and unit.kind in FIELDS[quantity].units else None


def _check_span(records: Records, column: int | None, place: str) -> None:
    """5qx is the chance of dying within five years, and needs ages that are five apart."""
    span = column is not None and re.match(r"([15])_?[qp]", records.table.headers[column])
    ages = sorted({age.first for age in records.parsed("age", parse_age)} if span else ())
    if span and len(ages) > 2 and (step := np.median(np.diff(ages))) != int(span[1]):
        raise DataError(
            f"{place} is for {span[1]}-year age groups, but the ages are {step:g} apart. Give the "
            "chance of dying before the next age that is listed."
        )


def _check_understood(table: Table, column: int, meaning: str, ledger: Ledger) -> None:
    text = table.headers[column]
    heading = parse_heading(text)
    if meaning in ("age", "year") and heading.unit and heading.unit.kind is Kind.TIME:
        raise DataError(
            f"{table.name}, column {text!r} is in {heading.unit.words}. Give whole years."
        )
    if heading.remark:
        ledger.cautions.append(
            f"{table.name}: column {text!r} was read as {meaning}, and {heading.remark!r} was not "
            "understood. If it changes the meaning, convert the column; if not, delete it from "
            "the heading."
        )
