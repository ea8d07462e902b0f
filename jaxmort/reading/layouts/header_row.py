"""Find the row that names a page's columns, and with it the delimiter of a text file."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from jaxmort.data.labels import sex_in, squash
from jaxmort.reading.cells import NumberedRow, is_numeric
from jaxmort.reading.formats.page import Page, split
from jaxmort.reading.layouts.layout import Layout
from jaxmort.reading.options import Options

_COUNTED = ("no", "number", "anzahl", "nombre", "aantal", "antal")
# A term of a curve may be written as 6M or 10 years.
_FIGURE_WITH_UNIT = re.compile(r"(?<=\d) ?(%|[a-z]{1,6})$", re.I)


class Header(NamedTuple):
    """The headings, the line that the data start after, and the numbered rows above that line.

    The last `n_joined` of those rows are part of the header.
    """

    cells: list[str]
    delimiter: str | None
    line: int
    above: list[NumberedRow]
    n_joined: int = 0


class _Candidate(NamedTuple):
    """A top row that reads as a header, and what the row below it says for that."""

    position: int
    delimiter: str | None
    cells: list[str]
    has_numbers: bool
    is_as_wide: bool


def find_header(page: Page, layout: Layout, options: Options) -> Header | None:
    """None if no row near the top is one."""
    if layout.is_header is None:
        return _header_above_figures(page)
    candidates = list(_candidates(page, layout, options))
    if not candidates:
        return None
    # A title can use the same words as a header, but has no row of numbers to match it.
    strongest = max(candidates, key=lambda row: (row.has_numbers, row.is_as_wide))
    best = next(row for row in candidates if row.cells == strongest.cells)
    joined = _joined(page, candidates[0], layout, options) or _joined(page, best, layout, options)
    return joined or _header_at(page, best.position, best.delimiter, best.cells)


def _header_at(page: Page, position: int, delimiter: str | None, cells: list[str]) -> Header:
    above = [(line, split(row, delimiter)) for line, row in page.top[:position]]
    return Header(cells, delimiter, page.top[position][0], above)


def _candidates(page: Page, layout: Layout, options: Options) -> Iterator[_Candidate]:
    """From the top down, as far as the first that leaves no doubt."""
    for position, (_, row) in enumerate(page.top):
        uncommented = row.lstrip("#") if isinstance(row, str) and layout.allows_notes else row
        for delimiter in page.delimiters:
            cells = split(uncommented, delimiter)
            if not (layout.is_header and layout.is_header(cells, options)):
                continue
            # Eurostat's flags have spaces, and its labels commas, so its rows would mislead.
            is_sure = delimiter is None or is_eurostat_corner(cells[0])
            evidence = (True, True) if is_sure else _evidence(page, position, delimiter, len(cells))
            yield (candidate := _Candidate(position, delimiter, cells, *evidence))
            if all(evidence):
                return
            if candidate.is_as_wide:
                break


def _evidence(page: Page, position: int, delimiter: str | None, width: int) -> tuple[bool, bool]:
    """Whether the next row of several cells has numbers, and whether it is as wide."""
    for _, row in page.top[position + 1 :]:
        cells = split(row, delimiter)
        if sum(map(bool, cells)) > 1 and not _gives_units(cells):
            # R's row names make a row one cell wider than its header.
            return any(map(is_numeric, cells)), len(cells) - width in (0, 1)
    return False, False


def _gives_units(cells: Sequence[str]) -> bool:
    """Whether a row under the headings says "no.", "rate" or "years" of each column."""
    return any(squash(cell) in _COUNTED for cell in cells) and not any(map(is_numeric, cells))


def is_eurostat_corner(cell: str) -> bool:
    """Whether this is the first cell of Eurostat's TSV, which lists all of a row's labels."""
    return re.fullmatch(r"(\w+,)+\w+\\time(_period)?", cell, re.IGNORECASE) is not None


def _joined(page: Page, header: _Candidate, layout: Layout, options: Options) -> Header | None:
    """This row and a neighbour as one header, as when one has the sexes and one the quantities."""
    for lower in (header.position, header.position + 1):
        if layout.is_joined_header and 0 < lower < len(page.top):
            rows = [split(row, header.delimiter) for _, row in page.top[lower - 1 : lower + 1]]
            if (cells := _stacked(rows[0], rows[1], options)) and layout.is_joined_header(
                rows[1], cells
            ):
                joined = _header_at(page, lower, header.delimiter, cells)
                return joined._replace(n_joined=1)
    return None


def _stacked(upper: Sequence[str], lower: Sequence[str], options: Options) -> list[str] | None:
    """The lower row, with each heading that repeats told apart by a label from the upper."""
    repeated = {cell for cell in lower if cell and lower.count(cell) > 1}
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    # A label may stand anywhere over its block, so the nth label goes with the nth repeat.
    labels = [above for above, below in pairs if above and below in repeated]
    if not repeated or any(lower.count(cell) != len(labels) for cell in repeated):
        return None
    header = [below or above for above, below in pairs]
    for column, below in enumerate(lower):
        if below in repeated:
            label = labels[lower[:column].count(below)]
            sex = sex_in(options.sex_codes.get(label, label))
            header[column] = f"{below} ({sex})" if sex else f"{label} ({below})"
    return header


def _header_above_figures(page: Page) -> Header | None:
    """The widest row of words above the first row that starts with a number. There may be none."""
    delimiter = max(page.delimiters, key=lambda delimiter: _rows_alike(page, delimiter))
    above: list[NumberedRow] = []
    for line, row in page.rows(delimiter):
        cells = split(row, None)
        if is_numeric(_FIGURE_WITH_UNIT.sub("", next(filter(None, cells), ""))):
            fits = [r for _, r in above if len(r) <= len(cells) and not any(map(is_numeric, r))]
            header = max(fits, key=lambda words: sum(map(bool, words)), default=[])
            others = [(number, words) for number, words in above if words is not header]
            return Header((header + [""] * len(cells))[: len(cells)], delimiter, line - 1, others)
        above.append((line, cells))
    return None


def _rows_alike(page: Page, delimiter: str | None) -> float:
    """How many rows split into the commonest number of cells. Spaces are a last resort."""
    widths = Counter(len(split(row, delimiter)) for _, row in page.top)
    most = max((count for width, count in widths.items() if width > 1), default=0)
    return min(most, 0.5) if delimiter == " " else most
