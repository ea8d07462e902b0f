"""Which columns of a table hold which numbers. A life table is recognised as a whole first."""

from collections.abc import Mapping

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.labels import is_age, parse_age
from jaxmort.data.series import SEXES
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.meanings.forms import Roles
from jaxmort.reading.meanings.numbers import read_numbers
from jaxmort.reading.mortality.column_roles import roles
from jaxmort.reading.mortality.fields import LIFE_TABLE_COLUMNS, QUANTITIES
from jaxmort.reading.mortality.notation import Heading, parse_heading
from jaxmort.reading.options import Options


def candidates(table: Table, column_of: Roles) -> dict[str | None, Roles]:
    """The columns that may hold each quantity, for all rows and for each sex that has its own."""
    plain = _quantities_among(column_of)
    free = ["" if column in column_of.values() else h for column, h in enumerate(table.headers)]
    by_sex = {sex: _quantities_among(roles(free, {}, sex)) for sex in SEXES}
    if "sex" in column_of or not (by_sex["female"] or by_sex["male"]):
        # "Total deaths" then says nothing of sex.
        return {None: by_sex["total"] | plain}
    by_sex["total"] = {role: at for role, at in by_sex["total"].items() if role not in plain}
    found: dict[str | None, Roles] = {None: plain}
    found.update(by_sex.items())
    return found


def _quantities_among(column_of: Roles) -> Roles:
    return {role: column for role, column in column_of.items() if role in QUANTITIES}


def settle_symbols(
    table: Table, column_of: Roles, sex: str | None, age_column: int, options: Options
) -> Roles:
    """In a life table dx is not deaths, ex is not exposure, Lx is not lx and Mx need not be mx."""
    mapped = {column for role, column in column_of.items() if role in options.columns}
    headings = [parse_heading(header) for header in table.headers]
    guessed = {role: headings[column] for role, column in column_of.items() if column not in mapped}
    symbols: dict[str, int] = {}
    for column, heading in enumerate(headings):
        if heading.symbol and heading.sex == sex and column not in mapped:
            symbols.setdefault(heading.symbol, column)

    has_survivors = "lx" in column_of
    if "lx" in guessed and guessed["lx"].symbol:
        del column_of["lx"]
        column_of |= _survivor_columns(table, symbols, options)
    if has_survivors or "qx" in column_of:
        for role, name in _table_columns(table, column_of, guessed, has_survivors, options):
            column = column_of.pop(role)
            # Beside lx, Dx is a commutation column, and Ex is no life expectancy.
            if name[0] in symbols or "l" not in symbols or not guessed[role].symbol:
                column_of[name] = symbols.get(name[0], column)
    if "rate" in guessed:
        is_capital = guessed["rate"].symbol == "M"
        keys = {heading.key for heading in headings}
        may_commute = is_capital and (column_of.keys() & {"qx", "lx"} or keys & {"nx", "cx"})
        if is_capital and "m" in symbols:
            column_of["rate"] = symbols["m"]
        elif may_commute and not _rises(table, column_of["rate"], age_column, options):
            del column_of["rate"]
            if "deaths" in column_of and "deaths" in guessed and guessed["deaths"].symbol == "D":
                del column_of["deaths"]
        elif guessed["rate"].is_any_rate and _is_q(table, column_of, options):
            column_of.setdefault("qx", column_of.pop("rate"))

    has_counts = "deaths" in column_of and ("exposure" in column_of or "count" in column_of)
    chosen = {role for role, column in column_of.items() if column in mapped}
    if chosen & {"qx", "px", "lx"}:
        kept = chosen | set(LIFE_TABLE_COLUMNS)
    elif has_counts or "rate" in column_of:
        kept = column_of.keys() - set(LIFE_TABLE_COLUMNS)
    else:
        return column_of
    return {role: column for role, column in column_of.items() if role in kept}


def _table_columns(
    table: Table,
    column_of: Roles,
    guessed: Mapping[str, Heading],
    has_survivors: bool,
    options: Options,
) -> list[tuple[str, str]]:
    """Which of the supposed deaths and exposures are the life table's, and their names there."""
    deaths, exposure = (guessed.get(role, Heading("")) for role in ("deaths", "exposure"))
    is_ex = exposure.symbol in ("e", "E")
    are_own_deaths = "lx" in column_of and deaths.key and _fall_by(table, column_of, options)
    if is_ex and not are_own_deaths and _are_counts(table, column_of, options):
        return []
    found = [("exposure", "ex")] if is_ex else []
    if are_own_deaths or (deaths.symbol and (has_survivors or is_ex)):
        found.append(("deaths", "dx"))
    if are_own_deaths and exposure.key and not is_ex:
        found.append(("exposure", "Lx"))
    return found


def _fall_by(table: Table, column_of: Roles, options: Options) -> bool:
    """Whether the survivors fall from row to row by just the deaths."""
    alive, deaths = read_numbers(table, [column_of["lx"], column_of["deaths"]], options.decimal)
    falls = -np.diff(alive)
    is_close = np.abs(falls - deaths[:-1]) <= 1.5e-5 * np.nanmax(alive, initial=0)
    return bool(is_close[falls > 0].sum() > 0.9 * (falls > 0).sum())


def _is_q(table: Table, column_of: Roles, options: Options) -> bool:
    """Whether a life table's "rate" is its q, as actuaries use the word. High rates tell."""
    name = next((name for name in ("qx", "lx") if name in column_of), None)
    if name is None:
        return False
    rates, given = read_numbers(table, [column_of["rate"], column_of[name]], options.decimal)
    with np.errstate(all="ignore"):
        q = given if name == "qx" else np.append(-np.diff(given) / given[:-1], np.nan)
        # Either may be per 1,000, so they are compared without their powers of ten.
        apart = np.log10(rates / q)[q > 0.1 * np.nanmax(q, initial=0)]
    apart = apart[np.isfinite(apart)]
    return bool(len(apart) and np.median(np.abs(apart - apart.round())) < 0.002)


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
    if not {"deaths", "qx"} <= column_of.keys():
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
