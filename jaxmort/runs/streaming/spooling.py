"""Read a job's inputs into blocks of whole populations on disk. None of this needs JAX.

A population's grids may be spread over any files, so there are two passes. The first reads each
file and sets its grids aside. The second gathers each block's grids, and pairs them into series.
"""

import pickle
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

from jaxmort.data.dataset import KeyedT, MortalityData
from jaxmort.data.errors import heard_by
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.reading.files import File
from jaxmort.reading.ledger import Ledger
from jaxmort.reading.mortality.fields import ROLES
from jaxmort.reading.mortality.large_files import Piece, is_large, split_by_population
from jaxmort.reading.mortality.series.blocks import Block, Label
from jaxmort.reading.mortality.series.pairing import (
    Paired,
    by_series,
    is_whole,
    pair,
    report_pairing,
)
from jaxmort.reading.mortality.series.sense import doubts_about, report_doubts
from jaxmort.reading.mortality.sources import FileResult, blocks_under, read_file
from jaxmort.reading.options import Options, make_options
from jaxmort.runs.context import Context, Inputs
from jaxmort.runs.loading import Kept, chosen, in_memory, keep, report_kept
from jaxmort.runs.streaming.workspace import Workspace

_BYTES_IN_A_TASK, _FILES_IN_A_TASK = 2**23, 64


@dataclass(frozen=True, slots=True)
class _Shelved(Label):
    """A grid that waits at this offset of a file in the workspace."""

    shelf: str
    offset: int


class _Group(NamedTuple):
    """The grids of one series, by quantity."""

    key: Key
    grids: dict[str, list[_Shelved]]


class Blocks(NamedTuple):
    """The number of series in each block that has any, by the name of its file in the workspace."""

    sizes: dict[str, int]
    has_counts: bool


class _Stored(NamedTuple):
    """What a block's series came to, without the series."""

    name: str
    kept: Kept
    has_counts: bool
    paired: Paired
    doubts: list[tuple[str, str]]


def spool(
    context: Context,
    workspace: Workspace,
    block_size: Callable[[int], int],
    executor: Executor | None,
) -> Blocks:
    """`block_size` gives the number of series for a block, from the number in all."""
    inputs = context.inputs
    if (data := in_memory(context, inputs)) is not None:
        context.has_read(data.sources, data.notes)
        batches = _in_blocks(chosen(data.series, inputs), block_size)
        stored = [_store(workspace, inputs, name, batch) for name, batch in batches]
    else:
        stored = _from_files(context, workspace, block_size, executor)
    report_kept(context, [block.kept for block in stored])
    sizes = {block.name: size for block in stored if (size := block.kept.within.count_kept)}
    return Blocks(sizes, any(block.has_counts for block in stored))


def _in_blocks(
    items: Sequence[KeyedT], block_size: Callable[[int], int]
) -> list[tuple[str, list[KeyedT]]]:
    """In the order of their keys. The sexes of a population stay together."""
    blocks: list[list[KeyedT]] = [[]]
    size = block_size(len(items))
    for _, population in groupby(
        sorted(items, key=lambda item: item.key), lambda item: item.key[0]
    ):
        if len(blocks[-1]) >= size:
            blocks.append([])
        blocks[-1] += population
    return [(f"series-{number}", block) for number, block in enumerate(blocks)]


def _store(workspace: Workspace, inputs: Inputs, name: str, batch: Sequence[Series]) -> _Stored:
    kept = keep(batch, inputs, sum_oldest=True)
    # A copy has none of the grids that were derived from it.
    workspace.save(name, MortalityData(tuple(map(replace, kept.within.series))))
    has_counts = any(series.deaths is not None for series in kept.within.series)
    return _Stored(
        name,
        kept._replace(within=kept.within._replace(series=[])),
        has_counts,
        Paired([], [], []),
        [],
    )


def _from_files(
    context: Context,
    workspace: Workspace,
    block_size: Callable[[int], int],
    executor: Executor | None,
) -> list[_Stored]:
    inputs, ledger = context.inputs, Ledger()
    options, read_files = (
        make_options(ROLES, inputs.reading),
        partial(_read_files, workspace, executor),
    )
    grids, named = blocks_under(inputs.paths, options, ledger, read_files)
    groups = by_series(grids)
    if not (whole := [_Group(key, group) for key, group in groups.items() if is_whole(group)]):
        report_pairing(groups.values(), Paired([], [], []), named, ledger)
    units = _in_blocks(chosen(whole, inputs), block_size)
    stored = list(run_tasks(partial(_pair_block, workspace, inputs), units, executor, "Pairing"))
    for pattern in ("grids-*", "rows-*"):
        workspace.remove(pattern)
    mismatches = [mismatch for block in stored for mismatch in block.paired.mismatches]
    treatments = [treatment for block in stored for treatment in block.paired.treatments]
    report_pairing(groups.values(), Paired([], mismatches, treatments), named, ledger)
    context.has_read(ledger.sources, ledger.close())
    doubts = [doubt for block in stored for doubt in block.doubts]
    report_doubts(doubts, (population for population, _ in sorted(groups)))
    return stored


def _pair_block(workspace: Workspace, inputs: Inputs, unit: tuple[str, list[_Group]]) -> _Stored:
    name, groups = unit

    def fetched(grid: _Shelved) -> Block:
        with (workspace.folder / grid.shelf).open("rb") as shelf:
            shelf.seek(grid.offset)
            return replace(pickle.load(shelf), population=grid.population, notes=grid.notes)

    paired = pair(
        {quantity: list(map(fetched, grids)) for quantity, grids in group.grids.items()}
        for group in groups
    )
    stored = _store(workspace, inputs, name, paired.series)
    return stored._replace(paired=paired._replace(series=[]), doubts=doubts_about(paired.series))


def _read_files(
    workspace: Workspace, executor: Executor | None, files: list[File], options: Options
) -> list[FileResult[_Shelved]]:
    """A large file gives a result for each of its pieces."""
    large = list(enumerate(filter(is_large, files)))
    split = run_tasks(partial(_split, workspace, options), large, executor, "Splitting")
    pieces = {file.name: found for (_, file), found in zip(large, split, strict=True)}
    tasks: list[list[tuple[File, Piece | None]]] = []
    room = 0.0
    for file in files:
        found = pieces[file.name][0] if file.name in pieces else None
        whole: list[Piece | None] = [None]
        for piece in found or whole:
            if room <= 0:
                tasks.append([])
                room = 1
            tasks[-1].append((file, piece))
            room -= 1 if piece else max(file.size / _BYTES_IN_A_TASK, 1 / _FILES_IN_A_TASK)
    shelved = run_tasks(
        partial(_shelve, workspace, options), list(enumerate(tasks)), executor, "Reading"
    )
    results = [result for of_task in shelved for result in of_task]
    for result in results:
        if result.name in pieces:
            result.ledger.sources[result.name] = pieces[result.name][1]
    return results


def _split(
    workspace: Workspace, options: Options, unit: tuple[int, File]
) -> tuple[list[Piece] | None, str]:
    number, file = unit
    spool_file = workspace.folder / f"rows-{number}-{secrets.token_hex(4)}"
    return split_by_population(file, options, spool_file), file.sha256()


def _shelve(
    workspace: Workspace, options: Options, unit: tuple[int, list[tuple[File, Piece | None]]]
) -> list[FileResult[_Shelved]]:
    """Each attempt has a file of its own, since a cluster may run one task twice."""
    number, sources = unit
    name, results = f"grids-{number}-{secrets.token_hex(4)}", []
    with (workspace.folder / name).open("wb") as shelf:
        for file, piece in sources:
            ledger, grids = Ledger(), []
            with heard_by(ledger.cautions.append):
                result = read_file(file, options, piece and piece.page(options.encoding))
            for block in result.blocks:
                label = block.source, block.population, block.sex, block.quantity, block.notes
                grids.append(_Shelved(*label, name, shelf.tell()))
                pickle.dump(block, shelf, pickle.HIGHEST_PROTOCOL)
            ledger.add(result.ledger)
            ledger.entries = [entry for entry in ledger.entries if not entry.is_read]
            results.append(FileResult(result.name, grids, ledger, result.error))
    return results
