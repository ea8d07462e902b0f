"""Find the tables on the sheets of a workbook, where they may stand side by side."""

import re
from dataclasses import replace

from jaxmort.data.labels import SEX_OF_WORD, is_year, squash
from jaxmort.data.readers.cells import NotMortalityData, Table, holds_figures, starts_as_number
from jaxmort.data.readers.headers import (
    HEADER_SEARCH_ROWS,
    HeaderRow,
    is_header,
    roles,
    sex_columns,
    two_row_header,
)
from jaxmort.data.readers.headings import parse_heading
from jaxmort.data.readers.ledger import Ledger
from jaxmort.data.readers.options import Options
from jaxmort.data.readers.rows import NumberedRow, from_rows
from jaxmort.data.readers.workbooks import Sheet, read_sheets

_PROSE_SHEET = re.compile("method|^notes?$|notation|contents|cover|read ?me", re.IGNORECASE)
_ADVICE = "Name the columns year, age, deaths and exposure, or map them with columns=."


def read_workbook(name: str, content: bytes, options: Options, ledger: Ledger) -> list[Table]:
    """Every table in the workbook. A sheet without one is named if it holds figures."""
    tables: list[Table] = []
    with_figures = []
    for sheet in read_sheets(name, content):
        place = f"{name}, sheet {sheet.name!r}"
        if header := _find_header(sheet, options):
            tables += _tables_on(place, sheet, header, options, ledger)
        elif _PROSE_SHEET.search(sheet.name) and any(map(any, sheet.rows)):
            ledger.pass_over(place, why="it describes the data")
        elif holds_figures(sheet.rows):
            with_figures.append(place)
    if not tables:
        message = f"{name}: no sheet has a header with age and year columns. {_ADVICE}"
        raise NotMortalityData(message, bool(with_figures))
    for place in with_figures:
        ledger.refuse(place, f"it has no header with age and year columns. {_ADVICE}", True)
    return tables


def _find_header(sheet: Sheet, options: Options) -> HeaderRow | None:
    for position, row in enumerate(sheet.rows[:HEADER_SEARCH_ROWS]):
        if is_header(row, options):
            return two_row_header(sheet.rows, position) or HeaderRow(position, row)
    return None


def _tables_on(
    name: str, sheet: Sheet, header: HeaderRow, options: Options, ledger: Ledger
) -> list[Table]:
    above = sheet.rows[: header.position]
    # The row below the header, counting from 1.
    below = list(enumerate(sheet.rows[header.position + 1 :], header.position + 2))
    title = "\n".join([sheet.name, *(" ".join(row) for row in above)])
    tables = side_by_side(name, above, header.cells, below, options, ledger)
    for table in tables:
        if len(tables) == 1:
            add_sex_from(sheet.name, table, options)
        has_year = "year" in roles(table.headers, options.columns)
        if is_year(sheet.name) and len(sheet.name) > 3 and not has_year:
            table.add_label("year", sheet.name)
    return [replace(table, title=title, row_word="row", sheet=sheet.name) for table in tables]


def has_several_tables(header: list[str], options: Options) -> bool:
    """Whether the header is that of tables side by side."""
    return len(_table_extents(header, options)) > 1


def side_by_side(
    name: str,
    above: list[list[str]],
    header: list[str],
    below: list[NumberedRow],
    options: Options,
    ledger: Ledger,
) -> list[Table]:
    """The tables under one header row: ONS sets the sexes beside one another."""
    extents = _table_extents(header, options)
    tables = []
    for columns in extents:
        padding = [""] * columns.stop
        body = ((line, (row + padding)[columns]) for line, row in below)
        tables.append(from_rows(name, header[columns], body))
        if above and len(extents) > 1:
            add_sex_from(" ".join(above[-1][columns]), tables[-1], options)

    inside = {column for columns in extents for column in range(columns.start, columns.stop)}
    with_figures = {
        column
        for _, row in below
        for column in set(range(len(row))) - inside
        if starts_as_number(row[column])
    }
    for column in sorted(with_figures):
        heading = header[column] if column < len(header) else ""
        ledger.pass_over(name, heading or f"column {column + 1}", "outside the table")
    return tables


def _table_extents(header: list[str], options: Options) -> list[slice]:
    """The columns of each table, split where the age heading repeats."""
    whole_sheet = [slice(0, len(header))]
    first_age = roles(header, options.columns).get("age")
    if first_age is None or header.count(header[first_age]) == 1:
        return whole_sheet
    age_columns = [column for column, cell in enumerate(header) if cell == header[first_age]]

    # A table starts at its ages, or before them if the first table's leading headings recur.
    first_filled = next(column for column, cell in enumerate(header) if cell)
    leading = header[first_filled:first_age]
    starts = []
    for age in age_columns:
        start = age - len(leading)
        starts.append(start if header[start:age] == leading else age)

    extents = []
    for age, start, limit in zip(age_columns, starts, [*starts[1:], len(header)], strict=True):
        # A blank heading ends a table: what follows may be someone's working, with like names.
        stop = next((column for column in range(age, limit) if not header[column]), limit)
        if is_header(header[start:stop], options):
            extents.append(slice(start, stop))
    return extents or whole_sheet


def add_sex_from(caption: str, table: Table, options: Options) -> None:
    """Give the table the sex that stands outside it, unless it says its own."""
    words = re.findall(r"[a-z]{3,}|^[fm]$", caption.lower().strip())
    sexes = [SEX_OF_WORD[word] for word in words if word in SEX_OF_WORD]
    says_own = (
        "sex" in roles(table.headers, options.columns)
        or "female" in sex_columns(table.headers)
        or any(squash(header) in ("male", "males") for header in table.headers)
        or any(parse_heading(header).sex in ("female", "male") for header in table.headers)
    )
    if sexes and not says_own:
        table.add_label("sex", sexes[0])
