"""Show what files are read as, without stopping at one that is refused."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypedDict, Unpack

import pandas as pd

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, Names
from jaxmort.data.errors import DataError, muted
from jaxmort.data.tidy_tables import Printable
from jaxmort.reading.files import FilePath
from jaxmort.reading.ledger import Entry, Ledger
from jaxmort.reading.mortality.fields import ROLES
from jaxmort.reading.mortality.sources import read_paths
from jaxmort.reading.options import Headings, SexCodes, make_options


class ReadOptions(TypedDict, total=False):
    """The keyword arguments of `read`."""

    columns: dict[str, str] | None
    population: str | None
    sex: str | None
    sex_codes: SexCodes | None
    decimal: str | None
    encoding: str | None
    open_group: bool | None
    count_date: str
    quantity: str | None
    year: int | None
    split_by: Headings
    sum_over: Headings
    year_width: int | None


@dataclass(frozen=True, eq=False, repr=False)
class Inspection(Printable):
    """What `read` makes of some files: its `data`, or else the `error` that it would raise.

    `headings` are those of all the tables that were found.
    """

    _TABLES = ("columns",)

    _ledger: Ledger
    headings: tuple[str, ...]
    data: MortalityData | None
    error: str | None

    @cached_property
    def columns(self) -> pd.DataFrame:
        """source, column, is_read, meaning. A file or sheet that was not read has no column."""
        return pd.DataFrame(self._ledger.entries, columns=list(Entry._fields))

    @cached_property
    def rows_left_out(self) -> pd.DataFrame:
        """source, row, reason: each row that holds anything and was not read as data."""
        left = [(rows.source, row, rows.reason) for rows in self._ledger.rows for row in rows.lines]
        return pd.DataFrame(left, columns=["source", "row", "reason"])

    def select(self, population: Names = None, sex: Names = None) -> "Inspection":
        """With only the named series in its `data`. What it says of the files stays whole."""
        if self.data is None:
            raise DataError(f"These files gave no series to select from. {self.error}")
        return replace(self, data=self.data.select(population, sex))

    def _title(self) -> str:
        outcome = f"refused. {self.error}" if self.data is None else f"{len(self.data)} series"
        return f"Inspection: {outcome}"

    def _preview(self) -> pd.DataFrame:
        return self.columns


def inspect(*paths: FilePath, **options: Unpack[ReadOptions]) -> Inspection:
    """Read files as `read` does, and say what each column was taken for.

    Args:
        *paths: Files, folders and zips.
        **options: Those of `read`.

    Returns:
        An `Inspection`. It gives no warnings: they are in `data.notes` and `data.summary`.

    Examples:
        >>> jm.example().frame.to_csv("denmark.csv", index=False)
        >>> jm.inspect("denmark.csv").columns.meaning.tolist()[2:5]
        ['year', 'age', 'deaths']
    """
    for name in options:
        checks.choice("option", name, ReadOptions.__annotations__)
    checked, ledger = make_options(ROLES, options), Ledger()
    data = refusal = None
    try:
        with muted():
            data = read_paths(paths, checked, ledger)
    except DataError as error:
        refusal = str(error)
    return Inspection(ledger, tuple(dict.fromkeys(ledger.headings)), data, refusal)
