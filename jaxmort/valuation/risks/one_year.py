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
from jaxmort.valuation.risks.cohort_payments import Household, by_source
from jaxmort.valuation.risks.refits import News, draw_news, fit_to_update, refitted
from jaxmort.valuation.risks.screening import regressors, screen

# Paths in one task: where a model refits them at once, and where it takes them one by one.
_AT_ONCE, _ONE_BY_ONE = 128, 32
_CELLS_IN_A_TASK = 4_000_000


class _Reach(NamedTuple):
    """The youngest age group that a series' lives meet, and how many years they go on."""

    youngest: int
    n_years: int


class _Model(NamedTuple):
    """One of the fund's forecasts: its fit, and the series that are needed, with their reach."""

    fit: Fit
    forecasts: list[SeriesForecast]
    reaches: list[_Reach]
    at_once: bool


class _Plan(NamedTuple):
    """All that a task needs but its paths. `grids` says where each household's series stand."""

    models: list[_Model]
    households: list[Household]
    grids: list[list[int]]
    year: int


class _Outcomes(NamedTuple):
    """Each path's value less today's; and why each of those that are NaN failed."""

    excess: np.ndarray
    problems: list[str]


def one_year_excess(
    fund: Fund,
    homes: list[Household],
    n_paths: int,
    seed: int,
    executor: Executor | None,
    n_highest: int | None = None,
) -> tuple[np.ndarray, list[Note]]:
    """The year's payments and the new best estimate, discounted, less today's best estimate.

    With `n_highest`, only so many of the highest values are sure to come from refits.
    """
    sources, year = by_source(homes), fund.assumed.date.year
    models = [_model(source, needed, homes) for source, needed in sources]
    everyone = [forecast for model in models for forecast in model.forecasts]
    notes, at_once = _timing_notes(year, everyone), all(model.at_once for model in models)
    position = {id(forecast): at for at, forecast in enumerate(everyone)}
    grids = [[position[id(forecast)] for forecast in home.forecasts] for home in homes]
    plan = _Plan(models, [home._replace(sources=[], forecasts=[]) for home in homes], grids, year)
    fits = [fitted for model in models for fitted in (*model.fit, *model.fit.references)]
    cells = sum(fitted.series.rate.size for fitted in fits)
    size = _AT_ONCE if at_once else max(1, min(_ONE_BY_ONE, _CELLS_IN_A_TASK // cells))
    news = [
        draw_news(source, model.fit, n_paths, seed)
        for (source, _), model in zip(sources, models, strict=True)
    ]
    problems = Counter[str]()

    def refit(paths: np.ndarray) -> np.ndarray:
        tasks = [
            [one.on_paths(paths[start : start + size]) for one in news]
            for start in range(0, len(paths), size)
        ]
        outcomes = list(run_tasks(partial(_outcomes, plan, size), tasks, executor, "Refitting"))
        problems.update(problem for outcome in outcomes for problem in outcome.problems)
        return np.concatenate([outcome.excess for outcome in outcomes])

    if n_highest is None or at_once:
        excess = refit(np.arange(n_paths))
    else:
        terms = regressors(
            [
                one.fitted[series.key]
                for one, model in zip(news, models, strict=True)
                for series in model.forecasts
            ]
        )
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


def _model(source: Forecast, needed: list[SeriesForecast], homes: list[Household]) -> _Model:
    fit = fit_to_update(source, [forecast.key for forecast in needed])
    reaches = []
    for forecast in needed:
        following = [
            (int(lives.group.min()), home.n_years)
            for home in homes
            for one, lives in zip(home.forecasts, home.lives, strict=True)
            if one is forecast
        ]
        reaches.append(_Reach(min(following)[0], max(n_years for _, n_years in following)))
    from_fitted = all(forecast.assumed.jump_off == "fitted" for forecast in needed)
    return _Model(fit, needed, reaches, model_of(fit.model).updates_at_once(fit) and from_fitted)


def _timing_notes(year: int, forecasts: list[SeriesForecast]) -> list[Note]:
    notes = []
    for forecast in forecasts:
        next_year = int(forecast.years[0])
        if year < next_year:
            raise DataError(
                f"{forecast.series.name} has data for {year} already. Value in {next_year} or "
                "later, or fit the years before the valuation."
            )
        if year > next_year:
            notes.append(Note(f"the year that is learned is {next_year}, the first after the data"))
        if forecast.series.deaths is None:
            notes.append(Note("the data are rates alone, so the new year has no sampling noise"))
    return notes


def _outcomes(plan: _Plan, size: int, news: list[News]) -> _Outcomes:
    grids: list[np.ndarray] = []
    problems: list[str] = []
    for model, of_model in zip(plan.models, news, strict=True):
        grids += _refitted_rates(model, of_model, plan.year, size, problems)
    excess = np.where(np.isnan([grid[-1, -1] for grid in grids]).any(axis=0), np.nan, 0)
    for home, positions in zip(plan.households, plan.grids, strict=True):
        rates = [grids[position] for position in positions]
        excess += np.sum(
            call(excess_on_rates, rates, home.lives, home.couples), axis=0, dtype=float
        )
    return _Outcomes(excess[: len(next(iter(news[0].fitted.values())).rates)], problems)


def _refitted_rates(
    model: _Model, news: News, year: int, size: int, problems: list[str]
) -> list[np.ndarray]:
    """For each needed series, as (age, year, path). Why any refit fails is added to `problems`."""
    by_path = [] if model.at_once else refitted(model.fit, news)
    position_of = {fit.key: position for position, fit in enumerate(model.fit)}
    grids = []
    for forecast, (youngest, n_years) in zip(model.forecasts, model.reaches, strict=True):
        drawn = news.fitted[forecast.key]
        grid = np.full((len(forecast.best_estimate.ages), n_years, size), np.nan, np.float32)
        if model.at_once:
            problems += _fill_at_once(grid[youngest:], model.fit, year, forecast, drawn)
        else:
            refits = [new[position_of[forecast.key]] for new in by_path]
            problems += _fill_by_path(grid[youngest:], year, forecast, refits)
        if year == forecast.years[0]:  # The fund lives through the rates that were drawn.
            closure = forecast.best_estimate.replaced_ages
            ages = slice(min(len(drawn.ages), len(grid) if closure is None else closure.first))
            grid[ages, 0, : len(drawn.rates)] = (
                drawn.rates.T[ages] * _scenario_factor(forecast)[ages]
            )
        grids.append(grid)
    return grids


def _scenario_factor(forecast: SeriesForecast) -> np.ndarray:
    """What a scenario multiplies the first forecast year's rates by, as (age, 1)."""
    future, steps = forecast.best_estimate, len(forecast.series.years) + 1
    if future.steering is None:
        return np.ones((len(future.ages), 1))
    return (future.rates(steps) / replace(future, steering=None).rates(steps))[:, -1:]


def _fill_at_once(
    grid: np.ndarray, fit: Fit, year: int, forecast: SeriesForecast, drawn: NextYear
) -> list[str]:
    (series,) = with_next_year(forecast.series, drawn.on_paths(range(1)))
    update = model_of(fit.model).update_at_once
    assert update is not None
    shape, converged = update(forecast.fit, series, drawn.deaths)
    grid[..., : len(shape)] = _central_rates(forecast, series, shape, year, grid.shape)
    grid[..., np.flatnonzero(~converged)] = np.nan
    return ["did not converge"] * np.count_nonzero(~converged)


def _fill_by_path(
    grid: np.ndarray, year: int, forecast: SeriesForecast, refits: list[SeriesFit]
) -> list[str]:
    problems = []
    for path, new in enumerate(refits):
        try:
            if new.shape is None or new.shape.ages != forecast.fit.fitted_shape.ages:
                raise DataError("its ages changed" if new.ok else new.status)
            grid[..., [path]] = _central_rates(forecast, new.series, new.shape, year, grid.shape)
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
