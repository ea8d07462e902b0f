"""Move a future's central path to a scenario's, and leave its uncertainty around it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics.tabulated_trend import TabulatedTrend
from jaxmort.core.shape import SATURATION
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.limits import MAX_AGE, MAX_HORIZON
from jaxmort.data.notes import Note
from jaxmort.data.series import Series
from jaxmort.forecasting.scenarios.excess import last_excess
from jaxmort.forecasting.scenarios.long_term import LongTerm, for_sex
from jaxmort.forecasting.stochastic_future import Steering, StochasticFuture

# The last cohort of the longest forecast lives this far.
_YEARS_STEERED = MAX_HORIZON + MAX_AGE + 10
_TINY, _NEARLY_ALL = 1e-200, 0.9999


class Fading(NamedTuple):
    """h years on, permanent + (1 - permanent) decay^h of an excess is left."""

    decay: float
    permanent: float


class Scenario(NamedTuple):
    """`long_term` is by sex."""

    long_term: Mapping[str, LongTerm] | None = None
    fading: Fading | None = None

    def notes(self, series: Series) -> list[Note]:
        """What was assumed for this series."""
        notes = [] if self.long_term is None else [Note(str(self.long_term[series.sex]))]
        if self.fading is not None:
            decay, permanent = self.fading
            rest = f", down to {100 * permanent:g}% of it" if permanent else ""
            year = series.years.starts[-1]
            notes.append(Note(f"the excess of {year} fades by {100 - 100 * decay:g}% a year{rest}"))
        return notes


NO_SCENARIO = Scenario()


def check_fading(decay: float | None, permanent: float) -> Fading | None:
    """None if no excess is asked for."""
    permanent = checks.share("excess_permanent", permanent)
    if decay is None and permanent:
        raise DataError("excess_permanent needs an excess_decay, such as 0.75. Give that too.")
    return None if decay is None else Fading(checks.share("excess_decay", decay), permanent)


class _Path(NamedTuple):
    """Rates as (age, step) from the first period, and two pairs of columns that start the future.

    `first_step` is the last period and the next, with no jump in level between them. `today` is the
    same with the cohorts of a period earlier, so it has the improvement that each cohort has now.
    A model that splits its improvement has `last_step`: the last period but one, the same with the
    cohort effects of the last, and the last.
    """

    ages: Ages
    rates: np.ndarray
    first_step: np.ndarray
    today: np.ndarray
    last_step: np.ndarray | None


def steered(series: Series, future: StochasticFuture, scenario: Scenario) -> StochasticFuture:
    """The future under the scenario, at the model's ages and on the closed table."""
    future = replace(future, steering=None)
    if scenario == NO_SCENARIO:
        return future
    shape, n_fitted = future.shape, len(series.years)
    steps = n_fitted + _YEARS_STEERED // series.years.step
    excess = None if scenario.fading is None else last_excess(series, future)
    closure = None
    with suppress(DataError):  # A table of young ages alone has no closure to steer.
        closure = future.closure
    with np.errstate(all="ignore"):
        predictor = future.predictor(steps)[0]
        last_step = _last_step(future, n_fitted)
        central = _Path(
            shape.ages, shape.rates(predictor), *_starting_rates(future, n_fitted), last_step
        )
        target = _target(series, central, scenario, excess)
        saturation = SATURATION[shape.link] or 0
        shift = np.log(target / np.maximum(1 - saturation * target, 1 - _NEARLY_ALL)) - predictor
        shift[:, : shape.last_observed + 1] = 0
        if closure is not None:
            pair = np.arange(n_fitted - 1, n_fitted + 1)
            closed = _Path(
                closure.ages,
                closure.apply(central.rates),
                closure.apply(central.first_step, pair),
                closure.apply(central.today, pair),
                None if last_step is None else closure.apply(last_step, pair[[0, 0, 1]] - 1),
            )
            tail = _target(series, closed, scenario, excess)[closure.first :]
            highest = _NEARLY_ALL / closure.saturation if closure.saturation else np.inf
            closure = closure.through(
                shape.rates(predictor + shift), tail.clip(max=highest), closure.note
            )
    return replace(future, steering=Steering(shift, closure))


def _starting_rates(future: StochasticFuture, n_fitted: int) -> tuple[np.ndarray, np.ndarray]:
    """`first_step` and `today` of the central path."""
    shape, period = future.shape, future.period
    index = period.path(n_fitted + 1)
    if not isinstance(shape.trend, TabulatedTrend):
        # The forecast may start from another level than the last estimate's.
        index[:, period.history.shape[1] - 1] = period.mean[:, : period.outputs]
    jump = 0 if future.jump_off is None else future.jump_off.shift[0, :, None]
    cohort = (
        None if future.cohort is None else future.cohort.path(n_fitted + len(shape.ages))[..., 0]
    )
    lagged = None if cohort is None else np.roll(cohort, 1, axis=1)
    first_step, today = (
        shape.predictor(index, gamma)[0, :, -2:] + jump for gamma in (cohort, lagged)
    )
    return shape.rates(first_step), shape.rates(today)


def _last_step(future: StochasticFuture, n_fitted: int) -> np.ndarray | None:
    shape = future.shape
    if shape.cohort_dynamics is None or future.cohort is None:
        return None
    effects = future.cohort.path(n_fitted + len(shape.ages))[..., 0]
    index = future.period.path(n_fitted)
    as_fitted, a_year_on = (
        shape.predictor(index, gamma)[0] for gamma in (effects, np.roll(effects, -1, axis=1))
    )
    return shape.rates(np.column_stack([as_fitted[:, -2], a_year_on[:, -2], as_fitted[:, -1]]))


def _improvement(
    long_term: LongTerm, central: _Path, ages: np.ndarray, by_model: np.ndarray, step: int
) -> np.ndarray:
    """Yearly rates as (age, step), from the model's own changes in log rates."""
    elapsed = step * np.arange(1, by_model.shape[1] + 1) - (step - 1) / 2
    if central.last_step is None:
        today = np.diff(_log(central.today))[:, 0]
        return long_term.improvement(
            ages, elapsed, -np.expm1(by_model / step), -np.expm1(today / step)
        )
    # The period part converges at each age, and the cohort part runs off along its cohorts.
    before, with_new_cohorts, last = central.last_step.T
    by_period = 1 - last / with_new_cohorts
    by_cohort = 1 - last / before - by_period
    converging = long_term.improvement(ages, elapsed, by_period[:, None], by_period)
    return converging + long_term.run_off(ages, elapsed, by_cohort)


def _target(
    series: Series, central: _Path, scenario: Scenario, excess: np.ndarray | None
) -> np.ndarray:
    """The central rates under the scenario."""
    logs, n_fitted, step = _log(central.rates), len(series.years), series.years.step
    years_ahead = step * np.arange(1, logs.shape[1] - n_fitted + 1)
    # An open group counts at its first age.
    ages = central.ages.lower + np.nan_to_num((central.ages.widths - 1) / 2, posinf=0)
    if scenario.long_term is not None:
        by_model = np.hstack([np.diff(_log(central.first_step)), np.diff(logs[:, n_fitted:])])
        long_term = for_sex(scenario.long_term, series.sex)
        improvement = _improvement(long_term, central, ages, by_model, step)
        changes = step * _log(1 - improvement)
        logs[:, n_fitted:] = logs[:, n_fitted, None] - by_model[:, :1] + np.cumsum(changes, axis=1)
    if scenario.fading is not None and excess is not None:
        # Above the data, the excess is that of their last age.
        excess = excess[np.minimum(np.arange(len(ages)), len(excess) - 1)]
        decay, permanent = scenario.fading
        left = permanent + (1 - permanent) * decay**years_ahead
        logs[:, n_fitted - excess.shape[1] :] += np.hstack([excess, excess[:, -1:] * left])
    return np.exp(logs)


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, _TINY))
