"""Idiosyncratic risk: the randomness of individual deaths, on the best-estimate table.

The lives that matter most are drawn one by one. All the others add up to a normal, with their
variance. A life is alive on each date whose chance of survival is above its uniform draw.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmort.engine.compiler import call
from jaxmort.engine.streams import generator
from jaxmort.kernels.lives.pensions import Year, schedule
from jaxmort.valuation.best_estimate import BestEstimate
from jaxmort.valuation.book import BLOCK, weighted_sample
from jaxmort.valuation.fund import Fund

LIVES_DRAWN = 512
# The variance is worked out for at most so many unlike members, who stand for the others.
_MOST_WORKED_OUT = 8192


class IdiosyncraticRisk(NamedTuple):
    """What it adds to the value on each path, and the sd of that."""

    excess: np.ndarray
    sd: float


def idiosyncratic_risk(
    fund: Fund, estimate: BestEstimate, n_paths: int, seed: int
) -> IdiosyncraticRisk:
    """Independent of the trend's paths. The benefits of one member are all paid on one life."""
    (row, stream, amount), n_rows = fund.claims, len(fund.lives)
    member, rng = fund.people.first_rows[row], generator(seed, "chance")
    expected = np.bincount(member, amount * estimate.annuity[stream], n_rows)
    # Members whose one benefit is the same stream differ only in scale.
    kind = np.arange(n_rows) + len(estimate.annuity)
    is_lone = np.bincount(member, minlength=n_rows)[member] == 1
    kind[member[is_lone]] = stream[is_lone]
    owed = np.flatnonzero(expected > 0)
    _, first, kind_of = np.unique(kind[owed], return_index=True, return_inverse=True)
    squares = np.bincount(kind_of, (fund.lives * expected**2)[owed], len(first))
    chosen, weights = weighted_sample(squares, _MOST_WORKED_OUT)
    examples, relative = owed[first[chosen]], np.zeros(len(first))
    relative[chosen] = [benefits.variance() for benefits in _benefits_of(fund, examples)]
    relative[chosen] /= expected[examples] ** 2
    variance = float((relative * squares)[chosen] @ weights)

    of_one_life = relative[kind_of] * expected[owed] ** 2
    largest = np.argsort(-of_one_life, kind="stable")[:LIVES_DRAWN]
    counts = np.minimum(fund.lives[owed[largest]], LIVES_DRAWN) * (of_one_life[largest] > 0)
    drawn = np.repeat(largest, counts.astype(int))[:LIVES_DRAWN]
    excess = rng.normal(0, np.sqrt(max(variance - of_one_life[drawn].sum(), 0)), n_paths)
    for one, benefits in zip(owed[drawn], _benefits_of(fund, owed[drawn]), strict=True):
        excess += benefits.drawn(rng.random((2, n_paths))) - expected[one]
    return IdiosyncraticRisk(excess, variance**0.5)


class _Dates(NamedTuple):
    """Some dates of one member: the chances that the member and a partner live to each.

    The member's being alive on a date adds `own` to the value. `widowed` is paid on it if the
    partner is alive and the member is not, but was when the chance of that was `covered`.
    """

    member: np.ndarray
    partner: np.ndarray
    own: np.ndarray
    widowed: np.ndarray
    covered: np.ndarray


class _Benefits:
    """One member's. Outcome i is that the member is alive on just the first i dates."""

    def __init__(self, dates: np.ndarray) -> None:
        in_turn = np.lexsort(-dates[1::-1])  # The partner decides where the member is surely dead.
        member, partner, own, widowed, covered = _Dates(*dates[:, in_turn])
        self.member, self.own = member, _from_zero(own)
        self.chance = -np.diff(member, prepend=1, append=0)
        self.partner = np.minimum.accumulate(np.where(widowed > 0, partner, 1))
        # Each later start of cover that the member lives to adds to the partner's payments.
        starts = np.unique(covered[widowed > 0])
        self.widowed = widowed * (covered >= np.append(starts, 2)[:, None])
        self.cover = starts.searchsorted(np.append(1, member))
        self.so_far = _from_zero(self.widowed)

    def variance(self) -> float:
        """Each of the partner's payments is paired with those before it."""
        outcome, expected = np.arange(len(self.own)), self.widowed * self.partner
        paired = expected * (2 * self.so_far[:, 1:] - self.widowed)
        mean, pairs = (
            (sums[:, -1:] - sums)[self.cover, outcome]
            for sums in map(_from_zero, (expected, paired))
        )
        square = pairs - 2 * self.so_far[self.cover, outcome] * mean
        total = self.own + mean
        between = self.chance @ (total - self.chance @ total) ** 2
        return max(float(between + self.chance @ (square - mean**2)), 0.0)

    def drawn(self, uniforms: np.ndarray) -> np.ndarray:
        """The value for each pair of draws."""
        death = np.searchsorted(-self.member, -uniforms[0])
        widowed_until = np.maximum(np.searchsorted(-self.partner, -uniforms[1]), death)
        cover = self.cover[death]
        return self.own[death] + self.so_far[cover, widowed_until] - self.so_far[cover, death]


def _from_zero(values: np.ndarray) -> np.ndarray:
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums


def _benefits_of(fund: Fund, members: np.ndarray) -> Iterator[_Benefits]:
    """Those of each of these members, over all their rows."""
    row, stream, amount = fund.claims
    member = fund.people.first_rows[row]
    order = np.flatnonzero(np.isin(member, members))
    order = order[np.argsort(member[order], kind="stable")]
    starts, stops = (member[order].searchsorted(members, side) for side in ("left", "right"))
    claims = [order[start:stop] for start, stop in zip(starts, stops, strict=True)]
    for first in range(0, len(claims), BLOCK):
        some = claims[first : first + BLOCK]
        needed = np.unique(stream[np.concatenate(some)])
        dates = dict(zip(needed.tolist(), _dates_of(fund, needed), strict=True))
        for of_member in some:
            scales = (np.array([1, 1, size, size, 1])[:, None] for size in amount[of_member])
            pieces = zip(stream[of_member].tolist(), scales, strict=True)
            yield _Benefits(np.hstack([dates[position] * scale for position, scale in pieces]))


def _dates_of(fund: Fund, positions: np.ndarray) -> Iterator[np.ndarray]:
    """For an amount of 1 of each of these streams, the fields of `_Dates`."""
    book = fund.book.at(positions)
    with_partner = iter(np.broadcast_to(book.benefits.partner_probability, len(positions)))
    for block in book.blocks():
        streams = block.filled()
        years: Year = call(schedule, fund.terms, streams, frequency=block.frequency)
        covered = np.broadcast_to(years.covered[:, None], years.size.shape)
        grids = np.stack([*years[:3], covered])[:, : block.n_years].reshape(4, -1, block.size)
        for at in range(len(block.streams.amount)):
            value, member, partner, cover = grids[:, grids[0, :, at] > 0, at]
            probability, if_dead = next(with_partner), streams.if_dead[at]
            own, nothing = value * (streams.if_alive[at] - if_dead), np.zeros(len(value))
            widowed = value * streams.if_widowed[at] / (probability or 1.0)
            paid = np.stack(_Dates(member, probability * partner, own, widowed, cover))
            # The start of the cover is a date too.
            starts = np.stack(_Dates(cover, nothing, value * if_dead, nothing, cover))
            yield np.hstack([starts if if_dead else starts[:, :1], paid])
