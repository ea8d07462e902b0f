"""Idiosyncratic risk: the randomness of individual deaths, on the best-estimate table.

The lives that matter most are drawn one by one. All the others add up to a normal, with their
exact variance.
"""

from typing import NamedTuple

import numpy as np

from jaxmort.engine.streams import generator
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.lives.pensions import Schedule, idiosyncratic_variance, schedule
from jaxmort.valuation.best_estimate import BestEstimate, kernel_on
from jaxmort.valuation.fund import Fund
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
    of_one_life = book.amount**2 * by_policy[book.policy_of]
    largest = np.argsort(-of_one_life, kind="stable")[:LIVES_DRAWN]
    counts = np.minimum(book.lives[largest], LIVES_DRAWN).astype(int)
    drawn = np.repeat(largest, counts)[:LIVES_DRAWN]
    variance = float(of_one_life @ book.lives)
    excess = rng.normal(0, np.sqrt(max(variance - of_one_life[drawn].sum(), 0)), n_paths)
    schedule_of = kernel_on(fund, schedule)
    for start in range(0, len(drawn), BLOCK):
        members = drawn[start : start + BLOCK]
        policies = book.padded(book.policy_of[members])
        schedules = schedule_of(policies, fund.n_years)
        for row, member in enumerate(members):
            share = 0.0 if policies.partner_share is None else float(policies.partner_share[row])
            annuity = _drawn_annuity(schedules, row, share, rng.random((2, n_paths)))
            excess += book.amount[member] * (annuity - estimate.annuity[book.policy_of[member]])
    return IdiosyncraticRisk(excess, variance**0.5)


def _drawn_annuity(schedules: Schedule, row: int, share: float, uniforms: np.ndarray) -> np.ndarray:
    """A life gets each payment whose survival probability is above its uniform draw."""
    value, member, partner = (np.asarray(grid)[row] for grid in schedules)
    so_far = np.append(0, np.cumsum(value))
    paid = so_far[np.searchsorted(-member, -uniforms[0])]
    if not share:
        return paid
    return paid + share * np.maximum(so_far[np.searchsorted(-partner, -uniforms[1])] - paid, 0)
