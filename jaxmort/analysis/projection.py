"""Age-specific rates that meet given life expectancies (Li and Gerland 2011)."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.model_tables import family_rates
from jaxmort.analysis.projection_steps import Choices, Course, median, project, start_course
from jaxmort.data import checks
from jaxmort.data.axes import year_axis
from jaxmort.data.dataset import MortalityData, pick
from jaxmort.data.errors import DataError
from jaxmort.data.labels import Span
from jaxmort.data.series import Series
from jaxmort.data.tables import Printable, by_year_and_age, one_row_each, tidy
from jaxmort.data.targets import as_targets
from jaxmort.engine.tasks import chunks, cores, run_tasks
from jaxmort.models.fitting import Refusal, report
from jaxmort.models.result import OK, Fit, check_fit

# The paper's own input for an e0 of 100, and a third of the lowest rate that it had seen.
LOWEST_PLAUSIBLE_INFANT_RATE = 0.0003
FLAGS = ("infant_too_low", "infant_below_teens", "lowest_at_1_to_4", "infant_rises")
_UNIT_TARGETS = 40_000


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Printable):
    """Rates solved for target e0. With many trajectories, `rate` is the median over them."""

    fit: Fit
    parts: tuple[Course, ...]
    rotation: str | None
    level: float

    def __iter__(self) -> Iterator[Course]:
        return iter(self.parts)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per series: status, the last year's e0 and m0, and its implausible features."""
        table = one_row_each((part.key, _summary_row(part)) for part in self)
        if "m0" in table:
            # The paper's last feature: a country that started worse, ends worse, yet has lower m0.
            start, e0, m0, sex = (
                table[name].to_numpy()[:, None] for name in ("m0_jump_off", "e0", "m0", "sex")
            )
            crossed = (start > start.T) & (e0 < e0.T) & (m0 < m0.T) & (sex == sex.T)
            table.insert(len(table.columns) - 1, "infant_crossovers", crossed.sum(axis=1))
        return table

    @cached_property
    def rates(self) -> pd.DataFrame:
        """year, age, rate, lower, upper"""
        return tidy(
            (
                (
                    p.key,
                    by_year_and_age(
                        p.years, p.ages.lower, rate=p.rates[1], lower=p.rates[0], upper=p.rates[2]
                    ),
                )
                for p in self._good
            ),
            ("year", "age", "rate", "lower", "upper"),
        )

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """year, k (0 at the jump-off), target, e0, and the largest error over trajectories"""
        return tidy(
            ((part.key, part.by_year) for part in self._good),
            ("year", "k", "target", "e0", "error"),
        )

    @cached_property
    def by_age(self) -> pd.DataFrame:
        """age, jump_off, b, and B: the rotated b, or the one that a gradual rotation ends at"""
        return tidy(
            (
                (p.key, {"age": p.ages.lower, "jump_off": p.base, "b": p.b, "B": p.rotated})
                for p in self._good
            ),
            ("age", "jump_off", "b", "B"),
        )

    @cached_property
    def data(self) -> MortalityData:
        """The median rates as data, for life tables or for saving."""
        if not self._good:
            raise DataError(f"Every series failed; the first: {self.parts[0].status}.")
        return MortalityData(tuple(map(_as_series, self._good)))

    def select(
        self, population: str | Iterable[str] | None = None, sex: str | Iterable[str] | None = None
    ) -> "Projection":
        """The projections of the named series."""
        return replace(
            self,
            fit=self.fit.select(population, sex),
            parts=tuple(pick(self.parts, population, sex)),
        )

    @property
    def _good(self) -> list[Course]:
        return [part for part in self if part.status == OK]

    def _title(self) -> str:
        count = f"{len(self._good)} of {len(self.parts)} series ok"
        return f"Projection with {self.rotation or 'no'} rotation: {count}"

    def _preview(self) -> pd.DataFrame:
        return self.summary.iloc[:, :9]


def project_to_e0(
    fit: Fit,
    targets: Any,
    rotation: str | None = "robust",
    jump_off: str = "observed",
    *,
    infant_prior: float | Mapping[Any, float] | None = None,
    male_floor: bool | None = None,
    level: float = 0.95,
    executor: Any = None,
) -> Projection:
    """Solve k in each year after the fit so that e0 meets `targets`, from `read_e0` or a table.

    The "robust" rotation ends at `infant_prior`: a number, or a dict by population or by
    (population, sex); by default CD-West's m(0) at the last target. "gradual" is the UN's present
    rotation. `male_floor` keeps male rates from age 100 at or above female ones; by default it
    does so for the gradual rotation and for coherent sexes.
    """
    fit, given, level = check_fit(fit), as_targets(targets).series, checks.level(level)
    if male_floor is None:
        male_floor = rotation == "gradual" or bool(fit.options.get("coherent_sexes"))
    choices = Choices(
        checks.choice("rotation", rotation, ("robust", "gradual", None)),
        checks.choice("jump_off", jump_off, ("observed", "fitted", "mean")),
        bool(male_floor),
        (0.5 - level / 2, 0.5, 0.5 + level / 2),
    )
    if infant_prior is not None and rotation != "robust":
        raise DataError('infant_prior applies to rotation="robust" alone.')
    courses = {}
    for part in fit:
        try:
            own = start_course(part, given.get(part.key), choices) if part.status == OK else None
            courses[part.key] = own or Course(part, str(part.status))
        except DataError as error:
            courses[part.key] = Course(part, Refusal(error))
    ready = [course for course in courses.values() if course.status == OK]
    if rotation == "robust":
        ready = _with_priors(ready, infant_prior)
    populations = [list(own) for _, own in groupby(ready, lambda course: course.key[0])]
    largest = max((sum(course.e0.size for course in own) for own in populations), default=1)
    size = max(1, min(_UNIT_TARGETS // largest, -(-len(populations) // cores())))
    units = [[course for own in group for course in own] for group in chunks(populations, size)]
    for done in run_tasks(partial(project, choices), units, executor, "Projecting"):
        courses |= {course.key: course for course in done}
    # A target out of reach is a finding about that series, even when it is the only one.
    report(
        (c.fit.series.name, str(c.status) if "reached" in c.status else c.status, c.notes)
        for c in courses.values()
    )
    return Projection(fit, tuple(courses.values()), rotation, level)


def _with_priors(courses: list[Course], given: Any) -> list[Course]:
    if not courses:
        return []
    if isinstance(given, Mapping):
        known = {name for course in courses for name in (course.key, course.key[0])}
        if not known & set(given):
            raise DataError("infant_prior names none of these populations.")
    ends = [float(median(course.e0[:, -1])) for course in courses]
    female, male = (
        family_rates("CD-West", sex, np.clip(ends, 20, 100))[0] for sex in ("female", "male")
    )
    usual = {"female": female, "male": male, "total": (female + male) / 2}
    updated = []
    for at, course in enumerate(courses):
        prior = (
            given.get(course.key, given.get(course.key[0])) if isinstance(given, Mapping) else given
        )
        prior = usual[course.key[1]][at] if prior is None else prior
        hint = " It is a rate per person: 0.3 per 1,000 is 0.0003."
        updated.append(replace(course, prior=checks.number("infant_prior", prior, 0, 1, hint)))
    return updated


def _summary_row(part: Course) -> dict[str, Any]:
    row: dict[str, Any] = {"status": part.status}
    if part.status == OK:
        last, lower = part.rates[1][:, -1], part.ages.lower
        teens = last[(lower >= 15) & (lower < 20)]
        features = (
            last[0] < LOWEST_PLAUSIBLE_INFANT_RATE,
            len(teens) and last[0] < teens.mean(),
            1 <= lower[last.argmin()] < 5,
            last[0] > part.base[0],
        )
        row |= {
            "first_year": int(part.years[0]),
            "last_year": int(part.years[-1]),
            "e0": float(part.by_year["e0"][-1]),
            "m0": float(last[0]),
            "m0_jump_off": float(part.base[0]),
            **({} if part.prior is None else {"m0_prior": part.prior}),
            "trajectories": len(part.e0),
            "max_error": float(part.by_year["error"].max()),
            **dict(zip(FLAGS, map(bool, features), strict=True)),
        }
    return row | {"notes": "; ".join(part.notes)}


def _as_series(part: Course) -> Series:
    years, columns = year_axis(tuple(Span(int(year)) for year in part.years))
    rates = np.full((len(part.ages), len(years)), np.nan)
    rates[:, columns] = part.rates[1]
    return Series(*part.key, part.ages, years, given_rate=rates)
