"""Integrate each job by line sampling, in as many rounds as its precision takes."""

from collections.abc import Sequence
from functools import partial
from statistics import NormalDist

import numpy as np

from jaxmort.core.dynamics.process import matrix_root
from jaxmort.data.rounding import divide_up
from jaxmort.engine.compiler import call
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import Executor, chunks, cores, even_share, run_tasks
from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.kernels.paths.line_sampling import (
    Integral,
    SeriesLines,
    integrate_batch,
    integrate_series,
)
from jaxmort.kernels.paths.measures import States
from jaxmort.simulation.device_batches import share_calls, stacked
from jaxmort.simulation.integration.across import points_across
from jaxmort.simulation.integration.one_index import has_one_normal, integrate_one_normal
from jaxmort.simulation.path_inputs import PathJob, path_inputs
from jaxmort.simulation.path_summaries import summarise
from jaxmort.simulation.path_values import only_rows
from jaxmort.simulation.sampling import PathSummary, Sampling, sampling_error

# The quantiles are to be closer to the truth than those of so many random paths.
PATHS_TO_BEAT, PATHS_TO_BEAT_WITH_ONE_INDEX = 100_000, 1_000_000
_PAIRS, _MOST_ROUNDS = 16, 32
# The values that one call on a GPU holds.
_MOST_VALUES = 2**25


def integrate(
    jobs: Sequence[PathJob], sampling: Sampling, executor: Executor | None
) -> list[PathSummary]:
    """A summary for each job, in order. Rows that are too rough take the paths of `sampling`."""
    size = len(jobs) if SETTINGS.get().whole_batch else even_share(len(jobs), 8, cores())
    units = chunks(jobs, max(size, 1))
    if executor is None and all(map(has_one_normal, jobs)):
        # Short NumPy work gains nothing from threads.
        return _integrate_together(sampling, list(jobs))
    results = run_tasks(partial(_integrate_together, sampling), units, executor, "Integrating")
    return [summary for summaries in results for summary in summaries]


def _integrate_together(sampling: Sampling, jobs: list[PathJob]) -> list[PathSummary]:
    targets = np.array([NormalDist().inv_cdf(share) for share in sampling.all_shares])
    with np.errstate(all="ignore"):
        is_simple = list(map(has_one_normal, jobs))
        others = [job for job, simple in zip(jobs, is_simple, strict=True) if not simple]
        by_lines = iter(_by_lines(others, targets, sampling))
        return [
            integrate_one_normal(job, targets) if simple else next(by_lines)
            for job, simple in zip(jobs, is_simple, strict=True)
        ]


class _Rounds:
    """One job's rounds so far. Each has other lines, and takes only the rows that need it.

    Precision is counted in random paths: `spread` and `roughness` sum one over their number.
    """

    def __init__(self, job: PathJob, n_quantiles: int) -> None:
        surface, self.rows, self.groups, _ = path_inputs(job)
        cohort = surface.cohort and _with_fewest_shocks(surface.cohort)
        self.surface = surface._replace(period=_with_fewest_shocks(surface.period), cohort=cohort)
        has_one_index = job.future.period.outputs == 1 and cohort is None
        self.job, self.open_rows = job, np.arange(job.n_rows)
        self.wanted = PATHS_TO_BEAT_WITH_ONE_INDEX if has_one_index else PATHS_TO_BEAT
        self.count, self.squared_error, self.spread, self.roughness = np.zeros((4, job.n_rows))
        self.sums = np.zeros((job.n_rows, 2 + n_quantiles))

    def lines(self, round_number: int) -> SeriesLines:
        n_pairs = divide_up(_PAIRS, len(self.surface.offset))
        across = points_across(self.surface, n_pairs, self.job.seed, round_number)
        return SeriesLines(self.surface, only_rows(self.rows, self.open_rows), self.groups, across)

    def add(self, integral: Integral) -> None:
        rows = self.open_rows
        statistics, error, by_spread, by_roughness = (
            np.asarray(of)[: len(rows)] for of in integral
        )
        self.count[rows] += 1
        self.sums[rows] += statistics
        self.squared_error[rows] += error**2
        self.spread[rows] += 1 / by_spread
        self.roughness[rows] += 1 / by_roughness
        is_imprecise = self.spread / self.count**2 > 1 / self.wanted
        self.open_rows = np.flatnonzero(is_imprecise & ~self.is_rough)

    @property
    def is_rough(self) -> np.ndarray:
        """More rounds shrink the spread between lines, and do nothing for their roughness."""
        least = (self.spread / _MOST_ROUNDS + self.roughness) / self.count
        return ~(least < 1 / PATHS_TO_BEAT) | ~np.isfinite(self.sums).all(axis=1)

    def summary(self, sampling: Sampling) -> PathSummary:
        statistics = self.sums / self.count[:, None]
        shrunk = (self.spread / self.count + self.roughness) / (self.spread + self.roughness)
        error = np.sqrt(self.squared_error / self.count * np.nan_to_num(shrunk))
        if len(rough := np.flatnonzero(self.is_rough)):
            job = self.job._replace(rows=self.job.rows.subset(rough))
            (drawn,) = summarise([job], sampling, None)
            statistics[rough], error[rough] = drawn.statistics, sampling_error(drawn, sampling)
        return PathSummary(statistics, None, error, len(rough))


def _with_fewest_shocks(states: States) -> States:
    """The same process. Shocks that are shared with other series make no difference to one."""

    def fewest(matrix: Numbers) -> np.ndarray:
        if matrix.shape[-1] < matrix.shape[-2]:
            return np.asarray(matrix)
        root = matrix_root(np.asarray(matrix @ matrix.mT))
        return root[..., root.any(axis=(0, 1)) | (np.arange(root.shape[-1]) == 0)]

    unused = np.empty(0)
    root, noise = fewest(states.root), fewest(states.noise)
    return states._replace(root=root, noise=noise, root_streams=unused, noise_streams=unused)


def _by_lines(jobs: list[PathJob], targets: np.ndarray, sampling: Sampling) -> list[PathSummary]:
    everyone = [_Rounds(job, len(targets)) for job in jobs]
    run = _on_devices if SETTINGS.get().whole_batch else _in_turn
    for round_number in range(_MOST_ROUNDS):
        if unfinished := [rounds for rounds in everyone if len(rounds.open_rows)]:
            batch = [rounds.lines(round_number) for rounds in unfinished]
            for rounds, integral in zip(
                unfinished, run(batch, targets, jobs[0].measure.name), strict=True
            ):
                rounds.add(integral)
    return [rounds.summary(sampling) for rounds in everyone]


def _in_turn(batch: list[SeriesLines], targets: np.ndarray, measure: str) -> list[Integral]:
    return [call(integrate_series, series, targets, measure=measure) for series in batch]


def _on_devices(batch: list[SeriesLines], targets: np.ndarray, measure: str) -> list[Integral]:
    """Series whose arrays have the same shapes share a call, from which only summaries return."""

    def values_held(series: SeriesLines) -> int:
        n_members, n_shocks, n_pairs = series.across.shape
        return len(series.rows.start) * n_shocks * (n_shocks + n_members * (2 * n_pairs + 9))

    found: dict[int, Integral] = {}
    for slot, group in enumerate(
        share_calls(batch, lambda series: _MOST_VALUES // values_held(series))
    ):
        lines = stacked([batch[position] for position in group])
        integrals = call(integrate_batch, lines, targets, slot=slot, measure=measure)
        found |= zip(group, map(Integral._make, zip(*integrals, strict=True)), strict=False)
    return [found[position] for position in range(len(batch))]
