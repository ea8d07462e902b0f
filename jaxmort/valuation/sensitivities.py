"""The exact derivatives of a fund's best estimate."""

import numpy as np
import pandas as pd

from jaxmort.kernels.lives.pensions import BIRTHDAYS, survival_derivatives
from jaxmort.valuation.best_estimate import BestEstimate, kernel_on, summed_by_year
from jaxmort.valuation.fund import Fund, alive_from


def sensitivities(fund: Fund, estimate: BestEstimate) -> pd.DataFrame:
    """kind, term, age, derivative"""
    ages = np.vstack([series.ages(fund.q.shape[1]) for series in fund.series])
    by_share_of_q, n_terms = _by_share_of_q(fund), int(fund.book.years_left.max())
    if 1 < len(fund.curve.spot) < n_terms:
        n_terms = len(fund.curve.spot)  # The last rate stands for all the later ones.
    shown = np.arange(ages.min(), ages.max() + 1)
    by_kind = {
        "interest": {"derivative": [estimate.by_spot.sum()]},
        "spot": {
            "term": np.arange(1, n_terms + 1),
            "derivative": np.add.reduceat(estimate.by_spot, np.arange(n_terms)),
        },
        "mortality": {
            "age": shown,
            "derivative": np.bincount(ages.ravel(), by_share_of_q.ravel())[shown],
        },
        "improvement": {"derivative": [-(by_share_of_q @ np.arange(fund.q.shape[1])).sum()]},
    }
    table = pd.concat([pd.DataFrame(rows).assign(kind=kind) for kind, rows in by_kind.items()])
    table = table[["kind", "term", "age", "derivative"]].reset_index(drop=True)
    return table.astype({"term": "Int64", "age": "Int64"})


def _by_share_of_q(fund: Fund) -> np.ndarray:
    """The derivative by the log of each q, as (cohort, year). A q of 1 ends a table, and stays."""
    q, by_alive = fund.q, np.zeros(fund.q.shape)
    by_first_q = np.zeros(len(q))
    for block in fund.book.run(kernel_on(fund, survival_derivatives), None):
        by_birthday = summed_by_year([block.by_birthday], fund.n_years)
        for birthday in range(BIRTHDAYS):
            by_alive[:, birthday : birthday + fund.n_years] += by_birthday[:, birthday]
        by_first_q += block.by_first_q.sum(axis=1)
    # A q lowers the survival to every later birthday in the same proportion.
    at_stake = by_alive * alive_from(q)
    later = np.cumsum(np.pad(at_stake[:, :0:-1], ((0, 0), (1, 0))), axis=1)[:, ::-1]
    by_q = -np.divide(later, 1 - q, out=np.zeros_like(q), where=q < 1)
    by_q[:, 0] += by_first_q
    return np.where(q < 1, q * by_q, 0)
