"""The stages together: each series' trend, the pool's, the forecast, and its uncertainty."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import jax
import numpy as np

from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.engine.batching import Arguments, Batched
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.fitting.forecast_errors import Calendar, uncertain_trend
from jaxmort.kernels.fitting.pooled_trend import POOL, Lenders
from jaxmort.kernels.fitting.recent_trend import Past, recent_trend
from jaxmort.models.auto.central_paths import CentralPath, keep_sexes_apart
from jaxmort.models.auto.inputs import Prepared
from jaxmort.models.auto.labelling import label
from jaxmort.models.auto.pooling import Member, Pools, lenders_of, member_of
from jaxmort.models.auto.shock_years import shock_years, vote_of

_AXIS = ("a", "a", "a", "a.", "a.", "a.")
_PASTS = Batched(recent_trend, ("at", "at", "at", _AXIS, "t", "a", None), vectorised=True)
_OUTLOOKS = Batched(
    uncertain_trend, (None, ("a.",) * 5, _AXIS, None, None, ("t", None, None)), 8, vectorised=True
)
_NAMES_SHOWN = 4


class Study(NamedTuple):
    """Series that are fitted together: the targets, and after them any reference.

    `origins` are the times from which the targets' forecasts start.
    """

    everyone: list[Prepared]
    n_targets: int
    origins: np.ndarray


def origins_of(targets: Iterable[Prepared]) -> np.ndarray:
    """Each once, in order."""
    return np.unique([target.origin for target in targets])


def study_of(batch: list[Prepared], reference: list[Prepared] | None, shocks: str) -> Study:
    """With any shock years set aside."""
    everyone = [*batch, *(reference or ())]
    if shocks == "fade":
        everyone = shock_years(list(map(vote_of, everyone))).set_aside(everyone)
    return Study(everyone, len(batch), origins_of(everyone[: len(batch)]))


def _past_arguments(prepared: Prepared, origins: np.ndarray) -> Arguments:
    axis, step = prepared.axis._replace(cohort_place=np.empty((0, 0))), prepared.series.years.step
    grids = prepared.deaths, prepared.exposure, prepared.weight
    return *grids, axis, prepared.times, origins, float(step)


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


class Target(NamedTuple):
    """One series, with all that it borrows. `origin` is the position of its own among all."""

    prepared: Prepared
    past: Past
    origin: int
    lenders: Lenders
    is_member: bool
    n_pooled: int
    borrowed_from: str

    @property
    def arguments(self) -> Arguments:
        """Those of `uncertain_trend`."""
        prepared = self.prepared
        trend = jax.tree.map(lambda curves: curves[:, self.origin], self.past.trend)
        calendar = Calendar(prepared.times, float(prepared.series.years.step), prepared.origin)
        return trend, self.lenders, prepared.axis, float(self.is_member), self.past.cells, calendar


def targets_of(
    pasts: Sequence[tuple[Member, Past]], origins: np.ndarray, pool: Pools
) -> list[Target]:
    """These series, with what each borrows from its other sex and from the pool."""
    by_population: dict[str, list[Member]] = {}
    for member, _ in pasts:
        by_population.setdefault(member.prepared.series.population, []).append(member)
    sexes_of = {population: Pools(members) for population, members in by_population.items()}
    targets = []
    for member, past in pasts:
        prepared, key = member.prepared, member.prepared.series.key
        origin, sexes = int(origins.searchsorted(prepared.origin)), sexes_of[key[0]]
        lenders, names = lenders_of(member, sexes, pool, origin), _names(key, sexes, pool)
        targets.append(
            Target(prepared, past, origin, lenders, key in pool.members, len(pool.members), names)
        )
    return targets


def _names(key: tuple[str, str], sexes: Pools, pool: Pools) -> str:
    """As in "DNK male; AUS, AUT, BEL, BGR and 45 more"."""
    own = [" ".join(other) for other in sexes.members if other != key and other[1] != "total"]
    is_inside = key in pool.members
    others = (name for name in pool.populations if name != key[0] or not is_inside)
    shown = list(islice(others, _NAMES_SHOWN))
    n_more = len(pool.populations) - is_inside - len(shown)
    pooled = ", ".join(shown) + (f" and {n_more:,} more" if n_more else "")
    return "; ".join(filter(None, [", ".join(own), pooled])) or "nothing"


def fits_of(by_study: Sequence[list[Target]], executor: Executor | None) -> list[list[SeriesFit]]:
    """Forecast each study's targets."""
    arguments = [target.arguments for targets in by_study for target in targets]
    all_outputs, results = iter(_OUTLOOKS(arguments, executor)), []
    for targets in by_study:
        outputs, paths = list(islice(all_outputs, len(targets))), []
        for target, (outlook, _) in zip(targets, outputs, strict=True):
            sex_excess = np.subtract(target.lenders.sex_level, target.lenders.level)[:, POOL]
            paths.append(CentralPath.of(target.prepared, target.past, outlook, sex_excess))
        estimates = zip(keep_sexes_apart(paths), outputs, targets, strict=True)
        results.append(
            [
                label(path, *output, target.n_pooled, target.borrowed_from)
                for path, output, target in estimates
            ]
        )
    return results


def estimate(studies: Sequence[Study], executor: Executor | None) -> list[list[SeriesFit]]:
    """Separate studies share nothing but the kernels' calls."""
    by_study = []
    for study, pasts in zip(studies, pasts_of(studies, executor), strict=True):
        pool = Pools([member for member, _ in pasts[study.n_targets :] or pasts])
        by_study.append(targets_of(pasts[: study.n_targets], study.origins, pool))
    return fits_of(by_study, executor)
