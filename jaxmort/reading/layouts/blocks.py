"""Tables in blocks, whose sex or year is said once: above each block, or in its first row."""

import re
from collections.abc import Callable, Collection

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.labels import is_calendar_year, sex_in
from jaxmort.reading.layouts.table import Labels, Table

# The heading of the column that holds captions of any other kind, for the user to split by.
BLOCK = "block"
_LONGEST_CAPTION = 120
_PERIOD = re.compile(r"(?<![\d./-])[12]\d{3}(?: ?[-/\u2013] ?(?:[12]\d)?\d\d)?(?![\d/-]|\.\d)")


def year_in(text: str) -> str | None:
    """The one year or period that a caption names."""
    years = set(filter(is_calendar_year, _PERIOD.findall(text)))
    return years.pop() if len(years) == 1 else None


def label_blocks(table: Table, key: int, present: Collection[str]) -> None:
    """Add columns of sex and year from the captions, unless those roles are `present`.

    A block starts where the labels in the column `key` start again. A caption holds until the next
    one of its kind.
    """
    if not table.captions:
        return
    codes = table.labels(key).codes
    above: dict[int, list[str]] = {}
    for line, cells in table.captions:
        row = int(table.lines.searchsorted(line))
        starts_block = row < len(codes) and (row == 0 or codes[row] in codes[:row])
        if starts_block and len(text := " ".join(cells)) <= _LONGEST_CAPTION:
            is_header = cells == list(filter(None, table.headers))[: len(cells)]
            above.setdefault(row, []).extend([] if is_header else [text])
    kinds: dict[str, Callable[[str], str | None]] = {"sex": sex_in, "year": year_in}
    for role, meaning in kinds.items():
        said = {row: found for row, texts in above.items() if (found := _last(texts, meaning))}
        if said and role not in present:
            first = said.get(0) or _last(table.title.splitlines(), meaning)
            if first is None:
                raise DataError(
                    f"{table.place(0)}: the later blocks each name their {role}, and this first "
                    "one does not. Add it in a row above."
                )
            _add(table, role, {0: first} | said)
    others = {
        row: found
        for row, texts in above.items()
        if (found := _last(texts, lambda text: None if sex_in(text) or year_in(text) else text))
    }
    if others.keys() - {0}:
        first = (table.title.strip(" ,;\t\n").splitlines() or ["first"])[-1]
        _add(table, BLOCK, {0: first} | others)


def _last(texts: list[str], meaning: Callable[[str], str | None]) -> str | None:
    return next(filter(None, map(meaning, reversed(texts))), None)


def _add(table: Table, heading: str, from_row: dict[int, str]) -> None:
    starts = sorted(from_row)
    codes = np.searchsorted(starts, np.arange(len(table.lines)), "right") - 1
    table.add_labels(heading, Labels(codes, [from_row[row] for row in starts]))
    table.is_rearranged = True


def fill_down(table: Table, key: int, columns: Collection[int]) -> None:
    """Carry a label down its block, in those columns that have labels only where blocks start."""
    for column in columns:
        labels = table.labels(column)
        if "" not in labels.texts:
            continue
        is_given = np.array(list(map(bool, labels.texts)))[labels.codes]
        keys = table.labels(key).codes
        starts = np.flatnonzero(is_given)
        if is_given[0] and len(starts) * 2 < len(keys) and (keys[starts] == keys[0]).all():
            latest = starts[is_given.cumsum() - 1]
            table.relabel(column, labels._replace(codes=labels.codes[latest]))
            table.is_rearranged = True
