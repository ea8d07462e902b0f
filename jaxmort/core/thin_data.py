"""Data that give a number, but are too thin for anyone to rely on it."""

import numpy as np

from jaxmort.core.status import Doubt
from jaxmort.data.series import Series

# An open group's life expectancy is 1 / m, which holds only if its people have the ages of a life
# table's. A closed table goes on along a curve. From below this age, either can be a year out.
YOUNGEST_END = 80
# The sd of an observed life expectancy is about 20 years over the root of its deaths: here, 1.
FEWEST_DEATHS = 400
# A q of 0 costs little in childhood, and few live to the oldest ages.
_AGES_THAT_MATTER = range(30, 95)
_POOL = "use pool_years or jm.smooth, or fit a model"
FEW_DEATHS = Doubt(
    f"a year has under {FEWEST_DEATHS} deaths, so its life expectancy has a standard error of a "
    "year or more",
    _POOL,
    "tables",
)


def doubt_of_ages(series: Series) -> Doubt | None:
    """If the ages end too early to say how long the old live."""
    ages = series.ages
    if ages.is_open:
        # A life table's own open group does have the ages of a life table.
        is_stationary = any("life table's" in note.text for note in series.notes)
        if ages.bounds[-1] >= YOUNGEST_END or is_stationary:
            return None
        cause = f"the ages end at {ages.label(-1)}, so life expectancy may be years out"
        return Doubt(cause, f"give ages up to {YOUNGEST_END}+ or older", "tables")
    if ages.last_closed + 1 >= YOUNGEST_END:
        return None
    cause = f"the ages end at {ages.last_closed}, so most deaths lie on a curve beyond the data"
    return Doubt(cause, f"give ages up to {YOUNGEST_END} or older", "tables")


def has_few_deaths(series: Series) -> np.ndarray:
    """For each period. One with no counts has no such fault."""
    if series.deaths is None:
        return np.zeros(len(series.years), bool)
    has_counts = ~np.isnan(series.deaths).all(axis=0)
    return has_counts & (np.nansum(series.deaths, axis=0) < FEWEST_DEATHS)


def doubt_of_zeros(ages: range, q: np.ndarray) -> Doubt | None:
    """If q, as (age, year), says that adults of some age cannot die."""
    zeros = [ages[row] for row in np.flatnonzero((q == 0).any(axis=1))]
    if not any(age in _AGES_THAT_MATTER for age in zeros):
        return None
    count = f"{len(zeros)} age{'s' * (len(zeros) > 1)}"
    return Doubt(f"q is 0 at {count}, where nobody died (up to age {zeros[-1]})", _POOL, "tables")
