"""Life expectancies at birth that a projection is to meet: one path, or many trajectories."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError
from jaxmort.data.labels import heading_key, parse_year
from jaxmort.data.limits import MAX_CELLS
from jaxmort.data.readers import files, names
from jaxmort.data.readers.cells import Table
from jaxmort.data.readers.formats import read_tables
from jaxmort.data.readers.frames import from_frame_cells
from jaxmort.data.readers.grouping import SeriesRecords, split_series
from jaxmort.data.readers.headers import Roles, roles, sex_columns, year_columns
from jaxmort.data.readers.ledger import Ledger
from jaxmort.data.readers.measures import Measure
from jaxmort.data.readers.options import Options, make_options
from jaxmort.data.readers.records import Records, as_records, melt
from jaxmort.data.readers.tables import check_headings_were_found
from jaxmort.data.tidy_tables import Columns, Key, Printable, Row, one_row_each, tidy


@dataclass(frozen=True, eq=False)
class Target:
    """The years of one series, and e0 as (trajectory, year)."""

    years: np.ndarray
    e0: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Targets(Printable):
    """Target e0 by (population, sex). `sources` maps each file to its SHA-256."""

    series: Mapping[Key, Target]
    sources: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """trajectory, year, e0"""
        return tidy((key, _columns(target)) for key, target in sorted(self.series.items()))

    def _title(self) -> str:
        return f"Targets: {len(self.series)} series"

    def _preview(self) -> pd.DataFrame:
        return one_row_each((key, _describe(target)) for key, target in sorted(self.series.items()))


def _columns(target: Target) -> Columns:
    trajectories = np.arange(len(target.e0))[:, None]
    return {"trajectory": trajectories, "year": target.years, "e0": target.e0}


def _describe(target: Target) -> Row:
    return {
        "first_year": target.years[0],
        "last_year": target.years[-1],
        "trajectories": len(target.e0),
    }


def read_e0(
    *paths: str | os.PathLike[str],
    columns: Mapping[str, str] | None = None,
    population: str | None = None,
    sex: str | None = None,
) -> Targets:
    r"""Read target life expectancies for `project_to_e0`.

    Args:
        *paths: WPP's e0 tables, or tidy ones: population, sex, year, e0, and trajectory if there
            are many.
        columns: The heading for each role, as `{"year": "Jahr"}`.
        population: The name for tables that have no such column.
        sex: The sex for tables that have no such column.

    Returns:
        `Targets`.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("goals.csv").write_text("country,year,female,male\nDenmark,2050,87,84\n")
        >>> jm.read_e0("goals.csv").frame.e0.tolist()
        [87.0, 84.0]
    """
    options = make_options(columns, population, sex)
    series: dict[Key, Target] = {}
    sources, ledger = {}, Ledger()
    with ExitStack() as stack:
        for file in files.find(paths, stack):
            hints = names.name_hints(file.parts)
            if not file.named and hints.quantity != "e0":
                continue
            content = file.read()
            sources[file.name] = content.sha256
            for table in read_tables(file.name, content.data, options, ledger):
                ledger.headings += table.headers
                for key, target in _targets(table, hints, options):
                    if key in series:
                        raise DataError(f"{file.name} repeats {' '.join(key)}: give it once.")
                    series[key] = target
    if not series:
        raise DataError("No file with e0 in its name was found. Name the files themselves.")
    check_headings_were_found(options, ledger)
    ledger.close()
    return Targets(series, sources)


def as_targets(targets: Targets | pd.DataFrame) -> Targets:
    """Targets from `read_e0`, or from a DataFrame laid out like its files."""
    if isinstance(targets, Targets):
        return targets
    if not isinstance(targets, pd.DataFrame):
        raise DataError("targets must come from jm.read_e0, or be a table with year and e0.")
    table = from_frame_cells("The table of targets", targets)
    return Targets(dict(_targets(table, names.Hints(), Options())))


def _targets(table: Table, hints: names.Hints, options: Options) -> Iterator[tuple[Key, Target]]:
    records = _e0_records(table, hints, options)
    start_of_label = np.array([span.first for span in records.parsed("year", parse_year)])
    year_of_record = start_of_label[records.labels["year"].codes]
    for series in split_series(records, hints, options):
        for measure, e0 in records.values.items():
            key = (series.population, measure.sex or series.sex)
            yield key, _target(records, series, year_of_record[series.chosen], e0[series.chosen])


def _e0_records(table: Table, hints: names.Hints, options: Options) -> Records:
    """Records from a table with a row for each year, or with a column for each."""
    column_of = roles(table.headers, options.columns)
    if "age" in column_of and set(table.labels(column_of["age"]).texts) != {"0"}:
        raise DataError(f"{table.name} is by age, so it is no table of e0. Give e0 by year.")
    e0_columns = _e0_columns(table, column_of)
    period_columns = year_columns(table.headers)
    if "year" in column_of and e0_columns:
        records = as_records(table, column_of, e0_columns, options)
    elif period_columns:
        records = melt(table, column_of, "year", period_columns, "e0", options)
    else:
        raise DataError(f"{table.name} needs year and e0 columns, or a column for each period.")
    headed_by_sex = all(measure.sex for measure in records.values)
    if not ("sex" in column_of or options.sex or hints.sex or headed_by_sex):
        raise DataError(f"{table.name} does not say which sex it is for. Add a sex column.")
    return records


def _e0_columns(table: Table, column_of: Roles) -> dict[Measure, int]:
    """The column headed e0 or ex, or else those headed by a sex."""
    if "e0" in column_of:
        return {Measure("e0"): column_of["e0"]}
    keys = [heading_key(header) for header in table.headers]
    if "ex" in keys:
        return {Measure("e0"): keys.index("ex")}
    return {Measure("e0", sex): column for sex, column in sex_columns(table.headers).items()}


def _target(records: Records, series: SeriesRecords, years: np.ndarray, e0: np.ndarray) -> Target:
    """The year and e0 of each record of one series, arranged as (trajectory, year)."""
    table = records.table
    distinct_years, columns = np.unique(years, return_inverse=True)
    trajectories = records.labels.get("trajectory")
    if trajectories is None:
        rows = np.zeros_like(columns)
    else:
        _, rows = np.unique(trajectories.codes[series.chosen], return_inverse=True)
    n_trajectories = rows.max() + 1
    if n_trajectories * len(distinct_years) > MAX_CELLS:
        raise DataError(f"{table.name} spans more than the limit of {MAX_CELLS:,} cells.")
    grid = np.full((n_trajectories, len(distinct_years)), np.nan)
    grid[rows, columns] = e0
    overwritten = np.abs(grid[rows, columns] - e0) > 0
    if overwritten.any():
        table_row = records.rows[series.chosen][overwritten.argmax()]
        raise DataError(
            f"{table.place(table_row)}: conflicting duplicates for {series.population}. "
            "Keep one row, or number them in a trajectory column."
        )
    return Target(distinct_years, grid)
