"""Which columns of a table hold which numbers. A life table is recognised as a whole first."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.labels import is_age, parse_age
from jaxmort.data.readers.cells import Table
from jaxmort.data.readers.headers import Roles, roles
from jaxmort.data.readers.headings import QUANTITIES, parse_heading
from jaxmort.data.readers.numbers import read_numbers
from jaxmort.data.readers.options import Options
from jaxmort.data.series import SEXES

COUNTS = ("deaths", "exposure", "initial_exposure", "count", "january_count")
LIFE_TABLE_COLUMNS = ("qx", "px", "lx", "dx", "Lx", "ex")


class Measure(NamedTuple):
    """What a column of numbers holds. `sex` is None unless the column is for one sex."""

    quantity: str
    sex: str | None = None


def candidates(table: Table, column_of: Roles) -> dict[str | None, Roles]:
    """The columns that may hold each quantity, for all rows and for each sex that has its own."""
    labels = {role: column for role, column in column_of.items() if role not in QUANTITIES}
    plain = {role: column for role, column in column_of.items() if role in QUANTITIES}
    free = ["" if column in column_of.values() else h for column, h in enumerate(table.headers)]
    by_sex = {sex: roles(free, {}, sex) for sex in SEXES}
    by_sex = {sex: {r: c for r, c in own.items() if r in QUANTITIES} for sex, own in by_sex.items()}
    if "sex" in labels or not (by_sex["female"] or by_sex["male"]):
        # "Total deaths" then says nothing of sex.
        return {None: by_sex["total"] | plain}
    by_sex["total"] = {role: own for role, own in by_sex["total"].items() if role not in plain}
    found: dict[str | None, Roles] = {None: plain}
    found.update(by_sex.items())
    return found


def choose_measures(
    table: Table, found: Mapping[str | None, Roles], age_column: int, options: Options
) -> dict[Measure, int]:
    """The columns to read, of those that were found."""
    measures: dict[Measure, int] = {}
    for sex, column_of in found.items():
        settled = _settle_symbols(table, dict(column_of), sex, age_column, options)
        measures |= {Measure(quantity, sex): column for quantity, column in settled.items()}
    return measures


def _settle_symbols(
    table: Table, column_of: Roles, sex: str | None, age_column: int, options: Options
) -> Roles:
    """In a life table dx is not deaths, ex is not exposure, Lx is not lx and Mx need not be mx."""
    mapped = {column for role, column in column_of.items() if role in options.columns}
    symbols: dict[str, int] = {}
    for column, heading in enumerate(map(parse_heading, table.headers)):
        if heading.symbol and heading.sex == sex and column not in mapped:
            symbols.setdefault(heading.symbol, column)

    def guessed_from(role: str, letters: str) -> bool:
        is_guess = role in column_of and column_of[role] not in mapped
        return is_guess and parse_heading(table.headers[column_of[role]]).symbol in tuple(letters)

    is_life_table = "lx" in column_of
    if guessed_from("lx", "lL"):
        del column_of["lx"]
        column_of |= _survivor_columns(table, symbols, options)
    if not is_life_table and "qx" in column_of and guessed_from("exposure", "eE"):
        is_life_table = not _are_counts(table, column_of, options)
    if is_life_table:
        if guessed_from("deaths", "dD"):
            guessed = column_of.pop("deaths")
            # Beside dx or lx, Dx is a commutation column.
            if "d" in symbols or "l" not in symbols:
                column_of["dx"] = symbols.get("d", guessed)
        if guessed_from("exposure", "eE"):
            guessed = column_of.pop("exposure")
            if "e" in symbols or "l" not in symbols:
                column_of["ex"] = symbols.get("e", guessed)
    if guessed_from("rate", "M"):
        if "m" in symbols:
            column_of["rate"] = symbols["m"]
        elif column_of.keys() & {"qx", "lx"} and not _rises(
            table, column_of["rate"], age_column, options
        ):
            del column_of["rate"]

    has_counts = "deaths" in column_of and ("exposure" in column_of or "count" in column_of)
    if options.columns.keys() & {"qx", "px", "lx"} & column_of.keys():
        return {
            role: c for role, c in column_of.items() if c in mapped or role in LIFE_TABLE_COLUMNS
        }
    if has_counts or "rate" in column_of:
        return {
            role: column for role, column in column_of.items() if role not in LIFE_TABLE_COLUMNS
        }
    return column_of


def _survivor_columns(table: Table, symbols: Mapping[str, int], options: Options) -> Roles:
    """lx and Lx. A spreadsheet may have given lx a capital, but it still starts at the radix."""
    columns = {name: symbols[name[0]] for name in ("lx", "Lx") if name[0] in symbols}
    if set(columns) == {"Lx"}:
        (values,) = read_numbers(table, [columns["Lx"]], options.decimal)
        if np.nanmax(values, initial=0) in 10.0 ** np.arange(9):
            return {"lx": columns["Lx"]}
    return columns


def _are_counts(table: Table, column_of: Roles, options: Options) -> bool:
    """Whether dx over ex is near the table's q, as deaths over exposures would be."""
    if "deaths" not in column_of:
        return False
    columns = [column_of[role] for role in ("deaths", "exposure", "qx")]
    deaths, exposure, q = read_numbers(table, columns, options.decimal)
    unit = parse_heading(table.headers[column_of["qx"]]).unit
    expected = np.nansum(q * exposure) / (unit.size if unit else 1)
    return bool(expected / 8 <= np.nansum(deaths) <= expected * 3)


def _rises(table: Table, column: int, age_column: int, options: Options) -> bool:
    """Death rates rise with age, and the commutation column of the same name falls."""
    try:
        (values,) = read_numbers(table, [column], options.decimal)
    except DataError:
        return False
    labels = table.labels(age_column)
    ages = np.array([parse_age(text).first if is_age(text) else 0 for text in labels.texts])
    known = ~np.isnan(values)
    ages, values = ages[labels.codes][known], values[known]
    return len(values) > 1 and bool(np.dot(ages - ages.mean(), values) > 0)
