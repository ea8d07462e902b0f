"""Idiosyncratic risk: the randomness of individual deaths, on the best-estimate table.

The lives that matter most are drawn one by one. All the others add up to a normal, with their
exact variance.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxmort.engine.streams import generator
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.lives.pensions import idiosyncratic_variance, schedule
from jaxmort.valuation.best_estimate import BestEstimate, kernel_on
from jaxmort.valuation.fund import Fund
from jaxmort.valuation.members import life_numbers
from jaxmort.valuation.policies import BLOCK

LIVES_DRAWN = 2 * BLOCK


class IdiosyncraticRisk(NamedTuple):
    """What it adds to the value on each path, and the exact sd of that."""

    excess: np.ndarray
    sd: float


def idiosyncratic_risk(
    fund: Fund, estimate: BestEstimate, n_paths: int, seed: int, executor: Executor | None
) -> IdiosyncraticRisk:
    """Independent of the trend's paths."""
    book, rng = fund.book, generator(seed, "chance")
    by_policy = np.concatenate(list(book.run(kernel_on(fund, idiosyncratic_variance), executor)))
    of_one_life, life = book.amount**2 * by_policy[book.policy_of], life_numbers(fund.people)
    # The tranches of one member are paid together, so their variances do not add up.
    with_tranches = np.flatnonzero(np.bincount(life) > 1)
    of_one_life[life != np.arange(len(life))] = 0
    for member, payments in _payments_of(fund, life, with_tranches):
        of_one_life[member] = payments.variance()
    largest = np.argsort(-of_one_life, kind="stable")[:LIVES_DRAWN]
    largest = largest[life[largest] == largest]
    counts = np.minimum(book.lives[largest], LIVES_DRAWN).astype(int)
    drawn = np.repeat(largest, counts)[:LIVES_DRAWN]
    variance = float(of_one_life @ book.lives)
    excess = rng.normal(0, np.sqrt(max(variance - of_one_life[drawn].sum(), 0)), n_paths)
    expected = np.bincount(life, book.amount * estimate.annuity[book.policy_of])
    for member, payments in _payments_of(fund, life, drawn):
        excess += payments.drawn(rng.random((2, n_paths))) - expected[member]
    return IdiosyncraticRisk(excess, variance**0.5)


class _Payments(NamedTuple):
    """One member's, in order of time: their values, who is alive, and the partner's shares."""

    value: np.ndarray
    member: np.ndarray
    partner: np.ndarray
    share: np.ndarray

    def variance(self) -> float:
        """Each payment is paired with those before it."""
        value, member, partner, share = self
        widowed, if_dead = share * partner, member + share * (1 - member)
        earlier = np.cumsum(value) - value
        earlier_if_dead = np.cumsum(value * if_dead) - value * if_dead
        pairs = member * earlier + widowed * (earlier_if_dead - member * earlier)
        square = value @ (2 * pairs + value * (member + share * widowed * (1 - member)))
        return max(float(square - (value @ (member + widowed * (1 - member))) ** 2), 0.0)

    def drawn(self, uniforms: np.ndarray) -> np.ndarray:
        """A life gets each payment whose survival probability is above its uniform draw."""
        own, partners = (np.append(0, np.cumsum(self.value * share)) for share in (1, self.share))
        death = np.searchsorted(-self.member, -uniforms[0])
        partners_death = np.searchsorted(-self.partner, -uniforms[1])
        return own[death] + np.maximum(partners[partners_death] - partners[death], 0)


def _payments_of(
    fund: Fund, life: np.ndarray, members: np.ndarray
) -> Iterator[tuple[int, _Payments]]:
    """Each of these members, with the payments of all their tranches."""
    order = np.argsort(life, kind="stable")
    starts, stops = (life[order].searchsorted(members, side) for side in ("left", "right"))
    rows = [order[start:stop] for start, stop in zip(starts, stops, strict=True)]
    tranches = _tranches(fund, np.concatenate([order[:0], *rows]))
    for member, of_member in zip(members.tolist(), rows, strict=True):
        times, value, alive, partner, share = np.hstack(list(islice(tranches, len(of_member))))
        in_turn = np.argsort(times, kind="stable")
        partner = np.minimum.accumulate(np.where(share > 0, partner, 1)[in_turn])
        yield member, _Payments(value[in_turn], alive[in_turn], partner, share[in_turn])


def _tranches(fund: Fund, rows: np.ndarray) -> Iterator[np.ndarray]:
    """For each row: the time of each payment, and then the fields of `_Payments`."""
    book, schedule_of = fund.book, kernel_on(fund, schedule)
    for start in range(0, len(rows), BLOCK):
        policies = book.padded(book.policy_of[rows[start : start + BLOCK]])
        value, member, partner = map(np.asarray, schedule_of(policies, fund.n_years))
        after_first = np.arange(value.shape[1]) / book.frequency
        for at, amount in enumerate(book.amount[rows[start : start + BLOCK]]):
            share = 0.0 if policies.partner_share is None else float(policies.partner_share[at])
            times, shares = (
                float(policies.phase[at]) + after_first,
                np.full(len(after_first), share),
            )
            yield np.stack([times, amount * value[at], member[at], partner[at], shares])
