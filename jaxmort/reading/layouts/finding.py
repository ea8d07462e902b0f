"""Find the tables on the pages of a file, and account for all that lies outside them."""

import re
from collections.abc import Iterator
from dataclasses import replace

from jaxmort.data.errors import DataError, listing
from jaxmort.reading.cells import WrongKind, holds_figures, is_numeric
from jaxmort.reading.formats.page import TOP_ROWS, Columns, Page
from jaxmort.reading.layouts.header_row import Header, find_header
from jaxmort.reading.layouts.layout import Layout
from jaxmort.reading.layouts.rows import columns_below
from jaxmort.reading.layouts.side_by_side import columns_outside, table_extents
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.options import Options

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
        problem = (
            f"{lack} in its first {TOP_ROWS} lines" if is_text else f"no sheet has a {lack[3:]}"
        )
        raise WrongKind(f"{name}: {problem}. {layout.advice}", any(map(_has_figures, pages)))
    for page in without_header:
        if layout.allows_notes:
            ledger.refuse(page.name, f"it has {lack}. {layout.advice}", _has_figures(page))
        else:
            ledger.cautions.append(f"{name}: passed over sheet {page.sheet!r}, which has {lack}.")
    return tables


def _chosen(
    name: str, pages: list[Page], layout: Layout, options: Options, ledger: Ledger
) -> list[Page]:
    if layout.only_sheet is None or (options.sheet is None and len(pages) == 1):
        return pages
    chosen = [page for page in pages if page.sheet == (options.sheet or layout.only_sheet)]
    if not chosen:
        sheets = listing((repr(page.sheet) for page in pages if page.sheet), 12) or "none"
        raise DataError(f"{name} has the sheets {sheets}. Name one with sheet=.")
    for page in pages:
        if page is not chosen[0]:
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
    extents = table_extents(header.cells, layout, options)
    if len(extents) == 1 and (page.sheet is None or not layout.allows_notes):
        yield _table(
            page, columns_below(page, header.cells, rows, layout, ledger), header.delimiter
        )
        return
    below = list(rows)
    for extent in extents:
        body = ((line, (row + [""] * extent.stop)[extent]) for line, row in below)
        columns = columns_below(page, header.cells[extent], body, layout, ledger)
        table = _table(page, columns, header.delimiter)
        if len(extents) > 1:
            table.caption = " ".join(header.above[-1][1][extent]) if header.above else ""
        yield table
    for heading in columns_outside(header.cells, below, extents):
        ledger.pass_over(page.name, heading, "outside the table")


def _account_for_title(page: Page, header: Header, layout: Layout, ledger: Ledger) -> None:
    title = header.above[: len(header.above) - header.n_joined]
    lines = [line for line, row in title if any(row)]
    ledger.leave_out_rows(page.name, page.row_word, lines, "above the header")
    for line, row in title if layout.is_header and not layout.allows_notes else ():
        if sum(map(bool, row)) >= max(sum(map(bool, header.cells)), 3) and any(
            map(is_numeric, row)
        ):
            ledger.cautions.append(
                f"{page.name}, {page.row_word} {line} stands above the header, and was not read. "
                "If it is data, move it below."
            )


def _table(page: Page, columns: Columns, delimiter: str | None = None) -> Table:
    is_text = isinstance(page.cells, str)
    ends_cleanly = not is_text or str(page.cells)[-1000:].rstrip(" ").endswith(("\n", "\r"))
    headers, cells, lines, row_names = columns
    table = Table(
        page.name, headers, cells, lines, page.title, delimiter, ends_cleanly, page.row_word
    )
    return replace(table, sheet=page.sheet, object_name=page.object_name, row_names=row_names)
