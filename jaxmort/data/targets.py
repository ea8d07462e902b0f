"""Life expectancies at birth that a projection is to meet: one path, or many trajectories."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.errors import DataError
from jaxmort.data.labels import SEX_OF_WORD, heading_key, parse_year
from jaxmort.data.limits import MAX_CELLS
from jaxmort.data.readers import files, names
from jaxmort.data.readers.blocks import parsed, split_series
from jaxmort.data.readers.cells import Options, Table, from_frame_cells, roles, year_columns
from jaxmort.data.readers.records import as_records, melt
from jaxmort.data.reading import make_options, read_tables
from jaxmort.data.tables import Key, Printable, one_row_each, tidy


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
        return tidy(
            (key, {"trajectory": np.c_[: len(one.e0)], "year": one.years, "e0": one.e0})
            for key, one in sorted(self.series.items())
        )

    def _title(self) -> str:
        return f"Targets: {len(self.series)} series"

    def _preview(self) -> pd.DataFrame:
        return one_row_each(
            (key, {"first_year": t.years[0], "last_year": t.years[-1], "trajectories": len(t.e0)})
            for key, t in sorted(self.series.items())
        )


def read_e0(
    *paths: str | os.PathLike[str],
    columns: Mapping[str, str] | None = None,
    population: str | None = None,
    sex: str | None = None,
) -> Targets:
    """Read WPP's e0 tables, or tidy ones: population, sex, year, e0, and trajectory if many."""
    options = make_options(columns, population, sex)
    series: dict[Key, Target] = {}
    sources = {}
    with ExitStack() as stack:
        for file in files.find(paths, stack):
            hints = names.name_hints(file.parts)
            if not file.named and hints.quantity != "e0":
                continue
            content, sources[file.name] = file.read()
            for table in read_tables(file.name, content, options):
                for key, target in _targets(table, hints, options):
                    if key in series:
                        raise DataError(f"{file.name} repeats {' '.join(key)}: give it once.")
                    series[key] = target
    if not series:
        raise DataError("No file with e0 in its name was found. Name the files themselves.")
    return Targets(series, sources)


def as_targets(targets: Any) -> Targets:
    """Targets from `read_e0`, or from a DataFrame laid out like its files."""
    if isinstance(targets, Targets):
        return targets
    if not isinstance(targets, pd.DataFrame):
        raise DataError("targets must come from jm.read_e0, or be a table with year and e0.")
    table = from_frame_cells("The table of targets", targets)
    return Targets(dict(_targets(table, names.Hints(), Options())))


def _targets(table: Table, hints: names.Hints, options: Options) -> Iterator[tuple[Key, Target]]:
    found = roles(table.headers, options.columns)
    keys = [heading_key(header) for header in table.headers]
    values: dict[tuple[str, str | None], int] = {
        ("e0", SEX_OF_WORD[key]): at for at, key in enumerate(keys) if key in SEX_OF_WORD
    }
    if "e0" in found or "ex" in keys:
        values = {("e0", None): found["e0"] if "e0" in found else keys.index("ex")}
    years = year_columns(table.headers)
    if "age" in found and set(table.labels(found["age"])[1]) != {"0"}:
        raise DataError(f"{table.name} is by age, so it is no table of e0. Give e0 by year.")
    if "year" in found and values:
        records = as_records(table, found, values, options)
    elif years:
        records = melt(table, found, "year", years, "e0", options)
    else:
        raise DataError(f"{table.name} needs year and e0 columns, or a column for each period.")
    if "sex" not in found and not (options.sex or hints.sex or all(s for _, s in records.values)):
        raise DataError(f"{table.name} does not say which sex it is for. Add a sex column.")
    starts = np.array([span.first for span in parsed(records, "year", parse_year)])
    paths = records.labels.get("trajectory")
    for population, sex, rows in split_series(records, hints, options):
        own_years, column = np.unique(
            starts[records.labels["year"].codes[rows]], return_inverse=True
        )
        row = 0 * column if paths is None else np.unique(paths.codes[rows], return_inverse=True)[1]
        if (row.max() + 1) * len(own_years) > MAX_CELLS:
            raise DataError(f"{table.name} spans more than the limit of {MAX_CELLS:,} cells.")
        for (_, column_sex), numbers in records.values.items():
            e0 = np.full((row.max() + 1, len(own_years)), np.nan)
            e0[row, column] = numbers[rows]
            if (clash := np.abs(e0[row, column] - numbers[rows]) > 0).any():
                raise DataError(
                    f"{table.place(records.rows[rows][clash.argmax()])}: conflicting duplicates "
                    f"for {population}. Keep one row, or number them in a trajectory column."
                )
            yield (population, column_sex or sex), Target(own_years, e0)
