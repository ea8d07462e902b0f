"""The forecast command, through the public API."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

import jaxmort as jm
from jaxmort.analysis.forecasting import Forecast
from jaxmort.cli.options import ForecastOptions, Inputs, ModelOptions
from jaxmort.cli.steps import fit_tables, fitters_for, require_some
from jaxmort.cli.writing import Outcome
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.limits import MAX_HORIZON, MAX_PATHS
from jaxmort.data.tables import KEY_COLUMNS
from jaxmort.models.result import OK
from jaxmort.reporting import pages


def forecast(
    session: Any,
    data: MortalityData,
    *,
    inputs: Inputs,
    model: str,
    model_options: ModelOptions,
    horizon: int,
    n_paths: int,
    seed: int,
    level: float,
    bootstrap: int,
    forecast_options: ForecastOptions,
    rule: str | None,
    extend: str | None,
    extend_to: int,
) -> Outcome:
    """Fit, forecast, and simulate life expectancy at each series' first age and at 65."""
    checks.whole("--horizon", horizon, 1, MAX_HORIZON)
    checks.whole("--paths", n_paths, 2, MAX_PATHS)
    checks.level(level)
    executor, arguments = session.executor, forecast_options.arguments()
    fit = fitters_for(session, inputs, [model], model_options)[model](data, executor=executor)
    if bootstrap:
        fit = jm.bootstrap(fit, bootstrap, seed=seed, executor=executor)
    require_some(fit.summary)
    future = jm.forecast(fit, horizon, level, seed=seed, executor=executor, **arguments)
    future = future if extend is None else jm.extend_ages(future, extend_to, extend)
    groups = _by_starting_ages(future)

    def analytic() -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
        tables = fit_tables(fit, "fitted") | {"rates": future.rates, "indexes": future.by_year}
        return tables, pd.concat(
            jm.life_expectancy(own, ages, rule=rule) for ages, own in groups.items()
        )

    # These take the core that would otherwise idle while the simulation compiles.
    with ThreadPoolExecutor(1) as aside:
        pending = aside.submit(copy_context().run, analytic)
        simulate = partial(jm.simulate, paths=n_paths, seed=seed, rule=rule, executor=executor)
        simulations = [simulate(own, age=ages) for ages, own in groups.items()]
        tables, central = pending.result()
    simulated = pd.concat(simulation.summary for simulation in simulations)
    expectancy = central.drop(columns=["status", "notes"]).merge(simulated)
    tables["life_expectancy"] = expectancy.sort_values(
        [*KEY_COLUMNS, "year", "age"], ignore_index=True
    )
    summary = _overall(fit.summary, future.summary, *(one.status for one in simulations))
    return Outcome(summary, tables, pages.forecast_page(fit, summary, simulations, session.details))


def _by_starting_ages(future: Forecast) -> dict[tuple[int, ...], Forecast]:
    """The successful forecasts, by the ages at which to give life expectancy: the first, and 65."""
    groups: dict[tuple[int, ...], list[Any]] = {}
    for part in future:
        if part.status == OK:
            bounds = part.fit.series.ages.bounds
            groups.setdefault(tuple(sorted({bounds[0], *({65} & set(bounds))})), []).append(part)
    return {ages: replace(future, parts=tuple(parts)) for ages, parts in groups.items()}


def _overall(first: pd.DataFrame, *later: pd.DataFrame) -> pd.DataFrame:
    """The fit's summary, with each series' last status and the notes of every stage."""
    stages = pd.concat(
        table[[*KEY_COLUMNS, "status", "notes"]] for table in (first, *later)
    ).groupby(KEY_COLUMNS)
    notes = stages["notes"].agg(lambda texts: "; ".join(dict.fromkeys(filter(None, texts))))
    return first.assign(status=stages["status"].last().to_numpy(), notes=notes.to_numpy())
