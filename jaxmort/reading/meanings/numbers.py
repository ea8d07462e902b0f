"""Numbers as files spell them: missing marks, decimal commas and thousands separators."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.reading.cells import NUMBER_STYLES, SPACERS, StoredNumber, is_numeric
from jaxmort.reading.formats.regular_text import plain_floats
from jaxmort.reading.layouts.table import Labels, Table

MISSING = {
    *("", ".", "..", "...", ":", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"),
    *("not applicable", "not available", "suppressed", "missing"),
}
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
    numbers = _as_floats(bare, columns, decimal)
    for position, column in enumerate(columns):
        if column in percentages:
            numbers[position] = numbers[position] / np.where(percentages[column], 100, 1)
        if not signed:
            table.refuse(numbers[position] < 0, column, f"{{cell}} is negative. {_ADVICE}")
            table.refuse(np.isinf(numbers[position]), column, f"{{cell}} is infinite. {_ADVICE}")
    return numbers


def in_percent(table: Table, column: int) -> np.ndarray:
    """Which cells end in a per cent sign."""
    if table.columns[column].dtype.kind == "f":
        return np.zeros(len(table.lines), bool)
    pieces = table.pieces(column)
    return np.concatenate(
        [np.array([text[-1:] == "%" for text in piece.texts])[piece.codes] for piece in pieces]
    )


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
