"""The Dutch and Belgian standard (AG 2018; Antonio, Devriendt and Robben 2020).

Two Poisson Lee-Carter fits for each sex, and then the dynamics of all four indexes together.
"""

from collections.abc import Iterable, Sequence, Set
from dataclasses import replace
from functools import partial

import numpy as np

from jaxmort.core.dynamics import JointDynamics, JointIndexes
from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.backtest_years import reference_series
from jaxmort.core.fitting.groups import Coverage
from jaxmort.core.fitting.model import Job, Sample
from jaxmort.core.fitting.next_year import SERIES_DROPPED
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Factor
from jaxmort.core.status import Failure
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Years
from jaxmort.data.notes import Note
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.tasks import Executor, chunks
from jaxmort.models.li_lee.deviations import fit_deviations
from jaxmort.models.li_lee.options import LiLeeOptions
from jaxmort.models.li_lee.own_factors import Member
from jaxmort.models.li_lee.references import (
    common_factors,
    common_index,
    largest_panel,
    pools_by_sex,
    up_to_age,
)


def fit_by_likelihood(
    data: MortalityData,
    reference: MortalityData | None,
    exclude_years: Iterable[int] | None,
    options: LiLeeOptions,
    executor: Executor | None,
) -> Fit:
    """`data` have their weights already."""
    usable = partial(up_to_age, max_age=options.max_age)
    attempts = [each_series.attempt(series, usable, series) for series in data]
    batch = [series for series in attempts if isinstance(series, Series)]
    if reference is None and len({series.population for series in batch}) == 1:
        raise DataError(
            "The Poisson method fits a population beside a pool of others. Give several "
            "populations, or a reference."
        )
    if reference is not None:
        members = reference_series(reference, exclude_years, usable)
    else:
        panel = (
            {series.key for series in largest_panel([*map(Coverage.of, batch)])} if batch else ()
        )
        members = [series for series in batch if series.key in panel]
    pools = pools_by_sex(members, batch)
    commons = common_factors([Job(pool.series) for pool in pools], options.adjust, executor)
    commons = [replace(fit, members=pool.members) for fit, pool in zip(commons, pools, strict=True)]
    fitted = iter(
        _with_dynamics(fit_deviations(_paired(batch, commons), executor), commons, options)
    )
    fits = [next(fitted) if isinstance(entry, Series) else entry for entry in attempts]
    return each_series.finish("li-lee", fits, options, [common for common in commons if common.ok])


def _paired(batch: Iterable[Series], commons: Sequence[SeriesFit]) -> list[Member]:
    by_sex = {common.series.sex: common for common in commons}
    return [
        Member(
            series,
            by_sex.get(series.sex)
            or each_series.refused(series, f"the reference has no {series.sex} series"),
        )
        for series in batch
    ]


def _family(key: Key) -> tuple[str, bool]:
    """A total is nearly a sum of the two sexes, so it has dynamics of its own."""
    population, sex = key
    return population, sex == "total"


def _with_dynamics(
    fits: list[SeriesFit], commons: Sequence[SeriesFit], options: LiLeeOptions
) -> list[SeriesFit]:
    families: dict[tuple[str, bool], list[SeriesFit]] = {}
    for fit in (fit for fit in fits if fit.ok):
        families.setdefault(_family(fit.key), []).append(fit)
    done = {}
    for (_, is_total), family in families.items():
        walks = [one for one in commons if one.ok and (one.series.sex == "total") == is_total]
        indexes = _joint_indexes(walks, family, options)
        for fit in family:
            try:
                done[fit.key] = _with_joint(fit, indexes, [walk.series.sex for walk in walks])
            except DataError as error:
                done[fit.key] = SeriesFit(fit.series, failure=Failure.bad_input(error))
    return [done.get(fit.key, fit) for fit in fits]


def _joint_indexes(
    walks: Sequence[SeriesFit], family: Sequence[SeriesFit], options: LiLeeOptions
) -> JointIndexes:
    """Each K, extended to the family's last year, and then each k, on one calendar."""
    everyone, step = [*walks, *family], walks[0].series.years.step
    first = min(fit.series.years.starts[0] for fit in everyone)
    last = max(fit.series.years.starts[-1] for fit in everyone)
    calendar = Years((first,), (step,)).extended((last - first) // step)
    values, weight = np.full((len(calendar), len(everyone)), np.nan), np.ones(len(calendar))
    for column, fit in enumerate(everyone):
        shape, rows = fit.fitted_shape, calendar.position(fit.series.years.first)
        values[rows, column] = shape.index[0, :, -1]
        year_weight = np.where(shape.observed, shape.year_weights(fit.series), 1)
        weight[rows] = np.minimum(weight[rows], year_weight)
    has_own_index = ~np.isnan(values[:, len(walks) :]).all(axis=1)
    for column, walk in enumerate(walks):
        since = int(calendar.position(walk.series.years.first[walk.fitted_shape.observed][0]))
        index = common_index(walk, calendar.part(since, len(calendar)))
        values[since:, column] = np.where(
            np.isnan(values[since:, column]) & has_own_index[since:], index, values[since:, column]
        )
    # Last years that the family leaves out, as a shock, do not count for K either.
    end = calendar.position(np.array(max(fit.series.years.starts[-1] for fit in family)))
    values[np.flatnonzero(has_own_index)[-1] + 1 : end + 1] = np.nan
    names = [f"{walk.series.name}/K" for walk in walks] + [f"{one.series.name}/k" for one in family]
    first_step = int(calendar.times[0])
    return JointIndexes(
        values, weight, first_step, tuple(names), len(walks), options.intercept, options.max_ar1
    )


def _with_joint(fit: SeriesFit, indexes: JointIndexes, walk_sexes: list[str]) -> SeriesFit:
    estimate, k_column = indexes.estimate, indexes.names.index(f"{fit.series.name}/k")
    columns = walk_sexes.index(fit.series.sex), k_column
    shape = replace(
        fit.fitted_shape, factors=(Factor(("K", "k"), JointDynamics(indexes, columns)),)
    )
    stats = {
        **fit.stats,
        "ar1": float(estimate.ar1[k_column]),
        "intercept": float(estimate.constant[k_column]),
    }
    notes = fit.notes
    if np.isnan(estimate.ar1_se[k_column]):
        notes += (Note(f"ar1 is held at its upper limit of {indexes.max_ar1:g}"),)
    labels = [f"{name[-1]} {name[:-2].rpartition(' ')[2]}" for name in indexes.names]
    sd = np.sqrt(np.diag(estimate.covariance))
    covariance = {
        "index": np.array(["K", "k"], dtype=object)[:, None],
        "other": np.array(labels, dtype=object),
        "covariance": estimate.covariance[list(columns)],
        "correlation": (estimate.covariance / np.outer(sd, sd))[list(columns)],
    }
    tables = {**fit.tables, "shocks": covariance}
    return replace(fit, shape=shape, stats=stats, notes=notes, tables=tables)


def refit(fit: Fit, samples: Sequence[Sample]) -> list[list[SeriesFit]]:
    """Each sample has the pools after the series."""
    options, n_pools = LiLeeOptions.from_record(fit.options), len(fit.references)
    pools = [Job(series) for sample in samples for series in sample[len(fit) :]]
    commons = chunks(common_factors(pools, options.adjust), n_pools)
    members = [
        member
        for sample, of_pools in zip(samples, commons, strict=True)
        for member in _paired(sample[: len(fit)], of_pools)
    ]
    by_sample = zip(chunks(fit_deviations(members), len(fit)), commons, strict=True)
    return [_with_dynamics(fits, of_pools, options) for fits, of_pools in by_sample]


def companions(fit: Fit, needed: Set[Key]) -> set[Key]:
    """The series whose dynamics are estimated with those that are needed."""
    families = set(map(_family, needed))
    return {fitted.key for fitted in fit if _family(fitted.key) in families}


def lenders(fit: Fit) -> list[SeriesFit]:
    """The pools, with the shocks that their K have in the series' first forecast year."""
    joint: dict[str, JointIndexes] = {}
    for fitted in fit:
        (factor,) = fitted.fitted_shape.factors
        assert isinstance(factor.dynamics, JointDynamics)
        joint |= dict.fromkeys(factor.dynamics.indexes.names, factor.dynamics.indexes)
    if sum(name.endswith("/k") for name in joint) > len(fit):
        raise DataError(SERIES_DROPPED)
    ends = {fitted.series.years.starts[-1] for fitted in fit}
    if len(ends) > 1 or any(pool.series.years.starts[-1] > min(ends) for pool in fit.references):
        raise DataError(
            "The one-year view needs series that end together, and a reference that ends no "
            f"later. Select the years up to {min(ends)}."
        )
    pools = []
    for pool in fit.references:
        if (indexes := joint.get(name := f"{pool.series.name}/K")) is not None:
            # A pool that ends earlier gains its own next year, and the series theirs, by one shock.
            years = Years.annual(min(ends) - len(pool.series.years) + 1, min(ends))
            factor = Factor(("K",), JointDynamics(indexes, (indexes.names.index(name),)))
            shape = replace(pool.fitted_shape, years=years, factors=(factor,))
            pools.append(replace(pool, series=replace(pool.series, years=years), shape=shape))
    return pools


def update(fit: Fit, samples: Sequence[Sample]) -> list[list[SeriesFit]]:
    """Only the pools that lend are in each sample."""
    lending = {series.key for series in samples[0][len(fit) :]}
    pools = tuple(pool for pool in fit.references if pool.key in lending)
    return refit(replace(fit, references=pools), samples)
