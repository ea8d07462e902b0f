"""Dates as spreadsheets spell them."""

import re
from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.reading.layouts.table import Labels, Table
from jaxmort.reading.meanings.numbers import MISSING

_MONTHS = "january february march april may june july august september october november december"
_TIME_OF_DAY = re.compile(r"[ t]\d{1,2}:\d{2}(:\d{2}(\.\d+)?)? ?([ap]m)?(z|[+-]\d{2}:?\d{2})?$")
_ISO = "Write it as 1960-05-31."


class _Spelling(NamedTuple):
    """A date's parts. Unless it is `certain`, the day and the month may be the other way round."""

    year: int
    month: int
    day: int
    certain: bool = True
    dotted: bool = False


def read_dates(table: Table, columns: Sequence[int], order: str | None) -> list[np.ndarray]:
    """These columns as days, NaT where empty. One order of day and month must serve them all."""
    spelled = [(labels, table.parsed(labels, _spelling)) for labels in map(table.labels, columns)]
    day_first = order == "dmy" if order else _is_day_first(table, spelled)
    to_day = partial(_day, day_first=day_first)
    return [
        np.array(table.parsed(texts, to_day), "datetime64[D]")[texts.codes] for texts, _ in spelled
    ]


def _spelling(label: str) -> _Spelling | None:
    if label.lower() in MISSING:
        return None
    text = _TIME_OF_DAY.sub("", label.lower())
    if re.fullmatch(r"(18|19|20|21)\d{6}", text, re.ASCII):
        return _Spelling(int(text[:4]), int(text[4:6]), int(text[6:]))
    words = re.findall(r"[0-9]+|[^\W0-9_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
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
    if len(numbers[-1]) != 4:
        raise DataError(f"{label[:40]!r} is ambiguous, as its year has no century. {_ISO}")
    day, *month, year = map(int, numbers)
    return _Spelling(year, (named or month)[0], day, bool(named), "." in text)


def _month_number(word: str) -> int:
    """0 if it is no month."""
    months = enumerate(_MONTHS.split(), 1)
    return next((number for number, name in months if name.startswith(word) and word[2:]), 0)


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


def _day(label: str, day_first: bool) -> date | None:
    if (spelling := _spelling(label)) is None:
        return None
    year, month, day, certain, _ = spelling
    try:
        return date(year, month, day) if certain or day_first else date(year, day, month)
    except ValueError:
        how = "" if certain else f" with the {'day' if day_first else 'month'} first"
        raise DataError(f"{label[:40]!r} is no date{how}. {_ISO}") from None
