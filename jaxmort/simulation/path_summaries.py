"""Draw each job's paths and summarise them: at once if they fit in memory, or else in chunks."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.core.levels import Shares, shares_of
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import Executor, cores, run_tasks
from jaxmort.simulation import quantiles
from jaxmort.simulation.device_batches import summarise_on_device
from jaxmort.simulation.index_quantiles import by_index
from jaxmort.simulation.path_inputs import PathJob
from jaxmort.simulation.path_values import DEVICE_BLOCK, path_values, prepare
from jaxmort.simulation.sampling import PathSummary, Sampling

_CHUNK_VALUES, _MOST_CHUNK_PATHS = 2**23, 2**20


class _Chunk(NamedTuple):
    brackets: quantiles.Brackets
    tally: quantiles.Tally
    draws: np.ndarray | None


def summarise(
    jobs: Sequence[PathJob], sampling: Sampling, executor: Executor | None
) -> Iterator[PathSummary]:
    """A summary for each job, in order. Each further level draws the same paths again."""
    at_levels = [sampling._replace(other_levels=())]
    at_levels += [
        Sampling(sampling.n_paths, shares_of(one), False) for one in sampling.other_levels
    ]
    by_level = [list(_at_one_level(jobs, asked, executor)) for asked in at_levels]
    for first, *others in zip(*by_level, strict=True):
        ends = (other.columns()[end] for other in others for end in ("lower", "upper"))
        yield first._replace(statistics=np.column_stack([first.statistics, *ends]))


def _at_one_level(
    jobs: Sequence[PathJob], sampling: Sampling, executor: Executor | None
) -> Iterator[PathSummary]:
    if SETTINGS.get().whole_batch:
        return iter(summarise_on_device(jobs, sampling, executor))
    if all(sampling.n_paths <= _chunk_size(job) for job in jobs):
        return run_tasks(partial(_at_once, sampling), jobs, executor, "Simulating")
    return (_in_chunks(job, sampling, executor) for job in jobs)


def _chunk_size(job: PathJob) -> int:
    whole_blocks = _CHUNK_VALUES // job.n_rows // DEVICE_BLOCK
    return min(whole_blocks * DEVICE_BLOCK, _MOST_CHUNK_PATHS)


def _at_once(sampling: Sampling, job: PathJob) -> PathSummary:
    prepared = prepare(job)
    if (statistics := by_index(prepared, sampling)) is not None:
        draws = path_values(prepared, 0, sampling.n_paths) if sampling.keep_draws else None
        return PathSummary(statistics, draws)
    values = path_values(prepared, 0, sampling.n_paths)
    draws = values.copy() if sampling.keep_draws else None
    pieces = np.array_split(values, min(cores(), len(values)))
    described = run_tasks(partial(_describe, sampling.shares), pieces)
    return PathSummary(np.vstack(list(described)), draws)


def _describe(shares: Shares, values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return quantiles.describe(values, shares)


def _in_chunks(job: PathJob, sampling: Sampling, executor: Executor | None) -> PathSummary:
    """The first chunk brackets the quantiles for the others."""
    size, paths = _chunk_size(job), range(sampling.n_paths)
    first, *later = (paths[start : start + size] for start in paths[::size])
    (pilot,) = run_tasks(partial(_draw_chunk, job, sampling, None), [first], executor)
    draw = partial(_draw_chunk, job, sampling, pilot.brackets)
    chunks = [pilot, *run_tasks(draw, later, executor, "Simulating")]
    tallies = [chunk.tally for chunk in chunks]
    kept = [chunk.draws for chunk in chunks if chunk.draws is not None]
    statistics = quantiles.combine(tallies, pilot.brackets, sampling.shares)
    return PathSummary(statistics, np.hstack(kept) if kept else None)


def _draw_chunk(
    job: PathJob, sampling: Sampling, brackets: quantiles.Brackets | None, paths: range
) -> _Chunk:
    values = path_values(prepare(job), paths.start, len(paths))
    with np.errstate(all="ignore"):
        brackets = brackets or quantiles.bracket(values, sampling.shares)
        tally = quantiles.tally(values, brackets)
    return _Chunk(brackets, tally, values if sampling.keep_draws else None)
