"""Lay any table out as records: a population, sex, year and age for each number."""

from dataclasses import dataclass

import numpy as np

from jaxmort.data.errors import DataError, listing, warn
from jaxmort.data.labels import SEX_OF_WORD, heading_key, parse_age, parse_year, squash
from jaxmort.data.readers.cells import (
    NotMortalityData,
    Options,
    Table,
    parses,
    roles,
    year_columns,
)
from jaxmort.data.readers.names import Hints
from jaxmort.data.readers.numbers import is_numeric, read_numbers

QUANTITIES = ("deaths", "exposure", "count", "rate", "weight")
_NO_RATES = {"e0": "life expectancies", "births": "births", "lexis": "Lexis triangles"}
_TOTALS = {"total", "totals", "all", "allages", "tot", "sum"}
_UNKNOWN_AGES = {"unk", "unknown", "notstated", "ns"}


@dataclass
class Labels:
    """A code for each record, and the text of each code."""

    codes: np.ndarray
    texts: list[str]
    column: int | None = None


@dataclass
class Records:
    """`rows` is each record's row in the table. Values are keyed by (quantity, sex or None)."""

    table: Table
    rows: np.ndarray
    labels: dict[str, Labels]
    values: dict[tuple[str, str | None], np.ndarray]


def lay_out(table: Table, hints: Hints, options: Options) -> Records:
    """Records from a tidy table, one with a column for each sex, or a wide matrix."""
    found = _find_roles(table, options)
    years = [] if "year" in found else year_columns(table.headers)
    if years and "age" not in found and years[0] > 0 and years[0] - 1 not in found.values():
        found["age"] = years[0] - 1
    ages = [at for at, header in enumerate(table.headers) if parses(parse_age, header)]
    if "age" not in found and not ("year" in found and len(ages) > 1):
        what = _NO_RATES.get(hints.quantity or "", "no column of ages")
        raise _no_source(table, f"it holds {what}")
    if hints.is_hmd and hints.quantity in _NO_RATES:
        raise _no_source(table, f"it holds {_NO_RATES[hints.quantity or '']}")
    if "age" not in found:
        return melt(table, found, "age", ages, _quantity(table, hints), options)
    if years:
        return melt(table, found, "year", years, _quantity(table, hints), options)
    if "year" not in found:
        raise _no_source(table, "it has no column of years")
    columns = _value_columns(table, found, hints)
    return as_records(table, found, columns, options)


def as_records(
    table: Table,
    found: dict[str, int],
    columns: dict[tuple[str, str | None], int],
    options: Options,
) -> Records:
    """Records from a table with a row for each."""
    _drop_non_data(table, found, list(columns.values()))
    values = read_numbers(table, list(columns.values()), options.decimal)
    labels = _labels(table, found, set(columns.values()))
    by_key = dict(zip(columns, values, strict=True))
    return Records(table, np.arange(len(table.lines)), labels, by_key)


def melt(
    table: Table, found: dict[str, int], role: str, across: list[int], what: str, options: Options
) -> Records:
    """Records from a matrix whose columns `across` are headed by years or ages."""
    _drop_non_data(table, found, across)
    values = np.concatenate(read_numbers(table, across, options.decimal))
    height = len(table.lines)
    labels = {
        name: Labels(np.tile(one.codes, len(across)), one.texts, one.column)
        for name, one in _labels(table, found, set(across)).items()
    }
    labels[role] = Labels(np.arange(len(across)).repeat(height), [table.headers[c] for c in across])
    return Records(table, np.tile(np.arange(height), len(across)), labels, {(what, None): values})


def _labels(table: Table, found: dict[str, int], values: set[int]) -> dict[str, Labels]:
    return {
        role: Labels(*table.labels(at), at)
        for role, at in found.items()
        if at not in values and role not in QUANTITIES
    }


def _no_source(table: Table, why: str) -> NotMortalityData:
    return NotMortalityData(
        f"{table.name} is no source of death rates: {why} (columns: {listing(table.headers, 8)}). "
        "Give deaths with exposures, rates or a life table; map other headings with columns=."
    )


def _quantity(table: Table, hints: Hints) -> str:
    if hints.quantity not in QUANTITIES:
        raise NotMortalityData(
            f"{table.name} does not say what its numbers are. Put deaths, exposure or mx in the "
            "name of the file or the sheet."
        )
    return hints.quantity or ""


def _find_roles(table: Table, options: Options) -> dict[str, int]:
    found = roles(table.headers, options.columns)
    keys = [heading_key(header) for header in table.headers]
    if "lx" in keys or ("qx" in keys and "rate" in found and "deaths" not in found):
        # In a life table, dx and ex are not deaths and exposures.
        for role, word in (("deaths", "dx"), ("exposure", "ex")):
            if role in found and keys[found[role]] == word and role not in options.columns:
                del found[role]
    at = found.get("population")
    if at is not None and keys[at] == "population" and "population" not in options.columns:
        texts = table.labels(at)[1]
        numeric = sum(map(is_numeric, texts[:50])) > len(texts[:50]) / 2
        if numeric and (
            len(texts) > len(table.lines) / 20 or not {"exposure", "rate"} & set(found)
        ):
            found = roles(table.headers, {"count": table.headers[at], **options.columns})
    for role, at in found.items():
        twins = [c for c, key in enumerate(keys) if key == keys[at] and c != at]
        if twins and role != "weight" and "lx" not in keys:
            raise DataError(f"{table.name} has two columns for {role}. Remove or rename one.")
    return found


def _value_columns(
    table: Table, found: dict[str, int], hints: Hints
) -> dict[tuple[str, str | None], int]:
    keys = [heading_key(header) for header in table.headers]
    sexes = {SEX_OF_WORD[key]: at for at, key in enumerate(keys) if key in SEX_OF_WORD}
    if (
        "sex" not in found
        and {"female", "male"} & set(sexes)
        and sexes != {"male": found.get("rate")}
    ):
        return {(_quantity(table, hints), sex): at for sex, at in sexes.items()}
    columns: dict[tuple[str, str | None], int] = {
        (role, None): found[role] for role in QUANTITIES if role in found
    }
    if not columns and "value" in keys:
        columns[_quantity(table, hints), None] = keys.index("value")
    if not set(columns) - {("weight", None)}:
        odd = "qx are probabilities, not central rates" if "qx" in keys else None
        raise _no_source(table, odd or "it has no column of deaths, exposures or rates")
    return columns


def _drop_non_data(table: Table, found: dict[str, int], values: list[int]) -> None:
    """Drop notes, repeated headers, and rows that total other rows."""
    odd = np.zeros(len(table.lines), bool)
    for role, parse in (("age", parse_age), ("year", parse_year)):
        if role in found:
            codes, texts = table.labels(found[role])
            odd |= np.array([not parses(parse, text) for text in texts])[codes]
    if table.headers[0] == "Notes":
        odd |= np.asarray(table.columns[0]) == "Total"
    if not odd.any():
        return
    keep, unknown = ~odd, 0
    cells = [table.labels(at) for at in range(len(table.headers))]
    for row in np.flatnonzero(odd):
        text = [texts[codes[row]] for codes, texts in cells]
        age = squash(text[found["age"]]) if "age" in found else None
        unknown += age in _UNKNOWN_AGES
        summed = age in _TOTALS | _UNKNOWN_AGES or squash(text[0]) in _TOTALS
        keep[row] = not summed and any(is_numeric(text[at]) for at in values)
    if unknown:
        warn(f"{table.name}: {unknown} rows of unknown age were left out.")
    if not keep.any():
        raise NotMortalityData(f"{table.name} has no rows with an age and a year.")
    table.keep(keep)
