"""The stages together: each series' course, the pool's, the forecast, and its uncertainty."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxmort.core import fitting
from jaxmort.core.backtest_years import reference_series
from jaxmort.core.fit_result import Fit
from jaxmort.core.model import Model
from jaxmort.core.options import Options
from jaxmort.core.series_fit import SeriesFit
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.series import Series
from jaxmort.data.weights import Weights, excluded_years
from jaxmort.engine.batching import Batched
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.forecast_errors import Calendar, PastErrors, checked_trend
from jaxmort.kernels.recent_course import Past, recent_course
from jaxmort.models.auto.central_paths import CentralPath, keep_sexes_apart
from jaxmort.models.auto.error_sizes import dynamics_of, without_padding
from jaxmort.models.auto.inputs import Prepared, prepare
from jaxmort.models.auto.labelling import label
from jaxmort.models.auto.pooling import Member, Pools, led_by_the_best, member_of
from jaxmort.models.auto.shock_years import without_shocks

_AXIS = ("a", "a", "a", "a.", "a.", "a.")
_PASTS = Batched(recent_course, ("at", "at", "at", _AXIS, "t", "a", None), vectorised=True)
_POOL, _CALENDAR = ("aa", "aa", "aa", "aa", "aa", "a"), ("t", None, None, None)
_OUTLOOKS = Batched(checked_trend, (None, _POOL, _AXIS, None, _CALENDAR), 8, vectorised=True)
# The model checks itself from every third of the last 24 years.
_CHECK_EVERY, _CHECKS = 3, 8


@dataclass(frozen=True)
class AutoOptions(Options):
    """Where the series borrowed from: the "data" themselves, or a reference that was "given"."""

    reference: str = "data"


def auto(
    data: MortalityData,
    reference: MortalityData | None = None,
    *,
    weights: Weights | None = None,
    exclude_years: Iterable[int] | None = None,
    executor: Executor | None = None,
) -> Fit:
    """The recommended model. It needs no options, and sets shock years aside by itself.

    Each series starts from its own smoothed rates, and takes most of its trend from a pool: the
    `reference`, or all of `data` if that is None. The more populations, the better it forecasts.
    A series that is not part of a given reference, such as a pension fund, keeps its overall
    gap to it. Table of its own: `improvement`, the yearly rates that it assumes, by their source.
    """
    exclude_years = list(excluded_years(exclude_years)) or None
    weighted = check_data(data).with_weights(weights, exclude_years)
    lenders = None if reference is None else reference_series(reference, exclude_years, prepare)
    attempts = [fitting.attempt(series, _prepare_target, series, lenders) for series in weighted]
    targets = [entry for entry in attempts if isinstance(entry, Prepared)]
    fits = iter(_estimate(targets, lenders, executor) if targets else ())
    parts = [next(fits) if isinstance(entry, Prepared) else entry for entry in attempts]
    return fitting.finish("auto", parts, AutoOptions("data" if reference is None else "given"))


def _prepare_target(series: Series, lenders: list[Prepared] | None) -> Prepared:
    prepared = prepare(series)
    if lenders is not None and not any(_can_lend(lender, prepared) for lender in lenders):
        raise DataError(
            f"the reference has none of ages {prepared.series.ages}, or under three periods up to "
            f"{prepared.series.years.starts[prepared.last]}; give one that covers this series"
        )
    return prepared


def _can_lend(lender: Prepared, target: Prepared) -> bool:
    youngest, oldest = lender.axis.age[[0, -1]]
    shares_ages = ((target.axis.age >= youngest) & (target.axis.age <= oldest)).any()
    return bool(shares_ages and lender.times[lender.observed][2] <= target.origin)


def _checked_origins(targets: Sequence[Prepared]) -> np.ndarray:
    """The earlier origins that the model is checked from."""
    lasts = sorted(prepared.origin for prepared in targets)
    step = max(_CHECK_EVERY, *(prepared.series.years.step for prepared in targets))
    return lasts[len(lasts) // 2] - step * np.arange(_CHECKS, 0, -1)


def _pasts(batch: Sequence[Prepared], origins: np.ndarray, executor: Executor | None) -> list[Past]:
    items = [
        (
            prepared.deaths,
            prepared.exposure,
            prepared.weight,
            prepared.axis._replace(cohort_place=np.empty((0, 0))),
            prepared.times,
            origins,
            float(prepared.series.years.step),
        )
        for prepared in batch
    ]
    return _PASTS(items, executor)


def _carry_forward(
    targets: Sequence[tuple[Member, Past]],
    pools: Pools,
    origins: np.ndarray,
    checks: np.ndarray,
    executor: Executor | None,
) -> list[tuple[CentralPath, PastErrors]]:
    """Each series' forecast, and the errors that it would have made from the `checks`."""
    items = []
    for member, past in targets:
        prepared = member.prepared
        own_origins = np.append(checks, prepared.origin)
        step, columns = float(prepared.series.years.step), origins.searchsorted(own_origins)
        calendar = Calendar(prepared.times, step, own_origins, columns)
        items.append((past.course, pools.borrowed_by(member), prepared.axis, past.cells, calendar))
    results = []
    for (member, past), (_, pool, _, _, calendar), (outlook, record) in zip(
        targets, items, _OUTLOOKS(items, executor), strict=True
    ):
        prepared, now = member.prepared, int(calendar.columns[-1])
        sex_excess = np.subtract(pool.sex_level[:, now], pool.level[:, now])
        own_share = pools.own_share(prepared.series.key, now)
        path = CentralPath.of(prepared, past, outlook, sex_excess, own_share)
        results.append((path, without_padding(record, prepared)))
    return results


def _estimate(
    batch: list[Prepared], reference: list[Prepared] | None, executor: Executor | None
) -> list[SeriesFit]:
    everyone = without_shocks([*batch, *(reference or ())])
    targets = everyone[: len(batch)]
    checks = _checked_origins(targets)
    origins = np.union1d(checks, [prepared.origin for prepared in targets])
    pasts = _pasts(everyone, origins, executor)
    members = [
        member_of(prepared, past.course, origins)
        for prepared, past in zip(everyone, pasts, strict=True)
    ]
    lenders = members if reference is None else members[len(targets) :]
    own = list(zip(members[: len(targets)], pasts, strict=False))
    results = _carry_forward(own, led_by_the_best(lenders), origins, checks, executor)
    paths, records = zip(*results, strict=True)
    dynamics = dynamics_of(records, [prepared.series.years.step for prepared in targets])
    return [
        label(*estimates, n_lenders=len(lenders))
        for estimates in zip(keep_sexes_apart(paths), records, dynamics, strict=True)
    ]


MODEL = Model(
    auto,
    correlation="all",
    no_bootstrap="auto needs no bootstrap: its bands are sized on its own past errors. Drop it.",
)
