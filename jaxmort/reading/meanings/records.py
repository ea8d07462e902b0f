"""Records: the labels and the quantities of each row, in standard units, and their account."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import squash
from jaxmort.reading.formats.regular_text import plain_floats
from jaxmort.reading.layouts.table import Labels, Parsed, Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.dates import read_dates
from jaxmort.reading.meanings.forms import Field, Form, Holds, Roles
from jaxmort.reading.meanings.money import without_currency
from jaxmort.reading.meanings.numbers import (
    DASHES,
    MISSING,
    check_points,
    read_numbers,
    says_percent,
)
from jaxmort.reading.meanings.sexes import read_sex, with_letters
from jaxmort.reading.meanings.units import Kind, Unit, units_suggested
from jaxmort.reading.options import Options

# A column that the form does not declare, and that the user names to split by or to sum over.
_FURTHER = Field(Holds.LABEL)


class Measure(NamedTuple):
    """What a column holds. `sex` is None unless it is for one sex; `name` tells like ones apart."""

    quantity: str
    sex: str | None = None
    name: str = ""


@dataclass
class Records:
    """Each record's row in the table, its labels by role, and its numbers, dates and sexes.

    `columns` says where the values stood, or else `across` where their matrix did. `units` has
    those that were converted, and the factor that this took. `cautions` are for the user.
    """

    table: Table
    rows: np.ndarray
    labels: dict[str, Labels]
    values: dict[Measure, np.ndarray]
    columns: dict[Measure, int] = field(default_factory=dict)
    across: Sequence[int] = ()
    units: dict[Measure, tuple[Unit, float]] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    def parsed(self, role: str, parse: Callable[[str], Parsed]) -> list[Parsed]:
        """Each distinct label, parsed; an error names the first row that has the bad one."""
        return self.table.parsed(self.labels[role], parse, self.rows)

    def place(self, measure: Measure) -> str:
        """Where these values stood, for a message."""
        if measure not in self.columns:
            return self.table.name
        return f"{self.table.name}, column {self.table.headers[self.columns[measure]]!r}"


def as_records(table: Table, form: Form, found: dict[Measure, int], options: Options) -> Records:
    """A record for each row, with these columns read as the form declares, in their own units."""
    holds = {measure: form.fields.get(measure.quantity, _FURTHER).holds for measure in found}
    columns = {measure: at for measure, at in found.items() if holds[measure] is not Holds.LABEL}

    def holding(*kinds: Holds) -> list[int]:
        return [column for measure, column in columns.items() if holds[measure] in kinds]

    numbers, dates = holding(Holds.NUMBER, Holds.MONEY, Holds.SIZE), holding(Holds.DATE)
    bare = replace(table, columns=list(table.columns))
    for column in holding(Holds.MONEY):
        bare.columns[column] = without_currency(table, column)
    by_name = {
        column: _take_names(bare, column, form.fields[measure.quantity].named)
        for measure, column in columns.items()
        if form.fields[measure.quantity].named
    }
    floats = read_numbers(bare, numbers, options.decimal, signed=not holding(Holds.SIZE))
    cells = dict(zip(numbers, floats, strict=True))
    for column, named in by_name.items():
        cells[column] = np.where(np.isnan(named), cells[column], named)
    for measure, column in columns.items():
        is_money = holds[measure] is Holds.MONEY
        is_count = is_money or measure.quantity in ("deaths", "count")
        if is_count and not options.decimal and not units_suggested(table.headers[column]):
            check_points(bare, column, cells[column], among_whole=not is_money)
    births = [at for measure, at in columns.items() if form.fields[measure.quantity].are_births]
    days, cautions = read_dates(table, dates, options.date_order, births)
    cells |= zip(dates, days, strict=True)
    for column in holding(Holds.SEX):
        cells[column] = _sexes(table, column, options)
    coded = {role.quantity: table.labels(at) for role, at in found.items() if role not in columns}
    labels = {role: words._replace(codes=_small(words.codes)) for role, words in coded.items()}
    values = {measure: cells[column] for measure, column in columns.items()}
    rows = np.arange(len(table.lines), dtype=np.int32)
    return Records(table, rows, labels, values, columns, cautions=cautions)


def _take_names(table: Table, column: int, named: Mapping[str, float]) -> np.ndarray:
    """The numbers that words stand for, and NaN elsewhere. Those cells are emptied."""
    cells = table.columns[column]
    if cells.dtype.kind == "f" or plain_floats(cells) is not None:
        return np.array(np.nan)
    labels = table.labels(column)
    words = sorted({squash(text) for text in labels.texts} & named.keys())
    if len([word for word in words if math.isinf(named[word])]) > 1:
        raise DataError(
            f"{table.name}, column {table.headers[column]!r} names {listing(words)}, and a "
            "valuation has one inflation index. Value the pensions linked to each index separately."
        )
    values = np.array([named.get(squash(text), np.nan) for text in labels.texts])[labels.codes]
    if words:
        table.columns[column] = np.where(np.isnan(values), np.array(cells, object), "")
    return values


def _sexes(table: Table, column: int, options: Options) -> np.ndarray:
    """None where a cell is empty."""
    words = table.labels(column)
    options = with_letters(options, table.headers[column], words.texts)

    def sex_of(text: str) -> str | None:
        is_empty = (text.lower() in MISSING or text in DASHES) and text not in options.sex_codes
        return None if is_empty else read_sex(text, options)

    return np.array(table.parsed(words, sex_of), object)[words.codes]


def by_role(column_of: Roles) -> dict[Measure, int]:
    """Columns that are all that plays their role, as `as_records` takes them."""
    return {Measure(role): column for role, column in column_of.items()}


def melted(records: Records, role: str) -> Records:
    """A record for each cell of a matrix of one quantity, whose headings are labels in `role`."""
    n_rows, across = len(records.rows), list(records.columns.values())
    labels = {
        name: words._replace(codes=np.tile(words.codes, len(across)))
        for name, words in records.labels.items()
    }
    headings = [records.table.headers[column] for column in across]
    labels[role] = Labels(_small(np.arange(len(across))).repeat(n_rows), headings)
    quantity, cells = next(iter(records.values)).quantity, list(records.values.values())
    values = {Measure(quantity): np.concatenate(cells)}
    rows = np.tile(_small(records.rows), len(across))
    return Records(records.table, rows, labels, values, across=across)


def _small(codes: np.ndarray) -> np.ndarray:
    return codes.astype(np.int16 if codes.max() < 2**15 else np.int32)


def convert(records: Records, form: Form, measure: Measure, unit: Unit) -> None:
    """Bring values in this unit to the standard one, or refuse them."""
    power = form.fields[measure.quantity].units.get(unit.kind)
    if power is None or (power and math.isnan(unit.size)):
        raise DataError(
            f"{records.place(measure)} is in {unit.words!r}, which jaxmort cannot read as a unit "
            f"of {measure.quantity}. {form.unit_advice}"
        )
    if power == 0 or unit.size == 1:
        return
    values = records.values[measure]
    converted = values * unit.size if power > 0 else values / unit.size
    if (unit.kind, unit.size) == (Kind.PER, 100):  # A cell that says so itself was divided before.
        columns = records.across or [records.columns[measure]]
        is_done = np.concatenate([says_percent(records.table, column) for column in columns])
        converted = np.where(is_done, values, converted)
        if (
            0
            < np.nanmax(np.abs(converted[~is_done]), initial=0)
            < form.fields[measure.quantity].least
        ):
            raise DataError(
                f"{records.place(measure)} says {unit.words!r}, but its values are so small that "
                f"they may be fractions. {form.unit_advice}"
            )
        if is_done[~np.isnan(values)].all():
            return
    _, earlier = records.units.get(measure, (unit, 1.0))
    records.values[measure], records.units[measure] = converted, (unit, earlier * unit.size**power)


def in_standard_units(records: Records, form: Form) -> Records:
    """The records, with each column of numbers converted from the unit in its heading."""
    for measure, column in records.columns.items():
        if form.fields[measure.quantity].holds in (Holds.NUMBER, Holds.MONEY, Holds.SIZE):
            for unit in units_suggested(records.table.headers[column]):
                convert(records, form, measure, unit)
    return records


def account_for_columns(records: Records, form: Form, ledger: Ledger) -> None:
    """Record what each column was read as, and name every other that holds anything."""
    table, across = records.table, records.across
    ledger.cautions += records.cautions
    meanings = {
        labels.column: role.replace("_", " ").rstrip(" 0123456789")
        for role, labels in records.labels.items()
    }
    for measure in records.values:
        words = [form.fields[measure.quantity].words or measure.quantity, measure.sex]
        if measure in records.units:
            words.append(f"times {records.units[measure][1]:g}")
        meaning = meanings[records.columns.get(measure)] = ", ".join(filter(None, words))
        if across:
            first, last = table.headers[across[0]], table.headers[across[-1]]
            ledger.read(table.name, f"{first} to {last}", meaning)
    for column, heading in enumerate(table.headers):
        name = heading or f"column {column + 1}"
        if column in meanings:
            ledger.read(table.name, name, meanings[column])
        elif column not in across and any(any(piece.texts) for piece in table.pieces(column)):
            ledger.pass_over(table.name, name)
