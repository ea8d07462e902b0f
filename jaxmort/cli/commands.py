"""What each command computes, through the public API."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import jaxmort as jm
from jaxmort.cli.loading import load
from jaxmort.cli.options import ForecastOptions, Inputs, ModelOptions, names, numbers, span
from jaxmort.cli.writing import Outcome
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError, by_cause
from jaxmort.data.limits import MAX_HORIZON, MAX_PATHS
from jaxmort.models.catalog import fitter, model_of
from jaxmort.models.result import OK, Fit
from jaxmort.reporting import pages

_KEY = ["population", "sex"]


def _fitters(
    session: Any, inputs: Inputs, models: list[str], given: ModelOptions
) -> dict[str, Callable[..., Fit]]:
    """Each model with the options that it takes. An option that none takes is an error."""
    options = {name: value for name, value in asdict(given).items() if value not in (None, [])}
    populations, years = (
        options.pop("reference_population", None),
        options.pop("reference_years", None),
    )
    functions = {name: fitter(name) for name in models}
    takes = {
        name: set(inspect.signature(function).parameters) for name, function in functions.items()
    }
    if stray := [name for name in options if not any(name in own for own in takes.values())]:
        raise DataError(
            f"--{stray[0].replace('_', '-')} does not apply to {' or '.join(models)}. "
            "Drop it, or change --model."
        )
    if "exclude_years" in options:
        options["exclude_years"] = numbers("exclude_years", given.exclude_years)
    if given.reference == ["paper"]:
        options["reference"] = "paper"
    elif given.reference:
        paths = [Path(path) for path in given.reference]
        own = replace(
            inputs, paths=paths, population=populations, sex=None, years=years or inputs.years
        )
        options["reference"] = load(own, True, session.say)
        session.sources |= options["reference"].sources
    if (populations or years) and not isinstance(options.get("reference"), MortalityData):
        raise DataError("--reference-population and --reference-years need --reference PATH.")
    return {
        name: partial(
            function, **{key: value for key, value in options.items() if key in takes[name]}
        )
        for name, function in functions.items()
    }


def _require_some(summary: pd.DataFrame) -> None:
    if not (summary["status"] == OK).any():
        who = summary["population"] + " " + summary["sex"]
        raise DataError(
            f"Every series failed. {by_cause(zip(who, summary['status'], strict=True))}."
        )


def _fit_tables(fit: Fit, *unwritten: str) -> dict[str, pd.DataFrame]:
    left_out = {"draws", *unwritten, *model_of(fit.model).bulky}
    tables = {name: fit.table(name) for name in fit.table_names if name not in left_out}
    return {
        f"parameters_{name}" if name[:3] == "by_" else name: own
        for name, own in tables.items()
        if len(own)
    }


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
    fit = _fitters(session, inputs, [model], model_options)[model](data, executor=executor)
    if bootstrap:
        fit = jm.bootstrap(fit, bootstrap, seed=seed, executor=executor)
    _require_some(fit.summary)
    future = jm.forecast(fit, horizon, level, seed=seed, executor=executor, **arguments)
    future = future if extend is None else jm.extend_ages(future, extend_to, extend)
    by_ages: dict[tuple[int, ...], list[Any]] = {}
    for part in future:
        bounds = part.fit.series.ages.bounds
        ages = tuple(sorted({bounds[0], *({65} & set(bounds))}))
        by_ages.setdefault(ages, []).extend([part] * (part.status == OK))
    statuses = {part.key: (part.status, part.notes) for part in future}
    simulations, expectancies = [], []
    for ages, parts in by_ages.items():
        if parts:
            own = replace(future, parts=tuple(parts))
            simulations.append(
                jm.simulate(own, age=ages, paths=n_paths, seed=seed, rule=rule, executor=executor)
            )
            central = jm.life_expectancy(own, ages, rule=rule)[[*_KEY, "year", "age", "ex"]]
            expectancies.append(central.merge(simulations[-1].summary))
            for population, sex, status, note in simulations[-1].status.to_numpy(object):
                statuses[population, sex] = status, (*statuses[population, sex][1], note)
    summary = fit.summary.assign(
        status=[str(status) for status, _ in statuses.values()],
        notes=[
            "; ".join(filter(None, (own, *later)))
            for own, (_, later) in zip(fit.summary["notes"], statuses.values(), strict=True)
        ],
    )
    expectancy = pd.concat(expectancies).sort_values([*_KEY, "year", "age"], ignore_index=True)
    tables = {"rates": future.rates, "life_expectancy": expectancy, "indexes": future.by_year}
    page = pages.forecast_page(fit, summary, simulations, session.details)
    return Outcome(summary, _fit_tables(fit, "fitted") | tables, page)


def life_table(
    session: Any,
    data: MortalityData,
    *,
    kind: str,
    age: int | None,
    rule: str | None,
    extend: str | None,
    extend_to: int,
    **_: Any,
) -> Outcome:
    """Life tables of the data, closed by the chosen method."""
    data = data if extend is None else jm.extend_ages(data, extend_to, extend)
    table = jm.life_table(data, rule, kind=kind, age=age, executor=session.executor)
    first = ~table.duplicated([*_KEY, "year"])
    expectancy = table[first | (table["age"] == 65)][
        [*_KEY, "year", "age", "ex", "status", "notes"]
    ]
    last = (
        table[first]
        .dropna(subset="ex")
        .drop_duplicates(_KEY, keep="last")[[*_KEY, "age", "ex", "status"]]
    )
    summary = data.summary.merge(last, "left", _KEY).fillna(
        {"status": "no year has a whole life table"}
    )
    _require_some(summary)
    page = pages.life_table_page(
        data, summary.astype({"age": "Int64"}), expectancy, kind, session.details
    )
    return Outcome(summary, {"life_table": table, "life_expectancy": expectancy}, page)


def backtest(
    session: Any,
    data: MortalityData,
    *,
    inputs: Inputs,
    model: list[str] | None,
    model_options: ModelOptions,
    origins: list[str] | None,
    horizon: int,
    window: list[int] | None,
    level: float,
    forecast_options: ForecastOptions,
) -> Outcome:
    """By default, from three origins five years apart, the first a whole horizon before the end."""
    fitters = _fitters(session, inputs, names(model) or ["lee-carter"], model_options)
    last = max(one.years.starts[-1] for one in data)
    chosen = numbers("origins", ",".join(origins)) if origins else None
    if chosen is None:
        chosen = list(range(last - checks.whole("--horizon", horizon, 1, MAX_HORIZON), last, 5))[:3]
        session.say(
            f"The origins are {', '.join(map(str, chosen))}. Pass --origins to choose others."
        )
    result = jm.backtest(
        data, fitters, chosen, horizon, window or None, level=level,
        forecast_options=forecast_options.arguments(), executor=session.executor,
    )  # fmt: skip
    tables = {"scores": result.scores, "ranking": result.ranking, "stability": result.stability}
    return Outcome(result.summary, tables, pages.backtest_page(result, session.details))


def old_age(session: Any, data: MortalityData, *, inputs: Inputs, **options: Any) -> Outcome:
    """Li and Vaupel's surface."""
    fit = jm.li_vaupel(data, **options, executor=session.executor)
    _require_some(fit.summary)
    lead = (
        f"Cohorts seen from age {options['start_age']} to {options['end_age']}, carried to age "
        f"{options['max_age']} by the method of Li and Vaupel."
    )
    headings = {
        "sigma2": "Frailty variance",
        "plateau_last_cohort": "Last plateau",
        "error_vms": "E(VMS)",
        "error_lc": "E(LC)",
        "error_gompertz": "E(G)",
    }
    page = pages.fit_page(fit, "Old-age mortality", lead, headings, session.details)
    return Outcome(fit.summary, _fit_tables(fit, "fitted") | {"rates": fit.fitted}, page)


def linearity(
    session: Any, data: MortalityData, *, gompertz_ages: str, adjust: str, **_: Any
) -> Outcome:
    """Tuljapurkar and Li's comparison."""
    ages: Any = span("gompertz_ages", gompertz_ages)
    fit = jm.linearity(data, gompertz_ages=ages, adjust=adjust, executor=session.executor)
    lead = "e0 and Lee-Carter's k, each scaled to run from 0 to 1. Gains are in years a year."
    headings = {
        "max_gap": "Largest gap",
        "e0_from_line": "e0 from a line",
        "k_from_line": "k from a line",
        "mean_gain": "Gain in e0",
        "mean_predicted_gain": "Predicted",
    }
    return Outcome(
        fit.summary,
        _fit_tables(fit),
        pages.fit_page(fit, "Linear life expectancy", lead, headings, session.details),
    )


def project(
    session: Any,
    data: MortalityData,
    *,
    e0: list[Path],
    rotation: str,
    method: str,
    extend_to: int,
    inputs: Inputs,
    **options: Any,
) -> Outcome:
    """Close the tables, fit the sexes together if possible, and solve with and without rotation."""
    chosen = (
        None
        if checks.choice("rotation", rotation, ("robust", "gradual", "none")) == "none"
        else rotation
    )
    targets = jm.read_e0(*e0)
    session.sources |= targets.sources
    if wanted := tuple(one for one in data if one.key in targets.series):
        if len(wanted) < len(data):
            session.say(f"{len(data) - len(wanted)} series have no target, and are left out.")
        data = replace(data, series=wanted)
    grids = {one.key: (one.ages, one.years) for one in data}
    paired = all(
        grids.get((name, "female")) == grids.get((name, "male")) == own
        for (name, _), own in grids.items()
    )
    if not paired:
        session.say(
            "Not every population has both sexes on one grid, so each series is fitted alone."
        )
    data = jm.extend_ages(data, extend_to, "coherent-kannisto" if paired else "kannisto")
    fit = jm.lee_carter(data, method, coherent_sexes=paired, executor=session.executor)
    solve = partial(jm.project_to_e0, fit, targets, male_floor=paired, executor=session.executor)
    rotated = solve(chosen, **options)
    _require_some(rotated.summary)
    options["infant_prior"] = None
    plain = solve(None, **options) if chosen else rotated
    tables = {
        "rates": rotated.rates,
        "rates_unrotated": plain.rates,
        "life_expectancy": rotated.by_year,
        "parameters_by_age": rotated.by_age,
    }
    return Outcome(rotated.summary, tables, pages.projection_page(rotated, plain, session.details))
