"""Project the sexes of some populations to their target life expectancies."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.levels import Shares
from jaxmort.core.life_table_columns import groups_of
from jaxmort.core.status import Failure
from jaxmort.data.tidy_tables import Key
from jaxmort.kernels.lives.rotation import gradual_weight, robust_rotation, ultimate_pattern
from jaxmort.projection.starts_and_targets import Choices, Course, median
from jaxmort.projection.target_solving import Problem, Solution, solve

MALE_FLOOR_AGE = 100
_OTHER_SEX = {"female": "male", "male": "female"}


class Projected(NamedTuple):
    """A course that met its targets. Rates are (age, year), as quantiles over trajectories."""

    course: Course
    rotated_b: np.ndarray
    lower: np.ndarray
    median: np.ndarray
    upper: np.ndarray
    by_year: dict[str, np.ndarray]


class _Rotated(NamedTuple):
    """The rotated b and, under the robust rotation, the rates at the last median target."""

    b: np.ndarray
    last_rates: np.ndarray | None = None


class _Floor(NamedTuple):
    """Female rates at the oldest ages: at every target, and at the last median one."""

    rates: np.ndarray | None = None
    last_rates: np.ndarray | None = None


def project(choices: Choices, courses: Sequence[Course]) -> dict[Key, Projected | Failure]:
    """Females first, since their oldest rates may hold up the males'."""
    partners = _partners(courses)
    results: dict[Key, Projected | Failure] = {}
    floors = {course.key: _Floor() for course in courses}
    for males in (False, True):
        stage = [course for course in courses if (course.sex == "male") == males]
        active: dict[Course, _Rotated] = {}
        for course, rotated in zip(stage, _rotate(stage, floors, choices), strict=True):
            if isinstance(rotated, Failure):
                results[course.key] = rotated
            else:
                active[course] = rotated
        problems = [
            _problem(course, rotated, partners.get(course.key), floors[course.key], choices)
            for course, rotated in active.items()
        ]
        for (course, rotated), solution in zip(active.items(), solve(problems), strict=True):
            results[course.key] = result = _finished(course, rotated, solution, choices.shares)
            holds_up_males = choices.male_floor and not males and course.key in partners
            if holds_up_males and isinstance(result, Projected):
                floors[partners[course.key].key] = _floor(course, rotated, solution)
    return results


def _partners(courses: Sequence[Course]) -> dict[Key, Course]:
    """Each course's other sex, if that has the same ages, years and trajectories."""
    by_key, partners = {course.key: course for course in courses}, {}
    for course in courses:
        other = by_key.get((course.population, _OTHER_SEX.get(course.sex, "")))
        if (
            other is not None
            and (other.ages, other.e0.shape) == (course.ages, course.e0.shape)
            and np.array_equal(other.years, course.years)
        ):
            partners[course.key] = other
    return partners


def _floor(course: Course, rotated: _Rotated, solution: Solution) -> _Floor:
    old = course.ages.lower >= MALE_FLOOR_AGE
    if not old.any():
        return _Floor()
    last_rates = None if rotated.last_rates is None else rotated.last_rates[old]
    return _Floor(solution.rates[old], last_rates)


def _rotate(
    stage: list[Course], floors: Mapping[Key, _Floor], choices: Choices
) -> Sequence[_Rotated | Failure]:
    if choices.rotation is None:
        return [_Rotated(course.b) for course in stage]
    if choices.rotation == "gradual":
        return [_Rotated(ultimate_pattern(course.b, course.ages.lower)) for course in stage]
    # The prior fixes B(0) k, and with it the young ages' part of the decline: one root is left.
    problems, splits = [], []
    for course in stage:
        assert course.infant_prior is not None
        infant_decline = np.log(course.infant_prior / course.jump_off[0])
        rest = robust_rotation(course.b, course.ages.lower, 0.0)
        young = robust_rotation(np.zeros_like(course.b), course.ages.lower, infant_decline)
        groups, last_target = groups_of(course.ages, course.sex, "un"), median(course.e0[:, -1])
        problem = Problem.along(course.jump_off * np.exp(young), rest, last_target, groups)
        problems.append(problem._replace(floor=floors[course.key].last_rates))
        splits.append((rest, young))
    rotations: list[_Rotated | Failure] = []
    for (rest, young), solution in zip(splits, solve(problems), strict=True):
        if solution.met.all() and solution.k[0] != 0:
            rotations.append(_Rotated(rest + young / solution.k[0], solution.rates))
        else:
            why = "the last target cannot be reached with this prior m(0)"
            rotations.append(Failure.no_answer(why))
    return rotations


def _problem(
    course: Course, rotated: _Rotated, partner: Course | None, floor: _Floor, choices: Choices
) -> Problem:
    start, weight = rotated.b, np.ones(course.e0.size)
    if choices.rotation == "gradual":
        mean_e0 = (course.e0 + (partner or course).e0).ravel() / 2
        start, weight = course.b, gradual_weight(mean_e0)
    patterns, groups = np.array([start, rotated.b]), groups_of(course.ages, course.sex, "un")
    return Problem(course.jump_off, patterns, weight, course.e0.ravel(), floor.rates, groups)


def _finished(
    course: Course, rotated: _Rotated, solution: Solution, shares: Shares
) -> Projected | Failure:
    size = course.e0.shape
    met = solution.met.reshape(size)
    if not met.all():
        trajectory, year = np.argwhere(~met)[0]
        target = f"{course.e0[trajectory, year]:g} in {course.years[year]}"
        return Failure.no_answer(
            f"the target {target} cannot be reached along this pattern of decline"
        )
    rates = solution.rates.reshape(-1, *size)
    if len(course.e0) > 1:
        lower, middle, upper = _over_trajectories(rates, shares)
    else:
        lower = middle = upper = rates[:, 0]
        if course.infant_prior and abs(middle[0, -1] / course.infant_prior - 1) > 1e-4:
            return Failure.no_answer("the prior m(0) and the last target cannot both be met")
    error = solution.error.reshape(size)
    by_year = {
        "year": course.years,
        "k": median(solution.k.reshape(size)),
        "target": median(course.e0),
        "e0": median(course.e0 + error),
        "error": np.abs(error).max(axis=0),
    }
    return Projected(course, rotated.b, lower, middle, upper, by_year)


def _over_trajectories(rates: np.ndarray, shares: Shares) -> np.ndarray:
    """Quantiles of (age, trajectory, year). One sort is far faster than np.quantile."""
    ordered = np.sort(np.ascontiguousarray(rates.transpose(0, 2, 1)))
    place = np.array(shares) * (ordered.shape[-1] - 1)
    below = ordered[..., np.floor(place).astype(int)]
    above = ordered[..., np.ceil(place).astype(int)]
    return (below + place % 1 * (above - below)).transpose(2, 0, 1)
