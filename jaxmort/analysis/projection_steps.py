"""Project the sexes of some populations to their target life expectancies."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxmort.analysis.outlook import FITTED_JUMP_OFF, observed_jump_off
from jaxmort.analysis.target_solving import Problem, Solution, solve
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.tables import Key
from jaxmort.data.targets import Target
from jaxmort.kernels.rotation import gradual_weight, robust_rotation, ultimate_pattern
from jaxmort.models.closing import default_closure
from jaxmort.models.columns import groups_of
from jaxmort.models.result import OK, SeriesFit

HIGHEST_TARGET, MALE_FLOOR_AGE = 130, 100


class Choices(NamedTuple):
    """How to project. `shares` are the three quantiles over trajectories."""

    rotation: str | None
    jump_off: str
    male_floor: bool
    shares: tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Course:
    """One series on its way through a projection. `rates` is (quantile, age, year)."""

    fit: SeriesFit
    status: str = OK
    notes: tuple[str, ...] = ()
    ages: Any = None
    base: Any = None
    b: Any = None
    years: Any = None
    e0: Any = None
    prior: float | None = None
    rotated: Any = None
    rates: Any = None
    by_year: dict[str, Any] = field(default_factory=dict)

    @property
    def key(self) -> Key:
        """(population, sex)"""
        return self.fit.key


def start_course(part: SeriesFit, target: Target | None, choices: Choices) -> Course:
    """The jump-off, b and targets of a series; DataError if it cannot be projected."""
    series, shape = part.series, part.shape
    if (
        shape is None
        or shape.loadings.shape[2] != 1
        or shape.cohort is not None
        or shape.trend
        or shape.link != "log"
    ):
        raise DataError("projection needs a Lee-Carter fit with one term")
    if series.ages.bounds[0] != 0:
        raise DataError("e0 needs rates from age 0")
    if target is None:
        raise DataError("no target was given for this series")
    ahead = target.years > series.years.starts[-1]
    if not ahead.any():
        raise DataError(
            f"no target is later than the fit, which covers {series.years}; select fewer years"
        )
    e0 = target.e0[:, ahead]
    if not ((e0 > 0) & (e0 <= HIGHEST_TARGET)).all():
        raise DataError(
            f"a target cannot be reached: it is missing, or outside 0-{HIGHEST_TARGET} years"
        )
    b, k = shape.loadings[0, :, 0], shape.index[0, shape.observed, 0]
    notes: list[str] = []
    base = shape.level[0] + b * (k.mean() if choices.jump_off == "mean" else k[-1])
    if choices.jump_off == "observed":
        observed = observed_jump_off(series, shape)
        base = np.where(np.isnan(observed), base, observed)
        notes += [FITTED_JUMP_OFF] * bool(np.isnan(observed).any())
    ages: Ages = shape.ages
    if (closure := default_closure(ages)) is not None:
        closed = np.log(closure.apply(np.exp(np.column_stack([base, base + 1e-3 * b]))))
        ages, base, b = closure.ages, closed[:, 0], np.append(b, np.diff(closed[len(b) :]) / 1e-3)
        notes.append(closure.note)
    if choices.rotation is not None and ages.bounds[-1] <= 65:
        raise DataError("a rotation needs ages above 65")
    if choices.rotation == "gradual" and b[ages.lower >= 65][0] <= 0:
        raise DataError("the gradual rotation needs a positive b at age 65")
    return Course(part, OK, tuple(notes), ages, np.exp(base), b, target.years[ahead], e0)


def project(choices: Choices, courses: Sequence[Course]) -> list[Course]:
    """Females first, since their oldest rates may hold up the males'."""
    by_key = {course.key: course for course in courses}
    floors: dict[str, tuple[np.ndarray, Any]] = {}
    for males in (False, True):
        stage = [course for course in courses if (course.key[1] == "male") == males]
        held = [floors.get(c.key[0]) if males and _partner(c, by_key) else None for c in stage]
        stage, ends = _rotate(stage, [own and own[1] for own in held], choices)
        active = [
            (c, own, end) for c, own, end in zip(stage, held, ends, strict=True) if c.status == OK
        ]
        problems = [
            _problem(c, _partner(c, by_key), own and own[0], choices) for c, own, _ in active
        ]
        by_key |= {course.key: course for course in stage}
        for (course, _, end), solution in zip(active, solve(problems), strict=True):
            by_key[course.key] = course = _finished(course, solution, choices)
            old = course.ages.lower >= MALE_FLOOR_AGE
            if (
                choices.male_floor
                and course.key[1] == "female"
                and course.status == OK
                and old.any()
            ):
                floors[course.key[0]] = solution.rates[old], None if end is None else end[old]
    return list(by_key.values())


def _partner(course: Course, by_key: dict[Key, Course]) -> Course | None:
    """The other sex, if it has the same ages, years and trajectories."""
    other = by_key.get((course.key[0], {"female": "male", "male": "female"}.get(course.key[1], "")))
    same = other and other.ages == course.ages and other.e0.shape == course.e0.shape
    return other if other and same and np.array_equal(other.years, course.years) else None


def _rotate(
    stage: list[Course], floors: list[Any], choices: Choices
) -> tuple[list[Course], list[Any]]:
    """Each course with its rotated b, and under the robust rotation its median rates at the end."""
    if choices.rotation != "robust":
        pattern = ultimate_pattern if choices.rotation else lambda b, _: b
        return [replace(c, rotated=pattern(c.b, c.ages.lower)) for c in stage], [None] * len(stage)
    # The prior fixes B(0) k, and with it the young ages' part of the decline: one root is left.
    problems, parts = [], []
    for course, floor in zip(stage, floors, strict=True):
        rest = robust_rotation(course.b, course.ages.lower, 0.0)
        young = robust_rotation(
            0 * course.b, course.ages.lower, np.log(course.prior / course.base[0])
        )
        groups = groups_of(course.ages, course.key[1], "un")
        problem = Problem.along(course.base * np.exp(young), rest, median(course.e0[:, -1]), groups)
        problems.append(problem._replace(floor=floor))
        parts.append((rest, young))
    rotated, solutions = [], solve(problems)
    for course, (rest, young), found in zip(stage, parts, solutions, strict=True):
        if found.met.all() and found.k[0] != 0:
            rotated.append(replace(course, rotated=rest + young / found.k[0]))
        else:
            rotated.append(
                replace(course, status="the last target cannot be reached with this prior m(0)")
            )
    return rotated, [found.rates for found in solutions]


def median(values: np.ndarray) -> np.ndarray:
    """Over the first axis, which is usually of one trajectory."""
    return values[0] if len(values) == 1 else np.median(values, axis=0)


def _problem(course: Course, partner: Course | None, floor: Any, choices: Choices) -> Problem:
    weight = np.ones(course.e0.size)
    if choices.rotation == "gradual":
        weight = gradual_weight((course.e0 + (partner or course).e0).ravel() / 2)
    groups = groups_of(course.ages, course.key[1], "un")
    start = course.b if choices.rotation == "gradual" else course.rotated
    return Problem(
        course.base, np.array([start, course.rotated]), weight, course.e0.ravel(), floor, groups
    )


def _finished(course: Course, solution: Solution, choices: Choices) -> Course:
    shape = course.e0.shape
    if not (met := solution.met.reshape(shape)).all():
        path, at = np.argwhere(~met)[0]
        target = f"{course.e0[path, at]:g} in {course.years[at]}"
        return replace(
            course, status=f"the target {target} cannot be reached along this pattern of decline"
        )
    rates = solution.rates.reshape(-1, *shape)
    if shape[0] == 1:
        quantiles = np.broadcast_to(rates[:, 0], (3, len(rates), shape[1]))
        if course.prior is not None and abs(rates[0, 0, -1] / course.prior - 1) > 1e-4:
            return replace(course, status="the prior m(0) and the last target cannot both be met")
    else:
        ordered = np.sort(np.ascontiguousarray(rates.transpose(0, 2, 1)))
        at = np.array(choices.shares) * (shape[0] - 1)
        below, above = (ordered[..., f(at).astype(int)] for f in (np.floor, np.ceil))
        quantiles = (below + at % 1 * (above - below)).transpose(2, 0, 1)
    error = solution.error.reshape(shape)
    by_year = {
        "year": course.years,
        "k": median(solution.k.reshape(shape)),
        "target": median(course.e0),
        "e0": median(course.e0 + error),
        "error": np.abs(error).max(axis=0),
    }
    return replace(course, rates=quantiles, by_year=by_year)
