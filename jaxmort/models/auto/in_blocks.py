"""`auto` for a batch too large for memory: a pass over the blocks for each of its stages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import chain
from typing import Any

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.backtest_years import reference_series
from jaxmort.core.fitting.model import BlockPasses
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.dataset import MortalityData
from jaxmort.data.weights import excluded_years
from jaxmort.kernels.fitting.recent_trend import Past
from jaxmort.models.auto.inputs import Prepared, prepare, prepare_target
from jaxmort.models.auto.options import AutoOptions, checked_options
from jaxmort.models.auto.pooling import Member, Pools
from jaxmort.models.auto.shock_years import Vote, shock_years, vote_of
from jaxmort.models.auto.stages import Study, fits_of, origins_of, pasts_of, targets_of


@dataclass
class _Block:
    """A block's series that were refused, and the others as far as the stages have taken them."""

    refused: list[SeriesFit]
    targets: list[Prepared]
    pasts: Sequence[tuple[Member, Past]] = ()

    @property
    def pool(self) -> Pools:
        return Pools([member for member, _ in self.pasts])


def auto_in_blocks(blocks: BlockPasses, given: dict[str, Any]) -> Callable[[_Block], Fit]:
    """The function that fits a block, once the passes have left it ready."""
    exclude_years = list(excluded_years(given.get("exclude_years"))) or None
    reference, weights = given.get("reference"), given.get("weights")
    options = checked_options(reference, given.get("shocks", "fade"))
    lenders = None if reference is None else reference_series(reference, exclude_years, prepare)

    def prepared(data: MortalityData) -> tuple[_Block, list[Vote]]:
        block = _Block([], [])
        for series in data.with_weights(weights, exclude_years):
            target = each_series.attempt(series, prepare_target, series, lenders)
            if isinstance(target, Prepared):
                block.targets.append(target)
            else:
                block.refused.append(target)
        return block, list(map(vote_of, block.targets))

    votes = [*chain.from_iterable(blocks.update(prepared)), *map(vote_of, lenders or ())]
    shocks = shock_years(votes if options.shocks == "fade" else [])
    of_blocks = blocks.gather(lambda block: origins_of(shocks.set_aside(block.targets)))
    if not len(origins := np.unique(np.concatenate(list(of_blocks)))):
        return partial(_fit, origins, Pools([]), options)

    def with_pasts(block: _Block) -> tuple[_Block, None]:
        targets = shocks.set_aside(block.targets)
        (pasts,) = pasts_of([Study(targets, len(targets), origins)], None)
        return _Block(block.refused, [], pasts), None

    blocks.update(with_pasts)
    if lenders:
        pool = with_pasts(_Block([], lenders))[0].pool
    else:
        pool = reduce(Pools.joined, blocks.gather(lambda block: block.pool))
    return partial(_fit, origins, pool, options)


def _fit(origins: np.ndarray, pool: Pools, options: AutoOptions, block: _Block) -> Fit:
    (fits,) = fits_of([targets_of(block.pasts, origins, pool)], None)
    ordered = sorted([*block.refused, *fits], key=lambda fit: fit.key)
    return each_series.finish("auto", ordered, options)
