"""Members' pensions as policies: those that differ only in their amounts are valued once."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd

from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.kernels.lives.pensions import Lives, Policies
from jaxmort.reading.people.members import People

Output = TypeVar("Output")
BLOCK = 256
# A payment this near to a date, in periods, falls on it.
_NEAR = 1e-9


class Book(NamedTuple):
    """The distinct policies, longest first, with each one's years left; and the members' own.

    Each member has a policy, a yearly `amount`, and a number of `lives`.
    """

    policies: Policies
    years_left: np.ndarray
    frequency: int
    policy_of: np.ndarray
    amount: np.ndarray
    lives: np.ndarray

    def padded(self, chosen: np.ndarray) -> Policies:
        """These policies, and as many of no amount as fill a block."""
        filled = np.resize(chosen, BLOCK)
        block = jax.tree.map(lambda column: column[filled], self.policies)
        return block._replace(amount=block.amount * (np.arange(BLOCK) < len(chosen)))

    def run(
        self, work: Callable[[Policies, int], Output], executor: Executor | None
    ) -> Iterator[Output]:
        """work(policies, the most years that any has left), for each block in order."""
        positions = np.arange(len(self.years_left))
        blocks = [
            (self.padded(positions[start : start + BLOCK]), int(self.years_left[start]))
            for start in positions[::BLOCK]
        ]
        return run_tasks(partial(_on_block, work), blocks, executor, "Valuing")


def _on_block(work: Callable[[Policies, int], Output], block: tuple[Policies, int]) -> Output:
    return work(*block)


def book_of(
    people: People,
    age: np.ndarray,
    member: Lives,
    partner: Lives,
    years_left: np.ndarray,
    frequency: int,
    in_arrears: bool,
) -> Book:
    """A pension starts on the valuation date, or on the day that its retirement age is reached."""
    periods = frequency * np.maximum(people.numbers("retirement_age", 0) - age, 0)
    first = np.floor(periods + _NEAR)
    phase = np.where(periods - first < _NEAR, 0, periods - first)
    if in_arrears:
        # A payment that ends a calendar year belongs to that year.
        first, phase = first + (phase > 0), np.where(phase > 0, phase, 1)
    share = people.numbers("partner_fraction", 0)
    amount, count = people.numbers("amount"), people.numbers("count", 1)
    each = Policies(
        amount=np.zeros(len(age)),
        member=member,
        phase=phase / frequency,
        first=first,
        stop=first + np.ceil(frequency * people.numbers("term", np.inf) - _NEAR),
        growth=np.log1p(people.numbers("indexation", 0)),
        partner=partner if share.any() else None,
        partner_share=share if share.any() else None,
    )
    group = _groups(jax.tree.leaves(each))
    example = np.zeros(group.max() + 1, int)
    example[group] = np.arange(len(group))
    left = np.maximum(years_left[member.cohort], (share > 0) * years_left[partner.cohort])[example]
    order = np.argsort(-left, kind="stable")
    policy_of = np.argsort(order)[group]
    policies = jax.tree.map(lambda column: column[example[order]], each)
    policies = policies._replace(amount=np.bincount(policy_of, amount * count))
    return Book(policies, left[order], frequency, policy_of, amount, count)


def _groups(columns: list[np.ndarray]) -> np.ndarray:
    """A number for each row, which rows that are alike share."""
    group = np.zeros(len(columns[0]), int)
    for column in columns:
        if (column != column[0]).any():
            codes, distinct = pd.factorize(column)
            group, _ = pd.factorize(group * len(distinct) + codes)
    return group
