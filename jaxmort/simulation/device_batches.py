"""Simulate whole batches of series on a device, from which only the summaries return."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jaxmort.data.rounding import divide_up, round_up
from jaxmort.engine.compiler import call
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import Executor, chunks, even_share, run_tasks
from jaxmort.kernels.paths.path_batches import SeriesPaths, summarise_paths
from jaxmort.simulation.interpolation import plan_for
from jaxmort.simulation.path_inputs import PathJob, of_members, path_inputs
from jaxmort.simulation.path_values import CPU_BLOCK, DEVICE_BLOCK
from jaxmort.simulation.sampling import PathSummary, Sampling

# The values that one call holds: half a gigabyte, and a few times that while they are sorted.
MOST_VALUES = 2**26
_SERIES_MULTIPLE = 4
Arrays = TypeVar("Arrays")


class _Batch(NamedTuple):
    slot: int
    measure: str
    series: list[SeriesPaths]


def summarise_on_device(
    jobs: Sequence[PathJob],
    sampling: Sampling,
    executor: Executor | None,
) -> list[PathSummary]:
    """A summary for each job, in order. Jobs whose arrays have the same shapes share calls."""
    n_paths = sampling.n_paths
    inputs = list(map(_series_paths, jobs))
    groups = share_calls(inputs, lambda series: MOST_VALUES // _values_held(series, n_paths))
    batches = [
        _Batch(slot, jobs[group[0]].measure.name, [inputs[position] for position in group])
        for slot, group in enumerate(groups)
    ]
    results = run_tasks(partial(_run, sampling), batches, executor, "Simulating")
    found = {}
    for group, summaries in zip(groups, results, strict=True):
        for position, (statistics, draws, *_) in zip(group, summaries, strict=True):
            rows = slice(jobs[position].n_rows)
            found[position] = PathSummary(
                statistics[rows], None if draws is None else draws[rows, :n_paths]
            )
    return [found[position] for position in range(len(jobs))]


def share_calls(
    inputs: Sequence[Arrays], most_in_a_call: Callable[[Arrays], int]
) -> list[list[int]]:
    """The positions of the series in each call: those whose arrays have the same shapes."""
    alike: dict[Hashable, list[int]] = {}
    for position, series in enumerate(inputs):
        arrays, structure = jax.tree.flatten(series)
        alike.setdefault((structure, *map(np.shape, arrays)), []).append(position)
    groups: list[list[int]] = []
    for positions in alike.values():
        most = max(1, most_in_a_call(inputs[positions[0]]))
        groups += chunks(positions, even_share(len(positions), most, len(SETTINGS.get().devices())))
    return groups


def stacked(series: Sequence[Arrays]) -> Arrays:
    """Each array with a first axis of series. Some are repeated, so that few sizes are compiled."""
    n_spare = -len(series) % _SERIES_MULTIPLE if len(series) > _SERIES_MULTIPLE else 0
    return jax.tree.map(lambda *arrays: np.stack(arrays), *series, *series[:n_spare])


def _series_paths(job: PathJob) -> SeriesPaths:
    inputs = path_inputs(job)
    if len(job.future.shape) > 1:
        return SeriesPaths(inputs.surface, inputs.rows, inputs.groups, None)
    inputs = inputs._replace(surface=of_members(inputs.surface, 0))
    return SeriesPaths(inputs.surface, inputs.rows, inputs.groups, plan_for(job, inputs))


def _block(series: SeriesPaths, n_paths: int) -> int:
    """The paths that are drawn at once: whole rounds of the members, if there are any."""
    offset = series.surface.offset
    return round_up(min(n_paths, DEVICE_BLOCK), len(offset) if offset.ndim == 3 else CPU_BLOCK)


def _values_held(series: SeriesPaths, n_paths: int) -> int:
    block, (n_steps, n_indexes) = _block(series, n_paths), series.surface.period.known.shape[-2:]
    return len(series.rows.start) * round_up(n_paths, block) + n_steps * n_indexes * block


def _run(sampling: Sampling, batch: _Batch) -> list[PathSummary]:
    n_paths, shares, keep_draws, _ = sampling
    count, block = len(batch.series), _block(batch.series[0], n_paths)
    statistics, values = call(
        summarise_paths,
        stacked(batch.series),
        n_paths,
        np.array(shares),
        slot=batch.slot,
        measure=batch.measure,
        block=block,
        n_blocks=divide_up(n_paths, block),
        keep_values=keep_draws,
    )
    draws = [None] * count if values is None else np.asarray(values)
    return list(map(PathSummary, np.asarray(statistics)[:count], draws))
