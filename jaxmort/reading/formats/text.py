"""Decode a text file, and split it into lines and cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from jaxmort.data.errors import DataError, warn
from jaxmort.reading.cells import NumberedRow, WrongKind

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile(r"\r\n|\r|\n")
_PIECE_LENGTH = 2**18
_MOST_QUOTED_LINES = 8
_WEB_PAGE = re.compile(r"<!doctype|<html|<head|<body|<form|<script|<\?xml", re.IGNORECASE)


def decode(name: str, content: bytes, encoding: str | None, *, private: bool = False) -> str:
    """The text, by the user's encoding, the byte-order mark, UTF-8, or Windows-1252.

    No warning quotes a `private` file, since warnings go into reports.
    """
    encoding = encoding or _evident_encoding(content)
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeError as error:
        if encoding is not None:
            raise WrongKind(
                f"{name} is not valid {encoding} text ({error}). If it is truncated, fetch it "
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


def lines_of(text: str) -> Iterator[str]:
    """The lines, however they end, split a piece at a time to save memory."""
    text = text.rstrip("\x1a")  # Old DOS programs end a file with Ctrl-Z.
    start = 0
    while start < len(text):
        ending = _LINE_END.search(text, start + min(start + 4096, _PIECE_LENGTH))
        stop = ending.end() if ending else len(text)
        yield from io.StringIO(text[start:stop], newline=None)
        start = stop


def first_lines(text: str, count: int) -> Iterator[tuple[int, str]]:
    """So many lines and their numbers. A quoted heading that runs over a few is kept in one."""
    lines = list(islice(lines_of(text), count))
    is_open = [line.count('"') % 2 == 1 for line in lines]
    start = 0
    while start < len(lines):
        following = is_open[start + 1 : start + _MOST_QUOTED_LINES]
        stop = start + 1 + (following.index(True) + 1 if is_open[start] and any(following) else 0)
        yield stop, "".join(lines[start:stop])
        start = stop


def check_is_data(name: str, text: str) -> None:
    """Refuse a web page, an empty file and a binary one."""
    if text.lstrip().startswith("<") and _WEB_PAGE.search(text[:2000]):
        raise WrongKind(
            f"{name} is a web page (HTML), not data: most likely a login page saved in its place. "
            "Log in, and download the file again."
        )
    if not text or text.isspace():
        raise WrongKind(f"{name} is empty. Fetch it again.")
    if "\0" in text:
        raise WrongKind(f"{name} is not text. Save it as CSV, .xlsx or Parquet.")


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    pieces = io.StringIO(line[:100_000])
    return next(csv.reader(pieces, delimiter=delimiter, skipinitialspace=True), [])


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
