"""jaxmort project: rates that meet given life expectancies."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import jaxmort as jm
from jaxmort.cli.outcome import Outcome
from jaxmort.cli.session import Session
from jaxmort.core.status import require_some
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.reporting.pages import command_pages
from jaxmort.reporting.statuses import named_statuses


def compute(
    session: Session,
    data: MortalityData,
    *,
    e0: list[Path],
    rotation: str,
    jump_off: str,
    infant_prior: float | None,
    method: str,
    extend_to: int,
    level: float,
) -> Outcome:
    """Close the tables, fit the sexes together if possible, and solve with and without rotation."""
    checks.choice("rotation", rotation, ("robust", "gradual", "none"))
    targets = jm.read_e0(*e0)
    session.sources |= targets.sources
    with_targets = tuple(series for series in data if series.key in targets.series)
    if 0 < len(with_targets) < len(data):
        session.say(f"{len(data) - len(with_targets)} series have no target, and are left out.")
        data = replace(data, series=with_targets)
    paired = _sexes_share_grids(data)
    if not paired:
        session.say(
            "Not every population has both sexes on one grid, so each series is fitted alone."
        )
    data = jm.extend_ages(data, extend_to, "coherent-kannisto" if paired else "kannisto")
    fit = jm.lee_carter(data, method, coherent_sexes=paired, executor=session.executor)

    solve = partial(
        jm.project_to_e0,
        fit,
        targets,
        jump_off=jump_off,
        male_floor=paired,
        level=level,
        executor=session.executor,
    )
    projection = solve(rotation=None if rotation == "none" else rotation, infant_prior=infant_prior)
    require_some(named_statuses(projection.summary))
    unrotated = projection if rotation == "none" else solve(rotation=None)
    tables = {
        "rates": projection.rates,
        "rates_unrotated": unrotated.rates,
        "life_expectancy": projection.by_year,
        "parameters_by_age": projection.by_age,
    }
    page = command_pages.projection_page(projection, unrotated, session.details)
    return Outcome(projection.summary, tables, page)


def _sexes_share_grids(data: MortalityData) -> bool:
    """Whether every population has females and males, and all its series one set of cells."""
    grids = {series.key: (series.ages, series.years) for series in data}
    return all(
        grids.get((series.population, sex)) == grids[series.key]
        for series in data
        for sex in ("female", "male")
    )
