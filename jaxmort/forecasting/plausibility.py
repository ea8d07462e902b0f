"""Judge whether an actuary could believe a forecast, from its rates and whatever the model.

A forecast is judged over at least 50 years, since cohorts live on past a short horizon.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics import JointDynamics
from jaxmort.core.fitting.shock_years import Shock, last_shock
from jaxmort.core.status import Doubt
from jaxmort.core.thin_data import doubt_of_ages
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.notes import Note, caution
from jaxmort.data.rounding import divide_up
from jaxmort.data.series import Series
from jaxmort.forecasting.index_assumptions import IndexAssumptions
from jaxmort.forecasting.stochastic_future import JUDGED_YEARS, StochasticFuture, stochastic_future

# In years of life expectancy. The gains are per 50 years, at ages up to 20 and from 65.
LARGEST_FALL, LARGEST_YOUNG_GAIN, LARGEST_OLD_GAIN = 0.9, 19.5, 14.5
LARGEST_DIP, LARGEST_JUMP = 2.0, 3.0
# Above the data, rates are judged only as far as anyone lives to feel them.
HIGHEST_RATE, OLDEST_JUDGED = 3.0, 105
# A shock may cost a forecast this share of what it would have gained, or these years.
LARGEST_SHOCK_SHARE, LARGEST_SHOCK_YEARS = 2 / 3, 3.0
_HOLD_AR1 = "hold its ar1 under 1 with max_ar1=0.99"


class Verdict(NamedTuple):
    """Why a forecast cannot be believed, if so; and what else its user should know."""

    doubt: Doubt | None
    notes: tuple[Note, ...] = ()


UNJUDGED = Verdict(None)


class _CentralRates(NamedTuple):
    """Central rates as (age, step), from the first step after the last fitted one."""

    ages: Ages
    years: np.ndarray
    rates: np.ndarray

    @property
    def judged_end(self) -> int:
        """The last step of the first 50 years."""
        return int(np.count_nonzero(self.years < self.years[0] + JUDGED_YEARS)) - 1

    def name(self, position: int) -> str:
        return f"life expectancy at {self.ages.bounds[position] or 'birth'}"

    def expectancy(self, position: int) -> np.ndarray:
        return expectancy(self.rates[position:], self.ages.widths[position:])


def expectancy(rates: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """At the first age, for each column, under a constant force in each group.

    That is within a few hundredths of a life table's, and needs no kernel to be compiled.
    """
    rates = np.maximum(rates, 1e-300)
    alive = np.exp(-np.cumsum(rates[:-1] * widths[:-1, None], axis=0))
    entering = np.concatenate([np.ones_like(rates[:1]), alive])
    return (entering * -np.expm1(-rates * np.minimum(widths, 1e200)[:, None]) / rates).sum(axis=0)


def judge(
    series: Series, future: StochasticFuture, steps: int, assumed: IndexAssumptions
) -> Verdict:
    """The verdict on a series' central forecast over `steps` periods."""
    if series.ages.is_open and future.extension is None and (doubt := doubt_of_ages(series)):
        return Verdict(doubt._replace(subject="forecasts"))
    with np.errstate(all="ignore"):
        central = _central(future, steps)
        # A scenario may start far from the last fitted year on purpose, and the model may not.
        unsteered = (
            central if future.steering is None else _central(replace(future, steering=None), 1)
        )
        causes = [*_drift(central), *_runaway(series, central), *_jump(series, future, unsteered)]
        if np.abs(np.linalg.eigvals(future.period.transition[0])).max() > 1 + 1e-4:
            cause = ", and ".join(["its time series is explosive", *causes[:1]])
            is_joint = isinstance(future.shape.factors[0].dynamics, JointDynamics)
            return Verdict(
                Doubt(cause, _HOLD_AR1 if is_joint else "give it stationary coefficients")
            )
        if (shock := last_shock(series, _trusted_years(series, future))) is not None:
            calm = _without_shock(series, future, shock, assumed)
            calm_central = central if calm is None else _central(calm, steps)
            return _after_shock(shock.years(series), causes, central, calm_central)
    return Verdict(Doubt(", and ".join(causes[:2]), _remedy(future)) if causes else None)


def _remedy(future: StochasticFuture) -> str:
    if future.shape.cohort_dynamics is not None and future.steering is None:
        return "give a long_term_rate, such as 0.015"
    if future.cohort is not None:
        return "cohort effects extrapolate badly here, so try cbd or lee-carter"
    if future.shape.trend is not None:
        return "give a reference that is large, and like this population"
    return (
        "fit only the years since the trend in mortality last changed, or use a model that pools "
        "populations"
    )


def _trusted_years(series: Series, future: StochasticFuture) -> np.ndarray:
    return future.shape.year_weights(series) >= 0.5


def _central(future: StochasticFuture, steps: int) -> _CentralRates:
    shape = future.shape
    timeline = shape.years.extended(max(steps, divide_up(JUDGED_YEARS, shape.years.step)))
    try:
        ages, rates = future.ages, future.rates(len(timeline))
    except DataError:
        # A table of young ages alone cannot be closed, and is judged on the years lived in it.
        ages, rates = shape.ages, shape.rates(future.predictor(len(timeline))[0])
    # A scenario puts a shock's excess back into its years.
    ahead = slice(shape.last_observed + 1 if future.steering is None else len(shape.years), None)
    return _CentralRates(ages, timeline.first[ahead], rates[:, ahead])


def _drift(central: _CentralRates) -> Iterator[str]:
    """Life expectancy that is no number, that falls, or that rises faster than it ever has."""
    bounds, elapsed = central.ages.bounds, central.years - central.years[0]
    for age in (bounds[0], 65) if 65 in bounds[1:] else bounds[:1]:
        path, name = central.expectancy(bounds.index(age)), central.name(bounds.index(age))
        gain, most = (
            path - path[0],
            np.interp(age, [20, 65], [LARGEST_YOUNG_GAIN, LARGEST_OLD_GAIN]),
        )
        excess = gain - most * np.maximum(elapsed / JUDGED_YEARS, 1)
        if not np.isfinite(path).all():
            yield f"{name} is not a finite number from {central.years[~np.isfinite(path)][0]}"
        elif gain.min() < -LARGEST_DIP or gain[central.judged_end :].min() < -LARGEST_FALL:
            yield f"{name} falls by {-gain.min():.1f} years by {central.years[gain.argmin()]}"
        elif excess.max() > 0:
            worst = excess.argmax()
            yield f"{name} rises by {gain[worst]:.3g} years by {central.years[worst]}"
        else:
            continue
        return


def _runaway(series: Series, central: _CentralRates) -> Iterator[str]:
    rates = central.rates[central.ages.lower <= max(series.ages.bounds[-1], OLDEST_JUDGED)]
    age, step = np.unravel_index(np.nan_to_num(rates).argmax(), rates.shape)
    if (rate := rates[age, step]) > HIGHEST_RATE:
        yield (
            f"the death rate at {central.ages.label(age)} runs up to {rate:.3g} by "
            f"{central.years[step]}"
        )


def _jump(series: Series, future: StochasticFuture, central: _CentralRates) -> Iterator[str]:
    """A first forecast year far from the last observed one, by more than noise explains."""
    last = np.flatnonzero(_trusted_years(series, future))[-1:]
    if not len(last):
        return
    # Above the data, or where they are sparse or missing, the forecast stands in for them.
    n_observed = len(series.ages) if future.sparse is None else future.sparse.first
    n_observed = min(n_observed, len(central.ages) - 1, len(series.ages) - 1)
    both = np.repeat(central.rates[:, :1], 2, axis=1)
    known = series.rate_weight[:n_observed, last[0]] > 0
    both[:n_observed, 1] = np.where(known, series.rate[:n_observed, last[0]], both[:n_observed, 1])
    forecast, observed = expectancy(both, central.ages.widths)
    deaths = np.inf if series.deaths is None else np.nansum(series.deaths[:, last])
    # The sd of an observed life expectancy is about 20 years over the root of its deaths.
    noise_limit = 3 * 20 / np.sqrt(max(deaths, 1))
    years_between = central.years[0] - series.years.starts[last[0]]
    if abs(forecast - observed) > LARGEST_JUMP + noise_limit + 0.3 * (years_between - 1):
        yield (
            f"{central.name(0)} jumps from an observed {observed:.1f} to {forecast:.1f} in "
            f"{central.years[0]}"
        )


def _without_shock(
    series: Series, future: StochasticFuture, shock: Shock, assumed: IndexAssumptions
) -> StochasticFuture | None:
    """The same fit, with its indexes carried on from their other years, if those are enough."""
    index = future.shape.index.copy()
    index[:, shock.positions] = np.nan
    try:
        calm = stochastic_future(series, replace(future.shape, index=index), assumed)
    except DataError:
        return None
    return replace(calm, extension=future.extension, sparse=future.sparse, steering=future.steering)


def _after_shock(
    years: tuple[int, int], causes: list[str], central: _CentralRates, calm: _CentralRates
) -> Verdict:
    """The user is warned of any shock, but only one that undoes the forecast marks it."""
    first, last = years
    span = str(first) if first == last else f"{first}-{last}"
    remedy = f"leave it out with exclude_years=({first}, {last})"
    ours, theirs = central.expectancy(0), calm.expectancy(0)[-len(central.years) :]
    end = central.judged_end
    cost, calm_gain = theirs[end] - ours[end], theirs[end] - ours[0]
    effect = (
        f"{central.name(0)} in {central.years[end]} is {cost:.1f} years below its earlier course"
    )
    if cost > max(LARGEST_SHOCK_SHARE * calm_gain, LARGEST_SHOCK_YEARS):
        causes = [*causes, effect]
    if causes:
        return Verdict(Doubt(f"{causes[0]}, after a shock in {span}", remedy))
    warning = caution(f"the fit ends in or just after a shock, {span}; {remedy}")
    return Verdict(None, (warning, Note(effect)) if cost > 0.5 else (warning,))
