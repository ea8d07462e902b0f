"""Decode a text file, and find its delimiter and its header."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

from jaxmort.data import checks
from jaxmort.data.errors import DataError, warn
from jaxmort.data.readers.aligned import read_aligned
from jaxmort.data.readers.cells import NotMortalityData, Table, holds_figures
from jaxmort.data.readers.headers import (
    HEADER_SEARCH_ROWS,
    is_eurostat_corner,
    is_header,
    two_row_header,
)
from jaxmort.data.readers.ledger import Ledger
from jaxmort.data.readers.numbers import is_numeric
from jaxmort.data.readers.options import Options
from jaxmort.data.readers.rows import NumberedRow, from_rows
from jaxmort.data.readers.sheets import has_several_tables, side_by_side

_DELIMITERS = ("\t", ";", ",", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile(r"\r\n|\r|\n")
_PIECE_LENGTH = 2**18
_WEB_PAGE = re.compile(r"<!doctype|<html|<head|<body|<form|<script|<\?xml", re.IGNORECASE)


class _Header(NamedTuple):
    """A line that reads as a header when split at this delimiter. `line` counts from 1."""

    line: int
    delimiter: str
    cells: list[str]


class _Evidence(NamedTuple):
    """What the row below says for a header. The fields are in order of weight."""

    has_numbers: bool
    is_as_wide: bool


def decode(name: str, content: bytes, encoding: str | None, *, private: bool = False) -> str:
    """The text, by the user's encoding, the byte-order mark, UTF-8, or Windows-1252.

    No warning quotes a `private` file, since warnings go into reports.
    """
    encoding = checks.encoding(encoding) or _evident_encoding(content)
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeError as error:
        if encoding is not None:
            raise NotMortalityData(
                f"{name} is not whole {encoding} text ({error}). If it is truncated, fetch it "
                "again; else save it as UTF-8."
            ) from None
    text = content.decode("cp1252", errors="replace")
    is_binary = "\0" in text
    accented_word = None if is_binary else re.search(r"\w*[^\W\x00-\x7f]\w*", text)
    if accented_word:
        example = "" if private else f", which gives {accented_word[0]!r}"
        warn(
            f"{name} is not UTF-8, and was read as Windows-1252{example}. "
            'If that is wrong, pass encoding="cp1250" or the like.'
        )
    return text


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16, every other byte of plain text is zero.
    head = content[:400]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def read_text(name: str, content: bytes, options: Options, ledger: Ledger) -> list[Table]:
    """The tables in a delimited or space-aligned file."""
    aligned = read_aligned(name, content)
    if aligned is not None:
        return [aligned]
    text = decode(name, content, options.encoding)
    check_is_data(name, text)
    lines = lines_of(text)
    top = list(islice(lines, HEADER_SEARCH_ROWS))
    header = _find_header(name, top, options)
    above = [split_line(line, header.delimiter) for line in top[: header.line - 1]]
    rows = numbered_rows(name, chain(top[header.line :], lines), header.delimiter, header.line)
    if has_several_tables(header.cells, options):
        tables = side_by_side(name, above, header.cells, list(rows), options, ledger)
    else:
        tables = [from_rows(name, header.cells, rows, is_text=True)]
    title = "".join(top[: header.line - 1])
    ends_cleanly = text[-1000:].rstrip(" ").endswith(("\n", "\r"))
    return [
        replace(table, title=title, delimiter=header.delimiter, ends_cleanly=ends_cleanly)
        for table in tables
    ]


def lines_of(text: str) -> Iterator[str]:
    """The lines, however they end, split a piece at a time to save memory."""
    text = text.rstrip("\x1a")  # Old DOS programs end a file with Ctrl-Z.
    start = 0
    while start < len(text):
        ending = _LINE_END.search(text, start + _PIECE_LENGTH)
        stop = ending.end() if ending else len(text)
        yield from io.StringIO(text[start:stop], newline=None)
        start = stop


def check_is_data(name: str, text: str) -> None:
    """Refuse a web page, an empty file and a binary one."""
    if text.lstrip().startswith("<") and _WEB_PAGE.search(text[:2000]):
        raise NotMortalityData(
            f"{name} is a web page (HTML), not data: most likely a login page saved in its place. "
            "Log in, and download the file again."
        )
    if not text or text.isspace():
        raise NotMortalityData(f"{name} is empty. Fetch it again.")
    if "\0" in text:
        raise NotMortalityData(f"{name} is not text. Save it as CSV, .xlsx or Parquet.")


def _find_header(name: str, top: list[str], options: Options) -> _Header:
    candidates = []
    for number, line in enumerate(top, 1):
        for delimiter in _DELIMITERS:
            cells = [cell.strip() for cell in split_line(line.lstrip("#"), delimiter)]
            if is_header(cells, options):
                if is_eurostat_corner(cells[0]):  # Its flags have spaces, and its labels commas.
                    return _Header(number, delimiter, cells)
                candidates.append(_Header(number, delimiter, cells))
    if not candidates:
        raise NotMortalityData(
            f"{name}: no header with age and year columns in its first {HEADER_SEARCH_ROWS} lines. "
            'Name the columns year, age, deaths and exposure, or map them: columns={"age": "X"}.',
            holds_figures=holds_figures(re.split(r"[\s;,|]+", line) for line in top),
        )
    # A title can use the same words as a header, but has no row of numbers to match it.
    best = max(candidates, key=lambda header: _evidence(header, top[header.line :]))
    return _with_second_row(candidates[0], top) or _with_second_row(best, top) or best


def _with_second_row(header: _Header, top: list[str]) -> _Header | None:
    """The header joined to the line above or below it, if one of the two holds the sexes."""
    rows = [[cell.strip() for cell in split_line(line, header.delimiter)] for line in top]
    joined = two_row_header(rows, header.line - 1)
    return joined and _Header(joined.position + 1, header.delimiter, joined.cells)


def _evidence(header: _Header, lines_below: list[str]) -> _Evidence:
    """Judge a header by the next row that has more than one filled cell."""
    for line in lines_below:
        row = split_line(line, header.delimiter)
        filled = [cell.strip() for cell in row if cell.strip()]
        if len(filled) > 1:
            # R's row names make a row one cell wider than its header.
            is_as_wide = len(row) - len(header.cells) in (0, 1)
            return _Evidence(any(map(is_numeric, filled)), is_as_wide)
    return _Evidence(has_numbers=False, is_as_wide=False)


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])


def numbered_rows(
    name: str, lines: Iterable[str], delimiter: str, n_above: int = 0
) -> Iterator[NumberedRow]:
    """The rows in these lines, which have `n_above` others before them in the file."""
    if delimiter == " ":
        yield from enumerate((split_line(line, " ") for line in lines), n_above + 1)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last_line = n_above
    try:
        for row in reader:
            line = n_above + reader.line_num
            # An unclosed quote would swallow the rows below it without a trace.
            if line > last_line + 1 and _has_swallowed_rows(row, delimiter):
                raise csv.Error("a quotation mark is never closed")
            last_line = line
            yield line, row
    except csv.Error as error:
        raise DataError(f"{name}, line {last_line + 1}: {error}. Mend that row.") from None


def _has_swallowed_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell runs on over lines that look like rows themselves."""
    later_lines = (line for cell in row for line in cell.split("\n")[1:])
    return any(line.count(delimiter) > 1 for line in later_lines)
