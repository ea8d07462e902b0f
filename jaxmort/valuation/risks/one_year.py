"""The fund's value a year on, when the model is refitted (Richards, Currie and Ritchie 2014)."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.model import model_of
from jaxmort.core.fitting.next_year import NextYear, with_next_year
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Shape
from jaxmort.data.errors import DataError
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.engine.compiler import call
from jaxmort.engine.tasks import Executor, run_tasks
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.forecasting.stochastic_future import stochastic_future
from jaxmort.kernels.paths.fund_paths import excess_on_rates
from jaxmort.valuation.fund import Fund
from jaxmort.valuation.risks.cohort_payments import Household, households
from jaxmort.valuation.risks.refits import News, draw_news, fit_to_update, refitted
from jaxmort.valuation.risks.screening import regressors, screen
from jaxmort.valuation.risks.trend_paths import forecasts_for

# Paths in one task: where a model refits them at once, and where it takes them one by one.
_AT_ONCE, _ONE_BY_ONE = 128, 32
_CELLS_IN_A_TASK = 4_000_000


class _Reach(NamedTuple):
    """The youngest age group that a series' cohorts meet, and how many years they go on."""

    youngest: int
    n_years: int


class _Plan(NamedTuple):
    """All that a task needs but its paths. `forecasts` and `reaches` are for the fund's series."""

    fit: Fit
    forecasts: list[SeriesForecast]
    reaches: list[_Reach]
    households: list[Household]
    year: int
    at_once: bool


class _Outcomes(NamedTuple):
    """Each path's value less today's; and why each of those that are NaN failed."""

    excess: np.ndarray
    problems: list[str]


def one_year_excess(
    fund: Fund,
    source: Forecast,
    n_paths: int,
    seed: int,
    executor: Executor | None,
    n_highest: int | None = None,
) -> tuple[np.ndarray, list[Note]]:
    """The year's payments and the new best estimate, discounted, less today's best estimate.

    With `n_highest`, only so many of the highest values are sure to come from refits.
    """
    forecasts = forecasts_for(fund, source)
    fit = fit_to_update(source, [forecast.key for forecast in forecasts])
    notes = _timing_notes(fund, forecasts)
    homes, reaches = households(fund, forecasts, executor), [_Reach(0, 0)] * len(forecasts)
    for home in homes:
        for position, cohorts in zip(home.positions, home.cohorts, strict=True):
            reaches[position] = _Reach(int(cohorts.group.min()), home.n_years)
    at_once = model_of(fit.model).updates_at_once(fit) and all(
        forecast.assumed.jump_off == "fitted" for forecast in forecasts
    )
    plan = _Plan(fit, forecasts, reaches, homes, fund.year, at_once)
    cells = sum(fitted.series.rate.size for fitted in (*fit, *fit.references))
    size = _AT_ONCE if at_once else max(1, min(_ONE_BY_ONE, _CELLS_IN_A_TASK // cells))
    news = draw_news(source, fit, n_paths, seed)
    problems = Counter[str]()

    def refit(paths: np.ndarray) -> np.ndarray:
        tasks = [news.on_paths(paths[start : start + size]) for start in range(0, len(paths), size)]
        outcomes = list(run_tasks(partial(_outcomes, plan, size), tasks, executor, "Refitting"))
        problems.update(problem for outcome in outcomes for problem in outcome.problems)
        return np.concatenate([outcome.excess for outcome in outcomes])

    if n_highest is None or at_once:
        excess = refit(np.arange(n_paths))
    else:
        terms = regressors([news.fitted[forecast.key] for forecast in forecasts])
        excess, n_refitted = screen(terms, refit, n_highest)
        if n_refitted < n_paths:
            others = "a regression puts the others too low to matter"
            notes.append(Note(f"{n_refitted} paths were refitted, and {others}"))
    failed = ~np.isfinite(excess)
    if failed.any():
        mostly = max(problems, key=problems.__getitem__, default="the value is not finite")
        message = f"{failed.sum()} of {n_paths} refits failed and are not used (mostly: {mostly})"
        # The paths that fail may be the extreme ones.
        if failed.mean() > 0.1:
            raise DataError(f"There is no one-year capital: {message}. Try another model.")
        notes.append(caution(message))
    return excess[~failed], notes


def _timing_notes(fund: Fund, forecasts: list[SeriesForecast]) -> list[Note]:
    notes = []
    for forecast in forecasts:
        next_year = int(forecast.years[0])
        if fund.year < next_year:
            raise DataError(
                f"{forecast.series.name} has data for {fund.year} already. Value in {next_year} or "
                "later, or fit the years before the valuation."
            )
        if fund.year > next_year:
            notes.append(Note(f"the year that is learned is {next_year}, the first after the data"))
        if forecast.series.deaths is None:
            notes.append(Note("the data are rates alone, so the new year has no sampling noise"))
    return notes


def _outcomes(plan: _Plan, size: int, news: News) -> _Outcomes:
    years = [news.fitted[forecast.key] for forecast in plan.forecasts]
    n_paths, problems = len(years[0].rates), []
    by_path = [] if plan.at_once else refitted(plan.fit, news)
    position_of = {fit.key: position for position, fit in enumerate(plan.fit)}
    grids = []
    for forecast, year, (youngest, n_years) in zip(
        plan.forecasts, years, plan.reaches, strict=True
    ):
        grid = np.full((len(forecast.best_estimate.ages), n_years, size), np.nan, np.float32)
        if plan.at_once:
            problems += _fill_at_once(grid[youngest:], plan, forecast, year)
        else:
            refits = [new[position_of[forecast.key]] for new in by_path]
            problems += _fill_by_path(grid[youngest:], plan, forecast, refits)
        if plan.year == forecast.years[0]:  # The fund lives through the rates that were drawn.
            closure = forecast.best_estimate.replaced_ages
            ages = slice(min(len(year.ages), len(grid) if closure is None else closure.first))
            grid[ages, 0, :n_paths] = year.rates.T[ages] * _scenario_factor(forecast)[ages]
        grids.append(grid)
    excess = np.where(np.isnan([grid[-1, -1] for grid in grids]).any(axis=0), np.nan, 0)
    for home in plan.households:
        rates = [grids[position] for position in home.positions]
        excess += np.sum(
            call(excess_on_rates, rates, home.cohorts, home.couples), axis=0, dtype=float
        )
    return _Outcomes(excess[:n_paths], problems)


def _scenario_factor(forecast: SeriesForecast) -> np.ndarray:
    """What a scenario multiplies the first forecast year's rates by, as (age, 1)."""
    future, steps = forecast.best_estimate, len(forecast.series.years) + 1
    if future.steering is None:
        return np.ones((len(future.ages), 1))
    return (future.rates(steps) / replace(future, steering=None).rates(steps))[:, -1:]


def _fill_at_once(
    grid: np.ndarray, plan: _Plan, forecast: SeriesForecast, year: NextYear
) -> list[str]:
    (series,) = with_next_year(forecast.series, year.on_paths(range(1)))
    update = model_of(plan.fit.model).update_at_once
    assert update is not None
    shape, converged = update(forecast.fit, series, year.deaths)
    grid[..., : len(shape)] = _central_rates(forecast, series, shape, plan.year, grid.shape)
    grid[..., np.flatnonzero(~converged)] = np.nan
    return ["did not converge"] * np.count_nonzero(~converged)


def _fill_by_path(
    grid: np.ndarray, plan: _Plan, forecast: SeriesForecast, refits: list[SeriesFit]
) -> list[str]:
    problems = []
    for path, new in enumerate(refits):
        try:
            if new.shape is None or new.shape.ages != forecast.fit.fitted_shape.ages:
                raise DataError("its ages changed" if new.ok else new.status)
            grid[..., [path]] = _central_rates(
                forecast, new.series, new.shape, plan.year, grid.shape
            )
        except DataError as error:
            problems.append(str(error))
    return problems


def _central_rates(
    forecast: SeriesForecast, series: Series, shape: Shape, year: int, size: tuple[int, ...]
) -> np.ndarray:
    """Each refit's forecast as (oldest ages, years, member), on today's assumptions and closure."""
    n_ages, n_years, _ = size
    today, first = forecast.best_estimate, int(series.years.position(np.array(year)))
    future = stochastic_future(series, shape, forecast.assumed)
    future = replace(
        future, sparse=today.sparse, extension=today.extension, steering=today.steering
    )
    return future.rates_of_members(range(first, first + n_years), len(today.ages) - n_ages)
