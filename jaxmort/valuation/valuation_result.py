"""What `value` returns."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxmort.core.levels import shares_of
from jaxmort.data.dataset import Names
from jaxmort.data.errors import muted
from jaxmort.data.tidy_tables import Printable
from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.tables.bases.basis_result import Basis
from jaxmort.valuation.best_estimate import BestEstimate
from jaxmort.valuation.fund import Fund
from jaxmort.valuation.membership import membership
from jaxmort.valuation.risks.cohort_payments import Household
from jaxmort.valuation.risks.trend_paths import quantiles_by_year
from jaxmort.valuation.sensitivities import sensitivities, stresses


@dataclass(frozen=True, eq=False, repr=False)
class Valuation(Printable):
    """A fund's value on a `date` in `year`. `draws` has its value on each path.

    `summary` is one row: best_estimate, duration, mean, sd, q995, es995, sd_trend, sd_chance,
    members, plausible, notes. `trend_draws` leaves out the idiosyncratic risk.
    """

    _TABLES = ("cash_flows",)

    summary: pd.DataFrame
    year: int
    level: float
    draws: np.ndarray
    trend_draws: np.ndarray
    _fund: Fund
    _estimate: BestEstimate
    _excess_by_year: Numbers
    _homes: list[Household]
    _again: Callable[[Fund], "Valuation"]

    @property
    def date(self) -> datetime.date | None:
        """The day of the valuation; None if none was given, and no table depends on the year."""
        return self._fund.assumed.date.day

    @cached_property
    def members(self) -> pd.DataFrame:
        """The members in their own order, with their exact age and their best_estimate."""
        fund = self._fund
        return fund.people.frame.assign(
            age=fund.ages, best_estimate=fund.by_row(self._estimate.annuity)
        )

    @cached_property
    def membership(self) -> pd.DataFrame:
        """status, age, members, amount, mean_age, best_estimate: for each band of five years.

        A member is "deferred" until any of their pensions starts, and then "in payment".
        """
        return membership(self._fund, self._fund.by_row(self._estimate.annuity))

    @cached_property
    def cash_flows(self) -> pd.DataFrame:
        """year, expected, lower, upper, present_value. The band is that of the trend alone.

        Each row is the twelve months from the valuation's day in that year.
        """
        _, expected, present, _ = self._estimate
        lowest, _, highest = shares_of(self.level)
        ends = quantiles_by_year(self._excess_by_year, [lowest, highest])
        lower, upper = expected * np.maximum(1 + ends / np.where(present > 0, present, 1), 0)
        columns = {"expected": expected, "lower": lower, "upper": upper, "present_value": present}
        table = pd.DataFrame({"year": self.year + np.arange(len(expected)), **columns})
        return table.head(1 + max(np.flatnonzero(expected), default=0))

    @cached_property
    def sensitivities(self) -> pd.DataFrame:
        """kind, term, age, derivative: the derivatives of the best estimate.

        The kinds are "interest" (all spot rates at once), "spot" (one term), "mortality" (q at one
        age, as a share of itself) and "improvement" (a yearly fall in every q, on top of its own).
        """
        return sensitivities(self._fund, self._estimate)

    @cached_property
    def stresses(self) -> pd.DataFrame:
        """assumption, shift, best_estimate, change, share: the value under the usual stresses.

        Interest, inflation and any fixed indexation move by half a point, and life expectancy at 65
        by a year.
        """
        return stresses(self._fund, self._estimate)

    @cached_property
    def basis(self) -> Basis:
        """The q behind the best estimate: for the fund's series and years, with its factor."""
        cohorts, tables = self._fund.cohorts, []
        for number, table in enumerate(one.shown for one in cohorts.tables):
            years = range(self.year, self.year + table.ages[-1] + 2 - cohorts.youngest(number))
            tables.append(table if table.years is None else table.showing(years))
        return Basis(tuple(tables))

    def select(self, population: Names = None, sex: Names = None) -> "Valuation":
        """The valuation of the members of this sex and population, with their partners."""
        with muted():  # The whole fund's warnings have been given.
            return self._again(self._fund.select(population, sex))

    def _title(self) -> str:
        return f"Valuation on {self._fund.assumed.date}" if self.year else "Valuation"

    def _preview(self) -> pd.DataFrame:
        return self.summary.iloc[:, :8]
