"""Life tables for many schedules of rates at once, in one compilation for each age grid."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from jaxmort.data.grids import Ages
from jaxmort.data.rounding import round_up
from jaxmort.engine.compiler import call
from jaxmort.engine.settings import SETTINGS
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.kernels.lives.survival import expectancy, expectancy_on_host, table
from jaxmort.life_table_rules import Intervals, intervals

_BLOCK = 512


class Schedules(NamedTuple):
    """Rates as (age, schedule); the last group counts as open. l(x) starts at `start`."""

    rates: np.ndarray
    ages: Ages
    sex: str
    rule: str
    start: int = 0


@lru_cache(maxsize=256)
def groups_of(ages: Ages, sex: str, rule: str) -> Intervals:
    """The kernels' description of these ages."""
    return intervals(ages.lower, sex, rule)


def life_columns(
    batch: Sequence[Schedules], *, whole: bool, executor: Executor | None = None
) -> list[np.ndarray]:
    """For each entry, e(x) as (age, schedule); or, if `whole`, all of `LifeTable` stacked."""
    alike: dict[tuple[Ages, str, str, int], list[int]] = {}
    for position, entry in enumerate(batch):
        alike.setdefault((entry.ages, entry.sex, entry.rule, entry.start), []).append(position)
    results: dict[int, np.ndarray] = {}
    for (ages, sex, rule, start), positions in alike.items():
        grids = [batch[position].rates for position in positions]
        ends = np.cumsum([grid.shape[1] for grid in grids])
        filler = np.ones((len(grids[0]), round_up(ends[-1], _BLOCK) - ends[-1]))
        rates = np.concatenate([*grids, filler], axis=1)
        blocks = np.split(rates, rates.shape[1] // _BLOCK, axis=1)
        run = partial(_block, groups_of(ages, sex, rule), start, whole)
        joined = np.concatenate(list(run_tasks(run, blocks, executor)), axis=-1)
        results |= zip(positions, np.split(joined, ends, axis=-1), strict=False)
    return [results[position] for position in range(len(batch))]


def _block(groups: Intervals, start: int, whole: bool, rates: np.ndarray) -> np.ndarray:
    if whole:
        return np.asarray(call(table, rates, groups, start))
    if SETTINGS.get().whole_batch:
        return np.asarray(call(expectancy, rates, groups))
    return expectancy_on_host(rates, groups)  # It is nearly as quick, and takes no compilation.
