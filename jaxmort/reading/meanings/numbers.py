"""Numbers as files spell them: missing marks, decimal commas and thousands separators."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.reading.cells import (
    NUMBER_STYLES,
    SPACERS,
    Column,
    StoredNumber,
    StoredPercent,
    is_numeric,
)
from jaxmort.reading.formats.regular_text import plain_floats
from jaxmort.reading.layouts.table import Labels, Table

MISSING = {
    *("", ".", "..", "...", ":", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"),
    *(
        "not applicable",
        "not available",
        "suppressed",
        "missing",
        "\u2026",
        "n.a.",
        "n.v.t.",
        "nvt",
        "k.a.",
    ),
}
# Among counts a dash may mean none, or unknown, so only elsewhere is it an empty cell.
DASHES = ("-", "--", "\u2013", "\u2014")
_ADVICE = "Correct it, or leave the cell empty if it is unknown."
_UNPLAIN = {mark: re.compile(f"[^0-9{mark};]") for mark in ".,"}


_STRIP = {
    ".": str.maketrans("", "", "," + SPACERS),
    ",": str.maketrans(",", ".", "." + SPACERS),
}


def read_numbers(
    table: Table, columns: Sequence[int], decimal: str | None, *, signed: bool = False
) -> list[np.ndarray]:
    """These columns as floats, NaN where missing. One decimal mark must serve them all.

    A cell such as 2.5% is 0.025. Unless they are `signed`, they must be finite and not negative.
    """
    bare, percentages = replace(table, columns=list(table.columns)), {}
    # Counts may run to millions of rows, so only their first is searched for the sign.
    if signed or any(str(table.columns[at][0]).rstrip().endswith("%") for at in columns):
        percentages = {column: in_percent(table, column) for column in columns}
    for column, is_percent in percentages.items():
        if is_percent.any():
            bare.columns[column] = cells = np.array(table.columns[column], object)
            cells[is_percent] = [text.rstrip("% ") for text in cells[is_percent]]
    for column in columns if signed else ():
        bare.columns[column] = _without_dashes(bare, column)
    numbers = _as_floats(bare, columns, decimal)
    for position, column in enumerate(columns):
        if column in percentages:
            numbers[position] = numbers[position] / np.where(percentages[column], 100, 1)
        if not signed:
            table.refuse(numbers[position] < 0, column, f"{{cell}} is negative. {_ADVICE}")
            table.refuse(np.isinf(numbers[position]), column, f"{{cell}} is infinite. {_ADVICE}")
    return numbers


def _without_dashes(table: Table, column: int) -> Column:
    cells = table.columns[column]
    if cells.dtype.kind == "f" or plain_floats(cells) is not None:
        return cells
    is_dash = _which(table, column, DASHES.__contains__)
    return np.where(is_dash, "", np.array(cells, object)) if is_dash.any() else cells


def _which(table: Table, column: int, holds: Callable[[str], bool]) -> np.ndarray:
    pieces = table.pieces(column)
    return np.concatenate([np.array(list(map(holds, one.texts)))[one.codes] for one in pieces])


def says_percent(table: Table, column: int) -> np.ndarray:
    """Which cells say so themselves, by a sign or by a workbook's format."""
    if table.sheet is None:
        return in_percent(table, column)
    is_shown = [isinstance(cell, StoredPercent) for cell in table.columns[column]]
    return in_percent(table, column) | np.array(is_shown)


def check_points(table: Table, column: int, values: np.ndarray, *, among_whole: bool) -> None:
    """Refuse a column in which every point may as well mark thousands, as in 12.000.

    With `among_whole`, only if others have no point: to three decimals, 98 would be 98.000.
    """
    is_text = table.delimiter is not None
    if not is_text or not 0 < np.nanmax(values, initial=0) < 1000:
        return
    labels = table.labels(column)
    pointed = [text for text in labels.texts if "." in text and text not in MISSING]
    if among_whole and (len(pointed) < 10 or not any(map(str.isdecimal, labels.texts))):
        return
    if pointed and all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text) for text in pointed):
        raise DataError(
            f"{table.place_of(labels, labels.texts.index(pointed[0]))}: {pointed[0]!r} is "
            'ambiguous: the point may mark decimals or thousands. Pass decimal="." or decimal=",".'
        )


def in_percent(table: Table, column: int) -> np.ndarray:
    """Which cells end in a per cent sign."""
    if table.columns[column].dtype.kind == "f":
        return np.zeros(len(table.lines), bool)
    if plain_floats(table.columns[column]) is not None:
        return np.zeros(len(table.lines), bool)
    return _which(table, column, lambda text: text[-1:] == "%")


def _as_floats(table: Table, columns: Sequence[int], decimal: str | None) -> list[np.ndarray]:
    plain = [plain_floats(table.columns[column]) for column in columns]
    are_plain = all(values is not None for values in plain) and decimal != ","
    # A point may still mark thousands, unless commas part the fields.
    if are_plain and (decimal or table.delimiter == "," or _decimal_mark(table, columns) == "."):
        return cast(list[np.ndarray], plain)
    texts = replace(table, columns=list(table.columns))
    numbers, text_columns = {}, []
    for column in columns:
        cells = table.columns[column]
        if cells.dtype.kind == "f":
            numbers[column] = np.asarray(cells)
            continue
        text_columns.append(column)
        numbers[column] = np.full(len(cells), np.nan)
        if table.delimiter is None and cells.dtype == object:
            # A number that was stored as one says nothing of how the text beside it is spelt.
            is_stored = np.array([isinstance(cell, StoredNumber | float) for cell in cells])
            numbers[column][is_stored] = cells[is_stored].astype(float)
            texts.columns[column] = np.where(is_stored, "", cells)
    mark = decimal or _decimal_mark(texts, text_columns)
    for column in text_columns:
        for piece in texts.pieces(column):
            converted = _convert(texts, piece, mark)
            rows = slice(piece.start, piece.start + len(converted))
            np.copyto(numbers[column][rows], converted, where=~np.isnan(converted))
    return [numbers[column] for column in columns]


def _decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """The mark that the first telling number implies. 1,234 and 1.234 do not tell."""
    first_doubt: dict[str, str] = {}
    has_whole_numbers = False
    for labels in (piece for column in columns for piece in table.pieces(column)):
        if "".join(labels.texts).isdecimal():
            has_whole_numbers = True
            continue
        for code, text in enumerate(labels.texts):
            if "." not in text and "," not in text:
                has_whole_numbers = has_whole_numbers or text.isdecimal()
                continue
            marks = [mark for mark, style in NUMBER_STYLES.items() if style.fullmatch(text.lower())]
            if len(marks) == 1:
                return marks[0]
            if marks:
                separator = "." if "." in text else ","
                if separator not in first_doubt:
                    first_doubt[separator] = f"{table.place_of(labels, code)}: {text!r}"
    for separator in _ambiguous_separators(table, has_whole_numbers):
        if separator in first_doubt:
            raise DataError(
                f"{first_doubt[separator]} is ambiguous: {separator!r} may mark decimals or "
                'thousands. Pass decimal="." or decimal=",".'
            )
    return "."


def _ambiguous_separators(table: Table, has_whole_numbers: bool) -> tuple[str, ...]:
    """A comma between fields rules out a decimal comma.

    A semicolon makes one likely. So does text where a workbook could have held a number, and 1.453
    beside 98, since a table that is written to three decimals would have 98.000.
    """
    if table.delimiter == ",":
        return ()
    if table.delimiter == ";" or table.sheet is not None or has_whole_numbers:
        return (",", ".")
    return (",",)


def _convert(table: Table, labels: Labels, mark: str) -> np.ndarray:
    joined = ";".join(labels.texts)
    if not _UNPLAIN[mark].search(joined) and joined.count(";") < len(labels.texts):
        with suppress(ValueError):
            return np.array(joined.replace(",", ".").split(";"), float)[labels.codes]
    return np.array(table.parsed(labels, partial(_number, mark=mark)), float)[labels.codes]


def _number(cell: str, mark: str) -> float:
    text = cell.lower().replace("\u2212", "-")
    if NUMBER_STYLES[mark].fullmatch(text) or text.lstrip("+-") in ("inf", "infinity"):
        return float(text.translate(_STRIP[mark]))
    if text in MISSING:
        return np.nan
    other_mark = f"does not use {mark!r} for decimals, as other numbers here do"
    raise DataError(
        f"{cell[:40]!r} {other_mark if is_numeric(text) else 'is not a number'}. {_ADVICE}"
    )
