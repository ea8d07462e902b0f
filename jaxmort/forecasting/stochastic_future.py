"""One series' stochastic future: its shape, and the processes that drive it."""

from dataclasses import dataclass, replace

import numpy as np

from jaxmort.core.dynamics import Arima, Autoregression, History, RandomWalk
from jaxmort.core.process import Process, side_by_side
from jaxmort.core.shape import SATURATION, Shape
from jaxmort.core.table_closure import Closure, default_closure
from jaxmort.data.grids import Ages
from jaxmort.data.notes import caution
from jaxmort.data.rounding import divide_up
from jaxmort.data.series import Series
from jaxmort.forecasting.assumptions import Assumptions

FITTED_JUMP_OFF = caution("ages whose last rate is zero or missing jump off from the fitted rate")


@dataclass(frozen=True, eq=False)
class StochasticFuture:
    """Steps count from the fit's first period. `shift` applies after the last observed one."""

    shape: Shape
    period: Process
    cohort: Process | None
    shift: np.ndarray
    extension: Closure | None = None

    @property
    def closure(self) -> Closure | None:
        """How the table is closed: as the user extended it, or else by default."""
        return self.extension or default_closure(self.shape.ages)

    @property
    def ages(self) -> Ages:
        """The ages of the closed table."""
        closure = self.closure
        return self.shape.ages if closure is None else closure.ages

    def jump(self, steps: int) -> np.ndarray:
        """The jump-off's shift, as (member, age, step)."""
        return self.shift[..., None] * (np.arange(steps) >= self.period.history.shape[1])

    def predictor(self, steps: int) -> np.ndarray:
        """The mean of link(rate), as (member, age, step)."""
        n_cohorts = steps + len(self.shape.ages)
        cohort = None if self.cohort is None else self.cohort.path(n_cohorts)[..., 0]
        predictor = self.shape.predictor(self.period.path(steps), cohort)
        return predictor + self.jump(steps) if self.shift.any() else predictor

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
        between = self.predictor(steps).var(axis=0) if n_members > 1 else 0
        return np.maximum(variance + between, 0)

    def changes_pace(self) -> bool:
        """Whether mean log rates fall at a very different pace in the next 20 years."""
        step, last = self.shape.years.step, self.period.history.shape[1] - 1
        span = min(max(20 // step, 1), last)
        level = self.predictor(last + span + 2)[0].mean(axis=0)
        before, after = level[last] - level[last - span], level[-1] - level[last + 1]
        return bool(abs(after - before) > 0.012 * span * step)

    def rates(self, steps: int) -> np.ndarray:
        """The central rates of the first member on the closed table, as (age, step)."""
        rates, closure = self.shape.rates(self.predictor(steps)[0]), self.closure
        return rates if closure is None else closure.apply(rates)


def stochastic_future(
    series: Series, shape: Shape, assumed: Assumptions, rng: np.random.Generator | None = None
) -> StochasticFuture:
    """Estimate each factor's process. With `rng`, each member draws its own autoregression."""
    period = _period_process(series, shape, assumed, rng)
    cohort = _cohort_process(series, shape, assumed)
    future = StochasticFuture(shape, period, cohort, np.zeros_like(shape.level))
    if assumed.jump_off == "fitted":
        return future
    fitted = future.predictor(shape.last_observed + 1)[..., -1]
    return replace(future, shift=np.nan_to_num(observed_jump_off(series, shape) - fitted))


def _period_process(
    series: Series, shape: Shape, assumed: Assumptions, rng: np.random.Generator | None
) -> Process:
    times, since = shape.years.extended(1).times, 0
    if assumed.lookback is not None:
        since = max(0, shape.last_observed + 1 - divide_up(assumed.lookback, shape.years.step))
    processes = []
    for factor, values in shape.by_factor():
        stream = factor.stream or f"{series.name}/{factor.names[0]}"
        history = History(values, times, stream, since, assumed.drift_uncertainty)
        dynamics = factor.dynamics
        if isinstance(dynamics, RandomWalk) and assumed.period_order is not None:
            dynamics = Arima(assumed.period_order)
        if isinstance(dynamics, Autoregression) and rng is not None:
            dynamics = dynamics.sampled(history, rng)
        processes.append(_for_members(dynamics.process(history), len(shape)))
    return side_by_side(processes)


def _cohort_process(series: Series, shape: Shape, assumed: Assumptions) -> Process | None:
    if shape.cohort is None:
        return None
    history = History(
        values=shape.cohort[..., None],
        times=np.arange(shape.cohort.shape[1] + 1.0),
        stream=f"{series.name}/cohort",
        drift_uncertainty=assumed.drift_uncertainty,
    )
    return Arima(assumed.cohort_order).process(history)


def _for_members(process: Process, n_members: int) -> Process:
    """Given coefficients are shared by all members."""
    if len(process.transition) == n_members:
        return process
    return replace(
        process,
        root=np.repeat(process.root, n_members, axis=0),
        transition=np.repeat(process.transition, n_members, axis=0),
        noise=np.repeat(process.noise, n_members, axis=0),
    )


def observed_jump_off(series: Series, shape: Shape) -> np.ndarray:
    """link(rate) in the last year with data; NaN where that is zero, missing or has no weight."""
    last = shape.last_observed
    rate = np.where(series.rate_weight[:, last] > 0, series.rate[:, last], 0)
    room = 1 - (SATURATION[shape.link] or 0) * rate
    predictor = np.log(np.where((rate > 0) & (room > 0), rate, np.nan) / np.maximum(room, 1e-300))
    return np.pad(predictor, (0, len(shape.ages) - len(rate)), constant_values=np.nan)
