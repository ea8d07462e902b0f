"""Bring a table's numbers to standard units, and account for every one of its columns."""

import re
from dataclasses import replace

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.labels import parse_age
from jaxmort.data.readers.cells import Table
from jaxmort.data.readers.headings import Heading, parse_heading
from jaxmort.data.readers.ledger import Ledger
from jaxmort.data.readers.measures import Measure
from jaxmort.data.readers.names import Hints
from jaxmort.data.readers.records import Records
from jaxmort.data.readers.units import RATES, Kind, Unit, factor, suits

_ON_BASIS = {("exposure", "initial"): "initial_exposure", ("count", "january"): "january_count"}
_WORDS = {
    "count": "population count",
    "january_count": "population on 1 January",
    "initial_exposure": "initial exposure",
    "rate": "central death rate",
    "qx": "probability of dying",
    "px": "probability of surviving",
    "lx": "survivors in a life table",
    "dx": "deaths in a life table",
    "Lx": "person-years in a life table",
    "ex": "life expectancy",
}
# The World Population Prospects count in thousands, and their files do not say so.
_WPP_HEADINGS = {"LocID", "VarID", "Time"}
_WPP_UNIT = Unit(Kind.TIMES, 1000, "thousands, as the UN gives them")


def in_standard_units(records: Records, hints: Hints, ledger: Ledger) -> Records:
    """People, person-years, and rates per person. Each conversion comes with a warning."""
    table = records.table
    values, columns, scales = {}, {}, {}
    for measure, numbers in records.values.items():
        column = records.columns.get(measure)
        heading = Heading("") if column is None else parse_heading(table.headers[column])
        place = table.name if column is None else f"{table.name}, column {table.headers[column]!r}"
        quantity = _ON_BASIS.get((measure.quantity, heading.basis or hints.basis), measure.quantity)
        unit = heading.unit or _unit_from_outside(records, quantity, numbers, hints)
        scale = 1 if unit is None else factor(unit, quantity, place)
        if unit is not None and scale != 1:
            numbers = numbers * scale
            ledger.cautions.append(
                f"{place} is in {unit.words!r}, and was multiplied by {scale:g}."
            )
        if quantity in ("qx", "px"):
            _check_probabilities(records, column, numbers)
            _check_span(records, column, place)
        measure = measure._replace(quantity=quantity)
        values[measure], scales[measure] = numbers, scale
        if column is not None:
            columns[measure] = column
    return replace(records, values=values, columns=columns, scales=scales)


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
    return unit if is_meant and suits(unit, quantity) else None


def _check_probabilities(records: Records, column: int | None, numbers: np.ndarray) -> None:
    too_high = numbers > 1 + 1e-9
    if too_high.any():
        first = int(too_high.argmax())
        raise DataError(
            f"{records.table.place(int(records.rows[first]), column)}: {numbers[first]:g} is no "
            'probability. If these are per 1,000, say so in the heading, as "qx (per 1,000)".'
        )


def _check_span(records: Records, column: int | None, place: str) -> None:
    """5qx is the chance of dying within five years, and needs ages that are five apart."""
    span = column is not None and re.match(r"([15])_?[qp]", records.table.headers[column])
    ages = sorted({age.first for age in records.parsed("age", parse_age)} if span else ())
    if span and len(ages) > 2 and (step := np.median(np.diff(ages))) != int(span[1]):
        raise DataError(
            f"{place} is for groups of {span[1]} in age, but the ages are {step:g} apart. Give the "
            "chance of dying before the next age that is listed."
        )


def account_for_columns(records: Records, across: list[int], ledger: Ledger) -> None:
    """Record what each column was read as. `across` are those of a matrix."""
    table = records.table
    meanings = {
        labels.column: role.replace("_", " ").rstrip(" 0123456789")
        for role, labels in records.labels.items()
        if labels.column is not None and role not in ("e0", "value", "trajectory")
    }
    for measure in records.values:
        if measure in records.columns:
            meanings[records.columns[measure]] = _describe(records, measure)
        else:
            headings = f"{table.headers[across[0]]} to {table.headers[across[-1]]}"
            ledger.read(table.name, headings, _describe(records, measure))
    for column, heading in enumerate(table.headers):
        if column in meanings:
            ledger.read(table.name, heading or f"column {column + 1}", meanings[column])
            if meanings[column] in ("age", "year") or column in records.columns.values():
                _check_understood(table, column, meanings[column], ledger)
        elif column not in across and _holds_anything(table, column):
            ledger.pass_over(table.name, heading or f"column {column + 1}")


def _describe(records: Records, measure: Measure) -> str:
    words = [_WORDS.get(measure.quantity, measure.quantity), *filter(None, [measure.sex])]
    scale = records.scales.get(measure, 1)
    return ", ".join(words if scale == 1 else [*words, f"times {scale:g}"])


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


def _holds_anything(table: Table, column: int) -> bool:
    """Whether it has figures, or labels that tell rows apart."""
    return len(next(table.pieces(column)).texts) > 1 or table.has_numbers(column)
