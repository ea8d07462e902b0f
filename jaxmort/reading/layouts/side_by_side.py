"""Find the tables that stand side by side under one header, as the ONS sets the sexes."""

from jaxmort.reading.cells import NumberedRow
from jaxmort.reading.layouts.layout import Layout
from jaxmort.reading.options import Options


def table_extents(header: list[str], layout: Layout, options: Options) -> list[slice]:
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


def columns_outside(header: list[str], rows: list[NumberedRow], extents: list[slice]) -> list[str]:
    """The names of the columns that hold anything, and belong to none of the tables."""
    inside = {column for extent in extents for column in range(extent.start, extent.stop)}
    filled = {column for _, row in rows for column, cell in enumerate(row) if cell.strip()}
    headings = dict(enumerate(header))
    return [headings.get(column) or f"column {column + 1}" for column in sorted(filled - inside)]
