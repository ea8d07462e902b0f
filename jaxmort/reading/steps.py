"""The one path by which every kind of file is read.

1. Its format gives `Page`s of cells.
2. Its layout gives `Table`s of named columns.
3. Its meaning gives `Records` of quantities.

Each step tells the `Ledger` what it leaves, so every row, column and sheet is used or is named.
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

from jaxmort.data.errors import DataError, suggest
from jaxmort.reading.cells import WrongKind
from jaxmort.reading.files import File
from jaxmort.reading.formats.detection import pages_of
from jaxmort.reading.formats.page import Page
from jaxmort.reading.layouts.finding import tables_in
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.forms import Form, matching_columns
from jaxmort.reading.meanings.records import Records, account_for_columns
from jaxmort.reading.options import Options

Meant = TypeVar("Meant", bound=Records)


def read_records(
    source: File | Page,
    form: Form,
    meaning: Callable[[Table, Options, Ledger], Iterable[Meant]],
    options: Options,
    ledger: Ledger,
) -> list[Meant]:
    """The records in a file or a frame. `meaning` says which column of a table is which.

    A table that it finds to be of the `WrongKind` is passed over, unless there is no other.
    """
    found: list[Meant] = []
    refusals: dict[str, WrongKind] = {}
    for table in _tables(source, form, options, ledger):
        ledger.headings += table.headers
        ledger.headings += [name for name in options.named_headings if _is_place(table, name)]
        account = Ledger()
        try:
            for records in list(meaning(table, options, account)):
                account_for_columns(records, form, account)
                found.append(records)
            ledger.add(account)
            ledger.headings += table.headers  # With those that its captions have added.
        except WrongKind as error:
            refusals[table.name] = error
    if refusals and not found:
        raise max(reversed(refusals.values()), key=lambda refusal: refusal.came_close)
    for name, refusal in refusals.items():
        ledger.refuse(name, str(refusal), refusal.holds_figures)
    return found


def _is_place(table: Table, name: str) -> bool:
    return name.startswith("column ") and bool(matching_columns(table.headers, name))


def _tables(source: File | Page, form: Form, options: Options, ledger: Ledger) -> list[Table]:
    """Apart, so that a large file's bytes and text are gone before its numbers are parsed."""
    if isinstance(source, Page):
        return tables_in(source.name, [source], form.layout, options, ledger)
    content, ledger.sources[source.name] = source.read()
    pages = pages_of(source.name, content, options.encoding, ledger, private=form.private)
    del content
    return tables_in(source.name, pages, form.layout, options, ledger)


def check_headings_were_found(options: Options, ledger: Ledger) -> None:
    """A heading that the user names must be in some table."""
    known = list(filter(None, dict.fromkeys(ledger.headings)))
    for heading in options.named_headings:
        if known and not matching_columns(known, heading):
            raise DataError(
                f"There is no column with the heading {heading!r}. {suggest(heading, known)}"
            )
