"""The fund on one table: each policy's value, and the cash flows."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.data.notes import Note, caution
from jaxmort.data.rounding import round_up
from jaxmort.engine.compiler import call
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.lives.pensions import (
    BIRTHDAYS,
    Policies,
    value_policies,
)
from jaxmort.valuation.fund import YEARS_COMPILED, Fund, alive_from

Output = TypeVar("Output")


class BestEstimate(NamedTuple):
    """The kernels' `Valued`, for all the policies. `by_spot` is the derivative by each rate."""

    annuity: np.ndarray
    cash_flow: np.ndarray
    by_year: np.ndarray
    by_spot: np.ndarray

    @property
    def total(self) -> float:
        """The fund's value."""
        return float(self.by_year.sum())


def kernel_on(
    fund: Fund, kernel: Callable[..., Output], q: np.ndarray | None = None
) -> Callable[[Policies, int], Output]:
    """A kernel of `pensions` on the fund's table or on `q`, as `Book.run` takes it."""
    alive, spot = alive_from(fund.q if q is None else q), fund.curve.for_terms(fund.n_years)
    return partial(_call_on, kernel, alive, spot, fund.book.frequency)


def _call_on(
    kernel: Callable[..., Output],
    alive: np.ndarray,
    spot: np.ndarray,
    frequency: int,
    policies: Policies,
    years_left: int,
) -> Output:
    n_years = round_up(years_left, YEARS_COMPILED)
    alive = alive[:, : n_years + BIRTHDAYS - 1]
    return call(kernel, alive, spot[:n_years], policies, frequency=frequency)


def summed_by_year(blocks: Iterable[ArrayLike], n_years: int) -> np.ndarray:
    """Arrays whose last axis is years, and may stop early."""
    total = None
    for block in map(np.asarray, blocks):
        total = np.zeros((*block.shape[:-1], n_years)) if total is None else total
        total[..., : block.shape[-1]] += block
    assert total is not None
    return total


def best_estimate(
    fund: Fund, executor: Executor | None, q: np.ndarray | None = None
) -> BestEstimate:
    """On the fund's own table, or on `q`."""
    blocks = list(fund.book.run(kernel_on(fund, value_policies, q), executor))
    by_year = summed_by_year((block.by_year for block in blocks), fund.n_years)
    late = summed_by_year((block.late for block in blocks), fund.n_years)
    # A payment's log discount lies between those of the ends of its year.
    at_term = late + np.append((by_year - late)[1:], 0)
    terms = np.arange(1, fund.n_years + 1)
    return BestEstimate(
        annuity=np.concatenate([block.annuity for block in blocks])[: len(fund.book.years_left)],
        cash_flow=summed_by_year((block.cash_flow for block in blocks), fund.n_years),
        by_year=by_year,
        by_spot=-at_term * terms / (1 + fund.curve.for_terms(fund.n_years)),
    )


def curve_notes(fund: Fund, estimate: BestEstimate) -> list[Note]:
    """A caution if the curve ends before the payments do."""
    n_terms = len(fund.curve.spot)
    beyond = estimate.by_year[n_terms + 1 :].sum() / max(estimate.total, 1e-300)
    if n_terms == 1 or beyond < 1e-4:
        return []
    return [
        caution(
            f"{beyond:.2%} of the value lies past the curve's {n_terms} years, at its last rate"
        )
    ]
