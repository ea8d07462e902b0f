"""Select-and-ultimate tables in a sheet: which duration and which age each column is for."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError

_SELECT = re.compile(r"^(dur(ation)?s?\b|select|ult(imate)?\b|q_?\{?\[)", re.I)
_AT_SELECTION = re.compile(r"issue|select|entry|\[x\]|row", re.I)
_BRACKETS = re.compile(r"q_?[({]?\[x(?P<back>-\d+)?\](?:\+(?P<duration>\d+))?[)}]?", re.I)
_NUMBERED = re.compile(
    r"(?:q|dur(?:ation)?s?|select|year)?_?(?P<duration>\d{1,2})(?P<on>\+)?", re.I
)
_ULTIMATE = re.compile(r"(?:q_?)?ult(?:imate)?\.?|q_?[({]?x(?:\+(?P<later>\d+))?[)}]?", re.I)
LATER_AGE = re.compile(r"x ?\+ ?\d+|attained.*|ultimate.?age", re.I)


class SelectColumn(NamedTuple):
    """Whole years since selection, NaN for ultimate rates; and the years past the row's age."""

    duration: float
    older: int


def is_select(headings: Mapping[int, str]) -> bool:
    """Whether these columns of values are by duration."""
    durations = sum(re.fullmatch(r"\d{1,2}\+?", text) is not None for text in headings.values())
    return durations > 1 or (len(headings) > 1 and any(map(_SELECT.search, headings.values())))


def is_by_selection(name: str, age_heading: str) -> bool:
    """Whether the rows go by the age at selection, and not by the age that has been reached."""
    if "attained" in age_heading.lower():
        return False
    if _AT_SELECTION.search(age_heading):
        return True
    raise DataError(
        f"{name} is a select-and-ultimate table, and {age_heading!r} may be the age at selection "
        'or the age reached. Head that column "issue age" or "attained age". To read its ultimate '
        "rates alone, name their column and that of their attained ages with columns=."
    )


def select_columns(
    name: str, age_heading: str, headings: Mapping[int, str], has_later_age: bool
) -> dict[int, SelectColumn]:
    """Durations may count from 0 or from 1. Later ages beside them mean rows by selection."""
    bare = {at: text.replace(" ", "") for at, text in headings.items()}
    durations, ultimate = {}, {}
    for at, text in bare.items():
        if (found := _BRACKETS.fullmatch(text) or _NUMBERED.fullmatch(text)) and text[-1] != "+":
            durations[at] = int(found["duration"] or 0)
        elif found or _ULTIMATE.fullmatch(text):
            ultimate[at] = text
        elif text.lower() == "select":
            durations[at] = 0
        else:
            raise DataError(
                f"{name} is a select-and-ultimate table, and the heading {headings[at]!r} is no "
                'duration. Name its columns by duration, as 1, 2 and "ultimate".'
            )
    counted = sorted(durations.values())
    if len(ultimate) != 1 or counted not in (list(range(n, n + len(counted))) for n in (0, 1)):
        raise DataError(
            f"{name} is a select-and-ultimate table. It needs a column for each duration from the "
            'first, and one headed "ultimate".'
        )
    notation = [found for text in bare.values() if (found := _BRACKETS.fullmatch(text))]
    if notation and (len(notation) > 1 or "+" in "".join(ultimate.values())):
        by_selection = not any(found["back"] for found in notation)
    elif re.fullmatch(r"durations\d+\+", "".join(ultimate.values()), re.I):  # As the CMI's are.
        by_selection = bool(_AT_SELECTION.search(age_heading))
    else:
        by_selection = has_later_age or is_by_selection(name, age_heading)
    columns = {at: duration - counted[0] for at, duration in durations.items()}
    return {
        **{at: SelectColumn(years, years * by_selection) for at, years in columns.items()},
        **dict.fromkeys(ultimate, SelectColumn(np.nan, len(counted) * by_selection)),
    }
