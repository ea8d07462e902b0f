"""Tables of q or of improvement: tidy, by year, by cohort, or by name."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from jaxmort.data import vocabulary
from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import SEX_OF_WORD, heading_key, parse_age, sex_in, squash, without_sex
from jaxmort.reading.cells import WrongKind
from jaxmort.reading.files import File
from jaxmort.reading.formats.xtbml import UNSTATED
from jaxmort.reading.layouts.blocks import fill_down, label_blocks, year_in
from jaxmort.reading.layouts.layout import Layout
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.forms import (
    Field,
    Form,
    Holds,
    Roles,
    check_mapping,
    find_columns,
    needed_columns,
)
from jaxmort.reading.meanings.records import (
    Measure,
    Records,
    as_records,
    by_role,
    in_standard_units,
)
from jaxmort.reading.meanings.sexes import read_sex, with_letters, with_sexes_named
from jaxmort.reading.meanings.units import Kind
from jaxmort.reading.options import Options
from jaxmort.reading.select_layouts import (
    LATER_AGE,
    SelectColumn,
    is_by_selection,
    is_select,
    select_columns,
)
from jaxmort.reading.steps import check_headings_were_found, read_records

_Q = ("q", "qx", "1qx", "qxt", "probabilityofdeath", "deathprobability", *vocabulary.Q.split())
_AT_SELECTION = "issueage ageatissue selectage ageatselection entryage"
_IMPROVEMENT = ("improvement", "improvementrate", "scale")
_NEITHER = re.compile(
    r"\b(n?[mlpdeta]x|[mlpde]\(x\)|mu|force|deaths|exposures?|expectancy|lives|central|rate)(?!\w)",
    re.I,
)


def _is_header(cells: Sequence[str], options: Options) -> bool:
    cells = with_sexes_named(cells, options)
    keys = [heading_key(cell) for cell in cells if cell]
    has_age = "age" in find_columns(cells, BASIS.fields, options.columns)
    return len(keys) > 1 and has_age


BASIS = Form(
    {
        "age": Field(
            Holds.LABEL,
            f"{_AT_SELECTION} age ages x agex attainedage exactage {vocabulary.AGE}",
        ),
        "duration": Field(Holds.LABEL, "duration"),
        "sex": Field(Holds.LABEL, vocabulary.SEX),
        "population": Field(Holds.LABEL, "population country table"),
        "year": Field(Holds.NUMBER, f"year calendaryear {vocabulary.YEAR}"),
        "cohort": Field(Holds.NUMBER, "cohort birthyear yearofbirth born"),
        # The heading of a column of values is a name, which may well mention months or days.
        "value": Field(Holds.NUMBER, units={Kind.TIME: 0}, words="q or improvement"),
    },
    Layout(
        "an age column",
        "Name it so, or map it with columns=.",
        _is_header,
        allows_notes=True,
        has_blocks_across=True,
    ),
    "Give plain fractions that are not scaled, as 0.015.",
    needed=(("age",),),
)


# A user may map a column of values too: that of all rows, or that of one sex.
_VALUE_ROLES = ("q", "improvement", "female", "male", "total")
# The measure of a column of select rates is named by this, its duration and its shift in age.
_SELECT_NAME = "select"
ROLES = (*(role for role in BASIS.fields if role != "value"), *_VALUE_ROLES)


class FoundCells(NamedTuple):
    """An age, perhaps a year, and a value for each cell. None is what the file does not say.

    `duration` is the whole years since selection, and NaN for an ultimate rate.
    """

    place: str
    population: str
    sex: str | None
    age: np.ndarray
    year: np.ndarray | None
    value: np.ndarray
    is_scale: bool | None = None
    duration: np.ndarray | None = None


class _ValueColumn(NamedTuple):
    """What a column's heading says of its values. `name` is a part of the population's."""

    name: str = ""
    sex: str | None = None
    year: int | None = None
    born: int | None = None
    is_scale: bool | None = None


def read_cells(file: File, options: Options, ledger: Ledger) -> Iterator[FoundCells]:
    """Each series in each of the file's tables."""
    found = read_records(file, BASIS, _basis_in, options, ledger)
    check_headings_were_found(options, ledger)
    stem, sex = without_sex(Path(file.name).stem)
    for records in found:
        of_sheet, sex_of_sheet = without_sex(records.table.sheet or "")
        population = (
            of_sheet
            if len({one.table.sheet for one in found}) > 1 and of_sheet
            else stem or "table"
        )
        implied_sex = (
            sex_in(records.table.caption or "")
            or sex_of_sheet
            or without_sex(records.table.title)[1]
            or sex
        )
        is_xtbml = records.table.row_word == "cell"  # It names its own tables, and their sexes.
        yield from _series_in(records, population, None if is_xtbml else implied_sex, options)


def _basis_in(table: Table, options: Options, ledger: Ledger) -> list[Records]:
    table.headers = with_sexes_named(table.headers, options)
    mapped = {role: text for role, text in options.columns.items() if role not in _VALUE_ROLES}
    chosen = {role: text for role, text in options.columns.items() if role in _VALUE_ROLES}
    named = find_columns(table.headers, BASIS.fields, mapped).values()
    others = [heading for column, heading in enumerate(table.headers) if column not in named]
    if not chosen and (select := _select_columns(table, mapped)):
        roles = {
            Measure("value", name=f"{_SELECT_NAME} {one.duration} {one.older}"): at
            for at, one in select.items()
        }
        labels = by_role(needed_columns(table, BASIS, mapped))
        return [in_standard_units(as_records(table, BASIS, labels | roles, options), BASIS)]
    for role in find_columns(others, BASIS.fields, {}).keys() - mapped.keys():
        raise DataError(f"{table.name} has two {role} columns. Choose one with columns=.")
    _add_outer_labels(table, needed_columns(table, BASIS, mapped))
    column_of = needed_columns(table, BASIS, mapped)
    is_by_entry = heading_key(table.headers[column_of["age"]]) in _AT_SELECTION.split()
    if is_by_entry and "age" not in mapped and "duration" not in column_of:
        raise DataError(
            f"{table.name} is a table by age at selection. To read one of its columns, name "
            "both that column and the column of its attained ages with columns=."
        )
    named = dict(column_of).values()
    if "year" in column_of:
        column_of.pop("cohort", None)
    check_mapping(table.name, table.headers, chosen)
    role_at = {at: role for role, at in find_columns(table.headers, {}, chosen).items()}
    if chosen and not role_at:
        raise WrongKind(f"{table.name} has no column {listing(map(repr, chosen.values()))}.")
    # A mapped column is named for its role, and any other for its place.
    values = {
        Measure("value", name=role_at.get(at, str(at))): at
        for at in role_at or _value_columns(table, set(named), ledger)
    }
    records = as_records(table, BASIS, by_role(column_of) | values, options)
    return [in_standard_units(records, BASIS)]


def _select_columns(table: Table, mapped: Mapping[str, str]) -> dict[int, SelectColumn]:
    """Empty, unless the table has a column for each duration."""
    column_of = find_columns(table.headers, BASIS.fields, mapped)
    others = {
        at: text for at, text in enumerate(table.headers) if text and at not in column_of.values()
    }
    values = {at: text for at, text in others.items() if not LATER_AGE.fullmatch(text)}
    if "age" not in column_of or not is_select(values):
        return {}
    age_heading = table.headers[column_of["age"]]
    return select_columns(table.name, age_heading, values, len(values) < len(others))


def _durations(records: Records, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The attained age and the duration in each row of a tidy table, which may count from 1."""

    def years(label: str) -> float:
        if label.isdecimal():
            return int(label)
        if re.fullmatch(r"|ult(imate)?\.?|\d+\+", label, re.I):
            return np.nan
        raise DataError(f'{label[:40]!r} is no duration. Write whole years, or "ultimate".')

    if "duration" not in records.labels:
        return age, np.full(len(age), np.nan)
    duration = np.array(records.parsed("duration", years))[records.labels["duration"].codes]
    if np.isnan(duration).all():
        return age, duration
    duration -= np.nanmin(duration) == 1
    heading = records.table.headers[records.labels["age"].column or 0]
    if is_by_selection(records.table.name, heading):
        age = age + np.nan_to_num(duration, nan=np.nanmax(duration) + 1)
    return age, duration


def _add_outer_labels(table: Table, column_of: Roles) -> None:
    """Columns for the sexes and the years that captions give."""
    key, said = column_of["age"], list(map(_value_column, table.headers))
    fill_down(table, key, [column for column in column_of.values() if column < key])
    present = {
        *column_of,
        *("sex" for one in said if one.sex),
        *("year" for one in said if one.year),
    }
    label_blocks(table, key, present)
    if "year" not in present and (year := year_in(table.caption or "")):
        table.add_label("year", year)


def _series_in(
    records: Records, population: str, sex: str | None, options: Options
) -> Iterator[FoundCells]:
    def of_each_row(role: str, parse: Callable[[str], int | str]) -> np.ndarray:
        return np.array(records.parsed(role, parse), object)[records.labels[role].codes]

    table, age = records.table, of_each_row("age", _single_age).astype(float)
    age, duration = _durations(records, age)
    year = records.values.get(Measure("year"), records.values.get(Measure("cohort"), np.nan) + age)
    names = of_each_row("population", str) if "population" in records.labels else ""
    if len(distinct := set(names)) > len({squash(normalize("NFKC", name)) for name in distinct}):
        raise DataError(
            f"{table.name} spells one population in two ways: {listing(sorted(distinct))}."
        )
    sexes: np.ndarray | str = sex or ""
    if (words := records.labels.get("sex")) and words.column is not None:
        options = with_letters(options, table.headers[words.column], words.texts)
        sexes = of_each_row("sex", partial(read_sex, options=options))
    pieces, kinds = [], []
    for measure, position in records.columns.items():
        if measure.quantity == "value":
            is_mapped = measure.name in _VALUE_ROLES
            column = _value_column(measure.name if is_mapped else table.headers[position])
            since, older = duration, 0
            if measure.name.startswith(_SELECT_NAME):
                _, years, later = measure.name.split()
                column, since, older = (
                    _ValueColumn(is_scale=False),
                    np.array(float(years)),
                    int(later),
                )
            cells = {"name": names, "column": column.name, "sex": column.sex or sexes}
            cells |= {"age": age + older, "duration": since}
            when = column.year or (year if column.born is None else column.born + age)
            pieces.append(pd.DataFrame({**cells, "year": when, "value": records.values[measure]}))
            kinds.append(column.is_scale)
    filled = pd.concat(pieces).dropna(subset="value")
    if filled.empty:
        raise DataError(f"{table.name} has no values.")
    for (name, of_column, of_sex), rows in filled.groupby(["name", "column", "sex"]):
        full_name = f"{name} {of_column}".strip() or population
        yield FoundCells(
            f"{table.name}, {full_name} {of_sex}".strip(),
            full_name,
            of_sex or None,
            age=rows["age"].to_numpy(),
            year=None if rows["year"].isna().all() else rows["year"].to_numpy(float),
            value=rows["value"].to_numpy(),
            is_scale=kinds[0],
            duration=rows["duration"].to_numpy(float) if rows["duration"].notna().any() else None,
        )


def _value_columns(table: Table, labels: set[int], ledger: Ledger) -> list[int]:
    """Beside a column that is named q, as in a life table, only those of years count too."""
    headed = [at for at, heading in enumerate(table.headers) if heading and at not in labels]
    said = {at: _value_column(table.headers[at]) for at in headed if table.has_numbers(at)}
    kinds = {column.is_scale for column in said.values()} - {None}
    if not said or len(kinds) > 1:
        raise DataError(
            f"{table.name} must have columns of q, or of improvement, and not both. "
            "Choose with columns=."
        )
    dated = [at for at, column in said.items() if column.year or column.born]
    if kinds:
        used = [at for at, column in said.items() if column.is_scale is not None or at in dated]
        for at in said.keys() - used:
            if table.headers[at].lower().startswith("q"):
                ledger.cautions.append(
                    f"{table.name}: column {table.headers[at]!r} is not used. If it should be, "
                    "choose it with columns=."
                )
        if len({said[at] for at in used}) < len(used):
            raise DataError(
                f"{table.name} has several columns {table.headers[used[-1]]!r}. Say which sex each "
                f"is for with columns=, as {{'male': 'column {used[0] + 1}', 'female': 'column "
                f"{used[-1] + 1}'}}."
            )
        return used
    headings = [table.headers[at] for at in said if at not in dated]
    others = [heading for heading in headings if _NEITHER.search(heading.replace("_", " "))]
    if others:
        raise DataError(
            f"{table.name}: {listing(map(repr, others))} may be neither q nor a rate of "
            "improvement. Name a column q or improvement, or map it with columns=; for deaths or "
            "central rates, use jm.basis(jm.read(path))."
        )
    return list(said)


def _value_column(heading: str) -> _ValueColumn:
    name, sex = without_sex(heading)
    if squash(heading) in SEX_OF_WORD.keys() - {
        "t",
        "b",
        "w",
        "k",
        "all",
        "combined",
        "persons",
        "people",
    }:
        name, sex = "", SEX_OF_WORD[squash(heading)]
    if lettered := re.fullmatch(r"qx?([mf])", squash(heading)):
        name, sex = "q", SEX_OF_WORD[lettered[1]]
    if re.search(r"[(\[]q\(?x\)?[)\]]", name):
        name = "q"
    if dated := re.fullmatch(r"(born |cohort )?[xq]?_?([12]\d{3})\+?", name, re.I):
        year = int(dated[2])
        return _ValueColumn("", sex, *((None, year) if dated[1] else (year, None)))
    if squash(name) in (*_Q, *_IMPROVEMENT):
        return _ValueColumn("", sex, is_scale=squash(name) in _IMPROVEMENT)
    return _ValueColumn("" if heading == UNSTATED else name, sex)


def _single_age(label: str) -> int:
    """A scale's first row may be headed as "up to 20"."""
    first, last, _ = parse_age(label.lstrip("\u2264").removeprefix("<="))
    if last not in (None, first):
        raise DataError(f"{label!r} is a group of ages, and a basis needs single ones.")
    return first
