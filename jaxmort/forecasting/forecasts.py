"""Forecast the rates and indexes of any fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics import Autoregression, JointDynamics, SettledDynamics
from jaxmort.core.dynamics.frailty_trend import FrailtyTrend
from jaxmort.core.fitting.model import model_of
from jaxmort.core.results.fit_result import Fit, check_fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Shape
from jaxmort.core.status import Failure, report
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_HORIZON
from jaxmort.data.notes import Note, caution
from jaxmort.data.rounding import divide_up
from jaxmort.engine.streams import generator
from jaxmort.engine.tasks import Executor, chunks, run_tasks
from jaxmort.forecasting.assumptions import NAMES, Assumptions, combined
from jaxmort.forecasting.correlation import correlate
from jaxmort.forecasting.forecast_result import Forecast, Recipe
from jaxmort.forecasting.index_assumptions import IndexAssumptions, Order
from jaxmort.forecasting.index_processes import Estimation, is_walk
from jaxmort.forecasting.jump_off import FITTED_JUMP_OFF
from jaxmort.forecasting.scenarios.long_term import USUAL_CONVERGENCE, ByAge
from jaxmort.forecasting.scenarios.steering import Scenario
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.forecasting.sparse_ages import thin_ages_notes
from jaxmort.forecasting.stochastic_future import stochastic_future, with_sparse_ages_closed
from jaxmort.models.cohort.identifiability import absorbed_degree

PARAMETER_DRAWS = 512
_NOISE_TWICE = caution(
    "this bootstrap was saved in format 1, whose bands count sampling noise twice; pass "
    "separate_noise=True, or bootstrap again"
)
_DEPENDS_ON_CONSTRAINT = Note(
    "this forecast depends on the identifiability constraint: another one would fit the past "
    "equally well, and forecast differently"
)


class _Job(NamedTuple):
    """One series' fit, and the noise in its indexes if that is to be told from their shocks."""

    fit: SeriesFit
    noise: np.ndarray | None


def forecast(
    fit: Fit,
    horizon: int = 50,
    level: float = 0.95,
    jump_off: str = "fitted",
    drift_uncertainty: bool = True,
    *,
    lookback: int | None = None,
    period_order: Order | None = None,
    cohort_order: Order = (1, 1, 0),
    parameter_uncertainty: bool = False,
    seed: int = 0,
    executor: Executor | None = None,
    correlation: str | None = None,
    separate_noise: bool = False,
    long_term_rate: "ByAge | None" = None,
    convergence: ByAge = USUAL_CONVERGENCE,
    cohort_share: float = 0.0,
    cohort_convergence: "ByAge | None" = None,
    excess_decay: float | None = None,
    excess_permanent: float = 0.0,
    assumptions: Assumptions | None = None,
) -> Forecast:
    """Forecast each series' death rates past its data, with bands.

    Args:
        fit: The fit of any model that forecasts. One from `bootstrap` always carries its replicates
            into the bands.
        horizon: How many years.
        level: The coverage of the bands.
        jump_off: Whether to start from the last year's "fitted" or "observed" rates.
        drift_uncertainty: Whether the bands allow for the error in the estimated drift.
        lookback: Estimate the period dynamics from this many last years. Default: all.
        period_order: An ARIMA's (p, d, q) for each index, in place of the random walk.
        cohort_order: The ARIMA's (p, d, q) for a cohort effect.
        parameter_uncertainty: Whether to draw any parametric trend and autoregression from their
            estimators' distributions.
        seed: The seed of those draws.
        executor: Where to run the batch, such as a Dask client. Default: this machine.
        correlation: Which simulated series share their shocks as they did in the past: the "sexes"
            of each population, or "all". Default: "all" for auto and ensembles, and otherwise
            "independent".
        separate_noise: Whether to tell the sampling noise in a small population's indexes from
            their true volatility, as a bootstrap does.
        long_term_rate: The yearly improvement that the model's own converges to. One rate, such as
            0.015, tapers to 0 from age 85 to 110. It may instead be a table by age, as `{60: 0.015,
            100: 0.005}`, or be given by sex.
        convergence: The years that this takes. It too may be given by age or by sex.
        cohort_share: The share of the convergence that runs along cohorts.
        cohort_convergence: The years that this share takes; and for `apci`, the years in which the
            cohort part of today's improvement runs off. Default: `convergence`.
        excess_decay: The share of the last year's excess over the trend that is left after each
            year. The fit must leave those last years out.
        excess_permanent: The share of that excess which stays for good.
        assumptions: All of these as one `Assumptions`. An argument that is not at its default
            overrides the one in it.

    Returns:
        A `Forecast`, with `rates`, `by_year` and `summary`. `summary.plausible` is False for a
        forecast that cannot be believed, with the cause in `notes`.

    Examples:
        >>> future = jm.forecast(jm.lee_carter(jm.example()), horizon=30)
        >>> future.rates.query("age == 80 and year == 2040").rate.round(3).tolist()
        [0.037, 0.049]
    """
    arguments = locals()
    fit = check_fit(fit)
    horizon, level = checks.whole("horizon", horizon, 1, MAX_HORIZON), checks.level(level)
    chosen = combined(assumptions, {name: arguments[name] for name in NAMES})
    assumed, correlation = chosen._for_indexes(), chosen.correlation
    scenario = chosen._scenario(
        any(fitted.shape and fitted.shape.cohort_dynamics for fitted in fit)
    )
    if any(fitted.ok and fitted.shape is None for fitted in fit):
        raise DataError(f"A {fit.model} result describes the past, and cannot be forecast.")
    parameter_seed = checks.seed(seed) if chosen.parameter_uncertainty else None
    run = partial(_forecast_each, horizon, assumed, scenario, parameter_seed)
    # Short NumPy work gains nothing from threads.
    units = chunks(
        [_job(fit, fitted, assumed) for fitted in fit], 16 if executor is not None else len(fit)
    )
    forecasts = [projected for block in run_tasks(run, units, executor) for projected in block]
    if (among := correlation or model_of(fit.model).correlation) != "independent":
        forecasts = correlate(forecasts, among)
    if attempted := [projected for projected in forecasts if projected.fit.ok]:
        report(projected.report() for projected in attempted)
    recipe = Recipe(fit, chosen, parameter_seed or 0)
    return Forecast(fit, tuple(forecasts), horizon, level, correlation, recipe)


def as_forecast(name: str, given: Forecast | Fit) -> Forecast:
    """A forecast as it is, or that of a fit on the default assumptions."""
    if isinstance(given, Fit):
        return forecast(given)
    return checks.instance(name, given, Forecast, "jm.forecast(jm.auto(data)) or another model")


def _job(fit: Fit, fitted: SeriesFit, assumed: IndexAssumptions) -> _Job:
    fitted = fitted.stand_in or fitted
    replicates = fitted.replicates
    if fitted.ok and (assumed.separate_noise or (replicates and replicates.separate_noise)):
        return _Job(fitted, model_of(fit.model).index_noise(fit, fitted))
    return _Job(fitted, None)


def _forecast_each(
    horizon: int,
    assumed: IndexAssumptions,
    scenario: Scenario,
    seed: int | None,
    jobs: Sequence[_Job],
) -> list[SeriesForecast]:
    forecasts = []
    for fit, noise in jobs:
        blank = SeriesForecast(
            fit, divide_up(horizon, fit.series.years.step), assumed, scenario=scenario
        )
        try:
            done = _forecast_series(blank, noise, seed) if fit.ok else None
            forecasts.append(done or replace(blank, failure=fit.failure))
        except DataError as error:
            forecasts.append(replace(blank, failure=Failure.bad_input(error)))
    return forecasts


def _forecast_series(
    blank: SeriesForecast, noise: np.ndarray | None, seed: int | None
) -> SeriesForecast:
    fit, series, shape, assumed = blank.fit, blank.series, blank.fit.fitted_shape, blank.assumed
    resampled = fit.replicates is not None
    central = stochastic_future(series, shape, assumed, Estimation(None if resampled else noise))
    central, members = with_sparse_ages_closed(series, central), None
    if (drawn := _drawn_parameters(fit, seed)) is not None:
        rng = None if seed is None else generator(seed, series.name, "dynamics")
        estimation = Estimation(noise, shape if resampled and noise is not None else None, rng)
        members = stochastic_future(series, drawn, assumed, estimation)
        members = replace(members, sparse=central.sparse)
    notes = _notes(fit, assumed, seed) + thin_ages_notes(series, shape)
    if central.jump_off is not None and central.jump_off.incomplete:
        notes.insert(0, FITTED_JUMP_OFF)
    done = replace(blank, central=central, members=members).finished()
    return replace(done, notes=(*notes, *blank.scenario.notes(series)))


def _drawn_parameters(fit: SeriesFit, seed: int | None) -> Shape | None:
    """The bootstrap's replicates; or, given a seed, copies of the fit with their trends drawn."""
    if fit.replicates is not None:
        return fit.replicates.shape
    if seed is None:
        return None
    copies, trend = fit.fitted_shape.members(np.zeros(PARAMETER_DRAWS, int)), fit.fitted_shape.trend
    if not isinstance(trend, FrailtyTrend):
        return copies
    return replace(copies, trend=trend.sampled(generator(seed, trend.stream), PARAMETER_DRAWS))


def _notes(fit: SeriesFit, assumed: IndexAssumptions, seed: int | None) -> list[Note]:
    """Where the assumptions could not be followed, or where they leave a choice open."""
    shape, notes = fit.fitted_shape, []
    is_joint = isinstance(shape.factors[0].dynamics, JointDynamics)
    if assumed.period_order is not None and not any(map(is_walk, shape.factors)):
        why = "prescribes its dynamics" if is_joint else "has no random walk"
        notes.append(caution(f"period_order has no effect, as this model {why}"))
    can_be_drawn = isinstance(shape.trend, FrailtyTrend) or any(
        isinstance(factor.dynamics, Autoregression) for factor in shape.factors
    )
    if seed is not None and not can_be_drawn and fit.replicates is None:
        notes.append(caution("parameter_uncertainty has no effect on this model; use jm.bootstrap"))
    if assumed.separate_noise and is_joint:
        notes.append(caution("separate_noise has no effect, as this model prescribes its dynamics"))
    if fit.replicates and not (fit.replicates.separate_noise or assumed.separate_noise):
        notes.append(_NOISE_TWICE)
    if assumed.period_order is not None and assumed.separate_noise:
        notes.append(caution("separate_noise has no effect on an ARIMA; drop period_order"))
    if assumed.separate_noise and isinstance(shape.factors[0].dynamics, SettledDynamics):
        notes.append(caution("separate_noise has no effect, as this model allows for noise itself"))
    if (
        shape.cohort_dynamics is not None
        and assumed.cohort_order != IndexAssumptions().cohort_order
    ):
        notes.append(caution("cohort_order has no effect, as this model prescribes its dynamics"))
    # A time series carries on a trend of degree d, and the random walk is one with d = 1.
    carried = min(1, assumed.cohort_order[1], (assumed.period_order or (0, 1, 0))[1])
    if absorbed_degree(shape) > carried:
        notes.append(_DEPENDS_ON_CONSTRAINT)
    return notes
