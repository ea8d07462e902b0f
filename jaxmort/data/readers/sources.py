"""Read files side by side, and make one batch of what they hold."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, listing
from jaxmort.data.limits import MAX_CELLS
from jaxmort.data.readers import files, names
from jaxmort.data.readers.blocks import Block
from jaxmort.data.readers.cells import NotMortalityData
from jaxmort.data.readers.downloads import choose_hmd
from jaxmort.data.readers.formats import read_tables
from jaxmort.data.readers.ledger import Ledger
from jaxmort.data.readers.options import Options
from jaxmort.data.readers.pairing import pair
from jaxmort.data.readers.tables import NO_YEAR, Undated, blocks_in, check_headings_were_found
from jaxmort.data.sense import check_sense


class _FileResult(NamedTuple):
    """What a file gave. One that gave no blocks has an `error` that says why."""

    file: files.File
    sha256: str
    blocks: list[Block]
    ledger: Ledger
    error: DataError | ImportError | None = None


def read_paths(
    paths: tuple[str | os.PathLike[str], ...], options: Options, ledger: Ledger
) -> MortalityData:
    """The data in files, folders and zips. `ledger` is filled even if they are refused."""
    with ExitStack() as stack:
        chosen = choose_hmd(files.find(paths, stack))
        results = _read_files(chosen.wanted, options)
        is_undated = any(isinstance(result.error, Undated) for result in results)
        if is_undated and not any(result.blocks for result in results):
            results = _read_files(chosen.wanted, replace(options, year=NO_YEAR))
    for file in chosen.passed_over:
        ledger.pass_over(file.name, why="a finer or fuller table was read instead")
    for result in results:
        ledger.add(result.ledger)
        if result.error is not None:
            holds_figures = getattr(result.error, "holds_figures", True)
            ledger.refuse(result.file.name, str(result.error), holds_figures)

    for result in results:
        if result.error is not None and _is_fatal(result):
            if isinstance(result.error, NotMortalityData):
                check_headings_were_found(options, ledger)
                raise DataError(str(result.error))
            raise result.error
    check_headings_were_found(options, ledger)
    blocks = [block for result in results for block in result.blocks]
    if not blocks:
        errors = [str(result.error) for result in results if result.error]
        why = errors[0] if errors else "Give deaths with exposures, rates or life tables."
        raise DataError(f"No source of death rates was found in {listing(paths)}. {why}")
    named = {file.name for file in chosen.wanted if file.named}
    sources = {result.file.name: result.sha256 for result in results if result.blocks}
    return replace(as_data(blocks, named, ledger), sources=sources)


def as_data(blocks: list[Block], named: set[str], ledger: Ledger) -> MortalityData:
    """The series that the blocks make, checked for sense, with the ledger's notes."""
    series = pair(blocks, named, ledger)
    return MortalityData(tuple(series), (*ledger.close(), *check_sense(series)))


def _is_fatal(result: _FileResult) -> bool:
    """A damaged table stops the reading. So does any file that was asked for, or is the HMD's."""
    is_other_kind = isinstance(result.error, NotMortalityData | ImportError)
    return not is_other_kind or result.file.named or names.name_hints(result.file.parts).is_hmd


def _read_files(wanted: list[files.File], options: Options) -> list[_FileResult]:
    """The files' results in order, stopping as soon as they hold too many cells."""
    results = []
    n_cells = 0
    # Hashing and NumPy release the GIL.
    pool = ThreadPoolExecutor(min(4, os.cpu_count() or 1))
    try:
        for future in [pool.submit(copy_context().run, _read_file, one, options) for one in wanted]:
            result = future.result()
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
    ledger = Ledger()
    try:
        if Path(file.parts[-1]).suffix.lower() in files.FOREIGN_SUFFIXES:
            raise NotMortalityData(f"{file.name} is in a format that is not read. Save it as CSV.")
        content, sha256 = file.read()
        tables = read_tables(file.name, content, options, ledger)
        del content  # A large file's bytes need not stay while its numbers are parsed.
        blocks = blocks_in(tables, names.name_hints(file.parts), options, ledger)
        return _FileResult(file, sha256, blocks, ledger)
    except (DataError, ImportError) as error:
        # Its traceback would keep the file's cells in memory.
        return _FileResult(file, "", [], ledger, error.with_traceback(None))
