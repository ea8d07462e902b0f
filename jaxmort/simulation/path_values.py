"""The values of some rows on a range of paths, block by block."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from jaxmort.data.rounding import divide_up
from jaxmort.engine.compiler import call, launch, place, to_host
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import run_tasks
from jaxmort.kernels.paths.interpolation import Polynomials, interpolate_paths
from jaxmort.kernels.paths.measures import Rows, measure_members, measure_paths
from jaxmort.simulation.interpolation import fit_polynomials
from jaxmort.simulation.path_inputs import PathInputs, PathJob, of_members, path_inputs

CPU_BLOCK, DEVICE_BLOCK = 2048, 32_768
_MEMBERS_AT_ONCE, _PATHS_EACH = 64, 16


class Prepared(NamedTuple):
    """A job's arguments. A surface of one member has no such axis, and may be interpolated."""

    job: PathJob
    inputs: PathInputs
    polynomials: Polynomials | None


def prepare(job: PathJob) -> Prepared:
    """All that does not depend on which paths are drawn."""
    inputs = path_inputs(job)
    if len(job.future.shape) > 1:
        return Prepared(job, inputs, None)
    inputs = inputs._replace(surface=of_members(inputs.surface, 0))
    return Prepared(job, inputs, fit_polynomials(job, inputs))


def path_values(prepared: Prepared, first: int, count: int) -> np.ndarray:
    """(row, path) for `count` paths from `first`. Path i uses member i modulo their number."""
    job, inputs, _ = prepared
    values = np.empty((job.n_rows, count))
    if len(job.future.shape) > 1:
        _fill_from_members(values, first, job, inputs)
    else:
        _fill_from_one(values, first, prepared)
    return values


def _fill_from_one(values: np.ndarray, first: int, prepared: Prepared) -> None:
    """Interpolate where that is accurate, and compute the rest exactly."""
    settings = SETTINGS.get()
    block_size = DEVICE_BLOCK if settings.whole_batch else CPU_BLOCK
    n_devices = len(settings.devices()) if settings.whole_batch else 1
    job, inputs, polynomials = prepared
    # Arguments are copied to each device once, and only if they are used.
    exact_arguments = cache(partial(place, (inputs.surface, inputs.groups)))
    quick_arguments = cache(partial(place, (inputs.surface.period, polynomials)))

    def fill(start: int) -> None:
        block = values[:, start : start + block_size]
        n_rows, n_paths = block.shape
        paths = np.arange(first + start, first + start + block_size)
        slot = start // block_size % n_devices
        if polynomials is None:
            block[:], unfinished = np.nan, np.arange(n_rows)
        else:
            no_sums = 0, np.zeros(len(polynomials.step))
            quick = launch(interpolate_paths, *quick_arguments(slot), paths, *no_sums, slot=slot)
            block[:] = np.asarray(to_host(quick.values))[:n_rows, :n_paths]
            unfinished = np.flatnonzero(np.isnan(block.sum(axis=1)))
        if len(unfinished):
            surface, groups = exact_arguments(slot)
            rows, measure = only_rows(inputs.rows, unfinished), job.measure.name
            exact = call(measure_paths, surface, rows, groups, paths, slot=slot, measure=measure)
            so_far = block[unfinished]
            block[unfinished] = np.where(np.isnan(so_far), exact[: len(so_far), :n_paths], so_far)

    list(run_tasks(fill, range(0, values.shape[1], block_size)))


def only_rows(rows: Rows, chosen: np.ndarray) -> Rows:
    """These rows, repeated up to the size that is already compiled."""
    order = np.resize(chosen, len(rows.start))
    return rows._replace(
        start=rows.start[order], step=rows.step[order], end=rows.end[order], n_rows=len(chosen)
    )


def _fill_from_members(values: np.ndarray, first: int, job: PathJob, inputs: PathInputs) -> None:
    """The paths go round the members: round r has the paths r n to r n + n - 1."""
    n_members, stop = len(job.future.shape), first + values.shape[1]
    rounds_at_once = _PATHS_EACH * (32 if SETTINGS.get().whole_batch else 1)
    first_rounds = range(first // n_members, divide_up(stop, n_members), rounds_at_once)

    def fill(lowest: int) -> None:
        members = np.minimum(np.arange(lowest, lowest + _MEMBERS_AT_ONCE), n_members - 1)
        slot = lowest // _MEMBERS_AT_ONCE
        arguments = place((of_members(inputs.surface, members), inputs.rows, inputs.groups), slot)
        for first_round in first_rounds:
            rounds = np.arange(first_round, first_round + rounds_at_once)
            paths = members[:, None] + n_members * rounds
            drawn = call(measure_members, *arguments, paths, slot=slot, measure=job.measure.name)
            wanted = (paths >= first) & (paths < stop)
            values[:, paths[wanted] - first] = drawn.transpose(1, 0, 2)[: job.n_rows, wanted]

    list(run_tasks(fill, range(0, n_members, _MEMBERS_AT_ONCE)))
