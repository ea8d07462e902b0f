"""The paper's method: a common factor for each group, then each series' own, both by SVD."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.groups import align, grouped, pool, pool_key, pooled_members
from jaxmort.core.fitting.model import Job, Sample
from jaxmort.core.fitting.next_year import SERIES_DROPPED
from jaxmort.core.fitting.sampling_noise import noise_by_least_squares
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.tasks import Executor, chunks
from jaxmort.models import lee_carter
from jaxmort.models.li_lee.options import LiLeeOptions
from jaxmort.models.li_lee.own_factors import OWN_FACTORS, Member


def fit_by_svd(data: MortalityData, options: LiLeeOptions, executor: Executor | None) -> Fit:
    """`data` have their weights already."""
    refusals, groups = grouped(data, options.group, lambda _, batch: align(batch))
    pooled = {key: pooled_members(batch) for key, batch in groups.items()}
    pools = [pool(batch, *key) for key, batch in pooled.items()]
    commons = [
        replace(common, members=tuple(series.key for series in pooled[common.key]))
        for common in common_factors_by_svd(pools, options, executor)
    ]
    return fit_groups(refusals, groups, commons, options, executor)


def fit_groups(
    refusals: list[SeriesFit],
    groups: dict[Key, list[Series]],
    commons: list[SeriesFit],
    options: LiLeeOptions,
    executor: Executor | None,
) -> Fit:
    """Each series' own factor, beside its pool's common one."""
    common_of = {common.key: common for common in commons}
    members = [Member(series, common_of[key]) for key, batch in groups.items() for series in batch]
    fits = sorted(refusals + OWN_FACTORS.run(members, options, executor), key=lambda fit: fit.key)
    return each_series.finish("li-lee", fits, options, [common for common in commons if common.ok])


def common_factors_by_svd(
    pools: Sequence[Series], options: LiLeeOptions, executor: Executor | None = None
) -> list[SeriesFit]:
    """A Lee-Carter fit to each pool."""
    return lee_carter.estimate([Job(series) for series in pools], _by_svd(options), executor)


def _by_svd(options: LiLeeOptions) -> lee_carter.LeeCarterOptions:
    return lee_carter.LeeCarterOptions(method="svd", adjust=options.adjust)


def refit(fit: Fit, samples: Sequence[Sample]) -> list[list[SeriesFit]]:
    """Each sample has the pools after the series."""
    options = LiLeeOptions.from_record(fit.options)
    pools = [series for sample in samples for series in sample[len(fit) :]]
    commons = iter(common_factors_by_svd(pools, options))
    members = []
    for sample in samples:
        common_of = {reference.key: next(commons) for reference in fit.references}
        for series in sample[: len(fit)]:
            members.append(Member(series, common_of[pool_key(series, options.group)]))
    return chunks(OWN_FACTORS.run(members, options), len(fit))


def update(fit: Fit, samples: Sequence[Sample]) -> list[list[SeriesFit]]:
    """Each pool is summed again from its members."""
    keys, group = {fitted.key for fitted in fit}, LiLeeOptions.from_record(fit.options).group
    needed = {pool_key(fitted.series, group) for fitted in fit}
    commons = tuple(common for common in fit.references if common.key in needed)
    if not all(keys.issuperset(common.members) for common in commons):
        raise DataError(SERIES_DROPPED)

    def pools(sample: Sample) -> Iterator[Series]:
        for common in commons:
            members = [series for series in sample if pool_key(series, group) == common.key]
            yield pool(pooled_members(members), *common.key)

    return refit(
        replace(fit, references=commons), [[*sample, *pools(sample)] for sample in samples]
    )


def index_noise(fit: Fit, fitted: SeriesFit) -> np.ndarray:
    """K has the noise of the pool, and k that of the series."""
    options, shape = LiLeeOptions.from_record(fit.options), fitted.fitted_shape
    (common,) = (
        pool for pool in fit.references if pool.key == pool_key(fitted.series, options.group)
    )
    noise = np.zeros((len(shape.years), 2, 2))
    noise[:, :1, :1] = lee_carter.index_noise(common, _by_svd(options))
    noise[:, 1:, 1:] = noise_by_least_squares(fitted, slice(1, 2))
    return noise
