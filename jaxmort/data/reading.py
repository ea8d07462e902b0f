"""The ways in: files, DataFrames, arrays and the embedded example."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data import checks
from jaxmort.data.axes import age_axis, open_group_note, year_axis
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, listing
from jaxmort.data.labels import HEADINGS, parse_age, parse_sex, parse_year
from jaxmort.data.limits import MAX_CELLS
from jaxmort.data.readers import binary, files, names, text
from jaxmort.data.readers.blocks import UNNAMED, Block, to_blocks
from jaxmort.data.readers.cells import (
    NotMortalityData,
    Options,
    Table,
    cell_text,
    from_frame_cells,
)
from jaxmort.data.readers.pairing import check_plausible, pair
from jaxmort.data.readers.records import lay_out
from jaxmort.data.series import Series


def read(
    *paths: str | os.PathLike[str],
    columns: Mapping[str, str] | None = None,
    population: str | None = None,
    sex: str | None = None,
    sex_codes: Mapping[Any, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    open_group: bool | None = None,
    count_date: str = "mid-year",
) -> MortalityData:
    """Read files, folders and zips, and pair deaths with exposures.

    The options are for files that do not say enough. `columns` maps roles to headings, as
    {"age": "Alter"}; `population` and `sex` label files that have no such column; `sex_codes`
    explains numeric codes; `open_group` says whether the last age is open; `count_date`
    ("mid-year" or "january") dates a column of population counts.
    """
    options = make_options(columns, population, sex, sex_codes, open_group, count_date)
    decimal = checks.choice("decimal", decimal, (None, ".", ","))
    options = replace(options, decimal=decimal, encoding=encoding)
    with ExitStack() as stack:
        wanted, passed = names.choose_hmd(files.find(paths, stack))
        # Hashing and NumPy release the GIL.
        pool = stack.enter_context(ThreadPoolExecutor(min(4, os.cpu_count() or 1)))
        stack.callback(pool.shutdown, cancel_futures=True)
        blocks: list[Block] = []
        sources, reasons, cells = {}, [], 0
        for file, (found, digest) in zip(
            wanted, pool.map(partial(_read_file, options=options), wanted), strict=True
        ):
            if not found:
                passed.append(file)
                reasons.append(digest)
                continue
            if (cells := cells + sum(block.values.size for block in found)) > MAX_CELLS:
                raise DataError(
                    f"With {file.name}, the data pass the limit of {MAX_CELLS:,} cells."
                )
            blocks += found
            sources[file.name] = digest
    if not blocks:
        why = reasons[0] if reasons else "Give deaths with exposures, rates or life tables."
        raise DataError(f"No source of death rates was found in {listing(paths)}. {why}")
    series, notes = pair(blocks, {file.name for file in wanted if file.named})
    if passed:
        notes.append(f"Passed over as not needed: {listing(file.parts[-1] for file in passed)}.")
    return MortalityData(tuple(series), tuple(notes), sources)


def from_frame(
    frame: pd.DataFrame,
    *,
    columns: Mapping[str, str] | None = None,
    population: str | None = None,
    sex: str | None = None,
    sex_codes: Mapping[Any, str] | None = None,
    open_group: bool | None = None,
    count_date: str = "mid-year",
) -> MortalityData:
    """Take a tidy table: year, age, and deaths with exposure, or rate. Options are as in `read`."""
    checks.instance("frame", frame, pd.DataFrame, "pandas, as a DataFrame")
    options = make_options(columns, population, sex, sex_codes, open_group, count_date)
    table, hints = from_frame_cells("The frame", frame), names.Hints()
    series, _ = pair(to_blocks(lay_out(table, hints, options), hints, options), {table.name})
    return MortalityData(tuple(series))


def from_arrays(
    deaths: Any = None,
    exposure: Any = None,
    *,
    ages: Iterable[int | str],
    years: Iterable[int | str],
    population: str | Iterable[str] = UNNAMED,
    sex: str | Iterable[str] = "total",
    rate: Any = None,
    open_group: bool | None = None,
) -> MortalityData:
    """Take (age, year) arrays, or (series, age, year) arrays with a population or sex for each.

    Give deaths and exposure, or `rate` alone. NaN is a missing cell. Write an open group as
    "100+", or pass open_group=True.
    """
    given = {"deaths": deaths, "exposure": exposure, "given_rate": rate}
    grids = {name: checks.floats(name, grid) for name, grid in given.items() if grid is not None}
    if set(grids) not in ({"deaths", "exposure"}, {"given_rate"}):
        raise DataError("Give both deaths and exposure, or rate alone.")
    age_labels, year_labels = [cell_text(age) for age in ages], [cell_text(year) for year in years]
    if not age_labels or not year_labels:
        raise DataError("ages and years must each hold at least one label.")
    spans = tuple(map(parse_age, age_labels))
    age_groups, rows = age_axis(spans, open_group)
    notes = open_group_note(age_groups, spans, open_group)
    periods, columns = year_axis(tuple(map(parse_year, year_labels)))
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        raise DataError("An age or a year is listed twice: give each once.")
    shape, whole = (len(rows), len(columns)), next(iter(grids.values())).shape
    for name, grid in grids.items():
        if grid.ndim > 3 or grid.shape[-2:] != shape or grid.shape != whole:
            raise DataError(
                f"{name.removeprefix('given_')} has shape {grid.shape}, but there are {shape[0]} "
                f"ages and {shape[1]} years. Put ages in rows and years in columns."
            )
        if (bad := (grid < 0) | np.isinf(grid)).any():
            *_, row, column = where = tuple(np.argwhere(bad)[0])
            raise DataError(
                f"{name.removeprefix('given_')} is negative or infinite ({grid[where]:g}) at age "
                f"{age_labels[row]} in {year_labels[column]}. Correct it, or use NaN if unknown."
            )
        full = np.full((grid.size // (shape[0] * shape[1]), len(age_groups), len(periods)), np.nan)
        full[:, rows[:, None], columns] = grid
        grids[name] = full
    keys = _keys(population, sex, len(full))
    series = [
        Series(
            *key,
            age_groups,
            periods,
            notes=notes,
            **{name: grid[at] for name, grid in grids.items()},
        )
        for at, key in enumerate(keys)
    ]
    check_plausible(series)
    return MortalityData(tuple(series))


@cache
def example() -> MortalityData:
    """Denmark by sex, 1974-2012, ages 0-99+ (Statistics Denmark, by way of the R package Epi)."""
    with resources.as_file(resources.files("jaxmort.data") / "embedded/denmark.csv") as path:
        data = read(path)
    return replace(data, sources={"jaxmort example: denmark.csv": data.sources[str(path)]})


def make_options(
    columns: Mapping[str, str] | None,
    population: str | None = None,
    sex: str | None = None,
    sex_codes: Mapping[Any, str] | None = None,
    open_group: bool | None = None,
    count_date: str = "mid-year",
) -> Options:
    """The readers' options, checked. `columns` may map roles to headings, or headings to roles."""
    mapped = dict(columns or {})
    if not set(mapped) <= set(HEADINGS) and set(mapped.values()) <= set(HEADINGS):
        mapped = {role: heading for heading, role in mapped.items()}
    return Options(
        {checks.choice("column role", role, HEADINGS): str(name) for role, name in mapped.items()},
        None if population is None else str(population),
        None if sex is None else parse_sex(str(sex)),
        {cell_text(code): str(name) for code, name in (sex_codes or {}).items()},
        open_group=open_group,
        count_date=checks.choice("count_date", count_date, ("mid-year", "january")),
    )


def read_tables(name: str, content: bytes, options: Options) -> list[Table]:
    """The tables in a file of any format, which its first bytes tell."""
    if content.startswith(b"PK\x03\x04"):
        return binary.read_workbook(name, content, options)
    if content.startswith(b"PAR1"):
        return [binary.read_parquet(name, content)]
    return [text.read_text(name, content, options)]


def _read_file(file: files.File, options: Options) -> tuple[list[Block], str]:
    """The blocks and the file's hash; or no blocks, and why the file is of another kind."""
    content, digest = file.read()
    from_name, blocks = names.name_hints(file.parts), []
    try:
        tables = read_tables(file.name, content, options)
        for table in tables:
            hints = names.with_title(from_name, table.title)
            try:
                blocks += to_blocks(lay_out(table, hints, options), hints, options)
            except NotMortalityData:
                # A workbook's contents page can look like a table.
                if not blocks and table is tables[-1]:
                    raise
    except NotMortalityData as error:
        if file.named or from_name.is_hmd:
            raise DataError(str(error)) from None
        return [], str(error)
    return blocks, digest


def _keys(population: Any, sex: Any, count: int) -> list[tuple[str, str]]:
    labels = [[one] * count if isinstance(one, str) else list(one) for one in (population, sex)]
    keys = [(str(name), parse_sex(str(word))) for name, word in zip(*labels, strict=False)]
    if {len(labels[0]), len(labels[1]), len(set(keys))} != {count}:
        raise DataError(f"There are {count} series: give each its own population and sex.")
    return keys
