"""One series' stochastic future: its shape, and the processes that drive it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics.process import Process
from jaxmort.core.shape import ALL_CELLS, SATURATION, Cells, Shape
from jaxmort.core.table_closure import Closure, default_closure
from jaxmort.data.grids import Ages
from jaxmort.data.rounding import divide_up
from jaxmort.data.series import Series
from jaxmort.engine.compiler import call
from jaxmort.forecasting.index_assumptions import IndexAssumptions
from jaxmort.forecasting.index_processes import Estimation, cohort_process, period_process
from jaxmort.forecasting.jump_off import JumpOff, observed_jump_off
from jaxmort.forecasting.sparse_ages import sparse_closure
from jaxmort.kernels.lives.old_age import ClosingCurve, closed_rates

# How far ahead a forecast is looked at, whatever its horizon.
JUDGED_YEARS = 50


class Steering(NamedTuple):
    """What a scenario adds to link(rate) as (age, step), and the closure that gives its tail."""

    shift: np.ndarray
    closure: Closure | None


@dataclass(frozen=True, eq=False)
class StochasticFuture:
    """Steps count from the fit's first period. `jump_off` applies after the last observed one.

    `sparse` replaces ages that the data cannot support, unless the user's `extension` does.
    """

    shape: Shape
    period: Process
    cohort: Process | None
    jump_off: JumpOff | None = None
    sparse: Closure | None = None
    extension: Closure | None = None
    steering: Steering | None = None

    @property
    def replaced_ages(self) -> Closure | None:
        """The closure that a table of rates shows."""
        replaced = self.extension or self.sparse
        return self.steering.closure if replaced and self.steering else replaced

    @property
    def closure(self) -> Closure | None:
        """The closure that a life table needs."""
        steered = None if self.steering is None else self.steering.closure
        return steered or self.replaced_ages or default_closure(self.shape.ages)

    @property
    def ages(self) -> Ages:
        """The ages of the closed table."""
        closure = self.closure
        return self.shape.ages if closure is None else closure.ages

    def ahead(self, steps: int) -> np.ndarray:
        """Which of the first steps come after the last observed one."""
        return np.arange(steps) >= self.period.history.shape[1]

    def certain(self) -> "StochasticFuture":
        """The same future with no shocks, and no error in any estimate."""
        jump_off = self.jump_off and self.jump_off._replace(sd=0 * self.jump_off.sd)
        cohort = self.cohort and self.cohort.certain()
        return replace(self, period=self.period.certain(), cohort=cohort, jump_off=jump_off)

    def predictor(self, steps: int, cells: Cells = ALL_CELLS) -> np.ndarray:
        """The mean of link(rate), as (member, age, step)."""
        n_cohorts, (rows, columns) = steps + len(self.shape.ages), cells
        cohort = None if self.cohort is None else self.cohort.path(n_cohorts)[..., 0]
        predictor = self.shape.predictor(self.period.path(steps), cohort, cells)
        if self.steering is not None:
            predictor += self.steering.shift[:, :steps][cells]
        if self.jump_off is None:
            return predictor
        return predictor + self.jump_off.shift[:, rows, None] * self.ahead(steps)[columns]

    def variance(self, steps: int) -> np.ndarray:
        """Its variance over all members: within each, and between them."""
        shape, n_members = self.shape, len(self.shape)
        # b' Sigma b for every age and step, as one product over members and pairs of indexes.
        pairs = shape.loadings[..., None] * shape.loadings[..., None, :]
        pairs = pairs.reshape(n_members, len(shape.ages), -1)
        covariance = self.period.covariance(steps).reshape(n_members, steps, -1)
        variance = np.tensordot(pairs, covariance, ([0, 2], [0, 2])) / n_members
        if self.cohort is not None and shape.cohort_loading is not None:
            by_cohort = self.cohort.covariance(steps + len(shape.ages))[..., 0, 0].mean(axis=0)
            variance += shape.cohort_loading[:, None] ** 2 * by_cohort[shape.cohort_position(steps)]
        if self.jump_off is not None:
            variance += np.outer(self.jump_off.sd**2, self.ahead(steps))
        if (scatter := shape.scatter(steps)) is not None:
            variance += scatter**2
        between = self.predictor(steps).var(axis=0) if n_members > 1 else 0
        return np.maximum(variance + between, 0)

    def rates(self, steps: int) -> np.ndarray:
        """The central rates of the first member on the closed table, as (age, step)."""
        if (rates := self._last_rates.get(steps)) is None:
            rates, closure = self.shape.rates(self.predictor(steps)[0]), self.closure
            rates = rates if closure is None else closure.apply(rates)
            self._last_rates.clear()
            self._last_rates[steps] = rates
        return rates.copy()

    @cached_property
    def _last_rates(self) -> dict[int, np.ndarray]:
        """The verdict, the life tables and the basis all ask for the same."""
        return {}

    def rates_of_members(self, steps: range, youngest: int) -> np.ndarray:
        """Each member's closed central rates as (age, step, member), from the group `youngest`."""
        closure, tail = self.closure, None
        lowest = youngest if closure is None else min(youngest, closure.fitted[0])
        predictor = self.predictor(steps.stop, np.s_[lowest:, steps.start :])
        if closure is not None:
            fitted, base = closure.fitted, closure.base_at(np.array(steps))
            ages = closure.ages.middle[fitted]
            tail = ClosingCurve(fitted - lowest, ages, closure.saturation, closure.basis, base)
        n_kept = (len(self.shape.ages) if closure is None else closure.first) - lowest
        rates = call(closed_rates, predictor, SATURATION[self.shape.link], tail, n_kept=n_kept)
        return np.asarray(rates)[youngest - lowest :]


def stochastic_future(
    series: Series, shape: Shape, assumed: IndexAssumptions, estimation: Estimation | None = None
) -> StochasticFuture:
    """Estimate each factor's process."""
    estimation, jump_off = estimation or Estimation(), None
    if assumed.jump_off == "observed":
        jump_off = observed_jump_off(series, shape)
        # Without the error of any estimate, bands hold future shocks alone, as R's do.
        if not assumed.drift_uncertainty:
            jump_off = jump_off._replace(sd=np.zeros_like(jump_off.sd))
    period = period_process(series, shape, assumed, estimation)
    return StochasticFuture(
        shape, period, cohort_process(series, shape, assumed, estimation), jump_off
    )


def with_sparse_ages_closed(series: Series, future: StochasticFuture) -> StochasticFuture:
    """The future, with a curve at the oldest ages if their data are too few."""
    shape = future.shape
    steps = len(shape.years) + divide_up(JUDGED_YEARS, shape.years.step)
    distant_rates = shape.rates(future.predictor(steps)[0, :, -1])
    return replace(future, sparse=sparse_closure(series, shape, distant_rates))
