"""What a basis and a scale have in common: their frames, their files, and finding a series."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from jaxmort.core.status import SeriesReport
from jaxmort.data import checks
from jaxmort.data.dataset import Names, pick
from jaxmort.data.errors import DataError, listing, suggest, warn
from jaxmort.data.tidy_tables import (
    KEY_COLUMNS,
    Columns,
    Key,
    Printable,
    Row,
    by_year_and_age,
    one_row_each,
    tidy,
)
from jaxmort.reading.files import FilePath
from jaxmort.tables.bases.age_year_table import AgeYearTable
from jaxmort.tables.bases.xtbml_writer import write_xtbml
from jaxmort.writers.atomic import staged
from jaxmort.writers.fast_csv import write_csv
from jaxmort.writers.table_formats import write_xlsx

_SHEET_WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    ".csv": partial(write_csv, exact=True),
    ".xlsx": write_xlsx,
}


@dataclass(frozen=True, eq=False, repr=False)
class TableSet(Printable):
    """A table for each population and sex.

    `sources` maps each file read to its SHA-256, and `notes` names all in them that was not read.
    """

    tables: tuple[AgeYearTable, ...]
    sources: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _VALUE: ClassVar[str]

    def __post_init__(self) -> None:
        object.__setattr__(self, "tables", tuple(sorted(self.tables, key=lambda table: table.key)))

    def __len__(self) -> int:
        return len(self.tables)

    def __iter__(self) -> Iterator[AgeYearTable]:
        return iter(self.tables)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per series: first_age, last_age, first_year, last_year, plausible, notes."""
        return one_row_each((table.key, _summary_row(table)) for table in self)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """year, age and the value. The year is empty in a table that is the same in every year."""
        frame = tidy(grids_of(self))
        return frame.astype({"year": "Int64"}) if frame["year"].hasnans else frame

    def wide(self, by: str = "year") -> pd.DataFrame:
        """Lay the values out with a row for each age, as a printed table has them.

        Args:
            by: A column for each calendar "year", or for each "cohort". A cohort is the year less
                the age, and is NaN at the ages that it has outside the table's years.

        Returns:
            A DataFrame. With several series, its index is (population, sex, age).

        Examples:
            >>> table = jm.basis([[0.02, 0.01], [1.0, 1.0]], ages=[65, 66], years=[2020, 2021])
            >>> table.wide().loc[65].to_dict()
            {2020: 0.02, 2021: 0.01}
            >>> table.wide("cohort")[1955].to_dict()
            {65: 0.02, 66: 1.0}
        """
        table = self._wide(by)
        return table.droplevel(KEY_COLUMNS) if len(self) == 1 else table

    def _wide(self, by: str) -> pd.DataFrame:
        checks.choice("by", by, ("year", "cohort"))
        pieces = {}
        for table in self:
            ages, columns = pd.Index(table.ages), list(table.years or [self._VALUE])
            grid = pd.DataFrame(table.values, ages, columns)
            if by == "cohort" and table.years is not None:
                cells = grid.stack().rename_axis(["age", "year"]).reset_index(name="value")
                grid = cells.assign(born=cells.year - cells.age).pivot(
                    index="age", columns="born", values="value"
                )
            pieces[table.key] = grid
        joined = pd.concat(pieces, names=[*KEY_COLUMNS, "age"]).rename_axis(columns=by)
        return joined[sorted(joined.columns, key=lambda heading: str(heading).zfill(5))]

    def select(self, population: Names = None, sex: Names = None) -> Self:
        """The tables of the named series."""
        return replace(self, tables=tuple(pick(self.tables, population, sex)))

    def write(self, path: FilePath, by: str | None = None) -> None:
        """Write the tables to a file. An old file is replaced only once the new is whole.

        Args:
            path: A name that ends in .csv, .xlsx or .xml (XTbML), in a folder that exists.
            by: A column for each "year" or "cohort". Without it, a CSV has the rows of `frame`, and
                a workbook is by year. XTbML cannot be by cohort.

        Examples:
            >>> jm.basis([0.01, 0.02, 1.0], ages=[65, 66, 67]).write("q.csv")
            >>> jm.read_basis("q.csv").frame.q.tolist()
            [0.01, 0.02, 1.0]
        """
        target = checks.path("path", path)
        suffix = checks.choice("kind of file", target.suffix.lower(), (*_SHEET_WRITERS, ".xml"))
        checks.choice("by", by, (None, "year") if suffix == ".xml" else (None, "year", "cohort"))
        if not target.parent.is_dir():
            raise DataError(f"There is no folder {target.parent}. Make it first.")
        if select := [table.name for table in self if table.select is not None]:
            warn(f"Only the ultimate rates of {listing(select)} are written, and no select ones.")
        with staged(target.parent) as staging:
            if suffix == ".xml":
                write_xtbml(self.tables, self._VALUE != "q", staging.path_for(target.name))
            else:
                sheet = self.frame if (suffix, by) == (".csv", None) else self._sheet(by or "year")
                _SHEET_WRITERS[suffix](sheet, staging.path_for(target.name))

    def _sheet(self, by: str) -> pd.DataFrame:
        """Years of birth say so, or they would be read back as calendar years."""
        table = self._wide(by)
        if by == "cohort":
            table.columns = [name if name == self._VALUE else f"born {name}" for name in table]
        return table.reset_index()

    def _title(self) -> str:
        return f"{type(self).__name__}: {self._VALUE} of {len(self)} series"

    def _preview(self) -> pd.DataFrame:
        return self.summary


def grids_of(tables: TableSet) -> list[tuple[Key, Columns]]:
    """The columns of its `frame`, for each series."""
    grids: list[tuple[Key, Columns]] = []
    for table in tables:
        years, values = np.array(table.years or [np.nan]), {tables._VALUE: table.values}
        grids.append((table.key, by_year_and_age(years, np.array(table.ages), **values)))
    return grids


def _summary_row(table: AgeYearTable) -> Row:
    verdict = SeriesReport(table.name, None, table.notes, table.doubt).row()
    return {
        "first_age": table.ages[0],
        "last_age": table.ages[-1],
        "first_year": None if table.years is None else table.years[0],
        "last_year": None if table.years is None else table.years[-1],
        "plausible": verdict["plausible"],
        "notes": verdict["notes"],
    }


def serving(keys: Sequence[Key], population: str | None, sex: str) -> Key:
    """The series for lives of this sex, in this population if one is named.

    A total serves a sex that has no series of its own.
    """
    populations = dict.fromkeys(name for name, _ in keys)
    if population is not None and population not in populations:
        raise DataError(
            f"there is no population {population!r}. {suggest(population, populations)}"
        )
    candidates = [key for key in keys if population in (None, key[0])]
    for wanted in (sex, "total"):
        matches = [key for key in candidates if key[1] == wanted]
        if len(matches) == 1:
            return matches[0]
        if matches:
            names = listing(name for name, _ in matches)
            raise DataError(f"several populations have {sex} rates ({names}). Select or name one.")
    present = listing(" ".join(key) for key in candidates)
    raise DataError(f"there are no {sex} rates, only {present}. Add them.")
