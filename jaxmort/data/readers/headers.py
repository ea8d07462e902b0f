"""Recognise a header row, and the role of each of its columns."""

import re
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import (
    SEX_OF_WORD,
    heading_key,
    is_age,
    is_year,
    parse_age,
    parse_year,
    squash,
)
from jaxmort.data.readers.headings import HEADINGS, QUANTITIES, parse_heading
from jaxmort.data.readers.numbers import is_numeric
from jaxmort.data.readers.options import Options
from jaxmort.data.readers.units import Kind

HEADER_SEARCH_ROWS = 60
_LONGEST_HEADING = 80
_MOST_LABEL_COLUMNS = 11
_YEAR_HEADING = re.compile(r"\s*[xX]?[12]\d{3}")

# The position of the column that plays each role, as {"year": 0, "age": 1}.
Roles: TypeAlias = dict[str, int]


def roles(headers: Sequence[str], mapped: Mapping[str, str], sex: str | None = None) -> Roles:
    """The position of the column for each role: the user's choice, or else a usual heading.

    With `sex`, only the headings that name that sex are looked at.
    """
    column_of = {
        role: matches[0]
        for role, heading in mapped.items()
        if (matches := matching_columns(headers, heading))
    }
    headings = [parse_heading(header) for header in headers]
    keys = [heading.key if heading.sex == sex else None for heading in headings]
    for column, heading in enumerate(headings):
        # Deaths per 1,000 are no deaths.
        is_share = heading.unit is not None and heading.unit.kind is Kind.PER
        is_log = heading.unit is not None and heading.unit.kind is Kind.LOG
        if is_log or (is_share and heading.role in ("deaths", "exposure", "count", "population")):
            keys[column] = None
        elif keys[column] == "population" and sex:
            keys[column] = "pop"
    for column in column_of.values():
        keys[column] = None
    for role, words in HEADINGS.items():
        candidates = [keys.index(word) for word in words if word in keys]
        if role not in column_of and candidates:
            column_of[role] = candidates[0]
    return column_of


def matching_columns(headers: Sequence[str], wanted: str) -> list[int]:
    """The columns with this heading: spelt exactly, or else as nearly as any is."""
    for spelling in (str.strip, squash, heading_key):
        matches = [
            column for column, own in enumerate(headers) if spelling(own) == spelling(wanted)
        ]
        if matches:
            return matches
    return []


def check_mapping(name: str, headers: Sequence[str], mapped: Mapping[str, str]) -> None:
    """Refuse a mapping that fits several columns."""
    for role, heading in mapped.items():
        if len(matches := matching_columns(headers, heading)) > 1:
            raise DataError(
                f"{name} has two columns for {role}: {heading!r} fits "
                f"{listing(repr(headers[column]) for column in matches)}. Spell it as the file "
                "does, or rename one."
            )


def year_columns(headers: Sequence[str]) -> list[int]:
    """The columns that are headed by a year or a period."""
    return [
        column
        for column, header in enumerate(headers)
        if _YEAR_HEADING.match(header) and not parse_heading(header).role
    ]


def sex_columns(headers: Sequence[str]) -> dict[str, int]:
    """The column that is headed by each sex."""
    keys = (parse_heading(header).key for header in headers)
    return {SEX_OF_WORD[key]: column for column, key in enumerate(keys) if key in SEX_OF_WORD}


def is_header(cells: Sequence[str], options: Options) -> bool:
    """Whether a row names the columns of a table by age or year."""
    if cells and is_eurostat_corner(cells[0]):
        return len(cells) > 1 and is_year(cells[1])
    if len(cells) < 2 or any(len(cell) > _LONGEST_HEADING for cell in cells):
        return False
    column_of = roles(cells, options.columns)
    others = (parse_heading(cell) for cell in cells)
    n_named = len(column_of) + sum(bool(own.sex or (own.unit and own.role)) for own in others)
    if ends_in_run_of_years(cells) or ends_in_run_of_ages(cells):
        return True
    if "year" in column_of and len(cells) > 2:
        return n_named > 1 or len([cell for cell in cells if _is_age_or_sex(cell)]) > 1
    years = [column for column in year_columns(cells) if is_year(cells[column])]
    by_sex = sex_columns(cells).keys() - {"total"}
    return "age" in column_of and (n_named > 1 or len(years) > 1 or bool(by_sex))


def is_eurostat_corner(cell: str) -> bool:
    """Whether this is the first cell of Eurostat's TSV, which lists all of a row's labels."""
    return re.fullmatch(r"(\w+,)+\w+\\time(_period)?", cell, re.IGNORECASE) is not None


def _is_age_or_sex(cell: str) -> bool:
    return is_age(cell) or heading_key(cell) in ("female", "male", "total")


def ends_in_run_of_years(cells: Sequence[str]) -> bool:
    """Whether a few labels are followed by years alone, closer together than counts would be."""
    years = [column for column in year_columns(cells) if is_year(cells[column])]
    if len(years) < 2 or not _ends_in(cells, years):
        return False
    steps = np.diff([parse_year(cells[column]).first for column in years])
    return bool(np.median(np.abs(steps)) <= 10)


def ends_in_run_of_ages(cells: Sequence[str]) -> bool:
    """Whether a few labels, none of them a number, are followed by rising ages alone."""
    ages = [column for column, cell in enumerate(cells) if is_age(cell)]
    if len(ages) < 3 or not _ends_in(cells, ages) or any(map(is_numeric, cells[: ages[0]])):
        return False
    steps = np.diff([parse_age(cells[column]).first for column in ages])
    return bool(steps.min() > 0 and np.median(steps) in (1, 4, 5, 10))


def _ends_in(cells: Sequence[str], columns: list[int]) -> bool:
    filled = [column for column, cell in enumerate(cells) if cell]
    return columns == filled[-len(columns) :] and len(filled) - len(columns) <= _MOST_LABEL_COLUMNS


class HeaderRow(NamedTuple):
    """A header, and the position of its last row."""

    position: int
    cells: list[str]


def two_row_header(rows: Sequence[Sequence[str]], position: int) -> HeaderRow | None:
    """This row and a neighbour as one header, if one has the sexes and the other quantities."""
    for lower in (position, position + 1):
        if 0 < lower < len(rows) and (cells := _stacked(rows[lower - 1], rows[lower])):
            return HeaderRow(lower, cells)
    return None


def _stacked(upper: Sequence[str], lower: Sequence[str]) -> list[str] | None:
    repeated = {cell for cell in lower if cell and lower.count(cell) > 1}
    if not repeated or "age" in {parse_heading(cell).role for cell in repeated}:
        return None
    # A label may stand anywhere over its block, so the nth label goes with the nth repeat.
    padded = [*upper, *[""] * (len(lower) - len(upper))]
    labels = [own for own, below in zip(padded, lower, strict=False) if own and below in repeated]
    header = []
    for column, (own, below) in enumerate(zip_longest(padded, lower, fillvalue="")):
        if below not in repeated:
            header.append(below or own)
            continue
        if lower.count(below) != len(labels):
            return None
        above = labels[lower[:column].count(below)]
        header.append(
            f"{below} ({above})" if squash(above) in SEX_OF_WORD else f"{above} ({below})"
        )
    headings = [parse_heading(cell) for cell in header]
    sexes = {heading.sex for heading in headings if heading.role in QUANTITIES}
    return header if len(sexes - {None}) > 1 else None
