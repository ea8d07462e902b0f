"""The stages together: each series' trend, the pool's, the forecast, and its uncertainty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.engine.batching import Arguments, Batched
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.fitting.forecast_errors import Calendar, PastErrors, checked_trend
from jaxmort.kernels.fitting.pooled_trend import Outlook, Pool
from jaxmort.kernels.fitting.recent_trend import Past, recent_trend
from jaxmort.models.auto.central_paths import CentralPath, keep_sexes_apart
from jaxmort.models.auto.error_sizes import dynamics_of, without_padding
from jaxmort.models.auto.inputs import Prepared
from jaxmort.models.auto.labelling import label
from jaxmort.models.auto.pooling import led_by_the_best, member_of
from jaxmort.models.auto.shock_years import without_shocks

_AXIS = ("a", "a", "a", "a.", "a.", "a.")
_PASTS = Batched(recent_trend, ("at", "at", "at", _AXIS, "t", "a", None), vectorised=True)
_POOL, _CALENDAR = ("aa", "aa", "aa", "aa", "aa", "a"), ("t", None, None, None)
_OUTLOOKS = Batched(checked_trend, (None, _POOL, _AXIS, None, _CALENDAR), 8, vectorised=True)
# The model checks itself from every third of the last 24 years.
_CHECK_EVERY, _CHECKS = 3, 8


def _checked_origins(targets: Sequence[Prepared]) -> np.ndarray:
    """The earlier origins that the model is checked from."""
    lasts = sorted(prepared.origin for prepared in targets)
    step = max(_CHECK_EVERY, *(prepared.series.years.step for prepared in targets))
    return lasts[len(lasts) // 2] - step * np.arange(_CHECKS, 0, -1)


class Study(NamedTuple):
    """Series that are fitted together: the targets, and after them any reference.

    `origins` holds the `checks`, and each target's own origin.
    """

    everyone: list[Prepared]
    n_targets: int
    checks: np.ndarray
    origins: np.ndarray


def study_of(batch: list[Prepared], reference: list[Prepared] | None) -> Study:
    """With shock years set aside, and the origins chosen."""
    everyone = without_shocks([*batch, *(reference or ())])
    targets = everyone[: len(batch)]
    checks = _checked_origins(targets)
    origins = np.union1d(checks, [target.origin for target in targets])
    return Study(everyone, len(batch), checks, origins)


def _past_arguments(prepared: Prepared, origins: np.ndarray) -> Arguments:
    axis, step = prepared.axis._replace(cohort_place=np.empty((0, 0))), prepared.series.years.step
    grids = prepared.deaths, prepared.exposure, prepared.weight
    return *grids, axis, prepared.times, origins, float(step)


class _Target(NamedTuple):
    """One series, with all that it borrows."""

    prepared: Prepared
    past: Past
    pool: Pool
    calendar: Calendar
    own_share: float
    n_lenders: int

    @property
    def arguments(self) -> Arguments:
        """Those of `checked_trend`."""
        return self.past.trend, self.pool, self.prepared.axis, self.past.cells, self.calendar

    def path(self, outlook: Outlook) -> CentralPath:
        """From the kernel's forecast."""
        now = self.calendar.columns[-1]
        sex_excess = np.subtract(self.pool.sex_level[:, now], self.pool.level[:, now])
        return CentralPath.of(self.prepared, self.past, outlook, sex_excess, self.own_share)


def _targets(study: Study, pasts: Sequence[Past]) -> list[_Target]:
    members = [
        member_of(prepared, past.trend, study.origins)
        for prepared, past in zip(study.everyone, pasts, strict=True)
    ]
    lenders = members[study.n_targets :] or members
    pools, targets = led_by_the_best(lenders), []
    for member, past in zip(members[: study.n_targets], pasts, strict=False):
        prepared = member.prepared
        origins = np.append(study.checks, prepared.origin)
        step, columns = float(prepared.series.years.step), study.origins.searchsorted(origins)
        calendar = Calendar(prepared.times, step, origins, columns)
        own_share = pools.own_share(prepared.series.key, columns[-1])
        pool = pools.borrowed_by(member)
        targets.append(_Target(prepared, past, pool, calendar, own_share, len(lenders)))
    return targets


def _labelled(
    targets: list[_Target], outputs: Sequence[tuple[Outlook, PastErrors]]
) -> list[SeriesFit]:
    paths, records = [], []
    for target, (outlook, record) in zip(targets, outputs, strict=True):
        paths.append(target.path(outlook))
        records.append(without_padding(record, target.prepared))
    dynamics = dynamics_of(records, [target.prepared.series.years.step for target in targets])
    return [
        label(*estimates, n_lenders=targets[0].n_lenders)
        for estimates in zip(keep_sexes_apart(paths), records, dynamics, strict=True)
    ]


def estimate(studies: Sequence[Study], executor: Executor | None) -> list[list[SeriesFit]]:
    """Separate studies share nothing but the kernels' calls."""
    items = [
        _past_arguments(series, study.origins) for study in studies for series in study.everyone
    ]
    pasts = iter(_PASTS(items, executor))
    by_study = [_targets(study, [next(pasts) for _ in study.everyone]) for study in studies]
    arguments = [target.arguments for targets in by_study for target in targets]
    outputs = iter(_OUTLOOKS(arguments, executor))
    return [_labelled(targets, [next(outputs) for _ in targets]) for targets in by_study]
