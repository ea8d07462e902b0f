"""The fund on one set of assumptions: each stream's value, and the cash flows."""

from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.data.curve import Curve
from jaxmort.data.notes import Note, caution
from jaxmort.engine.compiler import call
from jaxmort.engine.memory import release_unused
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.kernels.lives.pensions import Terms, Valued, value_streams
from jaxmort.valuation.book import BLOCK, Block, Book, weighted_sample
from jaxmort.valuation.fund import Fund

_LARGE_BLOCK = 2048
# Risk and sensitivities rest on at most so many streams, which stand for the others.
MOST_SAMPLED = 8192


class BestEstimate(NamedTuple):
    """The kernels' `Valued`, for a whole book."""

    annuity: np.ndarray
    cash_flow: np.ndarray
    by_year: np.ndarray
    late: np.ndarray

    @property
    def total(self) -> float:
        """The value."""
        return float(self.by_year.sum())

    def by_spot(self, curve: Curve) -> np.ndarray:
        """The derivative by the spot rate of each term."""
        # A payment's log discount lies between those of the ends of its year.
        at_term = self.late + np.append((self.by_year - self.late)[1:], 0)
        return -at_term * np.arange(1, len(at_term) + 1) / (1 + curve.for_terms(len(at_term)))


def best_estimate(book: Book, terms: Terms, executor: Executor | None = None) -> BestEstimate:
    """Payment by payment, with no approximation."""
    is_large = len(book.amount) > 16 * _LARGE_BLOCK
    blocks = book.blocks(_LARGE_BLOCK if is_large else BLOCK)
    annuities, totals = [], np.zeros((3, len(terms.q)))
    results = run_tasks(partial(_valued, terms), blocks, executor, "Valuing")
    for block, (annuity, *by_year) in zip(blocks, results, strict=True):
        annuities.append(annuity[: len(block.streams.amount)])
        totals += by_year
    if is_large:
        release_unused()
    return BestEstimate(np.concatenate(annuities), *totals)


def _valued(terms: Terms, block: Block) -> Valued:
    return call(value_streams, terms, block.filled(), block.n_years, frequency=block.frequency)


def sample_of(book: Book, estimate: BestEstimate) -> Book:
    """The whole book; or, if that is large, streams that stand for it in proportion to value."""
    chosen, weights = weighted_sample(np.abs(book.amount * estimate.annuity), MOST_SAMPLED)
    return book.at(chosen).changed(amount=book.amount[chosen] * weights)


def curve_notes(fund: Fund, estimate: BestEstimate) -> list[Note]:
    """A caution for each curve that ends before the payments do."""
    notes = []
    for name, curve in (("curve", fund.assumed.curve), ("inflation", fund.assumed.inflation)):
        n_terms = 1 if curve is None else len(curve.spot)
        beyond = estimate.by_year[n_terms + 1 :].sum() / max(estimate.total, 1e-300)
        if n_terms > 1 and beyond >= 1e-4:
            past = f"{beyond:.2%} of the value lies past the {name}'s {n_terms} years"
            notes.append(caution(f"{past}, at its last rate"))
    return notes
