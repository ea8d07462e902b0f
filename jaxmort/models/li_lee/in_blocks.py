"""Li-Lee for a batch that is too large for memory.

One pass finds the years that each group shares, and a second sums its pool. Data with partial
weights for their years, or with rates alone, have pools that are no plain sums, and are left out.
"""

from collections.abc import Callable
from typing import TypeAlias

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.groups import Aligned, Coverage, alignment, grouped, pool, pooled_members
from jaxmort.core.fitting.model import BlockPasses
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.dataset import MortalityData
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.models.li_lee.least_squares import common_factors_by_svd, fit_groups
from jaxmort.models.li_lee.options import LiLeeOptions
from jaxmort.models.li_lee.references import POOL, largest_panel, pool_alignment, up_to_age

Weigh: TypeAlias = Callable[[MortalityData], MortalityData]
# The series of a block that may join each pool, as it would cut them.
Members: TypeAlias = Callable[[MortalityData], dict[Key, list[Series]]]


def by_svd(
    blocks: BlockPasses, options: LiLeeOptions, weigh: Weigh
) -> Callable[[MortalityData], Fit] | None:
    """The function that fits one block beside the common factors of them all."""

    def candidates(data: MortalityData) -> dict[Key, list[Series]]:
        return grouped(weigh(data), options.group, lambda _, batch: Aligned(batch, []))[1]

    if (coverage := _coverage(blocks, candidates)) is None:
        return None
    alignments = {key: alignment(group) for key, group in coverage.items()}

    def cut(data: MortalityData) -> tuple[list[SeriesFit], dict[Key, list[Series]]]:
        return grouped(
            weigh(data), options.group, lambda key, batch: alignments[key].applied(batch)
        )

    def members(data: MortalityData) -> dict[Key, list[Series]]:
        return {key: pooled_members(batch) for key, batch in cut(data)[1].items()}

    commons = common_factors_by_svd(_sums(blocks, members), options)
    return lambda data: fit_groups(*cut(data), commons, options, None)


def poisson_reference(
    blocks: BlockPasses, options: LiLeeOptions, weigh: Weigh
) -> MortalityData | None:
    """The pool of each sex, to serve as the Poisson method's reference."""

    def candidates(data: MortalityData) -> dict[Key, list[Series]]:
        by_sex: dict[Key, list[Series]] = {}
        for series in weigh(data):
            if isinstance(
                usable := each_series.attempt(series, up_to_age, series, options.max_age), Series
            ):
                by_sex.setdefault((POOL, series.sex), []).append(usable)
        return by_sex

    if not (coverage := _coverage(blocks, candidates)):
        return None
    panel = largest_panel(
        sorted((one for group in coverage.values() for one in group), key=lambda one: one.key)
    )
    keys = {series.key for series in panel}
    groups = {
        key: [series for series in group if series.key in keys] for key, group in coverage.items()
    }
    alignments = {key: pool_alignment(group) for key, group in groups.items() if group}

    def members(data: MortalityData) -> dict[Key, list[Series]]:
        joining = {
            key: [one for one in batch if one.key in keys]
            for key, batch in candidates(data).items()
        }
        return {
            key: batch if (shared := alignments.get(key)) is None else shared.applied(batch).members
            for key, batch in joining.items()
        }

    return MortalityData(tuple(_sums(blocks, members)))


def _coverage(blocks: BlockPasses, candidates: Members) -> dict[Key, list[Coverage]] | None:
    def of_block(data: MortalityData) -> dict[Key, list[Coverage]] | None:
        groups = candidates(data)
        for series in (series for batch in groups.values() for series in batch):
            if (
                series.year_weight is not None
                or series.deaths is None
                or series.given_rate is not None
            ):
                return None
        return {key: list(map(Coverage.of, batch)) for key, batch in groups.items()}

    coverage: dict[Key, list[Coverage]] = {}
    for groups in blocks.gather(of_block):
        if groups is None:
            return None
        for key, group in groups.items():
            coverage.setdefault(key, []).extend(group)
    return coverage


def _sums(blocks: BlockPasses, members: Members) -> list[Series]:
    def of_block(data: MortalityData) -> list[Series]:
        return [pool(batch, *key) for key, batch in members(data).items() if batch]

    pools: dict[Key, Series] = {}
    for sums in blocks.gather(of_block):
        for added in sums:
            pools[added.key] = (
                pool([pools[added.key], added], *added.key) if added.key in pools else added
            )
    return list(pools.values())
