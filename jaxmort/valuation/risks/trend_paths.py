"""The fund's value, and its payments, on each path of a forecast."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.data.rounding import divide_up, round_up
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.compiler import call, launch, to_host
from jaxmort.engine.memory import release_unused
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.kernels.paths.fund_paths import ModelLives, band_ends, excess_on_paths, fund_on_paths
from jaxmort.kernels.paths.measures import Surface
from jaxmort.simulation.measures import Measure
from jaxmort.simulation.path_inputs import PathJob, of_members, path_inputs
from jaxmort.tables.lexis_rows import LexisRows
from jaxmort.valuation.best_estimate import MOST_SAMPLED
from jaxmort.valuation.fund import Fund
from jaxmort.valuation.mortality import correlated
from jaxmort.valuation.risks.cohort_payments import Household, by_source

# Cash flows by year are kept for this many paths, which is plenty for their bands.
MOST_BAND_PATHS = 10_000
# Couples keep every model life's survival, and each path of a bootstrap has its own parameters.
# With more paths at once, the system has to map new memory for every call.
_BLOCK, _SMALL_BLOCK, _COUPLES_BLOCK, _BLOCKS_IN_A_TASK = 2048, 512, 128, 16
_DEVICE_BLOCKS = 8


class PathExcess(NamedTuple):
    """The value less the best estimate: in all, and for the first paths as the kernels' `ByYear`.

    The second may still be on a device, which only the ends of its bands need leave.
    """

    total: np.ndarray
    by_year: Numbers


def quantiles_by_year(by_year: Numbers, shares: list[float]) -> np.ndarray:
    """As (share, year)."""
    if isinstance(by_year, np.ndarray):
        return np.quantile(by_year[:-1], shares, axis=1)
    return np.asarray(call(band_ends, by_year, np.array(shares)))


def trend_excess(
    fund: Fund, homes: list[Household], n_paths: int, seed: int, executor: Executor | None
) -> PathExcess:
    """Path i has the rates that `simulate` gives it under the same seed and correlation."""
    if len(fund.book.amount) > MOST_SAMPLED:
        release_unused()
    linked = {
        (id(source), forecast.key): forecast
        for source, needed in by_source(homes)
        for forecast in correlated(source, needed)
    }
    work = [_work_for(household, linked, seed) for household in homes]
    if SETTINGS.get().whole_batch and executor is None:
        return _on_device(work, n_paths)
    n_rows = fund.cohorts.n_years + 1
    total, by_year = np.zeros(n_paths), np.zeros((n_rows, min(n_paths, MOST_BAND_PATHS)))
    for unit in work:
        # A cluster is sent the arguments with each task, so its tasks are longer.
        size = unit.block * (1 if executor is None else _BLOCKS_IN_A_TASK)
        tasks = [range(n_paths)[start : start + size] for start in range(0, n_paths, size)]
        results = run_tasks(partial(_excess, *unit), tasks, executor, "Simulating")
        for paths, excess in zip(tasks, results, strict=True):
            total[paths.start : paths.stop] += excess.total
            by_year[:, paths.start : paths.stop] += excess.by_year
    return PathExcess(total, by_year)


class _Work(NamedTuple):
    """A household with its series' surfaces, and how many paths it can take at once."""

    surfaces: tuple[Surface, ...]
    household: Household
    block: int


def _work_for(
    household: Household, forecasts: dict[tuple[int, Key], SeriesForecast], seed: int
) -> _Work:
    series = zip(household.sources, household.forecasts, strict=True)
    linked = [forecasts[id(source), forecast.key] for source, forecast in series]
    surfaces, lives = zip(
        *map(
            partial(_surface, seed, household.n_years),
            linked,
            household.lives,
            household.first_steps,
        ),
        strict=True,
    )
    has_members = any(len(forecast.uncertain.shape) > 1 for forecast in linked)
    keeps_all = household.couples or any(one.retirement is not None for one in lives)
    block = _COUPLES_BLOCK if keeps_all else _SMALL_BLOCK if has_members else _BLOCK
    return _Work(surfaces, household._replace(sources=[], forecasts=[], lives=list(lives)), block)


def _on_device(work: list[_Work], n_paths: int) -> PathExcess:
    """One call for each household, whose results add up where they are."""
    most = _DEVICE_BLOCKS * max(min(unit.block for unit in work), _SMALL_BLOCK)
    block = min(most, round_up(n_paths, _SMALL_BLOCK))
    sizes = {"n_blocks": divide_up(n_paths, block), "n_by_year": min(n_paths, MOST_BAND_PATHS)}
    excess = None
    for surfaces, household, _ in work:
        arguments = list(surfaces), household.lives, household.couples, excess
        excess = launch(fund_on_paths, *arguments, slot=0, block=block, **sizes)
    assert excess is not None
    return PathExcess(np.asarray(to_host(excess.total))[:n_paths], excess.by_year)


def _surface(
    seed: int, n_years: int, forecast: SeriesForecast, lives: ModelLives, first_step: int
) -> tuple[Surface, ModelLives]:
    """The surface covers every age that the lives meet, from their first step to their last."""
    future = forecast.uncertain
    ends = first_step + np.asarray(lives.step)[[0, min(n_years, len(lives.step)) - 1]]
    unused, start = np.zeros(2, int), np.full(2, lives.group.min())
    corners = LexisRows(unused, unused, start, np.repeat(ends[:, None], len(future.ages), axis=1))
    inputs = path_inputs(PathJob(forecast.key, future, corners, Measure("annuity"), "un", seed))
    step = np.minimum(lives.step + first_step, ends[1]) - inputs.window.start
    return inputs.surface, replace(lives, step=step)


def _excess(
    surfaces: tuple[Surface, ...], household: Household, block: int, paths: range
) -> PathExcess:
    totals, by_year = [], []
    for start in paths[::block]:
        numbers, n_wanted = np.arange(start, start + block), min(block, paths.stop - start)
        on_paths = [
            of_members(surface, numbers % len(surface.offset) if len(surface.offset) > 1 else 0)
            for surface in surfaces
        ]
        arguments = on_paths, household.lives, household.couples, numbers
        excess = np.asarray(call(excess_on_paths, *arguments, slot=start // block))[:, :n_wanted]
        totals.append(excess.sum(axis=0, dtype=float))
        by_year.append(excess[:, : max(MOST_BAND_PATHS - start, 0)])
    return PathExcess(np.concatenate(totals), np.hstack(by_year))
