"""Rates that meet given life expectancies."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jaxmort as jm
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.status import require_some
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.projection.single_tables import USUAL_FAMILY
from jaxmort.reading.files import FilePath
from jaxmort.reading.targets import Targets
from jaxmort.reporting.pages import command_pages
from jaxmort.reporting.statuses import named_statuses
from jaxmort.runs.context import Context, paths_in
from jaxmort.runs.outcome import Outcome

_LEAST_YEARS = 3


def compute(
    context: Context,
    data: MortalityData,
    *,
    e0: FilePath | Sequence[FilePath] | Targets,
    rotation: str,
    jump_off: str,
    infant_prior: float | None,
    method: str,
    extend_to: int,
    level: float,
    family: str | None,
) -> Outcome:
    """Close the tables, fit the sexes together if possible, and solve with and without rotation."""
    checks.choice("rotation", rotation, ("robust", "gradual", "none"))
    targets = e0 if isinstance(e0, Targets) else jm.read_e0(*paths_in(e0))
    context.has_read(targets.sources, targets.notes)
    with_targets = tuple(series for series in data if series.key in targets.series)
    if 0 < len(with_targets) < len(data):
        context.say(f"{len(data) - len(with_targets)} series have no target, and are left out.")
        data = replace(data, series=with_targets)
    paired = _sexes_share_grids(data)
    if not paired:
        context.say(
            "Not every population has both sexes on one grid, so each series is fitted alone."
        )
    data = jm.extend_ages(data, extend_to, "coherent-kannisto" if paired else "kannisto")
    start: Fit | MortalityData = data
    if family is None and max(len(series.years) for series in data) >= _LEAST_YEARS:
        start = jm.lee_carter(data, method, coherent_sexes=paired, executor=context.executor)
    elif family is None:
        context.say(
            f"The years are too few for a trend, so rates fall as those of {USUAL_FAMILY} do."
        )

    solve = partial(
        jm.project_to_e0,
        start,
        targets,
        family=family,
        jump_off=jump_off,
        male_floor=paired,
        level=level,
        executor=context.executor,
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
    page = command_pages.projection_page(projection, unrotated, context.details)
    return Outcome(projection.summary, tables, page)


def _sexes_share_grids(data: MortalityData) -> bool:
    """Whether every population has females and males, and all its series one set of cells."""
    grids = {series.key: (series.ages, series.years) for series in data}
    return all(
        grids.get((series.population, sex)) == grids[series.key]
        for series in data
        for sex in ("female", "male")
    )
