"""Sum the policies into the value that is contingent on each cohort's survival, year by year."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from jaxmort.engine.tasks import Executor
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.kernels.lives.pensions import BIRTHDAYS, survival_derivatives
from jaxmort.kernels.paths.fund_paths import Cohorts, Couples
from jaxmort.valuation.best_estimate import kernel_on
from jaxmort.valuation.fund import Fund, FundSeries, alive_from
from jaxmort.valuation.policies import BLOCK


class Household(NamedTuple):
    """Series that couples link, by their positions in the fund; and the kernels' arguments.

    Each series' steps count from `first_steps` on its own timeline.
    """

    positions: list[int]
    cohorts: list[Cohorts]
    first_steps: list[int]
    couples: Couples

    @property
    def n_years(self) -> int:
        """For how many years the rates of any of its cohorts matter."""
        return max(int(lives.n_years.max()) + lives.weights.shape[2] for lives in self.cohorts)


def households(
    fund: Fund, forecasts: list[SeriesForecast], executor: Executor | None
) -> list[Household]:
    """`forecasts` are those of the fund's series."""
    by_birthday = np.zeros((len(fund.q), BIRTHDAYS, fund.n_years))
    by_first_q, couples = np.zeros((len(fund.q), fund.n_years)), _CoupleSums(fund)
    for number, block in enumerate(fund.book.run(kernel_on(fund, survival_derivatives), executor)):
        years = slice(block.by_first_q.shape[1])
        by_birthday[..., years] += block.by_birthday
        by_first_q[:, years] += block.by_first_q
        if block.joint is not None:
            couples.add(number * BLOCK, np.asarray(block.joint))
    joint = couples.by_series()
    linked = [{position} for position in range(len(forecasts))]
    for one, other in joint:
        together = linked[one] | linked[other]
        linked = [together if group & together else group for group in linked]
    results = []
    for positions in sorted({tuple(sorted(group)) for group in linked}):
        series = [(fund.series[position], forecasts[position]) for position in positions]
        cohorts = [
            _cohorts(fund, lives, forecast, by_birthday[lives.rows], by_first_q[lives.rows])
            for lives, forecast in series
        ]
        pairs = {
            (positions.index(one), positions.index(other)): grid
            for (one, other), grid in joint.items()
            if one in positions
        }
        first_steps = [
            int(forecast.timeline.position(np.array(fund.year))) for _, forecast in series
        ]
        results.append(Household(list(positions), cohorts, first_steps, pairs))
    return results


class _CoupleSums:
    """The joint values by year, summed over the policies that have the same two cohorts."""

    def __init__(self, fund: Fund) -> None:
        self.fund, policies = fund, fund.book.policies
        partner = policies.partner or policies.member
        both = np.sort([policies.member.cohort, partner.cohort], axis=0)
        self.pairs, self.pair_of = np.unique(both[0] * len(fund.q) + both[1], return_inverse=True)
        self.sums = np.zeros((len(self.pairs), fund.n_years))

    def add(self, start: int, joint: np.ndarray) -> None:
        """One block's, whose first policy is at this position."""
        present, row = np.unique(self.pair_of[start : start + BLOCK], return_inverse=True)
        summing = csr_array((np.ones(len(row)), (row, np.arange(len(row)))))
        self.sums[present, : joint.shape[1]] += summing @ joint[: len(row)]

    def by_series(self) -> Couples:
        """For each pair of series that has couples."""
        rows, real = [series.rows for series in self.fund.series], self.sums.any(axis=1)
        cohorts = np.array(np.divmod(self.pairs[real], len(self.fund.q)))
        series = np.searchsorted([span.stop for span in rows], cohorts, "right")
        couples: Couples = {}
        for one, other in np.unique(series, axis=1).T.tolist():
            chosen, sizes = (series[0] == one) & (series[1] == other), [rows[one], rows[other]]
            grid = np.zeros(
                (self.fund.n_years, *(span.stop - span.start for span in sizes)), np.float32
            )
            first, second = cohorts[:, chosen] - [[span.start] for span in sizes]
            grid[:, first, second] = self.sums[real][chosen].T
            couples[one, other] = grid
        return couples


def _cohorts(
    fund: Fund,
    series: FundSeries,
    forecast: SeriesForecast,
    by_birthday: np.ndarray,
    by_first_q: np.ndarray,
) -> Cohorts:
    future, q = forecast.best_estimate, fund.q[series.rows]
    around = np.lib.stride_tricks.sliding_window_view(alive_from(q), BIRTHDAYS, axis=1)
    # A birthday that nobody reaches has no payments.
    weights = by_birthday.mT * (around > 0)
    contingent = (weights * around).sum(axis=2)
    per_unit = np.divide(1, contingent, out=np.zeros_like(contingent), where=contingent > 1e-200)
    n_birthdays = 1 + max(np.flatnonzero(weights.any(axis=(0, 1))), default=0)
    by_first_q = by_first_q * per_unit * (q[:, :1] < 1)

    # The ratio makes the model's own central rates give exactly the table's q.
    group = future.ages.lower.searchsorted(series.ages(q.shape[1]), "right") - 1
    steps = forecast.timeline.position(fund.year + np.arange(q.shape[1]))
    unscaled = q if series.factor == 1 else series.q(fund.year, q.shape[1], 1)
    constant_force = future.shape.rule == "constant"
    mx = (
        -np.log1p(-np.minimum(unscaled, 1 - 1e-16))
        if constant_force
        else unscaled / (1 - unscaled / 2)
    )
    return Cohorts(
        group,
        step=steps - steps[0],
        ratio=mx / np.maximum(future.rates(steps[-1] + 1)[group, steps], 1e-300),
        factor=series.factor,
        contingent=contingent * (per_unit > 0),
        weights=(weights * per_unit[..., None])[..., :n_birthdays],
        n_years=((per_unit > 0) * np.arange(1, fund.n_years + 1)).max(axis=1),
        first_q=q[:, 0],
        by_first_q=by_first_q if by_first_q.any() else None,
        constant_force=constant_force,
        is_tame=forecast.verdict.doubt is None,
    )
