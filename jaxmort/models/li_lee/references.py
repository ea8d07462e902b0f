"""The pool of each sex for the Poisson method, and its common factor."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, product

import numpy as np

from jaxmort.core.dynamics import History, RandomWalk
from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.groups import Alignment, Coverage, alignment, pool
from jaxmort.core.fitting.model import Job
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Shape
from jaxmort.data.errors import DataError, by_cause, listing, warn
from jaxmort.data.grids import Years
from jaxmort.data.series import SEXES, Series, has_same_deaths, members_for_sex
from jaxmort.engine.tasks import Executor
from jaxmort.models import lee_carter

POOL = "pool of all"
_FEW_SHARED = 0.75


def up_to_age(series: Series, max_age: int) -> Series:
    """The part that the Poisson method fits. DataError if there is none."""
    kept = series.between(ages=(0, max_age))
    if kept is None:
        raise DataError(f"there are no ages up to {max_age}; raise max_age")
    if len(set(series.years.widths)) > 1:
        raise DataError(
            "the joint dynamics need periods of one length; select the years of whole periods"
        )
    return each_series.usable(kept, counts=True)


def largest_panel(batch: Sequence[Coverage]) -> list[Coverage]:
    """The series that have the most years in common between them, counted once for each."""
    spans = np.array([(min(series.with_data), max(series.with_data)) for series in batch])
    populations = np.array([series.key[0] for series in batch], object)

    def covers(span: tuple[int, int]) -> np.ndarray:
        return (spans[:, 0] <= span[0]) & (spans[:, 1] >= span[1])

    def size(span: tuple[int, int]) -> tuple[bool, int, int]:
        first, last = span
        is_pool = len(set(populations[covers(span)])) > 1 and last > first
        return is_pool, (last - first + 1) * covers(span).sum(), last

    first, last = best = max(product(set(spans[:, 0]), set(spans[:, 1])), key=size)
    if not covers(best).all():
        names = listing(dict.fromkeys(populations[~covers(best)]))
        warn(f"The pool is the populations that cover {first}-{last}, which leaves out {names}.")
    return list(compress(batch, covers(best)))


def pools_by_sex(members: Sequence[Series], batch: Sequence[Series]) -> list[SeriesFit]:
    """Each pool's data, and which of the batch are in it. Both sexes are pooled if either is."""
    asked = {series.sex for series in batch}
    pools = []
    for sex in SEXES:
        group = members_for_sex(sex, members)
        if group and (sex in asked if sex == "total" else asked - {"total"}):
            group = _on_shared_years(group)
            by_key = {series.key: series for series in group}
            in_pool = [one.key for one in batch if has_same_deaths(one, by_key.get(one.key))]
            pools.append(SeriesFit(pool(group, POOL, sex), members=tuple(in_pool)))
    return pools


def _on_shared_years(group: list[Series]) -> list[Series]:
    shared = pool_alignment(list(map(Coverage.of, group)))
    return group if shared is None else shared.applied(group).members


def pool_alignment(group: Sequence[Coverage]) -> Alignment | None:
    """A country that joined or left the pool would look like a change in mortality.

    A lone series needs none.
    """
    if len(group) == 1:
        return None
    shared = alignment(group)
    causes = by_cause((" ".join(key), why) for key, why in shared.refusals.items())
    if not shared.shared:
        raise DataError(f"The reference's series cannot be pooled. {causes}.")
    if shared.refusals:
        warn(f"Left out of the reference: {causes}.")
    axis = next(series.years for series in group if series.key not in shared.refusals)
    years = axis.part(axis.starts.index(shared.shared[0]), axis.starts.index(shared.last) + 1)
    if len(years) < _FEW_SHARED * np.median([len(series.years) for series in group]):
        short = [one.key[0] for one in group if one.years.starts[0] == years.starts[0]]
        short += [one.key[0] for one in group if one.years.starts[-1] == years.starts[-1]]
        warn(
            f"The reference's {group[0].key[1]} series share only {years}, because of "
            f"{listing(dict.fromkeys(short))}. Give a reference without them."
        )
    return shared


def common_factors(
    pools: Sequence[Job], adjust: str, executor: Executor | None = None
) -> list[SeriesFit]:
    """Poisson Lee-Carter fits, with B of unit length."""
    fits = lee_carter.estimate(pools, lee_carter.LeeCarterOptions(adjust=adjust), executor)
    return [replace(fit, shape=fit.shape and identified(fit)) for fit in fits]


def identified(fit: SeriesFit) -> Shape:
    """A fit of one term, with a loading of unit length, and an index whose weighted sum is 0."""
    shape = fit.fitted_shape
    length = np.linalg.norm(shape.loadings)
    mean = np.average(np.nan_to_num(shape.index[0, :, 0]), weights=shape.year_weights(fit.series))
    return replace(
        shape,
        level=shape.level + mean * shape.loadings[..., 0],
        loadings=shape.loadings / length,
        index=(shape.index - mean) * length,
    )


def common_index(common: SeriesFit, years: Years) -> np.ndarray:
    """K in these years, none of which is before its first. After its last, it goes on its drift."""
    shape = common.fitted_shape
    history = History(shape.index, shape.years.extended(1).times, weight=common.series.year_weight)
    steps = shape.years.position(years.first)
    return RandomWalk().process(history).path(steps[-1] + 1)[0, steps, 0]
