"""Numbers as files spell them: missing marks, decimal commas and thousands separators."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.readers.cells import Labels, StoredNumber, Table

MISSING = {
    *("", ".", "..", "...", ":", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"),
    *("not applicable", "not available", "suppressed", "missing"),
}
_UNPLAIN = {mark: re.compile(f"[^0-9{mark};]") for mark in ".,"}
_SPACERS = " \u00a0\u202f\u2009'\u2019"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    digits = rf"(?:\d*|[1-9]\d{{0,2}}(?:[{grouping}{_SPACERS}]\d{{3}})+)"
    return re.compile(rf"[+-]?(?=[{decimal}]?\d){digits}(?:[{decimal}]\d*)?(?:e[+-]?\d+)?", re.A)


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_STRIP = {
    ".": str.maketrans("", "", "," + _SPACERS),
    ",": str.maketrans(",", ".", "." + _SPACERS),
}


def is_numeric(text: str) -> bool:
    """Whether the text is a number in either style."""
    return any(style.fullmatch(text.lower()) for style in _STYLES.values())


def read_numbers(table: Table, columns: Sequence[int], decimal: str | None) -> list[np.ndarray]:
    """These columns as floats, NaN where missing. One decimal mark must serve them all."""
    in_percent = any(_starts_in_percent(table, column) for column in columns)
    numbers = (read_signed if in_percent else _as_floats)(table, columns, decimal)
    for column, values in zip(columns, numbers, strict=True):
        _check_possible(table, column, values)
    return numbers


def _starts_in_percent(table: Table, column: int) -> bool:
    return any(str(cell).rstrip().endswith("%") for cell in table.columns[column][:1])


def read_signed(table: Table, columns: Sequence[int], decimal: str | None) -> list[np.ndarray]:
    """As `read_numbers`, with no check of their range. A cell such as 2.5% is 0.025."""
    bare, divisors = replace(table, columns=list(table.columns)), []
    for column in columns:
        divisors.append(np.ones(len(table.lines)))
        if table.columns[column].dtype.kind == "f":
            continue
        codes, texts, *_ = table.labels(column)
        if any(in_percent := [text.endswith("%") for text in texts]):
            stripped = np.array([text.rstrip("% ") for text in texts], object)[codes]
            cells = np.asarray(table.columns[column], object)
            bare.columns[column] = np.where(np.array(in_percent)[codes], stripped, cells)
            divisors[-1] = np.where(in_percent, 100, 1)[codes]
    return list(map(np.divide, _as_floats(bare, columns, decimal), divisors))


def _as_floats(table: Table, columns: Sequence[int], decimal: str | None) -> list[np.ndarray]:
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


def _check_possible(table: Table, column: int, values: np.ndarray) -> None:
    impossible = (values < 0) | np.isinf(values)
    if impossible.any():
        row = int(impossible.argmax())
        fault = "negative" if values[row] < 0 else "infinite"
        raise DataError(
            f"{table.place(row, column)}: {values[row]:g} is {fault}. Correct it, or leave the "
            "cell empty if it is unknown."
        )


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
            marks = [mark for mark, style in _STYLES.items() if style.fullmatch(text.lower())]
            if len(marks) == 1:
                return marks[0]
            if marks:
                separator = "." if "." in text else ","
                if separator not in first_doubt:
                    first_doubt[separator] = f"{_place(table, labels, code)}: {text!r}"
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
    values = np.full(len(labels.texts), np.nan)
    fits_style, to_plain = _STYLES[mark].fullmatch, _STRIP[mark]
    for code, label in enumerate(labels.texts):
        text = label.lower().replace("\u2212", "-")
        if fits_style(text) or text.lstrip("+-") in ("inf", "infinity"):
            values[code] = float(text.translate(to_plain))
        elif text not in MISSING:
            if is_numeric(text):
                fault = f"does not use {mark!r} for decimals, as other numbers here do"
            else:
                fault = "is not a number"
            raise DataError(
                f"{_place(table, labels, code)}: {label[:40]!r} {fault}. Correct it, or "
                "leave the cell empty if it is unknown."
            )
    return values[labels.codes]


def _place(table: Table, labels: Labels, code: int) -> str:
    return table.place(labels.first_with(code), labels.column)
