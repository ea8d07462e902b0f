"""Life tables for many schedules of rates at once, in one compilation for each age grid."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from jaxmort.data.grids import Ages
from jaxmort.engine.compiler import call
from jaxmort.engine.tasks import run_tasks
from jaxmort.kernels.survival import Intervals, expectancy, intervals, table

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
    batch: Sequence[Schedules], *, whole: bool, executor: Any = None
) -> list[np.ndarray]:
    """For each entry, e(x) as (age, schedule); or, if `whole`, all of `LifeTable` stacked."""
    alike: dict[tuple[Ages, str, str, int], list[int]] = {}
    for position, entry in enumerate(batch):
        alike.setdefault(entry[1:], []).append(position)
    results: dict[int, np.ndarray] = {}
    for key, members in alike.items():
        rates = np.concatenate([batch[at].rates for at in members], axis=1)
        padded = np.pad(rates, ((0, 0), (0, -rates.shape[1] % _BLOCK)), constant_values=1)
        blocks = np.split(padded, padded.shape[1] // _BLOCK, axis=1)
        run = partial(_block, groups_of(*key[:3]), key[3], whole)
        joined = np.concatenate(list(run_tasks(run, blocks, executor)), axis=-1)
        ends = np.cumsum([batch[at].rates.shape[1] for at in members])
        results |= dict(zip(members, np.split(joined, ends, axis=-1), strict=False))
    return [results[at] for at in range(len(batch))]


def _block(groups: Intervals, start: int, whole: bool, rates: np.ndarray) -> np.ndarray:
    return np.asarray(
        call(table, rates, groups, start) if whole else call(expectancy, rates, groups)
    )
