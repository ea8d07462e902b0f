"""Exact quantiles over paths, in memory that is a small share of the paths.

The first chunk brackets each quantile. Later chunks count what lies below a bracket and keep
what lies inside, which is all that the order statistics need.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Standard errors of the first chunk's quantile: a miss has a chance of about 1e-11.
_MARGIN = 6.8


def _ranks(count: int, shares: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Each quantile's lower order statistic and the weight of the next, as in NumPy."""
    at = np.array(shares) * (count - 1)
    lower = np.minimum(at.astype(int), count - 2)
    return lower, at - lower


def describe(values: np.ndarray, shares: tuple[float, float, float]) -> np.ndarray:
    """(mean, sd, three quantiles) for each row. Reorders `values`."""
    count, mean = values.shape[1], values.mean(axis=1)
    (low, middle, high), weight = _ranks(count, shares)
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
        below, above = (list(values[:, np.array([low, middle, high]) + up].T) for up in (0, 1))
    quantiles = [x + share * (y - x) for x, y, share in zip(below, above, weight, strict=True)]
    values -= mean[:, None]
    return np.column_stack([mean, np.sqrt(np.vecdot(values, values) / (count - 1)), *quantiles])


class Brackets(NamedTuple):
    """For each row: a centre for its moments, and (row, quantile) bounds."""

    centre: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Tally(NamedTuple):
    """What a chunk contributes. Ties at a bound are counted, so a constant row stores nothing."""

    size: int
    sums: np.ndarray
    at_most_low: np.ndarray
    ties: np.ndarray
    inside: list[np.ndarray]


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
    counts, inside, sums = np.zeros((3, *brackets.low.shape), int), [], []
    for row, own in enumerate(values):
        apart = own - brackets.centre[row]
        sums.append((apart.sum(), np.square(apart).sum()))
        for at, (low, high) in enumerate(zip(brackets.low[row], brackets.high[row], strict=True)):
            reached = own >= low
            near = own[reached & (own <= high)]
            inside.append(near[(near > low) & (near < high)])
            at_low = np.count_nonzero(near == low)
            below = len(own) - np.count_nonzero(reached)
            counts[:, row, at] = below + at_low, at_low, len(near) - at_low - len(inside[-1])
    return Tally(values.shape[1], np.array(sums), counts[0], counts[1:], inside)


def combine(tallies: Sequence[Tally], brackets: Brackets, shares: Sequence[float]) -> np.ndarray:
    """What `describe` gives for all the chunks together."""
    fields = list(zip(*tallies, strict=True))[:4]
    count, sums, through_low, (at_low, at_high) = (np.sum(field, axis=0) for field in fields)
    shift = sums[:, 0] / count
    sd = np.sqrt(np.maximum(sums[:, 1] - count * shift**2, 0) / (count - 1))
    quantiles, (ranks, weights) = np.empty(brackets.low.shape), _ranks(count, shares)
    for position, cell in enumerate(np.ndindex(quantiles.shape)):
        inside = np.sort(np.concatenate([one.inside[position] for one in tallies]))
        wanted = ranks[cell[1]] - through_low[cell] + np.arange(2)
        if np.isfinite(sd[cell[0]]) and (
            wanted[0] < -at_low[cell] or wanted[1] >= len(inside) + at_high[cell]
        ):
            raise RuntimeError(
                "A quantile fell outside its bracket, by rare chance. Change the seed."
            )
        bounded = np.concatenate([[brackets.low[cell]], inside, [brackets.high[cell]]])
        x, y = bounded[np.clip(wanted + 1, 0, len(inside) + 1)]
        quantiles[cell] = x + weights[cell[1]] * (y - x)
    return np.column_stack([brackets.centre + shift, sd, quantiles])
