"""The options of an age-period-cohort fit."""

from dataclasses import dataclass

from jaxmort.core.options import Options


@dataclass(frozen=True)
class CohortOptions(Options):
    """The arguments of `age_period_cohort`. `free` lists the terms whose b is estimated."""

    link: str = "log"
    clip_cohorts: int = 0
    static_age: bool = True
    cohort_trend: bool = True
    free: tuple[int, ...] = ()
