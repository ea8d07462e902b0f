"""Recognise a header row, and the role of each of its columns."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from jaxmort.data.labels import HEADINGS, SEX_OF_WORD, heading_key, is_age, is_year, parse_year
from jaxmort.data.readers.options import Options

HEADER_SEARCH_ROWS = 60
_LONGEST_HEADING = 80
_MOST_LABEL_COLUMNS = 11
_YEAR_HEADING = re.compile(r"\s*[xX]?[12]\d{3}")

# The position of the column that plays each role, as {"year": 0, "age": 1}.
Roles: TypeAlias = dict[str, int]


def roles(headers: Sequence[str], mapped: Mapping[str, str]) -> Roles:
    """The position of the column for each role: the user's choice, or else a usual heading."""
    keys = [heading_key(header) for header in headers]
    column_of = {
        role: keys.index(heading_key(header))
        for role, header in mapped.items()
        if heading_key(header) in keys
    }
    for role, words in HEADINGS.items():
        candidates = [keys.index(word) for word in words if word in keys]
        unclaimed = [column for column in candidates if column not in column_of.values()]
        if role not in column_of and unclaimed:
            column_of[role] = unclaimed[0]
    return column_of


def year_columns(headers: Sequence[str]) -> list[int]:
    """The columns that are headed by a year or a period."""
    return [column for column, header in enumerate(headers) if _YEAR_HEADING.match(header)]


def sex_columns(headers: Sequence[str]) -> dict[str, int]:
    """The column that is headed by each sex."""
    keys = map(heading_key, headers)
    return {SEX_OF_WORD[key]: column for column, key in enumerate(keys) if key in SEX_OF_WORD}


def is_header(cells: Sequence[str], options: Options) -> bool:
    """Whether a row names the columns of a table by age or year."""
    if len(cells) < 2 or any(len(cell) > _LONGEST_HEADING for cell in cells):
        return False
    column_of = roles(cells, options.columns)
    if "year" in column_of and len(cells) > 2:
        return len(column_of) > 1 or len([cell for cell in cells if _is_age_or_sex(cell)]) > 1
    years = [column for column in year_columns(cells) if is_year(cells[column])]
    if "age" in column_of:
        return len(column_of) > 1 or len(years) > 1
    return _ends_in_run_of_years(cells, years)


def _is_age_or_sex(cell: str) -> bool:
    return is_age(cell) or heading_key(cell) in ("female", "male", "total")


def _ends_in_run_of_years(cells: Sequence[str], years: list[int]) -> bool:
    """Whether a few labels are followed by years alone, closer together than counts would be."""
    filled = [column for column, cell in enumerate(cells) if cell]
    if len(years) < 2 or years != filled[-len(years) :]:
        return False
    if len(filled) - len(years) > _MOST_LABEL_COLUMNS:
        return False
    steps = np.diff([parse_year(cells[column]).first for column in years])
    return bool(np.median(np.abs(steps)) <= 10)
