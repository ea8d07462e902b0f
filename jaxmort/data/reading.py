"""The ways in: files, DataFrames, arrays and the embedded example."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from importlib import resources
from typing import NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, listing
from jaxmort.data.limits import MAX_CELLS
from jaxmort.data.readers import files, names
from jaxmort.data.readers.arrays import series_from_arrays
from jaxmort.data.readers.blocks import Block, to_blocks
from jaxmort.data.readers.cells import NotMortalityData, Table
from jaxmort.data.readers.downloads import choose_hmd
from jaxmort.data.readers.formats import read_tables
from jaxmort.data.readers.frames import from_frame_cells
from jaxmort.data.readers.grouping import UNNAMED
from jaxmort.data.readers.layouts import lay_out
from jaxmort.data.readers.options import Options, SexCodes, make_options
from jaxmort.data.readers.pairing import check_plausible, pair


class _FileResult(NamedTuple):
    """What a file gave. One of another kind gives no blocks, and `refusal` says why."""

    file: files.File
    sha256: str
    blocks: list[Block]
    refusal: str = ""


def read(
    *paths: str | os.PathLike[str],
    columns: Mapping[str, str] | None = None,
    population: str | None = None,
    sex: str | None = None,
    sex_codes: SexCodes | None = None,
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
        chosen = choose_hmd(files.find(paths, stack))
        results = _read_files(chosen.wanted, options)
    blocks = [block for result in results for block in result.blocks]
    refused = [result for result in results if not result.blocks]
    if not blocks:
        why = refused[0].refusal if refused else "Give deaths with exposures, rates or life tables."
        raise DataError(f"No source of death rates was found in {listing(paths)}. {why}")

    series, notes = pair(blocks, {file.name for file in chosen.wanted if file.named})
    passed_over = chosen.passed_over + [result.file for result in refused]
    if passed_over:
        file_names = listing(file.parts[-1] for file in passed_over)
        notes.append(f"Passed over as not needed: {file_names}.")
    sources = {result.file.name: result.sha256 for result in results if result.blocks}
    return MortalityData(tuple(series), tuple(notes), sources)


def from_frame(
    frame: pd.DataFrame,
    *,
    columns: Mapping[str, str] | None = None,
    population: str | None = None,
    sex: str | None = None,
    sex_codes: SexCodes | None = None,
    open_group: bool | None = None,
    count_date: str = "mid-year",
) -> MortalityData:
    """Take a tidy table: year, age, and deaths with exposure, or rate. Options are as in `read`."""
    checks.instance("frame", frame, pd.DataFrame, "pandas, as a DataFrame")
    options = make_options(columns, population, sex, sex_codes, open_group, count_date)
    table, hints = from_frame_cells("The frame", frame), names.Hints()
    blocks = to_blocks(lay_out(table, hints, options), hints, options)
    return MortalityData(tuple(pair(blocks, {table.name}).series))


def from_arrays(
    deaths: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    *,
    ages: Iterable[int | str],
    years: Iterable[int | str],
    population: str | Iterable[str] = UNNAMED,
    sex: str | Iterable[str] = "total",
    rate: ArrayLike | None = None,
    open_group: bool | None = None,
) -> MortalityData:
    """Take (age, year) arrays, or (series, age, year) arrays with a population or sex for each.

    Give deaths and exposure, or `rate` alone. NaN is a missing cell. Write an open group as
    "100+", or pass open_group=True.
    """
    given = {"deaths": deaths, "exposure": exposure, "given_rate": rate}
    grids = {name: grid for name, grid in given.items() if grid is not None}
    series = series_from_arrays(grids, ages, years, population, sex, open_group)
    check_plausible(series)
    return MortalityData(tuple(series))


@cache
def example() -> MortalityData:
    """Denmark by sex, 1974-2012, ages 0-99+ (Statistics Denmark, by way of the R package Epi)."""
    with resources.as_file(resources.files("jaxmort.data") / "embedded/denmark.csv") as path:
        data = read(path)
    return replace(data, sources={"jaxmort example: denmark.csv": data.sources[str(path)]})


def _read_files(wanted: list[files.File], options: Options) -> list[_FileResult]:
    """The files' results in order, stopping as soon as they hold too many cells."""
    results = []
    n_cells = 0
    # Hashing and NumPy release the GIL.
    pool = ThreadPoolExecutor(min(4, os.cpu_count() or 1))
    try:
        for result in pool.map(partial(_read_file, options=options), wanted):
            n_cells += sum(block.values.size for block in result.blocks)
            if n_cells > MAX_CELLS:
                raise DataError(
                    f"With {result.file.name}, the data pass the limit of {MAX_CELLS:,} cells."
                )
            results.append(result)
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def _read_file(file: files.File, options: Options) -> _FileResult:
    content = file.read()
    hints = names.name_hints(file.parts)
    try:
        tables = read_tables(file.name, content.data, options)
        return _FileResult(file, content.sha256, _blocks_in(tables, hints, options))
    except NotMortalityData as error:
        if file.named or hints.is_hmd:
            raise DataError(str(error)) from None
        return _FileResult(file, content.sha256, [], refusal=str(error))


def _blocks_in(tables: list[Table], file_hints: names.Hints, options: Options) -> list[Block]:
    blocks: list[Block] = []
    for table in tables:
        hints = names.with_title(file_hints, table.title)
        try:
            blocks += to_blocks(lay_out(table, hints, options), hints, options)
        except NotMortalityData:
            # A workbook's contents page can look like a table.
            if not blocks and table is tables[-1]:
                raise
    return blocks
