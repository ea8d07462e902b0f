"""How a fund's best estimate moves with its assumptions: derivatives, and the usual stresses."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.data.curve import Curve
from jaxmort.kernels.lives.pensions import Increase, Terms, contingent_values
from jaxmort.valuation.best_estimate import BestEstimate, best_estimate, sample_of
from jaxmort.valuation.book import Book
from jaxmort.valuation.cohorts import CLOSED, FundTable, padded
from jaxmort.valuation.fund import Fund, log_growth

_HALF_A_POINT, _AT_AGE = 0.005, 65
_FACTORS_TRIED = np.exp(np.linspace(-3, 3, 2401))


def sensitivities(fund: Fund, estimate: BestEstimate) -> pd.DataFrame:
    """kind, term, age, derivative"""
    cohorts, curve = fund.cohorts, fund.assumed.curve
    (ages, years), q = cohorts.cells, cohorts.q
    blocks = sample_of(fund.book, estimate).run(contingent_values, fund.terms, None)
    by_q = sum(np.asarray(block.by_q)[..., : q.shape[2]] for _, block in blocks)
    by_share_of_q = np.where(q < 1, q * by_q, 0)
    by_spot, n_terms = estimate.by_spot(curve), int(cohorts.years_left.max())
    if 1 < len(curve.spot) < n_terms:
        n_terms = len(curve.spot)  # The last rate stands for all the later ones.
    shown = np.arange(ages.min(), max(one.table.ages[-1] for one in cohorts.tables) + 1)
    by_kind = {
        "interest": {"derivative": [by_spot.sum()]},
        "spot": {
            "term": np.arange(1, n_terms + 1),
            "derivative": np.add.reduceat(by_spot, np.arange(n_terms)),
        },
        "mortality": {
            "age": shown,
            "derivative": np.bincount(ages.ravel(), by_share_of_q.ravel())[shown],
        },
        "improvement": {"derivative": [-(by_share_of_q * years).sum()]},
    }
    table = pd.concat([pd.DataFrame(rows).assign(kind=kind) for kind, rows in by_kind.items()])
    table = table[["kind", "term", "age", "derivative"]].reset_index(drop=True)
    return table.astype({"term": "Int64", "age": "Int64"})


def stresses(fund: Fund, estimate: BestEstimate) -> pd.DataFrame:
    """assumption, shift, best_estimate, change, share. Each is a valuation of its own."""
    book, total = sample_of(fund.book, estimate), estimate.total
    before = best_estimate(book, fund.terms).total
    rows = [
        (name, shift, best_estimate(stressed, terms).total - before)
        for name, shift, stressed, terms in _stressed(fund, book)
    ]
    table = pd.DataFrame(rows, columns=["assumption", "shift", "change"])
    table.insert(2, "best_estimate", total + table["change"])
    return table.assign(share=table["change"] / (total or 1.0))


def _stressed(fund: Fund, book: Book) -> Iterator[tuple[str, float, Book, Terms]]:
    terms, assumed, streams = fund.terms, fund.assumed, book.benefits.streams
    shifts = -_HALF_A_POINT, _HALF_A_POINT

    def logs(curve: Curve, shift: float) -> np.ndarray:
        return log_growth(replace(curve, spot=curve.spot + shift), len(terms.q))

    for shift in shifts:
        yield "interest", shift, book, terms._replace(log_discount=-logs(assumed.curve, shift))
    for shift in shifts:
        prices = logs(assumed.inflation or Curve(np.zeros(1)), shift)
        yield "inflation", shift, book, terms._replace(log_inflation=np.diff(prices))
    if any(_is_fixed(increase).any() for increase in (streams.deferred, streams.in_payment)):
        for shift in shifts:
            deferred, paid = (_moved(one, shift) for one in (streams.deferred, streams.in_payment))
            yield "indexation", shift, book.changed(deferred=deferred, in_payment=paid), terms
    cohorts = fund.cohorts
    for years in (-1.0, 1.0):
        factors = np.array([_factor_to_gain(one, fund, years) for one in cohorts.tables])
        if np.isfinite(factors).all():
            q = np.where(cohorts.q < CLOSED, cohorts.q * factors[cohorts.table], CLOSED)
            yield "life expectancy", years, book, terms._replace(q=padded(q))


def _is_fixed(increase: Increase) -> np.ndarray:
    """Whether it is a fixed rate other than 0."""
    return np.asarray((increase.lowest == increase.highest) & (increase.lowest != 0))


def _moved(increase: Increase, shift: float) -> Increase:
    is_fixed = _is_fixed(increase)
    return Increase(*(np.where(is_fixed, np.log(np.exp(one) + shift), one) for one in increase))


def _factor_to_gain(one: FundTable, fund: Fund, years: float) -> float:
    """The factor on q that adds so many years to the life of those who are 65 in the fund's year.

    A table that starts later is judged at its first age. NaN if no factor does so.
    """
    first, last = one.table.ages[0], one.table.ages[-1]
    ages = np.arange(_AT_AGE if first <= _AT_AGE < last else first, last + 1)
    q = one.q(ages, fund.assumed.date.year + ages - ages[0], one.factor)
    expectancy = np.cumprod(1 - np.minimum(_FACTORS_TRIED[:, None] * q, 1), axis=1).sum(axis=1)
    wanted = expectancy[len(expectancy) // 2] + years
    return float(np.interp(-wanted, -expectancy, _FACTORS_TRIED, np.nan, np.nan))
