"""Make columns of the labels that stand outside a table's rows, or that have no heading."""

import re

import numpy as np

from jaxmort.data.labels import is_age, is_calendar_year, parse_age, sex_in, squash
from jaxmort.reading.layouts.blocks import fill_down, label_blocks, year_in
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.forms import Roles
from jaxmort.reading.meanings.sexes import with_sexes_named
from jaxmort.reading.mortality.column_roles import (
    ends_in_run_of_ages,
    roles,
    sex_columns,
    year_columns,
)
from jaxmort.reading.mortality.file_names import word_hints
from jaxmort.reading.mortality.notation import parse_heading
from jaxmort.reading.options import Options


def add_outer_labels(table: Table, options: Options, ledger: Ledger) -> None:
    """From a frame's index, the captions of blocks, and the name of a sheet."""
    table.headers = with_sexes_named(table.headers, options)
    # A matrix with no column of labels has its ages, or its years, in the index.
    is_matrix = len(year_columns(table.headers)) > 1 or ends_in_run_of_ages(table.headers)
    if is_matrix and not roles(table.headers, {}).keys() & {"age", "year", "population"}:
        table.headers = [""] * len(table.row_names) + table.headers
        table.columns = [*table.row_names, *table.columns]
    _name_unheaded(table, roles(table.headers, options.columns), is_matrix, ledger)
    column_of = roles(table.headers, options.columns)
    key = column_of.get("age", column_of.get("year", 0))
    labelled = [column_of[role] for role in ("population", "sex", "year") if role in column_of]
    fill_down(table, key, [column for column in labelled if column < key])
    present = {*column_of, *(["sex"] if _is_headed_by_sex(table.headers) else [])}
    label_blocks(table, key, present | ({"year"} if is_matrix else set()))
    present |= set(roles(table.headers, options.columns))

    caption = table.sheet if table.caption is None else table.caption
    caption = caption or word_hints(table.object_name or "").sex or ""
    words = re.findall(r"[^\W\d_]{3,}|^[fm]$", caption.lower().strip())
    sex = sex_in(caption) or next(filter(None, map(sex_in, set(words) - {"man"})), None)
    if sex and "sex" not in present:
        table.add_label("sex", sex)
    if table.sheet is not None:
        table.title = f"{table.sheet}\n{table.title}"
    year = table.sheet if is_calendar_year(table.sheet or "") else None
    year = year if is_matrix else year_in(table.caption or "") or year
    if year and "year" not in present:
        table.add_label("year", year)


def _is_headed_by_sex(headers: list[str]) -> bool:
    return "female" in sex_columns(headers) or any(
        squash(header) in ("male", "males") or parse_heading(header).sex in ("female", "male")
        for header in headers
    )


def _name_unheaded(table: Table, column_of: Roles, is_matrix: bool, ledger: Ledger) -> None:
    """Give the first columns, where their headings are blank, the names that their cells show."""
    n_blank = next((at for at, heading in enumerate(table.headers) if heading), 0)
    for column in reversed(range(n_blank - is_matrix)):
        if column in column_of.values():
            continue
        texts = [text for text in table.labels(column).texts if text]
        if not texts:
            continue
        if all(map(sex_in, texts)) and not _is_headed_by_sex(table.headers):
            role = "sex"
        elif all(map(is_calendar_year, texts)) and len(texts) * 2 < len(table.lines):
            role = "year"
        elif not is_matrix and _holds_ages(table, column, column_of):
            role = "age"
        else:
            continue
        if role in column_of:
            continue
        column_of[role] = column
        table.headers = [*table.headers[:column], role, *table.headers[column + 1 :]]
        if role == "age" and all(map(str.isdecimal, texts)):
            ledger.cautions.append(
                f"{table.name}: column {column + 1} has no heading, and was read as ages."
            )


def _holds_ages(table: Table, column: int, column_of: Roles) -> bool:
    """The numbers of rows are none: R's start at 1, and others run on from year to year."""
    labels = table.labels(column)
    ages = [parse_age(text).first for text in labels.texts if is_age(text)]
    if len(ages) < max(0.8 * len(labels.texts), 3) or (np.diff(ages) <= 0).mean() > 0.1:
        return False
    has_many_years = "year" in column_of and len(table.labels(column_of["year"]).texts) > 2
    return ages[0] != 1 and not (has_many_years and len(labels.texts) == len(table.lines))
