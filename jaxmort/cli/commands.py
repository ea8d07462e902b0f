"""What each command computes, through the public API."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jaxmort as jm
from jaxmort.cli.forecast_command import forecast as forecast
from jaxmort.cli.options import ForecastOptions, Inputs, ModelOptions, names, numbers, span
from jaxmort.cli.steps import fit_tables, fitters_for, require_some
from jaxmort.cli.writing import Outcome
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.limits import MAX_HORIZON
from jaxmort.data.tables import KEY_COLUMNS
from jaxmort.reporting import pages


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
    first = ~table.duplicated([*KEY_COLUMNS, "year"])
    expectancy = table[first | (table["age"] == 65)][
        [*KEY_COLUMNS, "year", "age", "ex", "status", "notes"]
    ]
    last = (
        table[first]
        .dropna(subset="ex")
        .drop_duplicates(KEY_COLUMNS, keep="last")[[*KEY_COLUMNS, "age", "ex", "status"]]
    )
    summary = data.summary.merge(last, "left", KEY_COLUMNS).fillna(
        {"status": "no year has a whole life table"}
    )
    require_some(summary)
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
    fitters = fitters_for(session, inputs, names(model) or ["lee-carter"], model_options)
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
    require_some(fit.summary)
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
    return Outcome(fit.summary, fit_tables(fit, "fitted") | {"rates": fit.fitted}, page)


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
        fit_tables(fit),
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
    require_some(rotated.summary)
    options["infant_prior"] = None
    plain = solve(None, **options) if chosen else rotated
    tables = {
        "rates": rotated.rates,
        "rates_unrotated": plain.rates,
        "life_expectancy": rotated.by_year,
        "parameters_by_age": rotated.by_age,
    }
    return Outcome(rotated.summary, tables, pages.projection_page(rotated, plain, session.details))
