"""Each year's curve of log rates: smoothed, or as it was observed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics.noisy_autoregression import LEAST_YEARS
from jaxmort.core.fitting.each_series import attempt
from jaxmort.core.fitting.log_rates import LoggedSeries, log_rates, without_gaps
from jaxmort.core.fitting.model import Job
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.engine.tasks import Executor
from jaxmort.graduation.graduated import log_rates_of
from jaxmort.graduation.smoothing import CURVE_STEPS, SmoothOptions
from jaxmort.models.functional.options import FunctionalOptions

RISING_FROM = 65
_SMOOTHER = SmoothOptions("pspline", "age", penalty=None, criterion="bic", ends_apart=True)
_NO_COUNTS = caution("smoothing needs deaths and exposures, so the rates were taken as they are")


class Curves(NamedTuple):
    """`logs` is (age, year), with NaN in years that have no curve.

    The oldest `n_sparse` ages start with one that lacks deaths in some year.
    """

    series: Series
    logs: np.ndarray
    n_sparse: int
    notes: tuple[Note, ...]


def curves_of(
    batch: Sequence[Series], options: FunctionalOptions, executor: Executor | None
) -> list[Curves | SeriesFit]:
    """For each series its curves, or its failure."""
    least = max(options.terms + 2, LEAST_YEARS)
    logged = [attempt(series, log_rates, series, least) for series in batch]
    usable = [entry for entry in logged if isinstance(entry, LoggedSeries)]

    def is_smoothed(entry: LoggedSeries) -> bool:
        return options.smooth and entry.series.is_counted

    jobs = [Job(entry.series) for entry in usable if is_smoothed(entry)]
    smoothed = iter(CURVE_STEPS.run(jobs, _SMOOTHER, executor))
    observed = iter(without_gaps([one.grid for one in usable if not is_smoothed(one)], executor))
    results: list[Curves | SeriesFit] = []
    for entry in logged:
        if isinstance(entry, SeriesFit):
            results.append(entry)
        elif is_smoothed(entry):
            results.append(_smoothed(entry, next(smoothed)))
        else:
            series, grid = entry
            notes = grid.notes + (_NO_COUNTS,) * options.smooth
            logs = np.where(grid.years, next(observed), np.nan)
            results.append(Curves(series, logs, grid.n_sparse, notes))
    return results


def _smoothed(entry: LoggedSeries, fit: SeriesFit) -> Curves | SeriesFit:
    if not fit.ok:
        return fit
    series, logs = entry.series, log_rates_of(fit).estimate.copy()
    old = series.ages.lower >= RISING_FROM
    logs[old] = np.fmax.accumulate(logs[old])
    logs[:, np.isnan(logs).any(axis=0)] = np.nan
    # A year that the user left out is no surprise.
    notes = [note for note in fit.notes if note.warns and not note.text.endswith("no weight")]
    return Curves(series, logs, entry.grid.n_sparse, tuple(notes))
