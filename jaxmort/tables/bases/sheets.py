"""Tables of q or of improvement in a CSV or a workbook: tidy, by year, by cohort, or by name."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import SEX_OF_WORD, heading_key, parse_age, parse_sex, squash
from jaxmort.data.readers.cells import Table
from jaxmort.data.readers.numbers import read_signed
from jaxmort.data.readers.plain import Source, read_plain
from jaxmort.tables.bases.found_cells import SELECT_TABLE, FoundCells, without_sex

_LABELS = {
    "age": "age ages x agex attainedage exactage",
    "year": "year calendaryear",
    "cohort": "cohort birthyear yearofbirth born",
    "sex": "sex gender",
    "population": "population country table",
}
_LABEL_OF = {word: role for role, words in _LABELS.items() for word in words.split()}
_Q = ("q", "qx", "1qx", "qxt", "probabilityofdeath", "deathprobability")
_IMPROVEMENT = ("improvement", "improvementrate", "scale")
_NEITHER = re.compile(
    r"\b(n?[mlpdeta]x|[mlpde]\(x\)|mu|force|deaths|exposures?|expectancy|lives|central|rate)(?!\w)",
    re.I,
)
_SELECT = re.compile(r"^(dur(ation)?\b|select|ult(imate)?\b|issue age|q\[)", re.I)
_SCALED = re.compile(r"%|000(?!\d)|per ?(cent|mille)|\u2030", re.I)


class _ValueColumn(NamedTuple):
    """What a column's heading says of its values. `name` is a part of the population's."""

    position: int
    name: str = ""
    sex: str | None = None
    year: int | None = None
    born: int | None = None
    is_scale: bool | None = None


def _is_header(cells: list[str]) -> bool:
    keys = [heading_key(cell) for cell in cells if cell]
    has_ages = any(_LABEL_OF.get(key) == "age" or key == "issueage" for key in keys)
    return has_ages and len(keys) > 1


def read_sheet_cells(
    source: Source, decimal: str | None, encoding: str | None
) -> Iterator[FoundCells]:
    """Each series in each of the file's tables."""
    tables = read_plain(source, _is_header, "an age column", encoding)
    stem, sex = without_sex(Path(source.name).stem)
    for table in tables:
        sheet = re.search(r", sheet '(.*)'$", table.name)
        of_sheet, sex_of_sheet = without_sex(sheet[1] if sheet else "")
        population = of_sheet if len(tables) > 1 and of_sheet else stem or "table"
        implied_sex = sex_of_sheet or without_sex(table.title)[1] or sex
        yield from _series_in(table, population, implied_sex, decimal)


def _series_in(
    table: Table, population: str, sex: str | None, decimal: str | None
) -> Iterator[FoundCells]:
    labels = _label_columns(table)
    columns = _value_columns(table, set(labels.values()))
    timed = [role for role in ("year", "cohort") if role in labels][:1]
    positions = [*(labels[role] for role in timed), *(column.position for column in columns)]
    numbers = read_signed(table, positions, decimal)
    age = _parsed(table, labels["age"], _single_age).astype(float)
    year = numbers[0] + age * (timed == ["cohort"]) if timed else np.full(len(age), np.nan)
    names = _parsed(table, labels["population"], str) if "population" in labels else ""
    if len(distinct := set(names)) > len({squash(normalize("NFKC", name)) for name in distinct}):
        raise DataError(
            f"{table.name} spells one population in two ways: {listing(sorted(distinct))}."
        )
    sexes = _parsed(table, labels["sex"], parse_sex) if "sex" in labels else sex or ""
    pieces = []
    for column, value in zip(columns, numbers[len(timed) :], strict=True):
        cells = {"name": names, "column": column.name, "sex": column.sex or sexes, "age": age}
        when = column.year or (year if column.born is None else column.born + age)
        pieces.append(pd.DataFrame({**cells, "year": when, "value": value}))
    filled = pd.concat(pieces).dropna(subset="value")
    if filled.empty:
        raise DataError(f"{table.name} has no values.")
    for (name, of_column, own_sex), rows in filled.groupby(["name", "column", "sex"]):
        full_name = f"{name} {of_column}".strip() or population
        yield FoundCells(
            f"{table.name}, {full_name} {own_sex}".strip(),
            full_name,
            own_sex or None,
            age=rows["age"].to_numpy(),
            year=None if rows["year"].isna().all() else rows["year"].to_numpy(float),
            value=rows["value"].to_numpy(),
            is_scale=columns[0].is_scale,
        )


def _label_columns(table: Table) -> dict[str, int]:
    others = [heading for heading in table.headers if heading_key(heading) not in _LABEL_OF]
    durations = sum(re.fullmatch(r"\d{1,2}\+?", heading) is not None for heading in others)
    if durations > 1 or (len(others) > 1 and any(map(_SELECT.search, others))):
        raise DataError(f"{table.name} {SELECT_TABLE}")
    labels: dict[str, int] = {}
    for position, heading in enumerate(table.headers):
        role = _LABEL_OF.get(heading_key(heading))
        if role is not None and labels.setdefault(role, position) != position:
            raise DataError(f"{table.name} has two {role} columns. Give each table its own sheet.")
    if "age" not in labels:
        raise DataError(f"{table.name} has no age column.")
    return labels


def _value_columns(table: Table, labels: set[int]) -> list[_ValueColumn]:
    """Beside a column that is named q, as in a life table, only those of years count too."""
    columns = [
        _value_column(position, heading)
        for position, heading in enumerate(table.headers)
        if position not in labels and heading and table.has_numbers(position)
    ]
    if any(column.is_scale is not None for column in columns):
        columns = [one for one in columns if one.is_scale is not None or one.year or one.born]
    if not columns or len({column.is_scale for column in columns} - {None}) > 1:
        raise DataError(f"{table.name} must have columns of q, or of improvement, and not both.")
    headings = [table.headers[one.position] for one in columns if not (one.year or one.born)]
    others = [heading for heading in headings if _NEITHER.search(heading.replace("_", " "))]
    if others and all(column.is_scale is None for column in columns):
        raise DataError(
            f"{table.name}: {listing(map(repr, others))} may not be what is needed. Name a "
            "column q or improvement; for deaths or central rates, use jm.basis(jm.read(path))."
        )
    if scaled := [text for text in headings if _SCALED.search(re.sub(r"\b2000\b", "", text))]:
        raise DataError(f"{table.name}: {scaled[0]!r} is scaled. Give plain fractions, as 0.015.")
    return columns


def _value_column(position: int, heading: str) -> _ValueColumn:
    name, sex = without_sex(heading)
    if squash(heading) in ("f", "m", "total"):
        name, sex = "", SEX_OF_WORD[squash(heading)]
    if dated := re.fullmatch(r"(born |cohort )?[xq]?_?([12]\d{3})\+?", name, re.I):
        year = int(dated[2])
        return _ValueColumn(position, "", sex, *((None, year) if dated[1] else (year, None)))
    if squash(name) in (*_Q, *_IMPROVEMENT):
        return _ValueColumn(position, "", sex, is_scale=squash(name) in _IMPROVEMENT)
    return _ValueColumn(position, name, sex)


def _parsed(table: Table, column: int, parse: Callable[[str], int | str]) -> np.ndarray:
    """Each row's age, sex or name."""
    labels, parsed = table.labels(column), []
    for code, text in enumerate(labels.texts):
        try:
            parsed.append(parse(text))
        except DataError as error:
            raise DataError(f"{table.place(labels.first_with(code), column)}: {error}") from None
    return np.array(parsed, object)[labels.codes]


def _single_age(label: str) -> int:
    """A scale's first row may be headed as "up to 20"."""
    first, last, _ = parse_age(label.lstrip("\u2264").removeprefix("<="))
    if last not in (None, first):
        raise DataError(f"{label!r} is a group of ages, and a basis needs single ones.")
    return first
