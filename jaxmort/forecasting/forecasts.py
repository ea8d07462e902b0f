"""Forecast the rates and indexes of any fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jaxmort.core.dynamics import RandomWalk
from jaxmort.core.fit_result import Fit, check_fit
from jaxmort.core.series_fit import SeriesFit
from jaxmort.core.shape import Shape
from jaxmort.core.status import Failure, SeriesReport, report
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_HORIZON, MAX_YEAR_SPAN
from jaxmort.data.notes import Note, caution
from jaxmort.data.rounding import divide_up
from jaxmort.engine.streams import generator
from jaxmort.engine.tasks import Executor, chunks, run_tasks
from jaxmort.forecasting.assumptions import Assumptions, Order, check_order
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.forecasting.stochastic_future import (
    FITTED_JUMP_OFF,
    observed_jump_off,
    stochastic_future,
)

PARAMETER_DRAWS = 512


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
) -> Forecast:
    """Forecast `horizon` years past each series' data, from its "fitted" or "observed" last rates.

    `lookback` estimates the period dynamics from that many last years. `period_order` replaces the
    random walk by an ARIMA for each index. `parameter_uncertainty` draws any parametric trend and
    autoregression from their estimators' distributions, by `seed`. A bootstrapped fit always
    carries its replicates into the bands.
    """
    fit = check_fit(fit)
    horizon, level = checks.whole("horizon", horizon, 1, MAX_HORIZON), checks.level(level)
    assumed = Assumptions(
        jump_off=checks.choice("jump_off", jump_off, ("fitted", "observed")),
        drift_uncertainty=bool(drift_uncertainty),
        lookback=None if lookback is None else checks.whole("lookback", lookback, 3, MAX_YEAR_SPAN),
        period_order=None if period_order is None else check_order("period_order", period_order),
        cohort_order=check_order("cohort_order", cohort_order),
    )
    if any(part.ok and part.shape is None for part in fit):
        raise DataError(f"A {fit.model} result describes the past, and cannot be forecast.")
    parameter_seed = checks.seed(seed) if parameter_uncertainty else None
    run = partial(_forecast_each, horizon, assumed, parameter_seed)
    # Short NumPy work gains nothing from threads.
    units = chunks(fit.parts, 16 if executor else len(fit))
    parts = tuple(part for block in run_tasks(run, units, executor) for part in block)
    if fitted := [part for part in parts if part.fit.ok]:
        report(SeriesReport(part.series.name, part.failure, part.notes) for part in fitted)
    return Forecast(fit, parts, horizon, level)


def _forecast_each(
    horizon: int, assumed: Assumptions, seed: int | None, parts: Sequence[SeriesFit]
) -> list[SeriesForecast]:
    forecasts = []
    for part in parts:
        fit = part.stand_in or part
        steps = divide_up(horizon, fit.series.years.step)
        if fit.failure is not None:
            forecasts.append(SeriesForecast(fit, steps, failure=fit.failure))
            continue
        try:
            forecasts.append(_forecast_series(fit, steps, assumed, seed))
        except DataError as error:
            forecasts.append(SeriesForecast(fit, steps, failure=Failure.bad_input(error)))
    return forecasts


def _forecast_series(
    fit: SeriesFit, steps: int, assumed: Assumptions, seed: int | None
) -> SeriesForecast:
    series, shape = fit.series, fit.fitted_shape
    central, members = stochastic_future(series, shape, assumed), None
    if (drawn := _drawn_parameters(fit, seed)) is not None:
        rng = None if seed is None else generator(seed, series.name, "dynamics")
        members = stochastic_future(series, drawn, assumed, rng)
    notes = _notes(fit, assumed, seed)
    if shape.cohort is not None and central.changes_pace():
        notes.append(
            caution(
                "the forecast's pace of decline is over 1.2 points a year from that of the last 20 "
                "years: the split between period and cohort is unsure, so backtest this model"
            )
        )
    return SeriesForecast(fit, steps, central, members, notes=tuple(notes))


def _drawn_parameters(fit: SeriesFit, seed: int | None) -> Shape | None:
    """The bootstrap's replicates; or, given a seed, copies of the fit with their trends drawn."""
    if fit.replicates is not None:
        return fit.replicates.shape
    if seed is None:
        return None
    copies, trend = fit.fitted_shape.members(np.zeros(PARAMETER_DRAWS, int)), fit.fitted_shape.trend
    if trend is None:
        return copies
    return replace(copies, trend=trend.sampled(generator(seed, trend.stream), PARAMETER_DRAWS))


def _notes(fit: SeriesFit, assumed: Assumptions, seed: int | None) -> list[Note]:
    """Where the assumptions could not be followed."""
    series, shape, notes = fit.series, fit.fitted_shape, []
    if assumed.jump_off == "observed":
        last_rates = observed_jump_off(series, shape)[: len(series.ages)]
        if np.isnan(last_rates).any():
            notes.append(FITTED_JUMP_OFF)
    walks = [isinstance(factor.dynamics, RandomWalk) for factor in shape.factors]
    if assumed.period_order is not None and not any(walks):
        notes.append(caution("period_order has no effect, as this model has no random walk"))
    if seed is not None and all(walks) and fit.replicates is None:
        notes.append(caution("parameter_uncertainty has no effect on this model; use jm.bootstrap"))
    return notes
