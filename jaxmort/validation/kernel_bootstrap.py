"""Bootstrap Poisson Lee-Carter in one kernel, so that the drawn deaths never reach the host."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Shape
from jaxmort.data.limits import MAX_YEAR
from jaxmort.data.rounding import divide_up, next_power_of_two
from jaxmort.engine.batching import padded
from jaxmort.engine.compiler import call
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.streams import stream
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.kernels.fitting.bilinear import LeeCarter, Terms
from jaxmort.kernels.fitting.poisson import bootstrap_lee_carter

# The cells of all the replicates that a device takes in one call.
DEVICE_CELLS = 2**25
_CPU_REPLICATES = 32
_AMPLE_DEATHS, _AMPLE_YEARS = 50, 8


class _Unit(NamedTuple):
    slot: int
    fit: SeriesFit
    numbers: range


def _mean_deaths(fit: SeriesFit) -> np.ndarray:
    assert fit.series.exposure is not None
    mean = fit.series.exposure * fit.fitted_shape.fitted()
    return np.where(fit.series.counts.exposure > 0, mean, 0)


def has_ample_deaths(fit: SeriesFit) -> bool:
    """Whether no draw can be expected to leave an age or a year short of deaths.

    The others need the checks and the second attempts of a whole fit.
    """
    mean, shape = _mean_deaths(fit), fit.fitted_shape
    by_age = mean.sum(axis=1) >= _AMPLE_DEATHS
    is_spread = (mean >= 3).sum(axis=1) >= _AMPLE_YEARS
    by_year = mean.sum(axis=0)[shape.observed] >= _AMPLE_DEATHS
    return bool(by_age.all() and is_spread.all() and by_year.all() and shape.loadings.all())


def refit_in_kernel(
    fits: Sequence[SeriesFit], replicates: int, seed: int, executor: Executor | None
) -> Iterator[tuple[SeriesFit, Shape, np.ndarray]]:
    """Each fit, a shape with a member for each replicate, and which of those converged."""
    units: list[_Unit] = []
    for fit in fits:
        size = _replicates_per_call(fit, replicates)
        for first in range(0, replicates, size):
            units.append(_Unit(len(units), fit, range(first, first + size)))
    results = run_tasks(partial(_refit, seed), units, executor, "Bootstrapping")
    for fit in fits:
        outputs = islice(results, divide_up(replicates, _replicates_per_call(fit, replicates)))
        a, b, k, _, status, _ = (
            np.concatenate(stacks)[:replicates] for stacks in zip(*outputs, strict=True)
        )
        shape, (n_ages, n_years) = fit.fitted_shape, fit.series.rate.shape
        index = np.where(shape.observed[:, None], k.mT[:, :n_years], np.nan)
        members = replace(shape, level=a[:, :n_ages], loadings=b.mT[:, :n_ages], index=index)
        yield fit, members, status == 0


def _replicates_per_call(fit: SeriesFit, replicates: int) -> int:
    settings = SETTINGS.get()
    if not settings.whole_batch:
        return _CPU_REPLICATES
    each_device = divide_up(replicates, len(settings.devices()))
    return next_power_of_two(min(each_device, max(1, DEVICE_CELLS // fit.series.rate.size // 2)))


def _refit(seed: int, unit: _Unit) -> LeeCarter:
    series, shape = unit.fit.series, unit.fit.fitted_shape
    n_ages, n_years = series.rate.shape
    more_ages, more_years = (0, padded("a", n_ages) - n_ages), (0, padded("t", n_years) - n_years)
    weight = np.ones((n_ages, n_years)) if series.weight is None else series.weight
    cells = np.add.outer(np.arange(n_ages) * MAX_YEAR, np.arange(n_years))
    mean, weight, exposure, cells = (
        np.pad(grid, (more_ages, more_years))
        for grid in (_mean_deaths(unit.fit), weight, series.counts.exposure, cells)
    )
    a, b = np.pad(shape.level[0], more_ages), np.pad(shape.loadings[0].T, ((0, 0), more_ages))
    start = Terms._make([a, b, np.pad(np.nan_to_num(shape.index[0].T), ((0, 0), more_years))])
    seeds = np.array(
        [stream(seed, "bootstrap", series.name, number) for number in unit.numbers], np.uint64
    )
    arguments = mean, weight, exposure, start, seeds, cells
    whole = SETTINGS.get().whole_batch
    return call(bootstrap_lee_carter, *arguments, slot=unit.slot, side_by_side=whole)
