"""How one kind of file is laid out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxmort.reading.options import Options


class Layout(NamedTuple):
    """`wanted` describes a header, and `advice` says what to do about a page that has none.

    Without `is_header`, the table starts at the first row of figures. With `allows_notes`, captions
    and footnotes may stand among the rows; without it, every row below the header is data.
    """

    wanted: str
    advice: str
    is_header: Callable[[Sequence[str], Options], bool] | None
    allows_notes: bool = False
    # Whether a lower row, and it joined to the row above, are a header of two rows.
    is_joined_header: Callable[[Sequence[str], Sequence[str]], bool] | None = None
    # The column whose heading, where it repeats, starts another table beside the first.
    repeating_column: Callable[[Sequence[str], Options], int | None] | None = None
    # For a kind that takes one table: the sheet to read, unless the user names another.
    only_sheet: str | None = None
    # Whether a repeated heading may be told from its twin by a sex or a year above it.
    has_blocks_across: bool = False
