"""The infant death rate at which a robust rotation ends, and the order of the sexes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from jaxmort.core.status import Failure
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.notes import Note, caution
from jaxmort.data.tidy_tables import Key
from jaxmort.projection.model_tables import family_rates
from jaxmort.projection.rotation_steps import Projected
from jaxmort.projection.starts_and_targets import ProjectionJob, median

InfantPrior = float | Mapping[str | Key, float] | None
# A prior is met to this precision, so rates that are closer than it count as equal.
_SAME_RATE = 2e-4


def with_priors(jobs: Sequence[ProjectionJob], given: InfantPrior) -> list[ProjectionJob]:
    """Each job with the prior that the user gave for it, or else with the usual one."""
    if isinstance(given, Mapping):
        known = {name for job in jobs for name in (job.key, job.population)}
        if not known & set(given):
            raise DataError("infant_prior names none of these populations.")
    usual, hint = _usual_priors(jobs), " It is a rate per person: 0.3 per 1,000 is 0.0003."
    updated = []
    for job in jobs:
        prior = (
            given.get(job.key, given.get(job.population)) if isinstance(given, Mapping) else given
        )
        checked = checks.number(
            "infant_prior", usual[job.key] if prior is None else prior, 0, 1, hint
        )
        updated.append(replace(job, infant_prior=checked))
    return updated


def _usual_priors(jobs: Sequence[ProjectionJob]) -> dict[Key, float]:
    """Those of CD-West at the last targets.

    The annex of Li and Gerland (2011) has one prior for both sexes together. So where a population
    has both, their mean rate falls to the mean of their priors, and each by the same proportion.
    """
    last_targets = np.clip([float(median(job.e0[:, -1])) for job in jobs], 20, 100)
    female, male = (family_rates("CD-West", sex, last_targets)[0] for sex in ("female", "male"))
    by_sex = {"female": female, "male": male, "total": (female + male) / 2}
    priors = {job.key: float(by_sex[job.sex][position]) for position, job in enumerate(jobs)}
    by_key = {job.key: job for job in jobs}
    for girls in (job for job in jobs if job.sex == "female"):
        boys = by_key.get((girls.population, "male"))
        if boys is not None and boys.years[-1] == girls.years[-1]:
            fall = (priors[girls.key] + priors[boys.key]) / (girls.jump_off[0] + boys.jump_off[0])
            priors |= {job.key: float(fall * job.jump_off[0]) for job in (girls, boys)}
    return priors


def crossings(results: Mapping[Key, Projected | Failure]) -> dict[Key, Note]:
    """A caution for both sexes, wherever boys' infant mortality is below girls' in some year."""
    notes: dict[Key, Note] = {}
    for (population, sex), girls in results.items():
        boys = results.get((population, "male"))
        if sex != "female" or isinstance(girls, Failure) or not isinstance(boys, Projected):
            continue
        if note := _crossing(girls, boys):
            notes |= {girls.job.key: note, boys.job.key: note}
    return notes


def _crossing(girls: Projected, boys: Projected) -> Note | None:
    hers = dict(zip(girls.job.years.tolist(), girls.median[0].tolist(), strict=True))
    for year, rate in zip(boys.job.years.tolist(), boys.median[0].tolist(), strict=True):
        if rate < hers.get(year, 0) * (1 - _SAME_RATE):
            if boys.job.jump_off[0] < girls.job.jump_off[0]:
                return caution("boys' infant mortality is below girls', as it is at the jump-off")
            return caution(f"boys' infant mortality falls below girls' in {year}")
    return None
