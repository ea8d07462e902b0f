"""Age-specific rates that meet given life expectancies (Li and Gerland 2011)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd

from jaxmort.core.levels import shares_of
from jaxmort.core.results.fit_result import Fit, check_fit
from jaxmort.core.status import Failure, SeriesReport, report
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.rounding import divide_up
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.tasks import Executor, chunks, cores, run_tasks
from jaxmort.projection.model_tables import family_rates
from jaxmort.projection.projection_result import Projection, SeriesProjection
from jaxmort.projection.rotation_steps import Projected, project
from jaxmort.projection.starts_and_targets import Choices, Course, median, start_course
from jaxmort.reading.targets import Targets, as_targets

InfantPrior = float | Mapping[str | Key, float] | None
_UNIT_TARGETS = 40_000


def project_to_e0(
    fit: Fit,
    targets: Targets | pd.DataFrame,
    rotation: str | None = "robust",
    jump_off: str = "observed",
    *,
    infant_prior: InfantPrior = None,
    male_floor: bool | None = None,
    level: float = 0.95,
    executor: Executor | None = None,
) -> Projection:
    """Solve k in each year after a fit, so that life expectancy meets given targets.

    Args:
        fit: A Lee-Carter fit from age 0.
        targets: What `read_e0` gives, or a table of population, sex, year and e0.
        rotation: How the age pattern of decline turns: "robust" (Li and Gerland 2011), "gradual"
            (the UN's present one) or "none".
        jump_off: The rates to start from: "observed", "fitted" or "mean".
        infant_prior: The m(0) at which the robust rotation ends: a number, or a dict by population
            or by (population, sex). Default: CD-West's at the last target.
        male_floor: Whether to keep male rates from age 100 at or above female ones. Default: only
            for the gradual rotation and for coherent sexes.
        level: The coverage of the bands over trajectories.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Projection`, with `rates` and `by_year`.

    Examples:
        >>> import pandas as pd
        >>> row = {"population": "Denmark", "sex": "female", "year": 2050, "e0": 87}
        >>> fit = jm.lee_carter(jm.example().select(sex="female"))
        >>> jm.project_to_e0(fit, pd.DataFrame([row])).by_year.e0.round(3).tolist()
        [87.0]
    """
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
    courses = []
    for part in fit:
        try:
            start = part.failure or start_course(part, target_of.get(part.key), choices)
        except DataError as error:
            start = Failure.bad_input(error)
        if isinstance(start, Failure):
            results[part.key] = start
        else:
            courses.append(start)
    if rotation == "robust" and courses:
        courses = _with_priors(courses, infant_prior)
    for done in run_tasks(partial(project, choices), _units(courses), executor, "Projecting"):
        results |= done
    notes_of, parts = {course.key: course.notes for course in courses}, []
    for part in fit:
        result, notes = results[part.key], notes_of.get(part.key, ())
        if isinstance(result, Failure):
            parts.append(SeriesProjection(part, None, result, notes))
        else:
            parts.append(SeriesProjection(part, result, None, notes))
    report(SeriesReport(part.fit.series.name, part.failure, part.notes) for part in parts)
    return Projection(fit, tuple(parts), rotation, level)


def _units(courses: list[Course]) -> list[list[Course]]:
    """Whole populations, in units that keep every core busy and their targets few."""
    populations = [list(sexes) for _, sexes in groupby(courses, lambda course: course.population)]
    largest = max((sum(course.e0.size for course in sexes) for sexes in populations), default=1)
    size = max(1, min(_UNIT_TARGETS // largest, divide_up(len(populations), cores())))
    return [[course for sexes in unit for course in sexes] for unit in chunks(populations, size)]


def _with_priors(courses: list[Course], given: InfantPrior) -> list[Course]:
    if isinstance(given, Mapping):
        known = {name for course in courses for name in (course.key, course.population)}
        if not known & set(given):
            raise DataError("infant_prior names none of these populations.")
    last_targets = np.clip([float(median(course.e0[:, -1])) for course in courses], 20, 100)
    female, male = (family_rates("CD-West", sex, last_targets)[0] for sex in ("female", "male"))
    usual = {"female": female, "male": male, "total": (female + male) / 2}
    hint = " It is a rate per person: 0.3 per 1,000 is 0.0003."
    updated = []
    for position, course in enumerate(courses):
        if isinstance(given, Mapping):
            prior = given.get(course.key, given.get(course.population))
        else:
            prior = given
        prior = usual[course.sex][position] if prior is None else prior
        checked = checks.number("infant_prior", prior, 0, 1, hint)
        updated.append(replace(course, infant_prior=checked))
    return updated
