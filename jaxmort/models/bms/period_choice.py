"""The first stage: the start year S from which k is most nearly a line."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.log_rates import LoggedSeries, log_rates, without_gaps
from jaxmort.core.fitting.model import Job, Steps
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.notes import caution
from jaxmort.data.rounding import divide_up
from jaxmort.data.series import Series
from jaxmort.engine.batching import Batched
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.fitting.period_search import LackOfFit, lack_of_fit
from jaxmort.kernels.numerics.iteration import Status
from jaxmort.models.bms.options import BmsOptions

_SEARCH = Batched(lack_of_fit, ("at", "at", "at", "t"), block=1)
_LEAST_WEIGHT = 0.1
_SHORTEST = caution("the chosen period is the shortest that min_years allows")


class _ChangePoint(NamedTuple):
    position: int
    p_value: float


class _Prepared(NamedTuple):
    """`searched` is the series without the years that weigh next to nothing."""

    series: Series
    searched: LoggedSeries


class _Misfit(NamedTuple):
    searched: Series
    kernel: LackOfFit


def _prepare(job: Job, options: BmsOptions) -> _Prepared:
    least_periods = max(3, divide_up(options.min_years, job.series.years.step))
    series, grid = log_rates(each_series.usable(job.series, counts=True, least_years=least_periods))
    # The search takes a year in full or not at all.
    firm = series.year_weight is not None and series.year_weight >= _LEAST_WEIGHT
    if np.count_nonzero(firm) < least_periods:
        return _Prepared(series, LoggedSeries(series, grid))
    return _Prepared(series, log_rates(replace(series, weight=series.rate_weight * firm)))


def _solve(
    inputs: Sequence[_Prepared], options: BmsOptions, executor: Executor | None
) -> list[_Misfit]:
    """A search that noise at the oldest ages defeats is made again without them."""
    misfits = _search([prepared.searched for prepared in inputs], options, executor)
    stuck = {}
    for position, ((_, (series, grid)), misfit) in enumerate(zip(inputs, misfits, strict=True)):
        if grid.n_sparse and misfit.kernel.status.any():
            stuck[position] = log_rates(series.window(slice(-grid.n_sparse)))
    for position, retry in zip(
        stuck, _search(list(stuck.values()), options, executor), strict=True
    ):
        misfits[position] = retry
    return misfits


def _search(
    searched: list[LoggedSeries], options: BmsOptions, executor: Executor | None
) -> list[_Misfit]:
    filled = without_gaps([logged.grid for logged in searched], executor)
    items = [
        (*logged.series.counts, logs, logged.series.years.times)
        for logged, logs in zip(searched, filled, strict=True)
    ]
    outputs = _SEARCH(items, executor, criterion=options.criterion)
    return list(map(_Misfit, (logged.series for logged in searched), outputs))


def _label(prepared: _Prepared, solved: _Misfit, options: BmsOptions) -> SeriesFit:
    """A result without a shape: the series on its chosen period, and the table of all periods."""
    series, (searched, misfit) = prepared.series, solved
    n_ages, with_data = len(searched.ages), np.flatnonzero(searched.counts.exposure.any(axis=0))
    starts = with_data[:-2]
    n_years = len(with_data) - np.arange(len(starts))
    base, total = np.asarray(misfit.base[starts]), np.asarray(misfit.total[starts])
    allowed = n_years * series.years.step >= options.min_years
    if misfit.status[starts][allowed].any():
        return each_series.failed(series, Status.NOT_CONVERGED)
    # Over two years both fits are exact, so the last difference is against zero.
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (total / n_ages) / (base / (n_ages - 1))
        marginal = (np.diff(total, append=0) / n_ages) / (np.diff(base, append=0) / (n_ages - 1))
    latest, test = int(allowed.sum()) - 1, {}
    if options.choice == "minimum":
        best = int(np.argmin(np.nan_to_num(ratio[allowed], nan=np.inf)))
    else:
        change = _change_point(marginal, latest)
        best, test = change.position, {"change_point_p": change.p_value}
    periods = {
        "first_year": series.years.first[starts],
        "R": ratio,
        "RD": marginal,
        "base": base / ((n_ages - 1) * (n_years - 2)),
        "total": total / (n_ages * (n_years - 2)),
        "n_years": n_years,
        "chosen": np.arange(len(starts)) == best,
    }
    return SeriesFit(
        series.window(columns=slice(int(starts[best]), None)),
        notes=(_SHORTEST,) if best == latest and latest > 0 else (),
        stats={"R": float(ratio[best]), "at_min_years": best == latest, **test},
        tables={"periods": periods},
    )


def _change_point(marginal: np.ndarray, latest: int) -> _ChangePoint:
    """Pettitt's one-sided rank test for a drop in RD. Without one at 5%, all years are kept."""
    count = len(marginal)
    ranks = np.argsort(np.argsort(marginal)) + 1
    excess = np.append(0, np.cumsum(2 * ranks - count - 1))[: latest + 1]
    p_value = float(np.exp(-6 * excess.max() ** 2 / (count**3 + count**2)))
    return _ChangePoint(int(excess.argmax()) if p_value < 0.05 else 0, p_value)


PERIOD_CHOICE = Steps(_prepare, _solve, _label)
