"""The stages together: each series' trend, the pool's, the forecast, and its uncertainty."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.engine.batching import Arguments, Batched
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.fitting.forecast_errors import Calendar, PastErrors, checked_trend
from jaxmort.kernels.fitting.pooled_trend import Outlook, Pool
from jaxmort.kernels.fitting.recent_trend import Past, recent_trend
from jaxmort.models.auto.central_paths import CentralPath, keep_sexes_apart
from jaxmort.models.auto.error_sizes import UsualErrors, dynamics_of, usual_errors, without_padding
from jaxmort.models.auto.inputs import Prepared
from jaxmort.models.auto.labelling import label
from jaxmort.models.auto.pooling import Member, Pools, led_by_the_best, member_of
from jaxmort.models.auto.shock_years import shock_years, vote_of

_AXIS = ("a", "a", "a", "a.", "a.", "a.")
_PASTS = Batched(recent_trend, ("at", "at", "at", _AXIS, "t", "a", None), vectorised=True)
_POOL, _CALENDAR = ("aa", "aa", "aa", "aa", "aa", "a"), ("t", None, None, None)
_OUTLOOKS = Batched(checked_trend, (None, _POOL, _AXIS, None, _CALENDAR), 8, vectorised=True)
# The model checks itself from every third of the last 24 years.
_CHECK_EVERY, _CHECKS = 3, 8


def origins_for(starts: Sequence[tuple[float, int]]) -> tuple[np.ndarray, np.ndarray]:
    """From each target's (origin, time step): earlier origins to check from, and all origins."""
    lasts = sorted(origin for origin, _ in starts)
    step = max(_CHECK_EVERY, *(step for _, step in starts))
    checks = lasts[len(lasts) // 2] - step * np.arange(_CHECKS, 0, -1)
    return checks, np.union1d(checks, lasts)


def starts_of(targets: Iterable[Prepared]) -> list[tuple[float, int]]:
    """As `origins_for` takes them."""
    return [(target.origin, target.series.years.step) for target in targets]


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
    everyone = [*batch, *(reference or ())]
    everyone = shock_years(list(map(vote_of, everyone))).set_aside(everyone)
    return Study(everyone, len(batch), *origins_for(starts_of(everyone[: len(batch)])))


def _past_arguments(prepared: Prepared, origins: np.ndarray) -> Arguments:
    axis, step = prepared.axis._replace(cohort_place=np.empty((0, 0))), prepared.series.years.step
    grids = prepared.deaths, prepared.exposure, prepared.weight
    return *grids, axis, prepared.times, origins, float(step)


class Target(NamedTuple):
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


def pasts_of(
    studies: Sequence[Study], executor: Executor | None
) -> list[list[tuple[Member, Past]]]:
    """Each study's series, with their trends as seen from each of its origins."""
    items = [
        _past_arguments(series, study.origins) for study in studies for series in study.everyone
    ]
    pasts = iter(_PASTS(items, executor))
    return [
        [
            (member_of(series, past.trend, study.origins), past)
            for series, past in zip(study.everyone, pasts, strict=False)
        ]
        for study in studies
    ]


def targets_of(study: Study, pasts: Sequence[tuple[Member, Past]], pools: Pools) -> list[Target]:
    """The study's targets, with what each borrows from these pools."""
    targets = []
    for member, past in pasts[: study.n_targets]:
        prepared = member.prepared
        origins = np.append(study.checks, prepared.origin)
        step, columns = float(prepared.series.years.step), study.origins.searchsorted(origins)
        calendar = Calendar(prepared.times, step, origins, columns)
        own_share = pools.own_share(prepared.series.key, columns[-1])
        pool = pools.borrowed_by(member)
        targets.append(Target(prepared, past, pool, calendar, own_share, len(pools.members)))
    return targets


class Checked(NamedTuple):
    """Some targets' central forecasts, and the errors that each made from the earlier origins."""

    paths: list[CentralPath]
    records: list[PastErrors]
    n_lenders: int

    def labelled(self, usual: UsualErrors) -> list[SeriesFit]:
        """Their fits."""
        steps = [path.prepared.series.years.step for path in self.paths]
        dynamics = dynamics_of(self.records, steps, usual)
        estimates = zip(keep_sexes_apart(self.paths), self.records, dynamics, strict=True)
        return [label(*estimate, n_lenders=self.n_lenders) for estimate in estimates]


def check(by_study: Sequence[list[Target]], executor: Executor | None) -> list[Checked]:
    """Forecast each study's targets, from their own origins and from the earlier ones."""
    outputs = iter(
        _OUTLOOKS([target.arguments for targets in by_study for target in targets], executor)
    )
    results = [Checked([], [], targets[0].n_lenders if targets else 0) for targets in by_study]
    for targets, checked in zip(by_study, results, strict=True):
        for target, (outlook, record) in zip(targets, outputs, strict=False):
            checked.paths.append(target.path(outlook))
            checked.records.append(without_padding(record, target.prepared))
    return results


def estimate(studies: Sequence[Study], executor: Executor | None) -> list[list[SeriesFit]]:
    """Separate studies share nothing but the kernels' calls."""
    by_study = []
    for study, pasts in zip(studies, pasts_of(studies, executor), strict=True):
        lenders = [member for member, _ in pasts[study.n_targets :] or pasts]
        by_study.append(targets_of(study, pasts, led_by_the_best(lenders)))
    return [
        checked.labelled(usual_errors(checked.records)) for checked in check(by_study, executor)
    ]
