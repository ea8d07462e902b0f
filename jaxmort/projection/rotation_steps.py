"""Project the sexes of some populations to their target life expectancies."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.levels import Shares
from jaxmort.core.life_table_columns import groups_of
from jaxmort.core.status import Failure
from jaxmort.data.tidy_tables import Key
from jaxmort.kernels.lives.rotation import gradual_weight, robust_rotation, ultimate_pattern
from jaxmort.projection.starts_and_targets import Choices, ProjectionJob, median
from jaxmort.projection.target_solving import Problem, Solution, solve

MALE_FLOOR_AGE = 100
_OTHER_SEX = {"female": "male", "male": "female"}


class Projected(NamedTuple):
    """A series that met its targets. Rates are (age, year), as quantiles over trajectories."""

    job: ProjectionJob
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


def project(choices: Choices, jobs: Sequence[ProjectionJob]) -> dict[Key, Projected | Failure]:
    """Females first, since their oldest rates may hold up the males'."""
    partners = _partners(jobs)
    results: dict[Key, Projected | Failure] = {}
    floors = {job.key: _Floor() for job in jobs}
    for males in (False, True):
        stage = [job for job in jobs if (job.sex == "male") == males]
        active: dict[ProjectionJob, _Rotated] = {}
        for job, rotated in zip(stage, _rotate(stage, floors, choices), strict=True):
            if isinstance(rotated, Failure):
                results[job.key] = rotated
            else:
                active[job] = rotated
        problems = [
            _problem(job, rotated, partners.get(job.key), floors[job.key], choices)
            for job, rotated in active.items()
        ]
        for (job, rotated), solution in zip(active.items(), solve(problems), strict=True):
            results[job.key] = result = _finished(job, rotated, solution, choices.shares)
            holds_up_males = choices.male_floor and not males and job.key in partners
            if holds_up_males and isinstance(result, Projected):
                floors[partners[job.key].key] = _floor(job, rotated, solution)
    return results


def _partners(jobs: Sequence[ProjectionJob]) -> dict[Key, ProjectionJob]:
    """Each series' other sex, if that has the same ages, years and trajectories."""
    by_key, partners = {job.key: job for job in jobs}, {}
    for job in jobs:
        other = by_key.get((job.population, _OTHER_SEX.get(job.sex, "")))
        if (
            other is not None
            and (other.ages, other.e0.shape) == (job.ages, job.e0.shape)
            and np.array_equal(other.years, job.years)
        ):
            partners[job.key] = other
    return partners


def _floor(job: ProjectionJob, rotated: _Rotated, solution: Solution) -> _Floor:
    old = job.ages.lower >= MALE_FLOOR_AGE
    if not old.any():
        return _Floor()
    last_rates = None if rotated.last_rates is None else rotated.last_rates[old]
    return _Floor(solution.rates[old], last_rates)


def _rotate(
    stage: list[ProjectionJob], floors: Mapping[Key, _Floor], choices: Choices
) -> Sequence[_Rotated | Failure]:
    if choices.rotation is None:
        return [_Rotated(job.b) for job in stage]
    if choices.rotation == "gradual":
        return [_Rotated(ultimate_pattern(job.b, job.ages.lower)) for job in stage]
    # The prior fixes B(0) k, and with it the young ages' part of the decline: one root is left.
    problems, splits = [], []
    for job in stage:
        assert job.infant_prior is not None
        infant_decline = np.log(job.infant_prior / job.jump_off[0])
        rest = robust_rotation(job.b, job.ages.lower, 0.0)
        young = robust_rotation(np.zeros_like(job.b), job.ages.lower, infant_decline)
        groups, last_target = groups_of(job.ages, job.sex, "un"), median(job.e0[:, -1])
        problem = Problem.along(job.jump_off * np.exp(young), rest, last_target, groups)
        problems.append(problem._replace(floor=floors[job.key].last_rates))
        splits.append((rest, young))
    rotations: list[_Rotated | Failure] = []
    for (rest, young), solution in zip(splits, solve(problems), strict=True):
        if solution.met.all() and solution.k[0] != 0:
            rotations.append(_Rotated(rest + young / solution.k[0], solution.rates))
        else:
            why = (
                "the last e0 target cannot be reached with this prior m(0); try another "
                "infant_prior"
            )
            rotations.append(Failure.no_answer(why))
    return rotations


def _problem(
    job: ProjectionJob,
    rotated: _Rotated,
    partner: ProjectionJob | None,
    floor: _Floor,
    choices: Choices,
) -> Problem:
    start, weight = rotated.b, np.ones(job.e0.size)
    if choices.rotation == "gradual":
        mean_e0 = (job.e0 + (partner or job).e0).ravel() / 2
        start, weight = job.b, gradual_weight(mean_e0)
    patterns, groups = np.array([start, rotated.b]), groups_of(job.ages, job.sex, "un")
    return Problem(job.jump_off, patterns, weight, job.e0.ravel(), floor.rates, groups)


def _finished(
    job: ProjectionJob, rotated: _Rotated, solution: Solution, shares: Shares
) -> Projected | Failure:
    size = job.e0.shape
    met = solution.met.reshape(size)
    if not met.all():
        trajectory, year = np.argwhere(~met)[0]
        target = f"{job.e0[trajectory, year]:g} in {job.years[year]}"
        return Failure.no_answer(
            f"the target {target} cannot be reached along this pattern of decline"
        )
    rates = solution.rates.reshape(-1, *size)
    if len(job.e0) > 1:
        lower, middle, upper = _over_trajectories(rates, shares)
    else:
        lower = middle = upper = rates[:, 0]
        if job.infant_prior and abs(middle[0, -1] / job.infant_prior - 1) > 1e-4:
            return Failure.no_answer(
                "the prior m(0) and the last e0 target cannot both be met; try another infant_prior"
            )
    error = solution.error.reshape(size)
    by_year = {
        "year": job.years,
        "k": median(solution.k.reshape(size)),
        "target": median(job.e0),
        "e0": median(job.e0 + error),
        "error": np.abs(error).max(axis=0),
    }
    return Projected(job, rotated.b, lower, middle, upper, by_year)


def _over_trajectories(rates: np.ndarray, shares: Shares) -> np.ndarray:
    """Quantiles of (age, trajectory, year). One sort is far faster than np.quantile."""
    ordered = np.sort(np.ascontiguousarray(rates.transpose(0, 2, 1)))
    place = np.array(shares) * (ordered.shape[-1] - 1)
    below = ordered[..., np.floor(place).astype(int)]
    above = ordered[..., np.ceil(place).astype(int)]
    return (below + place % 1 * (above - below)).transpose(2, 0, 1)
