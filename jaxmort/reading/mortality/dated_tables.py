"""Tables by date, week, month or quarter, as tables by year."""

import re
from collections import Counter
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data import vocabulary
from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import TOTALS, heading_key, squash
from jaxmort.reading.layouts.table import Labels, Table, as_column
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.dates import plain_date
from jaxmort.reading.meanings.forms import Roles, matching_columns
from jaxmort.reading.meanings.numbers import read_numbers
from jaxmort.reading.mortality.column_roles import dates_among, is_weekly_by_age, roles
from jaxmort.reading.mortality.file_names import Hints
from jaxmort.reading.options import Options

_IN_A_YEAR = {"week": 52, "month": 12, "quarter": 4}
_PART_OF_HEADING = {
    word: part
    for part, words in zip(
        _IN_A_YEAR, (vocabulary.WEEK, vocabulary.MONTH, vocabulary.QUARTER), strict=True
    )
    for word in words.split()
}
_YEAR_AND_PART = re.compile(r"([12]\d{3})[ -]?([wmq]|-)(\d\d?)", re.I)
_PART_OF_LETTER = {"w": "week", "m": "month", "-": "month", "q": "quarter"}
_DATE_HEADINGS = ("date", "referencedate", "stichtag", "datum", "dato", "fecha")
_BASIS_OF_DAY = {(1, 1): "january", (12, 31): "december", (6, 30): "", (7, 1): ""}


def by_year(table: Table, hints: Hints, options: Options, ledger: Ledger) -> tuple[Table, Hints]:
    """The table with plain years, and a column of its own for any weeks, months or quarters."""
    if is_weekly_by_age(table.headers):
        return _from_weekly_rates(table, options, ledger), hints
    days: list[date | None] = []
    if across := dates_among(table.headers):
        days = [plain_date(table.headers[at]) for at in across]
        years = {at: str(day.year) for at, day in zip(across, days, strict=True) if day}
        table.headers = [years.get(at, heading) for at, heading in enumerate(table.headers)]
    elif (column := _year_column(table, options)) is not None:
        labels = table.labels(column)
        days = _split_years(table, column, labels)
    if not (of_year := {(day.month, day.day) for day in days if day}):
        return table, hints
    if len(of_year) > 1:
        raise DataError(
            f"{table.name} has dates on {len(of_year)} different days of the year. Give one day of "
            "each year, or columns of years and of weeks or months."
        )
    return table, replace(hints, basis=_BASIS_OF_DAY.get(of_year.pop(), hints.basis))


def _year_column(table: Table, options: Options) -> int | None:
    """That of years, or else one of dates or of weeks that may have the year in it."""
    column_of = roles(table.headers, options.columns)
    if "year" in column_of:
        return column_of["year"]
    keys = list(map(heading_key, table.headers))
    wanted = (*_DATE_HEADINGS, "yearweek", "yearmonth", *_PART_OF_HEADING)
    return next((keys.index(key) for key in wanted if key in keys), None)


def _split_years(table: Table, column: int, labels: Labels) -> list[date | None]:
    """Leave only the year in a column of dates or of labels such as 2020-W07. Returns any dates."""
    if not any(len(text) > 5 for text in labels.texts[:20]):
        return []
    days, parts = (
        list(map(plain_date, labels.texts)),
        [*map(_YEAR_AND_PART.fullmatch, labels.texts)],
    )
    found = [match for match in parts if match]
    letters = {match[2].lower() for match in found}
    # 2010-12 is a period, unless other labels share its year.
    is_period = letters == {"-"} and max(Counter(match[1] for match in found).values()) == 1
    part: Labels | None = None
    if len(letters) == 1 and not is_period:
        years = [
            match[1] if match else text for match, text in zip(parts, labels.texts, strict=True)
        ]
        part = labels._replace(texts=[str(int(match[3])) if match else "" for match in parts])
    elif any(days):
        years = [
            str(day.year) if day else text for day, text in zip(days, labels.texts, strict=True)
        ]
    else:
        return []
    table.relabel(column, labels._replace(texts=years))
    if heading_key(table.headers[column]) in (
        *_DATE_HEADINGS,
        "yearweek",
        "yearmonth",
        *_PART_OF_HEADING,
    ):
        table.headers = [*table.headers[:column], "year", *table.headers[column + 1 :]]
    if part is not None:
        table.add_labels(_PART_OF_LETTER[letters.pop()], part)
    return days


def _from_weekly_rates(table: Table, options: Options, ledger: Ledger) -> Table:
    """Each age group has a column of deaths and one of rates, which give its exposure."""
    at = {heading: column for column, heading in enumerate(table.headers)}
    groups = [heading[1:] for heading in at if re.fullmatch(r"D\d+(_\d+|p)", heading)]
    groups = [group for group in groups if f"R{group}" in at]
    measured = [at[letter + group] for letter in "DR" for group in groups]
    deaths, rates = np.split(np.array(read_numbers(table, measured, options.decimal)), 2)
    labelled = [at[name] for name in ("CountryCode", "Year", "Week", "Sex") if name in at]
    rows = np.tile(np.arange(len(table.lines)), len(groups))
    headers, columns = [table.headers[column] for column in labelled], []
    for labels in map(table.labels, labelled):
        columns.append(as_column(labels._replace(codes=labels.codes[rows])))
    names = [group.replace("_", "-").replace("p", "+") for group in groups]
    ages = as_column(Labels(np.arange(len(groups)).repeat(len(table.lines)), names))
    # A week without deaths has the exposure of the other weeks of its year.
    weekly = pd.Series(deaths.ravel() / np.where(rates > 0, rates, np.nan).ravel())
    same_year = [cells for name, cells in zip(headers, columns, strict=True) if name != "Week"]
    usual = weekly.groupby([*same_year, ages], observed=True).transform("mean")
    for column, heading in enumerate(table.headers):
        if column not in (*measured, *labelled):
            ledger.pass_over(table.name, heading)
    return Table(
        table.name,
        [*headers, "age", "deaths", "exposure"],
        [*columns, ages, deaths.ravel(), weekly.fillna(usual).to_numpy()],
        table.lines[rows],
        is_rearranged=True,
    )


class PartsOfYears(NamedTuple):
    """The column of weeks, months or quarters, and how many each row's year has."""

    column: int
    n_in_year: np.ndarray


def keep_whole_years(
    table: Table, labels: Roles, options: Options, ledger: Ledger
) -> PartsOfYears | None:
    """Leave out, by name, each year that lacks a week, a month or a quarter, if it has such."""
    split = [at for name in options.split_by for at in matching_columns(table.headers, name)]
    found = [
        (_PART_OF_HEADING[key], column)
        for column, key in enumerate(map(heading_key, table.headers))
        if key in _PART_OF_HEADING and column not in (*split, *labels.values())
        if len(table.labels(column).texts) > 1
    ]
    if not found or "year" not in labels:
        return None
    part, column = max(found, key=lambda pair: _IN_A_YEAR[pair[0]])
    parts, years = table.labels(column), table.labels(labels["year"])
    is_total = np.array([squash(text) in TOTALS for text in parts.texts])[parts.codes]
    counts = np.array([_is_needed(text, part) for text in parts.texts])[parts.codes] & ~is_total
    series = [table.labels(labels[role]).codes for role in ("population", "sex") if role in labels]
    by_year = pd.Series(np.where(counts, parts.codes, np.nan)).groupby([*series, years.codes])
    is_whole = by_year.transform("nunique").to_numpy() >= _IN_A_YEAR[part]
    short = listing(sorted({years.texts[code] for code in np.unique(years.codes[~is_whole])}))
    if not is_whole.any():
        raise DataError(
            f"{table.name} is by {part}, and has no year with all its {part}s (incomplete: "
            f"{short}). Give at least one whole year."
        )
    ledger.cautions.append(
        f"{table.name}: {part}s were summed to whole years."
        + (f" Incomplete years were left out: {short}." if short else "")
    )
    ledger.leave_out_rows(table.name, table.row_word, table.lines[~is_whole], "incomplete years")
    ledger.leave_out_rows(table.name, table.row_word, table.lines[is_whole & is_total], "totals")
    kept = is_whole & ~is_total
    in_year = pd.Series(parts.codes[kept]).groupby(
        [codes[kept] for codes in (*series, years.codes)]
    )
    table.keep(kept)
    return PartsOfYears(column, in_year.transform("nunique").to_numpy())


def _is_needed(label: str, part: str) -> bool:
    """A 53rd week, or one that is unknown, is summed with the others but completes no year."""
    digits = re.sub(r"\D", "", label)[-2:]
    return (
        0 < int(digits) <= _IN_A_YEAR[part]
        if digits
        else not label.lower().startswith(("unk", "not")) and bool(label)
    )
