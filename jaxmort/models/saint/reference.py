"""Which trend serves each sex: that of a pooled reference population, or the published one."""

from collections.abc import Sequence

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.backtest_years import KNOWN_YEARS
from jaxmort.core.fitting.model import Job
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import SEXES, Series, members_for_sex, sum_series
from jaxmort.engine.tasks import Executor
from jaxmort.models.saint import paper
from jaxmort.models.saint.options import SaintOptions
from jaxmort.models.saint.trend import TRENDS, given_trend


def adult_part(series: Series, min_age: int) -> Series:
    """Single ages from `min_age`, without an open last group, which is no single age."""
    if not series.ages.is_single or set(series.years.widths) != {1}:
        raise DataError("SAINT needs single ages and single years")
    oldest = series.ages.last_closed
    adult = series.between(ages=(min_age, oldest)) if oldest > min_age else None
    if adult is None:
        raise DataError(f"there are no ages above {min_age}; lower min_age")
    notes = []
    if series.ages.bounds[0] < min_age:
        notes.append(caution(f"ages under {min_age} were left out (see min_age)"))
    if series.ages.is_open:
        notes.append(Note(f"the open group {series.ages.label(-1)} was left out"))
    return each_series.usable(adult.noted(*notes), counts=True, least_years=1)


def pool(members: Sequence[Series], sex: str) -> Series:
    """The sum over members, each of which counts in the ages and years that it has."""
    youngest = min(series.ages.bounds[0] for series in members)
    oldest = max(series.ages.bounds[-1] for series in members)
    ages = Ages(tuple(range(youngest, oldest + 1)), oldest + 1)
    return sum_series([_widened(series, ages) for series in members], "reference", sex)


def _widened(series: Series, ages: Ages) -> Series:
    if series.ages == ages:
        return series
    below, above = series.ages.bounds[0] - ages.bounds[0], ages.bounds[-1] - series.ages.bounds[-1]
    return series.map_grids(lambda grid: np.pad(grid, ((below, above), (0, 0))), ages=ages)


def estimated_trends(
    members: list[Series], sexes: set[str], options: SaintOptions, executor: Executor | None
) -> dict[str, SeriesFit]:
    """The trend for each sex. That of the total serves a sex that the reference lacks."""
    by_sex = {sex: pooled for sex in SEXES if (pooled := members_for_sex(sex, members))}
    source_of = {sex: sex if sex in by_sex else "total" for sex in sexes}
    needed = sorted(set(source_of.values()) & set(by_sex))
    jobs = [Job(pool(by_sex[sex], sex)) for sex in needed]
    trends = dict(zip(needed, TRENDS.run(jobs, options, executor), strict=True))
    return {
        sex: trends.get(source)
        or each_series.failed(members[0], f"the reference has no {sex} series")
        for sex, source in source_of.items()
    }


def published_trends(batch: list[Series], options: SaintOptions) -> dict[str, SeriesFit]:
    """The paper's Table 1, for each sex in the batch."""
    if options.cohort_knots is not None:
        raise DataError('The published trend has no cohort term: drop cohort_knots or "paper".')
    known_years = KNOWN_YEARS.get()
    if known_years is not None and max(known_years) < paper.LAST_YEAR:
        raise DataError(
            f"the published trend used data up to {paper.LAST_YEAR}, later than this backtest "
            "origin; give a reference population"
        )
    trends = {}
    for series in batch:
        if series.sex in paper.THETA:
            trends[series.sex] = given_trend(series, np.array(paper.THETA[series.sex]))
        else:
            why = "the paper has trends for females and males only"
            trends[series.sex] = each_series.failed(series, why)
    return trends
