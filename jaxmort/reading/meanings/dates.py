"""Dates as spreadsheets spell them."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.vocabulary import MONTHS
from jaxmort.reading.layouts.table import Labels, Table
from jaxmort.reading.meanings.numbers import DASHES, MISSING

_TIME_OF_DAY = re.compile(r"[ t]\d{1,2}:\d{2}(:\d{2}(\.\d+)?)? ?([ap]m)?(z|[+-]\d{2}:?\d{2})?$")
_ISO_DAY = re.compile(r"[12]\d{3}-\d\d-\d\d( 00:00:00)?", re.ASCII)
_ISO = "Write it as 1960-05-31."
# Spreadsheets count days from here. A smaller number than this may be a year, or an age.
_DAY_ZERO, _FIRST_SERIAL, _LAST_SERIAL = date(1899, 12, 30), 2200, 80_000
_LONGEST_LIFE = 110


class _Spelling(NamedTuple):
    """A date's parts. Unless it is `certain`, the day and the month may be the other way round."""

    year: int
    month: int
    day: int
    certain: bool = True
    dotted: bool = False
    is_serial: bool = False


def read_dates(
    table: Table, columns: Sequence[int], order: str | None, births: Collection[int] = ()
) -> tuple[list[np.ndarray], list[str]]:
    """These columns as days, NaT where empty, and warnings of what had to be assumed.

    One order of day and month must serve them all. `births` are the columns of birth dates.
    """
    plain = {column: _iso_days(table.labels(column)) for column in columns}
    spelled = [
        (labels, [] if plain[column] is not None else table.parsed(labels, _spelling))
        for column, labels in zip(columns, map(table.labels, columns), strict=True)
    ]
    day_first = order == "dmy" if order else _is_day_first(table, spelled)
    days, cautions = [], []
    for column, (labels, spellings) in zip(columns, spelled, strict=True):
        to_day = partial(_day, day_first=day_first, is_birth=column in births)
        if (distinct := plain[column]) is None:
            distinct = np.array(table.parsed(labels, to_day), "datetime64[D]")
        days.append(distinct[labels.codes])
        for spelling in spellings:
            if spelling and (spelling.is_serial or spelling.year < 100):
                how = "a spreadsheet's days from 1900" if spelling.is_serial else "no century"
                # No warning quotes a date, since warnings go into reports.
                known = distinct[~np.isnat(distinct)].astype("datetime64[Y]")
                cautions.append(
                    f"{table.name}, column {table.headers[column]!r} has {how}, and was read as "
                    f"dates from {known.min()} to {known.max()}."
                )
                break
    return days, cautions


def _iso_days(labels: Labels) -> np.ndarray | None:
    """The quick way, where every cell is empty or a real day that is written as 1960-05-31."""
    if all(map(_ISO_DAY.fullmatch, filter(None, labels.texts))):
        with suppress(ValueError):
            return np.array([text[:10] for text in labels.texts], "datetime64[D]")
    return None


def plain_date(label: str) -> date | None:
    """The day, if the text is a whole date that can be read in one way only."""
    try:
        spelling = _spelling(label)
        if spelling is None or spelling.is_serial or spelling.year < 100:
            return None
        if not (spelling.certain or spelling.dotted) and 12 >= spelling.day != spelling.month <= 12:
            return None
        return _day(label, spelling.month <= 12, is_birth=False)
    except DataError:
        return None


def _spelling(label: str) -> _Spelling | None:
    if label.lower() in MISSING or label in DASHES:
        return None
    text = _TIME_OF_DAY.sub("", label.lower())
    if re.fullmatch(r"(18|19|20|21)\d{6}", text, re.ASCII):
        return _Spelling(int(text[:4]), int(text[4:6]), int(text[6:]))
    if re.fullmatch(r"\d{4,5}([.,]\d+)?", text, re.ASCII):
        days = int(re.split("[.,]", text)[0])
        if _FIRST_SERIAL <= days <= _LAST_SERIAL:
            day_meant = _DAY_ZERO + timedelta(days)
            return _Spelling(day_meant.year, day_meant.month, day_meant.day, is_serial=True)
    words = re.findall(r"[0-9]+|[^\W0-9_]+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\bde\b", "", text))
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    named = [_month_number(word) for word in words if word not in numbers]
    if len(words) == 1 and numbers:
        raise DataError(
            f"{label[:40]!r} is a number, and no date; format the column as dates. {_ISO}"
        )
    if len(words) != 3 or len(named) > 1 or 0 in named or max(map(len, numbers)) > 4:
        raise DataError(f"{label[:40]!r} is not a date. {_ISO}")
    if len(numbers[0]) == 4:
        year, *month, day = map(int, numbers)
        return _Spelling(year, (named or month)[0], day)
    if len(numbers[-1]) not in (2, 4) or numbers[-1][:-2] == "00":
        raise DataError(f"{label[:40]!r} is not a date. {_ISO}")
    day, *month, year = map(int, numbers)
    return _Spelling(year, (named or month)[0], day, bool(named), "." in text)


def _month_number(word: str) -> int:
    """0 if it is no month, or could be either of two."""
    numbers = [
        number
        for number, names in enumerate(MONTHS, 1)
        if word[2:] and any(name.startswith(word) for name in names)
    ]
    return numbers[0] if len(numbers) == 1 else 0


def _with_century(year: int, label: str, is_birth: bool) -> int:
    """The last year that ends in these two digits, if nobody alive was born a century before it."""
    this_year = date.today().year
    latest = this_year - (this_year - year) % 100
    if is_birth and this_year - (latest - 100) <= _LONGEST_LIFE:
        raise DataError(
            f"{label[:40]!r} is ambiguous, as its year has no century: it may be {latest - 100} or "
            f"{latest}. {_ISO}"
        )
    # A date of exit may lie a few years ahead.
    return latest + 100 if not is_birth and latest + 100 <= this_year + 5 else latest


def _is_day_first(table: Table, spelled: list[tuple[Labels, list[_Spelling | None]]]) -> bool:
    """A number over 12 tells. Failing that, dates with points have the day first."""
    unsure = [
        (labels, code, spelling)
        for labels, spellings in spelled
        for code, spelling in enumerate(spellings)
        if spelling is not None and not spelling.certain and spelling.day != spelling.month
    ]
    for _, _, spelling in unsure:
        if (spelling.day > 12) != (spelling.month > 12):
            return spelling.day > 12
    for labels, code, spelling in unsure:
        if not spelling.dotted and spelling.day <= 12:
            raise DataError(
                f"{table.place_of(labels, code)}: {labels.texts[code]!r} is ambiguous: the day or "
                'the month may come first. Pass date_order="dmy" or "mdy".'
            )
    return True


def _day(label: str, day_first: bool, is_birth: bool) -> date | None:
    if (spelling := _spelling(label)) is None:
        return None
    year, month, day, certain, *_ = spelling
    year = year if year >= 100 else _with_century(year, label, is_birth)
    try:
        return date(year, month, day) if certain or day_first else date(year, day, month)
    except ValueError:
        how = "" if certain else f" with the {'day' if day_first else 'month'} first"
        raise DataError(f"{label[:40]!r} is no date{how}. {_ISO}") from None
