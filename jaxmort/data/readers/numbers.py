"""Numbers as files spell them: missing marks, decimal commas and thousands separators."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.readers.cells import Labels, Table

MISSING = {
    *("", ".", "..", "...", ":", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"),
    *("not applicable", "not available", "suppressed", "missing"),
}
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
    numbers = _as_floats(table, columns, decimal)
    for column, values in zip(columns, numbers, strict=True):
        _check_possible(table, column, values)
    return numbers


def read_signed(table: Table, columns: Sequence[int], decimal: str | None) -> list[np.ndarray]:
    """As `read_numbers`, with no check of their range. A cell such as 2.5% is 0.025."""
    bare, divisors = replace(table, columns=list(table.columns)), []
    for column in columns:
        divisors.append(np.ones(len(table.lines)))
        if np.asarray(table.columns[column]).dtype.kind == "f":
            continue
        codes, texts, _ = table.labels(column)
        if any(in_percent := [text.endswith("%") for text in texts]):
            bare.columns[column] = np.array([text.rstrip("%") for text in texts], object)[codes]
            divisors[-1] = np.where(in_percent, 100, 1)[codes]
    return list(map(np.divide, _as_floats(bare, columns, decimal), divisors))


def _as_floats(table: Table, columns: Sequence[int], decimal: str | None) -> list[np.ndarray]:
    text_columns = {
        column: table.labels(column)
        for column in columns
        if np.asarray(table.columns[column]).dtype.kind != "f"
    }
    mark = decimal or _decimal_mark(table, text_columns.values())
    return [
        _convert(table, text_columns[column], mark)
        if column in text_columns
        else np.asarray(table.columns[column])
        for column in columns
    ]


def _check_possible(table: Table, column: int, values: np.ndarray) -> None:
    impossible = (values < 0) | np.isinf(values)
    if impossible.any():
        row = int(impossible.argmax())
        fault = "negative" if values[row] < 0 else "infinite"
        raise DataError(
            f"{table.place(row, column)}: {values[row]:g} is {fault}. Correct it, or leave the "
            "cell empty if it is unknown."
        )


def _decimal_mark(table: Table, columns: Iterable[Labels]) -> str:
    """The mark that the first telling number implies. 1,234 and 1.234 do not tell."""
    first_doubt: dict[str, str] = {}
    for labels in columns:
        for code, text in enumerate(labels.texts):
            if "." not in text and "," not in text:
                continue
            marks = [mark for mark, style in _STYLES.items() if style.fullmatch(text.lower())]
            if len(marks) == 1:
                return marks[0]
            if marks:
                separator = text[-4]  # three digits follow it
                if separator not in first_doubt:
                    first_doubt[separator] = f"{_place(table, labels, code)}: {text!r}"
    for separator in _ambiguous_separators(table.delimiter):
        if separator in first_doubt:
            raise DataError(
                f"{first_doubt[separator]} is ambiguous: {separator!r} may mark decimals or "
                'thousands. Pass decimal="." or decimal="," (--decimal on the command line).'
            )
    return "."


def _ambiguous_separators(delimiter: str | None) -> tuple[str, ...]:
    """A comma between fields rules out a decimal comma; a semicolon makes one likely."""
    if delimiter == ",":
        return ()
    if delimiter == ";":
        return (",", ".")
    return (",",)


def _convert(table: Table, labels: Labels, mark: str) -> np.ndarray:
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
