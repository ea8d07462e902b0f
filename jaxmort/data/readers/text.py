"""Decode a text file, and find its delimiter and its header."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from jaxmort.data.errors import DataError, warn
from jaxmort.data.readers.aligned import read_aligned
from jaxmort.data.readers.cells import (
    HEADER_SEARCH_ROWS,
    NotMortalityData,
    Options,
    Table,
    from_rows,
    is_header,
)
from jaxmort.data.readers.numbers import is_numeric

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WEB_PAGE = re.compile(r"<!doctype|<html|<head|<body|<form|<script|<\?xml", re.IGNORECASE)


def decode(name: str, content: bytes, encoding: str | None) -> str:
    """The text, by the user's encoding, the byte-order mark, UTF-8, or Windows-1252."""
    encoding = encoding or next((code for mark, code in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise DataError(f"Unknown encoding {encoding!r}; try 'utf-8' or 'cp1250'.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise NotMortalityData(
                f"{name} is not whole {encoding} text ({error}). If it is truncated, fetch it "
                "again; else save it as UTF-8."
            ) from None
    text = content.decode("cp1252", errors="replace")
    if "\0" not in text and (word := re.search(r"\w*[^\W\x00-\x7f]\w*", text)):
        warn(
            f"{name} is not UTF-8, and was read as Windows-1252, which gives {word[0]!r}. "
            "If that is wrong, pass the encoding."
        )
    return text


def read_text(name: str, content: bytes, options: Options) -> Table:
    """The table in a delimited or space-aligned file."""
    if (table := read_aligned(name, content)) is not None:
        return table
    text = decode(name, content, options.encoding)
    if text.lstrip().startswith("<") and _WEB_PAGE.search(text[:2000]):
        raise NotMortalityData(
            f"{name} is a web page (HTML), not data: most likely a login page saved in its place. "
            "Log in, and download the file again."
        )
    if not text.strip():
        raise NotMortalityData(f"{name} is empty. Fetch it again.")
    if "\0" in text:
        raise NotMortalityData(f"{name} is not text. Save it as CSV, .xlsx or Parquet.")
    lines = io.StringIO(text.rstrip("\x1a"), newline=None)
    top = list(islice(lines, HEADER_SEARCH_ROWS))
    candidates = [
        (at, delimiter, header)
        for at, line in enumerate(top)
        for delimiter in ("\t", ";", ",", "|", " ")
        if is_header(
            header := [cell.strip() for cell in _split(line.lstrip("#"), delimiter)], options
        )
    ]
    if not candidates:
        raise NotMortalityData(
            f"{name}: no header with age and year columns in its first {HEADER_SEARCH_ROWS} lines. "
            'Name the columns year, age, deaths and exposure, or map them: columns={"age": "X"}.'
        )
    # A title can use the same words as a header, but has no row of numbers to match it.
    at, delimiter, header = max(candidates, key=lambda one: _fit_below(top[one[0] + 1 :], *one[1:]))
    rows = _rows(name, chain(top[at + 1 :], lines), delimiter, at + 1)
    ends_cleanly = text.rstrip(" ").endswith(("\n", "\r"))
    return from_rows(
        name, header, rows, title="".join(top[:at]), delimiter=delimiter, ends_cleanly=ends_cleanly
    )


def _fit_below(lines: list[str], delimiter: str, header: list[str]) -> tuple[bool, bool]:
    """Whether the next row that is not empty has numbers, and as many cells as the header."""
    rows = (_split(line, delimiter) for line in lines)
    row = next((row for row in rows if sum(bool(cell.strip()) for cell in row) > 1), [])
    return any(is_numeric(cell.strip()) for cell in row), len(row) - len(header) in (0, 1)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])


def _rows(
    name: str, lines: Iterable[str], delimiter: str, before: int
) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        yield from enumerate((_split(line, " ") for line in lines), before + 1)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    previous = 0
    try:
        for row in reader:
            # An unclosed quote would swallow the rows below it without a trace.
            if reader.line_num > previous + 1 and any(
                part.count(delimiter) > 1 for cell in row for part in cell.split("\n")[1:]
            ):
                raise csv.Error("a quotation mark is never closed")
            previous = reader.line_num
            yield before + previous, row
    except csv.Error as error:
        raise DataError(f"{name}, line {before + previous + 1}: {error}. Mend that row.") from None
