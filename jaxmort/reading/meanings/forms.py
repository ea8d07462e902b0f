"""How a kind of file declares the columns that it needs, and how they are found by heading."""

import re
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import heading_key, squash
from jaxmort.reading.layouts.layout import Layout
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.meanings.units import Units

# The position of the column that plays each role, as {"year": 0, "age": 1}.
Roles: TypeAlias = dict[str, int]


class Holds(Enum):
    """What a column's cells are. Unlike a number, a size cannot be negative."""

    LABEL = auto()
    SEX = auto()
    DATE = auto()
    NUMBER = auto()
    MONEY = auto()
    SIZE = auto()


class Field(NamedTuple):
    """One role that a column can play. It is refused in any unit that is not among its `units`.

    `headings` are those that it goes by, best first, without case or punctuation. `words` describe
    it to the user, if the name of the role does not. If its greatest value is under `least`, a
    heading that says per cent is doubted. Dates that `are_births` may lie a century back.
    `named` has the words that may stand for a number.
    """

    holds: Holds
    headings: str = ""
    units: Units = MappingProxyType({})
    words: str = ""
    least: float = 0.0
    are_births: bool = False
    named: Mapping[str, float] = MappingProxyType({})


class Form(NamedTuple):
    """One kind of file. It needs one role of each group in `needed`.

    No warning quotes the cells of a `private` file, since warnings go into reports.
    """

    fields: Mapping[str, Field]
    layout: Layout
    unit_advice: str
    needed: tuple[tuple[str, ...], ...] = ()
    private: bool = False


def find_columns(
    headers: Sequence[str],
    fields: Mapping[str, Field],
    mapped: Mapping[str, str],
    keys: Sequence[str | None] | None = None,
) -> Roles:
    """The column for each role: the user's choice, or else the best of its usual headings.

    `keys` are the headings as fields spell them, with None for a column that is not to be taken.
    """
    column_of = {
        role: matches[0]
        for role, heading in mapped.items()
        if (matches := matching_columns(headers, heading))
    }
    free: dict[str | None, int] = {}
    for column, key in enumerate(map(heading_key, headers) if keys is None else keys):
        if column not in column_of.values():
            free.setdefault(key, column)
    for role, field in fields.items():
        candidates = [free[word] for word in field.headings.split() if word in free]
        if role not in column_of and candidates:
            column_of[role] = candidates[0]
    return column_of


def matching_columns(headers: Sequence[str], wanted: str) -> list[int]:
    """The columns with this heading: spelt exactly, or else as nearly as any is.

    One whose heading is blank or repeated goes by its place, as "column 3".
    """
    for spelling in (str.strip, squash, heading_key):
        matches = [
            column for column, header in enumerate(headers) if spelling(header) == spelling(wanted)
        ]
        if matches:
            return matches
    place = re.fullmatch(r"column (\d{1,4})", wanted)
    return [int(place[1]) - 1] if place and 0 < int(place[1]) <= len(headers) else []


def check_mapping(name: str, headers: Sequence[str], mapped: Mapping[str, str]) -> None:
    """Refuse a mapping that fits several columns."""
    for role, heading in mapped.items():
        if len(matches := matching_columns(headers, heading)) > 1:
            raise DataError(
                f"{name} has two columns for {role}: {heading!r} fits "
                f"{listing(repr(headers[column]) for column in matches)}. Spell it as the file "
                f"does, or give its place, as 'column {matches[0] + 1}'."
            )


def needed_columns(
    table: Table, form: Form, mapped: Mapping[str, str], keys: Sequence[str | None] | None = None
) -> Roles:
    """The column for each role, if none that is needed or mapped is absent or stands twice."""
    check_mapping(table.name, table.headers, mapped)
    keys = keys or list(map(heading_key, table.headers))
    column_of = find_columns(table.headers, form.fields, mapped, keys)
    for group in (*((role,) for role in mapped), *form.needed):
        if not any(role in column_of for role in group):
            wanted = " or ".join(mapped.get(role, role) for role in group)
            raise DataError(
                f"{table.name} has no column {wanted}; it has {listing(table.headers, 12)}. Rename "
                f"one, or map it: columns={{{group[0]!r}: ...}}."
            )
    for role, column in column_of.items():
        if role not in mapped and keys.count(keys[column]) > 1:
            heading = table.headers[column]
            raise DataError(
                f"{table.name} has two columns named {heading!r}. Keep one, or map it: "
                f"columns={{{role!r}: 'column {column + 1}'}}."
            )
    return column_of
