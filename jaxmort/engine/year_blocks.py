"""Pack series of any length into arrays of one shape, as runs of blocks of years."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.data.rounding import divide_up
from jaxmort.engine.batching import aligned, padded

# A pool holds 16 series of up to 64 years, or one of the longest that can be read.
BLOCK_YEARS, POOL_BLOCKS = 64, 16


class Pool(NamedTuple):
    """Each kind of grid as (block, year, age). Series i has the blocks ends[i] to ends[i + 1]."""

    grids: list[np.ndarray]
    ends: np.ndarray


def share_out(shapes: Sequence[tuple[int, ...]]) -> list[list[int]]:
    """The positions of the series in each pool, from the (ages, years) of each."""
    pools: list[list[int]] = []
    filling: dict[int, tuple[list[int], int]] = {}
    for position, (n_ages, n_years) in enumerate(shapes):
        width, size = padded("a", n_ages), divide_up(n_years, BLOCK_YEARS)
        pool, used = filling.get(width, ([], POOL_BLOCKS))
        if used + size > POOL_BLOCKS:
            pool, used = [], 0
            pools.append(pool)
        pool.append(position)
        filling[width] = pool, used + size
    return pools


def pack(series: Sequence[Sequence[np.ndarray]]) -> Pool:
    """Each series' (age, year) grids, padded with zeros. Spare blocks are left unset."""
    width = padded("a", len(series[0][0]))
    pools = [aligned((POOL_BLOCKS * BLOCK_YEARS, width), np.dtype(float)) for _ in series[0]]
    ends = np.zeros(POOL_BLOCKS + 1, int)
    ends[1 : len(series) + 1] = np.cumsum(
        [divide_up(of_series[0].shape[1], BLOCK_YEARS) for of_series in series]
    )
    starts = (ends * BLOCK_YEARS).tolist()
    for pool, grids in zip(pools, zip(*series, strict=True), strict=True):
        pool[: starts[len(series)]] = 0
        for start, grid in zip(starts, grids, strict=False):
            pool[start : start + grid.shape[1], : len(grid)] = grid.T
    return Pool([pool.reshape(POOL_BLOCKS, BLOCK_YEARS, width) for pool in pools], ends)
