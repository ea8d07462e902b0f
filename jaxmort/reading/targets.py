"""Life expectancies at birth that a projection is to meet: one path, or many trajectories."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.dataset import Names
from jaxmort.data.errors import DataError
from jaxmort.data.labels import heading_key, parse_year
from jaxmort.data.limits import MAX_CELLS
from jaxmort.data.selecting import chosen_keys
from jaxmort.data.tidy_tables import Key, Printable, Row, one_row_each, tidy
from jaxmort.reading import files
from jaxmort.reading.files import FilePath
from jaxmort.reading.formats.frames import frame_page
from jaxmort.reading.formats.page import Page
from jaxmort.reading.layouts.table import Table
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.meanings.forms import Roles
from jaxmort.reading.meanings.records import Measure, Records, melted
from jaxmort.reading.mortality.column_roles import MORTALITY, roles, sex_columns, year_columns
from jaxmort.reading.mortality.data_rows import matrix_of, records_of
from jaxmort.reading.mortality.fields import ROLES
from jaxmort.reading.mortality.file_names import Hints, name_hints
from jaxmort.reading.mortality.outer_labels import add_outer_labels
from jaxmort.reading.mortality.series.filling import Conflict, fill
from jaxmort.reading.mortality.series.grouping import SeriesRecords, split_series
from jaxmort.reading.options import Options, make_options
from jaxmort.reading.steps import check_headings_were_found, read_records

_LABELS = ("population", "sex", "year", "age", "trajectory")


class Target(NamedTuple):
    """The years of one series, and e0 as (trajectory, year)."""

    years: np.ndarray
    e0: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Targets(Printable):
    """Target e0 by (population, sex). `sources` maps each file to its SHA-256.

    `notes` names all that was not read.
    """

    series: Mapping[Key, Target]
    sources: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @cached_property
    def frame(self) -> pd.DataFrame:
        """trajectory, year, e0"""
        return tidy(
            (key, {"trajectory": np.arange(len(e0))[:, None], "year": years, "e0": e0})
            for key, (years, e0) in sorted(self.series.items())
        )

    def select(self, population: Names = None, sex: Names = None) -> "Targets":
        """The targets of the named series."""
        keys = chosen_keys(list(self.series), population, sex)
        return replace(self, series={key: self.series[key] for key in keys})

    def _title(self) -> str:
        return f"Targets: {len(self.series)} series"

    def _preview(self) -> pd.DataFrame:
        return one_row_each((key, _describe(target)) for key, target in sorted(self.series.items()))


def _describe(target: Target) -> Row:
    first, last = target.years[[0, -1]]
    return {"first_year": first, "last_year": last, "trajectories": len(target.e0)}


def read_e0(
    *paths: FilePath,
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
    options = make_options(ROLES, locals())
    with ExitStack() as stack:
        found = [(file, name_hints(file.parts)) for file in files.find(paths, stack)]
        wanted = [(file, hints) for file, hints in found if file.named or hints.quantity == "e0"]
        if not wanted:
            raise DataError("No file with e0 in its name was found. Name the files themselves.")
        return _targets(wanted, options)


def as_targets(targets: Targets | pd.DataFrame) -> Targets:
    """Targets from `read_e0`, or from a DataFrame laid out like its files."""
    if isinstance(targets, Targets):
        return targets
    if not isinstance(targets, pd.DataFrame):
        raise DataError("targets must come from jm.read_e0, or be a table with year and e0.")
    return _targets([(frame_page("The table of targets", targets), Hints())], Options())


def _targets(sources: Iterable[tuple[files.File | Page, Hints]], options: Options) -> Targets:
    targets: dict[Key, Target] = {}
    ledger = Ledger()
    for source, hints in sources:
        meaning = partial(_e0_in, hints=hints)
        for records in read_records(source, MORTALITY, meaning, options, ledger):
            starts = np.array([span.first for span in records.parsed("year", parse_year)])
            years = starts[records.labels["year"].codes]
            for series in split_series(records, hints, options):
                for measure, e0 in records.values.items():
                    if (key := (series.population, measure.sex or series.sex)) in targets:
                        raise DataError(f"{source.name} repeats {' '.join(key)}: give it once.")
                    targets[key] = _target(records, series, years[series.chosen], e0[series.chosen])
    check_headings_were_found(options, ledger)
    return Targets(targets, ledger.sources, ledger.close())


def _e0_in(table: Table, options: Options, ledger: Ledger, *, hints: Hints) -> list[Records]:
    """Records from a table with a row for each year, or with a column for each."""
    add_outer_labels(table, options, ledger)
    column_of = roles(table.headers, options.columns)
    if "age" in column_of and set(table.labels(column_of["age"]).texts) != {"0"}:
        raise DataError(f"{table.name} is by age, so it is no table of e0. Give e0 by year.")
    e0_columns = _e0_columns(table, column_of)
    labels = {role: at for role, at in column_of.items() if role in _LABELS}
    period_columns = year_columns(table.headers)
    if "year" in column_of and e0_columns:
        records = records_of(table, labels, e0_columns, options, ledger)
    elif period_columns:
        matrix = matrix_of("e0", period_columns)
        records = melted(records_of(table, labels, matrix, options, ledger), "year")
    else:
        raise DataError(f"{table.name} needs year and e0 columns, or a column for each period.")
    headed_by_sex = all(measure.sex for measure in records.values)
    if not ("sex" in column_of or options.sex or hints.sex or headed_by_sex):
        raise DataError(f"{table.name} does not say which sex it is for. Add a sex column.")
    return [records]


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
    rows = np.zeros_like(columns)
    if trajectories := records.labels.get("trajectory"):
        _, rows = np.unique(trajectories.codes[series.chosen], return_inverse=True)
    n_trajectories = rows.max() + 1
    if n_trajectories * len(distinct_years) > MAX_CELLS:
        raise DataError(f"{table.name} spans more than the limit of {MAX_CELLS:,} cells.")
    shape = n_trajectories, len(distinct_years)
    try:
        return Target(distinct_years, fill(shape, rows * shape[1] + columns, e0, None))
    except Conflict as conflict:
        raise DataError(
            f"{table.place(records.rows[series.chosen][conflict.earlier])}: conflicting duplicates "
            f"for {series.population}. Keep one row, or number them in a trajectory column."
        ) from None
