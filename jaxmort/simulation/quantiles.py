"""Exact quantiles over paths, in memory that is a small share of the paths.

The first chunk brackets each quantile. Later chunks count what lies below a bracket and keep
what lies inside, which is all that the order statistics need.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Standard errors of the first chunk's quantile: a miss has a probability of about 1e-11.
_MARGIN = 6.8


def _ranks(count: int, shares: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Each quantile's lower order statistic and the weight of the next, as in NumPy."""
    place = np.array(shares) * (count - 1)
    lower = np.minimum(place.astype(int), count - 2)
    return lower, place - lower


class Ordered(NamedTuple):
    """As (row, quantile), the two order statistics that each quantile lies between."""

    below: np.ndarray
    above: np.ndarray

    def quantiles(self, count: int, shares: Sequence[float]) -> np.ndarray:
        """Interpolated, as NumPy's are."""
        return self.below + _ranks(count, shares)[1] * (self.above - self.below)


def order(values: np.ndarray, shares: tuple[float, float, float]) -> Ordered:
    """Reorders each row of `values`."""
    (low, middle, high), _ = _ranks(values.shape[1], shares)
    if low + 1 < middle < high - 1:
        # NumPy's selection is vectorised for one rank at a time, and beats a full sort.
        values.partition(middle, axis=1)
        values[:, :middle].partition(low + 1, axis=1)
        values[:, middle + 1 :].partition(high - middle - 1, axis=1)
        below = [values[:, : low + 1].max(axis=1), values[:, middle], values[:, high]]
        above = [
            values[:, low + 1],
            values[:, middle + 1 : high + 1].min(axis=1),
            values[:, high + 1 :].min(axis=1),
        ]
    else:
        values.sort(axis=1)
        below = [values[:, rank] for rank in (low, middle, high)]
        above = [values[:, rank + 1] for rank in (low, middle, high)]
    return Ordered(np.column_stack(below), np.column_stack(above))


def describe(values: np.ndarray, shares: tuple[float, float, float]) -> np.ndarray:
    """(mean, sd, three quantiles) for each row. Spoils `values`."""
    count, mean = values.shape[1], values.mean(axis=1)
    quantiles = order(values, shares).quantiles(count, shares)
    values -= mean[:, None]
    return np.column_stack([mean, np.sqrt(np.vecdot(values, values) / (count - 1)), quantiles])


class Brackets(NamedTuple):
    """For each row: a centre for its moments, and (row, quantile) bounds."""

    centre: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Tally(NamedTuple):
    """What a chunk contributes. Ties at a bound are counted, so a constant row stores nothing.

    `sums` is (row, power) about the centre, and the counts are (row, quantile).
    """

    size: int
    sums: np.ndarray
    below: np.ndarray
    at_low: np.ndarray
    at_high: np.ndarray
    inside: dict[tuple[int, int], np.ndarray]


def bracket(values: np.ndarray, shares: Sequence[float]) -> Brackets:
    """Bounds that all but surely hold each quantile of the paths that `values` is a sample of."""
    count, p = values.shape[1], np.array(shares)
    reach = _MARGIN * np.sqrt(count * p * (1 - p)) + 25
    ordered = np.pad(np.sort(values, axis=1), ((0, 0), (1, 1)))
    ordered[:, 0], ordered[:, -1] = -np.inf, np.inf
    low, high = (np.clip(count * p + side * reach, 0, count + 1).astype(int) for side in (-1, 1))
    return Brackets(values.mean(axis=1), ordered[:, low], ordered[:, high])


def tally(values: np.ndarray, brackets: Brackets) -> Tally:
    """Count and keep one chunk."""
    below, at_low, at_high = np.zeros((3, *brackets.low.shape), int)
    sums, inside = [], {}
    for row, draws in enumerate(values):
        apart = draws - brackets.centre[row]
        sums.append((apart.sum(), np.square(apart).sum()))
        for quantile in range(below.shape[1]):
            cell = row, quantile
            low, high = brackets.low[cell], brackets.high[cell]
            reached = draws >= low
            near = draws[reached & (draws <= high)]
            inside[cell] = near[(near > low) & (near < high)]
            below[cell] = len(draws) - np.count_nonzero(reached)
            at_low[cell] = np.count_nonzero(near == low)
            at_high[cell] = len(near) - at_low[cell] - len(inside[cell])
    return Tally(values.shape[1], np.array(sums), below, at_low, at_high, inside)


def combine(tallies: Sequence[Tally], brackets: Brackets, shares: Sequence[float]) -> np.ndarray:
    """What `describe` gives for all the chunks together."""
    count = sum(chunk.size for chunk in tallies)
    total, squares = np.sum([chunk.sums for chunk in tallies], axis=0).T
    below = np.sum([chunk.below for chunk in tallies], axis=0)
    at_low = np.sum([chunk.at_low for chunk in tallies], axis=0)
    at_high = np.sum([chunk.at_high for chunk in tallies], axis=0)
    shift = total / count
    sd = np.sqrt(np.maximum(squares - count * shift**2, 0) / (count - 1))
    ranks, weights = _ranks(count, shares)
    quantiles = np.empty(brackets.low.shape)
    for row, quantile in np.ndindex(quantiles.shape):
        cell = row, quantile
        inside = np.sort(np.concatenate([chunk.inside[cell] for chunk in tallies]))
        # The lower of the two order statistics, counted from the first value inside the bracket.
        rank = ranks[quantile] - below[cell] - at_low[cell]
        bracketed = -at_low[cell] <= rank < len(inside) + at_high[cell] - 1
        if np.isfinite(sd[row]) and not bracketed:
            raise RuntimeError(
                "A quantile fell outside its bracket, by rare chance. Change the seed."
            )
        with_bounds = np.concatenate([[brackets.low[cell]], inside, [brackets.high[cell]]])
        lower, upper = with_bounds[np.clip([rank + 1, rank + 2], 0, len(inside) + 1)]
        quantiles[cell] = lower + weights[quantile] * (upper - lower)
    return np.column_stack([brackets.centre + shift, sd, quantiles])
