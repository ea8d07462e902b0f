"""Where a job writes, and what it returns."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jaxmort.data import checks
from jaxmort.data.dataset import Names
from jaxmort.data.errors import DataError
from jaxmort.data.selecting import chosen_keys
from jaxmort.data.tidy_tables import Printable, of_series
from jaxmort.reading.files import FilePath
from jaxmort.writers.atomic import Staging, staged


class Output(NamedTuple):
    """The folder to write to, and the format of the tables."""

    folder: Path
    format: str


def check_output(out: FilePath, table_format: str) -> Output:
    """Refuse, before any work is done, a format or a folder that cannot be written."""
    checks.choice("format", table_format, ("csv", "parquet", "xlsx"))
    folder = Path(out) if isinstance(out, str | os.PathLike) else checks.path("out", out)
    if any(os.path.lexists(path) and not path.is_dir() for path in (folder, *folder.parents)):
        raise DataError(f"out= is {folder}, which is a file or lies under one. Name a folder.")
    return Output(checks.path("out", folder), table_format)


@contextmanager
def writing_to(folder: Path) -> Iterator[Staging]:
    """Hold the folder for one job. If the job fails, a folder that was made for it is removed."""
    made = list(takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with staged(folder) as staging:
            yield staging
    except BaseException:
        with suppress(OSError):
            for path in made:
                path.rmdir()
        raise


@dataclass(frozen=True, eq=False, repr=False)
class Run(Printable):
    """A finished job. It wrote these `files` to the folder `out`.

    `summary` has each series' status. `headline` and `overview` are the report's first sentence and
    its first table, and `messages` are all that the job had to say.
    """

    _TABLES = ("summary",)

    summary: pd.DataFrame
    out: Path
    files: tuple[str, ...]
    headline: str
    overview: pd.DataFrame
    messages: tuple[str, ...]

    def select(self, population: Names = None, sex: Names = None) -> "Run":
        """With only the named series in its summary and its overview. The files stay whole."""
        keys, overview = chosen_keys(self.summary, population, sex), self.overview
        if "Population" in overview:
            overview = overview[
                pd.MultiIndex.from_frame(overview[["Population", "Sex"]]).isin(keys)
            ]
        return replace(self, summary=of_series(self.summary, keys), overview=overview)

    def _title(self) -> str:
        return f"{self.headline} Wrote {len(self.files)} files to {self.out}."

    def _preview(self) -> pd.DataFrame:
        return self.overview
