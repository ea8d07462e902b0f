"""Find the tables on the pages of a file, and account for all that lies outside them."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import sex_in
from jaxmort.reading.cells import NumberedRow, WrongKind, holds_figures, is_numeric
from jaxmort.reading.formats.page import TOP_ROWS, Columns, Page
from jaxmort.reading.layouts.blocks import year_in
from jaxmort.reading.layouts.header_row import Header, find_header
from jaxmort.reading.layouts.layout import Layout
from jaxmort.reading.layouts.rows import columns_below
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.options import Options

_ROWS_OF_HEADER = 4
_PROSE_SHEET = re.compile("method|^notes?$|notation|contents|cover|read ?me", re.IGNORECASE)


def tables_in(
    name: str, pages: list[Page], layout: Layout, options: Options, ledger: Ledger
) -> list[Table]:
    """Every table in the file that has this name. It must have one."""
    tables: list[Table] = []
    without_header = []
    for page in _chosen(name, pages, layout, options, ledger):
        if isinstance(page.cells, Columns):
            tables.append(_table(page, page.cells))
        elif header := find_header(page, layout, options):
            tables += _tables_under(page, header, layout, options, ledger)
        else:
            without_header.append(page)
    lack = f"no header with {layout.wanted}"
    if not tables:
        is_text = any(page.sheet is None for page in pages)
        where = f"{lack} in its first {TOP_ROWS} lines" if is_text else f"no sheet has a{lack[2:]}"
        raise WrongKind(f"{name}: {where}. {layout.advice}", any(map(_has_figures, pages)))
    for page in without_header:
        if layout.allows_notes:
            ledger.refuse(page.name, f"it has {lack}. {layout.advice}", _has_figures(page))
        else:
            ledger.cautions.append(f"{name}: passed over sheet {page.sheet!r}, which has {lack}.")
    return tables


def _chosen(
    name: str, pages: list[Page], layout: Layout, options: Options, ledger: Ledger
) -> list[Page]:
    wanted = options.sheet or ((layout.only_sheet,) if layout.only_sheet and pages[1:] else ())
    if not wanted:
        return pages
    chosen = [page for page in pages if page.sheet in wanted]
    if len(chosen) < len(set(wanted)):
        sheets = listing((repr(page.sheet) for page in pages if page.sheet), 12) or "none"
        raise DataError(f"{name} has the sheets {sheets}. Name one with sheet=.")
    for page in pages:
        if page.sheet not in wanted:
            ledger.pass_over(page.name, why="another sheet was chosen")
    return chosen


def _has_figures(page: Page) -> bool:
    if isinstance(page.cells, list):
        return not _PROSE_SHEET.search(page.sheet or "") and holds_figures(page.cells)
    return holds_figures(re.split(r"[\s;,|]+", str(line)) for _, line in page.top)


def _tables_under(
    page: Page, header: Header, layout: Layout, options: Options, ledger: Ledger
) -> Iterator[Table]:
    _account_for_title(page, header, layout, ledger)
    above = [row for line, row in page.top if line <= max(dict(header.above), default=0)]
    title = "\n".join(row.rstrip("\n") if isinstance(row, str) else " ".join(row) for row in above)
    page, rows = replace(page, title=title), page.rows(header.delimiter, header.line)
    extents = _table_extents(header.cells, layout, options)
    if len(extents) == 1 and (blocks := _blocks_across(header, layout, options)):
        whole = _table(
            page, columns_below(page, header.cells, rows, layout, ledger), header.delimiter
        )
        for caption, positions in blocks.items():
            headers = [whole.headers[at] for at in positions]
            cells = [whole.columns[at] for at in positions]
            yield replace(whole, headers=headers, columns=cells, caption=caption)
        return
    if len(extents) == 1 and (page.sheet is None or not layout.allows_notes):
        columns = page.regular_columns(header.cells, header.delimiter, header.line)
        columns = columns or columns_below(page, header.cells, rows, layout, ledger)
        yield _table(page, columns, header.delimiter)
        return
    below = list(rows)
    for extent in extents:
        body = ((line, (row + [""] * extent.stop)[extent]) for line, row in below)
        columns = columns_below(page, header.cells[extent], body, layout, ledger)
        table = _table(page, columns, header.delimiter)
        if len(extents) > 1:
            table.caption = " ".join(header.above[-1][1][extent]) if header.above else ""
        yield table
    for heading in _columns_outside(header.cells, below, extents):
        ledger.pass_over(page.name, heading, "outside the table")


def _blocks_across(header: Header, layout: Layout, options: Options) -> dict[str, list[int]]:
    """The columns of each sex or year that a row above names, where the headings repeat."""
    cells = header.cells[: max(at for at, cell in enumerate(["-", *header.cells]) if cell)]
    counts = Counter(filter(None, cells))
    n_blocks = max(counts.values(), default=0)
    if not layout.has_blocks_across or n_blocks < 2 or set(counts.values()) - {1, n_blocks}:
        return {}
    repeats = [at for at, cell in enumerate(cells) if counts[cell] > 1]
    shared = [at for at in range(len(cells)) if at not in repeats]
    for _, row in reversed(header.above[-_ROWS_OF_HEADER:]):
        labels = [options.sex_codes.get(cell, cell) for cell in row[repeats[0] :] if cell]
        # A label stands once over its block, or over each of its columns.
        labels = [label for label, _ in groupby(labels)]
        for meaning in (sex_in, year_in):
            if len(labels) == n_blocks == len(set(map(meaning, labels)) - {None}):
                return {
                    label: sorted(
                        shared + [at for at in repeats if cells[:at].count(cells[at]) == number]
                    )
                    for number, label in enumerate(labels)
                }
    return {}


def _account_for_title(page: Page, header: Header, layout: Layout, ledger: Ledger) -> None:
    title = header.above[: len(header.above) - header.n_joined]
    lines = [line for line, row in title if any(row)]
    ledger.leave_out_rows(page.name, page.row_word, lines, "above the header")
    width = max(sum(map(bool, header.cells)), 3)
    for line, row in title if layout.is_header and not layout.allows_notes else ():
        if sum(map(bool, row)) >= width and any(map(is_numeric, row)):
            ledger.cautions.append(
                f"{page.name}, {page.row_word} {line} stands above the header, and was not read. "
                "If it is data, move it below."
            )


def _table(page: Page, columns: Columns, delimiter: str | None = None) -> Table:
    is_text = isinstance(page.cells, str)
    ends_cleanly = not is_text or str(page.cells)[-1000:].rstrip(" ").endswith(("\n", "\r"))
    origin = page.title, delimiter, ends_cleanly, page.row_word, page.sheet, page.object_name
    headers, cells, lines, row_names, captions = columns
    return Table(page.name, headers, cells, lines, *origin, row_names, captions)


def _table_extents(header: list[str], layout: Layout, options: Options) -> list[slice]:
    """The columns of each table, split where the heading of the layout's first column repeats."""
    whole_page = [slice(0, len(header))]
    first = layout.repeating_column and layout.repeating_column(header, options)
    if first is None or header.count(header[first]) == 1:
        return whole_page
    repeats = [column for column, cell in enumerate(header) if cell == header[first]]

    # A table starts at that column, or before it if the first table's leading headings recur.
    first_filled = next(column for column, cell in enumerate(header) if cell)
    leading = header[first_filled:first]
    starts = [
        at - len(leading) if header[at - len(leading) : at] == leading else at for at in repeats
    ]

    extents = []
    for repeat, start, limit in zip(repeats, starts, [*starts[1:], len(header)], strict=True):
        # A blank heading ends a table: what follows may be someone's working, with like names.
        stop = next((column for column in range(repeat, limit) if not header[column]), limit)
        if layout.is_header and layout.is_header(header[start:stop], options):
            extents.append(slice(start, stop))
    return extents or whole_page


def _columns_outside(header: list[str], rows: list[NumberedRow], extents: list[slice]) -> list[str]:
    """The names of the columns that hold anything, and belong to none of the tables."""
    inside = {column for extent in extents for column in range(extent.start, extent.stop)}
    filled = {column for _, row in rows for column, cell in enumerate(row) if cell.strip()}
    headings = dict(enumerate(header))
    return [headings.get(column) or f"column {column + 1}" for column in sorted(filled - inside)]
