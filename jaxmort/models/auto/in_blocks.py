"""`auto` for a batch too large for memory: a pass over the blocks for each of its stages."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import chain
from typing import Any

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.backtest_years import reference_series
from jaxmort.core.fitting.model import BlockPasses, Summary
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.dataset import MortalityData
from jaxmort.data.weights import excluded_years
from jaxmort.kernels.fitting.forecast_errors import PastErrors
from jaxmort.kernels.fitting.recent_trend import Past
from jaxmort.models.auto.error_sizes import UsualErrors, usual_errors
from jaxmort.models.auto.inputs import Prepared, prepare, prepare_target
from jaxmort.models.auto.options import AutoOptions
from jaxmort.models.auto.pooling import (
    Member,
    Pools,
    lags_of,
    leading_quarter,
    led_by_the_best,
    weighted_by_lag,
)
from jaxmort.models.auto.shock_years import Vote, shock_years, vote_of
from jaxmort.models.auto.stages import (
    Checked,
    Study,
    check,
    origins_for,
    pasts_of,
    starts_of,
    targets_of,
)


@dataclass
class _Block:
    """A block's series that were refused, and the others as far as the stages have taken them."""

    refused: list[SeriesFit]
    targets: list[Prepared]
    pasts: Sequence[tuple[Member, Past]] = ()
    checked: Checked | None = None

    @property
    def members(self) -> list[Member]:
        return [member for member, _ in self.pasts]


def auto_in_blocks(blocks: BlockPasses, options: dict[str, Any]) -> Callable[[_Block], Fit]:
    """The function that fits a block, once the passes have left it ready."""
    exclude_years, weights = (
        list(excluded_years(options.get("exclude_years"))) or None,
        options.get("weights"),
    )
    reference = options.get("reference")
    lenders = None if reference is None else reference_series(reference, exclude_years, prepare)

    def prepared(data: MortalityData) -> tuple[_Block, list[Vote]]:
        block = _Block([], [])
        for series in data.with_weights(weights, exclude_years):
            if isinstance(
                target := each_series.attempt(series, prepare_target, series, lenders), Prepared
            ):
                block.targets.append(target)
            else:
                block.refused.append(target)
        return block, list(map(vote_of, block.targets))

    if not (votes := [*chain.from_iterable(blocks.update(prepared))]):
        return partial(_fit, UsualErrors(0, 0), AutoOptions())
    shocks = shock_years([*votes, *map(vote_of, lenders or ())])
    starts = blocks.gather(lambda block: starts_of(shocks.set_aside(block.targets)))
    checks, origins = origins_for([*chain.from_iterable(starts)])

    def with_pasts(block: _Block) -> tuple[_Block, None]:
        targets = shocks.set_aside(block.targets)
        (pasts,) = pasts_of([Study(targets, len(targets), checks, origins)], None)
        return _Block(block.refused, [], pasts), None

    blocks.update(with_pasts)
    pools = (
        led_by_the_best(with_pasts(_Block([], lenders))[0].members) if lenders else _pools(blocks)
    )

    def checked(block: _Block) -> tuple[_Block, list[PastErrors]]:
        study = Study([], len(block.pasts), checks, origins)
        (outcome,) = check([targets_of(study, block.pasts, pools)], None)
        return _Block(block.refused, [], checked=outcome), list(map(_overall, outcome.records))

    usual = usual_errors([*chain.from_iterable(blocks.update(checked))])
    return partial(_fit, usual, AutoOptions("given" if lenders else "data"))


def _pools(blocks: BlockPasses) -> Pools:
    """`led_by_the_best`, over the members of all the blocks."""

    def over_members(function: Callable[[list[Member]], Summary]) -> Iterator[Summary]:
        results = blocks.gather(lambda block: [function(block.members)] if block.pasts else [])
        return chain.from_iterable(results)

    everyone = reduce(Pools.joined, over_members(Pools))
    leaders = leading_quarter(over_members(lambda members: lags_of(members, everyone)))
    weighted = over_members(
        lambda members: weighted_by_lag(members, lags_of(members, everyone), leaders)
    )
    return reduce(Pools.joined, weighted)


def _overall(record: PastErrors) -> PastErrors:
    """Without what it has for each age and year."""
    nothing = np.empty(0)
    by_age_or_year = ("importance", "loading", "past_index", "by_age", "by_age_counts")
    return record._replace(**dict.fromkeys(by_age_or_year, nothing))


def _fit(usual: UsualErrors, options: AutoOptions, block: _Block) -> Fit:
    fits = [*block.refused, *(block.checked.labelled(usual) if block.checked else ())]
    return each_series.finish("auto", sorted(fits, key=lambda fit: fit.key), options)
