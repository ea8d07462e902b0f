"""The values of some rows on a range of paths, block by block."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmort.analysis.lexis_rows import LexisRows
from jaxmort.analysis.outlook import Outlook
from jaxmort.analysis.path_inputs import Measure, of_members, path_inputs, table_of
from jaxmort.engine.compiler import call, place
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import run_tasks
from jaxmort.kernels.paths import (
    Polynomials,
    Rows,
    Surface,
    interpolate_paths,
    measure_members,
    measure_nodes,
    measure_paths,
)
from jaxmort.models.columns import groups_of

CPU_BLOCK, DEVICE_BLOCK = 2048, 32_768
_MEMBERS, _PATHS_EACH = 64, 16

# A polynomial through 48 nodes over 6.5 sd, accepted if it misses none by more than this.
INTERPOLATION_TOLERANCE = 1e-5
_REACH, _DEGREE = 6.5, 23
_NODES = np.cos(np.pi * (np.arange(48) + 0.5) / 48)
_POWERS = np.vander(_NODES, _DEGREE + 1)
_CHEBYSHEV = np.linalg.pinv(np.polynomial.chebyshev.chebvander(_NODES, _DEGREE))
_TO_POWERS = np.array(
    [
        np.pad(np.polynomial.chebyshev.cheb2poly(row), (0, _DEGREE - n))[::-1]
        for n, row in enumerate(np.eye(_DEGREE + 1))
    ]
)


class Job(NamedTuple):
    """Some rows of one series, and all that fixes their draws."""

    outlook: Outlook
    rows: LexisRows
    measure: Measure
    sex: str
    rule: str
    seed: int


def path_values(job: Job, first: int, count: int) -> np.ndarray:
    """(row, path) for `count` paths from `first`. Path i uses member i modulo their number."""
    surface, rows, start = path_inputs(job.outlook, job.rows, job.measure, job.seed)
    _, ages = table_of(job.outlook, job.measure)
    groups = groups_of(ages, job.sex, job.rule)
    values = np.empty((rows.count, count))
    if len(job.outlook.shape) > 1:
        _fill_members(values, first, surface, rows, groups, job.measure.name)
        return values
    surface, settings = of_members(surface, 0), SETTINGS.get()
    block = DEVICE_BLOCK if settings.whole_batch else CPU_BLOCK
    slots = len(settings.devices()) if settings.whole_batch else 1
    polynomials = _polynomials(job, surface, rows, groups, start)
    common = _placed(lambda: (surface, groups))
    quick = _placed(lambda: (surface.period, polynomials))

    def fill(at: int) -> None:
        paths, slot = np.arange(first + at, first + at + block), at // block % slots
        own = values[:, at : at + block]
        width, left = own.shape[1], np.arange(len(own))
        if polynomials is None:
            own[:] = np.nan
        else:
            own[:] = call(interpolate_paths, *quick(slot), paths, slot=slot)[: len(own), :width]
            left = np.flatnonzero(np.isnan(own.sum(axis=1)))
        if len(left):
            order = np.resize(left, len(rows.start))
            some = rows._replace(
                start=rows.start[order], step=rows.step[order], end=rows.end[order], count=len(left)
            )
            placed, intervals = common(slot)
            found = call(
                measure_paths, placed, some, intervals, paths, slot=slot, measure=job.measure.name
            )
            own[left] = np.where(np.isnan(own[left]), found[: len(left), :width], own[left])

    list(run_tasks(fill, range(0, count, block)))
    return values


def _placed(make: Callable[[], Any]) -> Callable[[int], Any]:
    """Arguments that are copied to each device once, and only if they are used."""
    copies: dict[int, Any] = {}

    def on(slot: int) -> Any:
        if slot not in copies:
            copies[slot] = place(make(), slot)
        return copies[slot]

    return on


def _polynomials(
    job: Job, surface: Surface, rows: Rows, groups: Any, start: int
) -> Polynomials | None:
    """Under one index, a period measure is a smooth function of it: fit that for each row.

    A row whose polynomial is not accurate enough gets NaN, and is then computed exactly.
    """
    period = job.outlook.period
    one_index = period.outputs == 1 and surface.cohort is None
    if not one_index or job.measure.name == "rates" or np.ptp(rows.step, axis=1).any():
        return None
    stop, step = start + len(surface.period.known), rows.step[:, 0]
    centre = period.path(stop)[0, start:, 0]
    reach = _REACH * np.sqrt(period.covariance(stop)[0, start:, 0, 0]) + 1e-9 * (1 + np.abs(centre))
    nodes = centre[:, None] + reach[:, None] * _NODES
    closure, first = job.outlook.closure, None
    own = len(rows.lower) if closure is None else closure.first
    if job.measure.name == "life_expectancy" and not groups.grouped and rows.start.max() + 1 < own:
        at, link = rows.start, surface.saturation
        first = (
            surface.offset[at, step],
            surface.loadings[at, 0],
            None if link is None else link[at],
            jax.tree.map(lambda leaf: leaf[at], groups),
        )
        rows = rows._replace(start=at + 1)
    exact = call(measure_nodes, surface, rows, groups, nodes, measure=job.measure.name)
    series = np.where(np.isfinite(exact), exact, np.nan) @ _CHEBYSHEV.T @ _TO_POWERS
    # A survival probability needs the same relative accuracy as a life expectancy.
    scale = np.minimum(np.abs(exact).min(axis=1, keepdims=True) / 10, 1)
    series[~(np.abs(series @ _POWERS.T - exact) <= INTERPOLATION_TOLERANCE * scale).all(axis=1)] = (
        np.nan
    )
    return Polynomials(step, centre[step], 1 / reach[step], series, first)


def _fill_members(
    values: np.ndarray, first: int, surface: Surface, rows: Rows, groups: Any, measure: str
) -> None:
    total, count = len(surface.loadings), values.shape[1]
    each = _PATHS_EACH * (32 if SETTINGS.get().whole_batch else 1)
    rounds = range(first // total, -(-(first + count) // total), each)

    def fill(lowest: int) -> None:
        members, slot = (
            np.minimum(np.arange(lowest, lowest + _MEMBERS), total - 1),
            lowest // _MEMBERS,
        )
        arguments = place((of_members(surface, members), rows, groups), slot)
        for turn in rounds:
            paths = members[:, None] + total * np.arange(turn, turn + each)
            found = call(measure_members, *arguments, paths, slot=slot, measure=measure)
            wanted = (paths >= first) & (paths < first + count)
            values[:, paths[wanted] - first] = found.transpose(1, 0, 2)[: len(values), wanted]

    list(run_tasks(fill, range(0, total, _MEMBERS)))
