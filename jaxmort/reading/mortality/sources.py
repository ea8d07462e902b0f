"""Read files side by side, and make one batch of what they hold."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, listing
from jaxmort.data.limits import MAX_CELLS
from jaxmort.reading import files
from jaxmort.reading.cells import WrongKind
from jaxmort.reading.files import FilePath
from jaxmort.reading.formats.page import Page
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.mortality.column_roles import MORTALITY
from jaxmort.reading.mortality.file_names import Hints, name_hints
from jaxmort.reading.mortality.hmd_downloads import choose_hmd
from jaxmort.reading.mortality.meaning import NO_YEAR, Undated, mortality_in
from jaxmort.reading.mortality.series.blocks import Block, Label, to_blocks
from jaxmort.reading.mortality.series.pairing import by_series, pair, report_pairing
from jaxmort.reading.mortality.series.sense import check_sense
from jaxmort.reading.options import Options
from jaxmort.reading.steps import check_headings_were_found, read_records

Labelled = TypeVar("Labelled", bound=Label)


class FileResult(NamedTuple, Generic[Labelled]):
    """What a file gave. One that gave no blocks has an `error` that says why."""

    name: str
    blocks: list[Labelled]
    ledger: Ledger
    error: DataError | ImportError | None = None


def read_paths(paths: Sequence[FilePath], options: Options, ledger: Ledger) -> MortalityData:
    """The data in files, folders and zips. `ledger` is filled even if they are refused."""
    blocks, named = blocks_under(paths, options, ledger, _read_files)
    return replace(as_data(blocks, named, ledger), sources=ledger.sources)


def blocks_under(
    paths: Sequence[FilePath],
    options: Options,
    ledger: Ledger,
    read_files: Callable[[list[files.File], Options], list[FileResult[Labelled]]],
) -> tuple[list[Labelled], set[str]]:
    """The blocks that `read_files` gives for the right files, and the files that the user named."""
    with ExitStack() as stack:
        found = files.find(paths, stack)
        wanted = {file.name: file for file in choose_hmd(found)}
        results = read_files(list(wanted.values()), options)
        is_undated = any(isinstance(result.error, Undated) for result in results)
        if is_undated and not any(result.blocks for result in results):
            results = read_files(list(wanted.values()), replace(options, year=NO_YEAR))
    for name in sorted({file.name for file in found} - wanted.keys()):
        ledger.pass_over(name, why="a finer or fuller table was read instead")
    for result in results:
        ledger.add(result.ledger)
        if result.error is not None:
            ledger.sources.pop(result.name, None)
            ledger.refuse(
                result.name, str(result.error), getattr(result.error, "holds_figures", True)
            )

    for result in results:
        if result.error is not None and _is_fatal(wanted[result.name], result.error):
            if isinstance(result.error, WrongKind):
                check_headings_were_found(options, ledger)
                raise DataError(str(result.error))
            raise result.error
    check_headings_were_found(options, ledger)
    blocks = [block for result in results for block in result.blocks]
    if not blocks:
        errors = [str(result.error) for result in results if result.error]
        why = errors[0] if errors else "Give deaths with exposures, rates or life tables."
        raise DataError(f"No source of death rates was found in {listing(paths)}. {why}")
    return blocks, {name for name, file in wanted.items() if file.named}


def blocks_in(
    source: files.File | Page, hints: Hints, options: Options, ledger: Ledger
) -> list[Block]:
    """The grids of one file or frame."""
    found = read_records(source, MORTALITY, partial(mortality_in, hints=hints), options, ledger)
    return [block for records in found for block in to_blocks(records, options, ledger)]


def as_data(blocks: list[Block], named: set[str], ledger: Ledger) -> MortalityData:
    """The series that the blocks make, checked for sense, with the ledger's notes."""
    groups = by_series(blocks).values()
    paired = pair(groups)
    report_pairing(groups, paired, named, ledger)
    return MortalityData(tuple(paired.series), (*ledger.close(), *check_sense(paired.series)))


def _is_fatal(file: files.File, error: Exception) -> bool:
    """A damaged table stops the reading. So does any file that was asked for, or is the HMD's."""
    is_other_kind = isinstance(error, WrongKind | ImportError)
    return not is_other_kind or file.named or name_hints(file.parts).is_hmd


def _read_files(wanted: list[files.File], options: Options) -> list[FileResult[Block]]:
    """The files' results in order, stopping as soon as they hold too many cells."""
    results = []
    n_cells = 0
    # Hashing and NumPy release the GIL.
    pool = ThreadPoolExecutor(min(4, os.cpu_count() or 1))
    try:
        for future in [pool.submit(copy_context().run, read_file, one, options) for one in wanted]:
            result = future.result()
            n_cells += sum(block.values.size for block in result.blocks)
            if n_cells > MAX_CELLS:
                raise DataError(
                    f"With {result.name}, the data pass the limit of {MAX_CELLS:,} cells."
                )
            results.append(result)
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def read_file(file: files.File, options: Options, piece: Page | None = None) -> FileResult[Block]:
    """The blocks of a file, or of a piece of it; or why it has none."""
    ledger = Ledger()
    try:
        return FileResult(
            file.name, blocks_in(piece or file, name_hints(file.parts), options, ledger), ledger
        )
    except (DataError, ImportError) as error:
        # Its traceback would keep the file's cells in memory.
        return FileResult(file.name, [], ledger, error.with_traceback(None))
