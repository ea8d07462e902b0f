"""Recognise the header of a table of mortality, and the role of each of its columns."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxmort.data.labels import (
    SEX_OF_WORD,
    heading_key,
    is_age,
    is_year,
    parse_age,
    parse_year,
)
from jaxmort.reading.cells import is_numeric
from jaxmort.reading.layouts.header_row import is_eurostat_corner
from jaxmort.reading.layouts.layout import Layout
from jaxmort.reading.meanings.dates import plain_date
from jaxmort.reading.meanings.forms import Form, Roles, find_columns
from jaxmort.reading.meanings.sexes import with_sexes_named
from jaxmort.reading.mortality.fields import FIELDS, QUANTITIES
from jaxmort.reading.mortality.notation import parse_heading
from jaxmort.reading.options import Options

_LONGEST_HEADING = 80
_MOST_LABEL_COLUMNS = 11
_YEAR_HEADING = re.compile(r"\s*[xX]?[12]\d{3}")


def roles(headers: Sequence[str], mapped: Mapping[str, str], sex: str | None = None) -> Roles:
    """The position of the column for each role: the user's choice, or else a usual heading.

    With `sex`, only the headings that name that sex are looked at.
    """
    headings = [parse_heading(header) for header in headers]
    keys = [None if said.sex != sex or said.is_derived else said.key for said in headings]
    if sex:
        keys = ["pop" if key == "population" else key for key in keys]
    return find_columns(headers, FIELDS, mapped, keys)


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
    sexes = ((SEX_OF_WORD.get(key), column) for column, key in enumerate(keys) if key != "k")
    return {sex: column for sex, column in sexes if sex}


def is_header(cells: Sequence[str], options: Options) -> bool:
    """Whether a row names the columns of a table by age or year."""
    if cells and is_eurostat_corner(cells[0]):
        return len(cells) > 1 and is_year(cells[1])
    if len(cells) < 2 or any(len(cell) > _LONGEST_HEADING for cell in cells):
        return False
    cells = with_sexes_named(cells, options)
    column_of = roles(cells, options.columns)
    others = (parse_heading(cell) for cell in cells)
    n_named = len(column_of) + sum(
        bool(heading.sex or (heading.unit and heading.role)) for heading in others
    )
    if ends_in_run_of_years(cells) or ends_in_run_of_ages(cells):
        return True
    if is_weekly_by_age(cells) or len(dates_among(cells)) > 1:
        return not any(map(is_numeric, cells))
    if "age" not in column_of and not cells[0] and any(map(_is_symbol, cells)):
        return True  # The ages have no heading.
    if "year" in column_of and len(cells) > 2:
        return n_named > 1 or len([cell for cell in cells if _is_age_or_sex(cell)]) > 1
    years = [column for column in year_columns(cells) if is_year(cells[column])]
    by_sex = sex_columns(cells).keys() - {"total"}
    return "age" in column_of and (n_named > 1 or len(years) > 1 or bool(by_sex))


def _is_symbol(cell: str) -> bool:
    return parse_heading(cell).role in ("qx", "lx", "rate") and bool(parse_heading(cell).symbol)


def is_weekly_by_age(cells: Sequence[str]) -> bool:
    """Whether these are the headings of the HMD's Short-term Mortality Fluctuations."""
    return {"Year", "Week", "D0_14", "R0_14"} <= set(cells)


def dates_among(cells: Sequence[str]) -> list[int]:
    """The columns that are headed by a whole date, if they are the last."""
    dated = [at for at, cell in enumerate(cells) if len(cell) > 7 and plain_date(cell)]
    return dated if dated and dated[0] and _ends_in(cells, dated) else []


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


def _is_joined_header(lower: Sequence[str], joined: Sequence[str]) -> bool:
    """Whether one row has the sexes and the other the quantities, under a single age heading."""
    if any(parse_heading(cell).role == "age" and lower.count(cell) > 1 for cell in lower):
        return False
    sexes = {heading.sex for heading in map(parse_heading, joined) if heading.role in QUANTITIES}
    return len(sexes - {None}) > 1


MORTALITY = Form(
    FIELDS,
    Layout(
        "age and year columns",
        'Name the columns year, age, deaths and exposure, or map them: columns={"age": "X"}.',
        is_header,
        allows_notes=True,
        has_blocks_across=True,
        is_joined_header=_is_joined_header,
        repeating_column=lambda headers, options: roles(headers, options.columns).get("age"),
    ),
    "Give deaths as a number, exposure in years, and rates per person and year.",
)
