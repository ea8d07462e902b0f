"""Age-specific rates that meet given life expectancies (Li and Gerland 2011)."""

from collections.abc import Mapping
from functools import partial
from itertools import groupby

import pandas as pd

from jaxmort.core.levels import shares_of
from jaxmort.core.results.fit_result import Fit, check_fit
from jaxmort.core.status import Failure, SeriesReport, report
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.rounding import divide_up
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.tasks import Executor, chunks, cores, run_tasks
from jaxmort.projection.infant_priors import InfantPrior, crossings, with_priors
from jaxmort.projection.projection_result import Projection, SeriesProjection
from jaxmort.projection.rotation_steps import Projected, project
from jaxmort.projection.single_tables import with_family_pattern
from jaxmort.projection.starts_and_targets import Choices, ProjectionJob, projection_job
from jaxmort.reading.targets import Targets, as_targets

_UNIT_TARGETS = 40_000


def project_to_e0(
    fit: Fit | MortalityData,
    targets: Targets | pd.DataFrame,
    rotation: str | None = "robust",
    jump_off: str = "observed",
    *,
    infant_prior: InfantPrior = None,
    male_floor: bool | None = None,
    level: float = 0.95,
    executor: Executor | None = None,
    family: str | Mapping[str, str] | None = None,
) -> Projection:
    """Solve k in each year after a fit, so that life expectancy meets given targets.

    Args:
        fit: A Lee-Carter fit from age 0. Or data, of which only the last life table is used.
        targets: What `read_e0` gives, or a table of population, sex, year and e0.
        rotation: How the age pattern of decline turns: "robust" (Li and Gerland 2011), "gradual"
            (the UN's present one), or None for no rotation.
        jump_off: The rates to start from: "observed", "fitted" or "mean".
        infant_prior: The m(0) at which the robust rotation ends: a number, or a dict by population
            or by (population, sex). Default: CD-West's at the last target, for both sexes together.
        male_floor: Whether to keep male rates from age 100 at or above female ones. Default: only
            for the gradual rotation and for coherent sexes.
        level: The coverage of the bands over trajectories.
        executor: Where to run the batch, such as a Dask client. Default: this machine.
        family: For data, the model life tables that give the pattern of decline: one family, or a
            dict by population. Default: "CD-West".

    Returns:
        A `Projection`, with `rates` and `by_year`.

    Examples:
        >>> import pandas as pd
        >>> row = {"population": "Denmark", "sex": "female", "year": 2050, "e0": 87}
        >>> fit = jm.lee_carter(jm.example().select(sex="female"))
        >>> jm.project_to_e0(fit, pd.DataFrame([row])).by_year.e0.round(3).tolist()
        [87.0]
    """
    if isinstance(fit, MortalityData):
        fit = with_family_pattern(fit, family)
    elif family is not None:
        raise DataError("A fit has its own pattern of decline. Drop family, or pass the data.")
    fit, target_of, level = check_fit(fit), as_targets(targets).series, checks.level(level)
    rotation = checks.choice("rotation", rotation, ("robust", "gradual", None))
    if male_floor is None:
        male_floor = rotation == "gradual" or bool(fit.options.get("coherent_sexes"))
    choices = Choices(
        rotation=rotation,
        jump_off=checks.choice("jump_off", jump_off, ("observed", "fitted", "mean")),
        male_floor=checks.flag("male_floor", male_floor),
        shares=shares_of(level),
    )
    if infant_prior is not None and rotation != "robust":
        raise DataError('infant_prior applies to rotation="robust" alone.')
    results: dict[Key, Projected | Failure] = {}
    jobs = []
    for fitted in fit:
        try:
            start = fitted.failure or projection_job(fitted, target_of.get(fitted.key), choices)
        except DataError as error:
            start = Failure.bad_input(error)
        if isinstance(start, Failure):
            results[fitted.key] = start
        else:
            jobs.append(start)
    if rotation == "robust" and jobs:
        jobs = with_priors(jobs, infant_prior)
    for done in run_tasks(partial(project, choices), _units(jobs), executor, "Projecting"):
        results |= done
    notes_of, projections = {job.key: job.notes for job in jobs}, []
    crossed = crossings(results)
    for fitted in fit:
        result, notes = results[fitted.key], notes_of.get(fitted.key, ())
        if isinstance(result, Failure):
            projections.append(SeriesProjection(fitted, None, result, notes))
        else:
            is_crossed = fitted.key in crossed
            notes = (crossed[fitted.key], *notes) if is_crossed else notes
            projections.append(SeriesProjection(fitted, result, None, notes, is_crossed))
    report(
        SeriesReport(projection.fit.series.name, projection.failure, projection.notes)
        for projection in projections
    )
    return Projection(fit, tuple(projections), rotation, level)


def _units(jobs: list[ProjectionJob]) -> list[list[ProjectionJob]]:
    """Whole populations, in units that keep every core busy and their targets few."""
    populations = [list(sexes) for _, sexes in groupby(jobs, lambda job: job.population)]
    largest = max((sum(job.e0.size for job in sexes) for sexes in populations), default=1)
    size = max(1, min(_UNIT_TARGETS // largest, divide_up(len(populations), cores())))
    return [[job for sexes in unit for job in sexes] for unit in chunks(populations, size)]
