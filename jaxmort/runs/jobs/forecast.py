"""Fit a model, forecast rates and simulate life expectancy."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace

import pandas as pd

import jaxmort as jm
from jaxmort.core.status import doubts_known, require_some
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_HORIZON, MAX_PATHS, MAX_REPLICATES
from jaxmort.data.tidy_tables import KEY_COLUMNS
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.reporting.pages import command_pages
from jaxmort.reporting.statuses import named_statuses
from jaxmort.runs.context import Arguments, Context
from jaxmort.runs.fitters import assumptions, fitters_for
from jaxmort.runs.outcome import Outcome, fit_tables, join_distinct


def compute(
    context: Context,
    data: MortalityData,
    *,
    model: str,
    horizon: int,
    paths: int,
    seed: int,
    level: float,
    bootstrap: int,
    rule: str | None,
    extend: str | None,
    extend_to: int,
    write_scale: bool,
) -> Outcome:
    """Fit, forecast, and simulate life expectancy at each series' first age and at 65."""
    checks.whole("horizon", horizon, 1, MAX_HORIZON)
    checks.whole("paths", paths, 2, MAX_PATHS)
    checks.level(level)
    executor = context.executor
    checks.flag("write_scale", write_scale)
    replicates = checks.whole("bootstrap", bootstrap, 0, MAX_REPLICATES)
    fit_model = fitters_for(context, data, [model], context.options)[str(model)]
    fit = fit_model(data, executor=executor)
    if replicates:
        fit = jm.bootstrap(fit, replicates, seed=seed, executor=executor)
    require_some(named_statuses(fit.summary))
    future = jm.forecast(
        fit, horizon, level, seed=seed, executor=executor, **assumptions(context.options)
    )
    if extend is not None:
        future = jm.extend_ages(future, extend_to, extend)
    require_some(named_statuses(future.summary))
    groups = _by_starting_ages(future)

    def unsimulated_tables() -> dict[str, pd.DataFrame]:
        return {
            **fit_tables(fit, without=["fitted"]),
            "rates": future.rates,
            **_projected_q(context, future, write_scale),
            **_excess_tables(future, context.options),
            "indexes": future.by_year,
            "life_expectancy": pd.concat(
                jm.life_expectancy(group, ages, rule=rule) for ages, group in groups.items()
            ),
        }

    # These tables take the core that would otherwise idle while the simulation compiles.
    # The forecast has just said which series are not plausible.
    with ThreadPoolExecutor(1) as background, doubts_known():
        pending_tables = background.submit(copy_context().run, unsimulated_tables)
        simulations = [
            jm.simulate(group, age=ages, paths=paths, seed=seed, rule=rule, executor=executor)
            for ages, group in groups.items()
        ]
        tables = pending_tables.result()

    central = tables["life_expectancy"].drop(columns=["status", "notes"])
    simulated = pd.concat(simulation.summary for simulation in simulations)
    tables["life_expectancy"] = _merged(central, simulated)
    later_stages = [future.summary, *(simulation.status for simulation in simulations)]
    summary = _overall_summary(fit.summary, later_stages)
    page = command_pages.forecast_page(future, summary, simulations, context.details)
    return Outcome(summary, tables, page)


def _projected_q(context: Context, future: Forecast, with_scale: bool) -> dict[str, pd.DataFrame]:
    """Data that stop too young to be closed have a forecast all the same."""
    try:
        basis = jm.basis(future)
    except DataError as error:
        context.say(f"No table of q is written. {error}")
        return {}
    return {"q": basis.frame} | ({"scale": jm.improvement_scale(basis).frame} if with_scale else {})


def _excess_tables(future: Forecast, options: Arguments) -> dict[str, pd.DataFrame]:
    if "excess_decay" not in options:
        return {}
    return {"excess": future.excess, "excess_deaths": future.excess_deaths}


def _merged(central: pd.DataFrame, simulated: pd.DataFrame) -> pd.DataFrame:
    table = central.merge(simulated).sort_values([*KEY_COLUMNS, "year", "age"], ignore_index=True)
    table["plausible"] = table.pop("plausible")
    return table


def _by_starting_ages(future: Forecast) -> dict[tuple[int, ...], Forecast]:
    """The successful forecasts, by the ages at which to give life expectancy: the first, and 65."""
    groups: dict[tuple[int, ...], list[SeriesForecast]] = {}
    for forecast in future:
        if forecast.ok:
            first_age, *older_ages = forecast.series.ages.bounds
            ages = (first_age, 65) if 65 in older_ages else (first_age,)
            groups.setdefault(ages, []).append(forecast)
    return {ages: replace(future, parts=tuple(group)) for ages, group in groups.items()}


def _overall_summary(fit_summary: pd.DataFrame, later_stages: list[pd.DataFrame]) -> pd.DataFrame:
    """The fit's summary, with each series' last status and the notes of every stage."""
    stages = pd.concat(
        stage[[*KEY_COLUMNS, "status", "notes"]] for stage in (fit_summary, *later_stages)
    )
    by_series = stages.groupby(KEY_COLUMNS)
    plausible = pd.concat(later_stages).groupby(KEY_COLUMNS)["plausible"].all()
    return fit_summary.assign(
        status=by_series["status"].last().to_numpy(),
        notes=by_series["notes"].agg(join_distinct).to_numpy(),
        plausible=plausible.to_numpy(),
    )
