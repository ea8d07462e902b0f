"""Which years of each series to set aside as shocks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.shock_years import find_shocks
from jaxmort.data.tidy_tables import Key
from jaxmort.models.auto.inputs import Prepared

# A year that is a shock in this share of the series that have it, and in three, is one in all.
_WIDESPREAD = 1 / 3


class Vote(NamedTuple):
    """A series' years with data, and those of them that are shocks. Longer periods have neither."""

    key: Key
    observed: np.ndarray
    shocks: np.ndarray


class ShockYears(NamedTuple):
    """The years that every series sets aside, and those that a population's series do besides."""

    everywhere: set[int]
    by_population: dict[str, set[int]]

    def set_aside(self, batch: Iterable[Prepared]) -> list[Prepared]:
        """The sexes set the same years aside, so that their forecasts start together."""
        results = []
        for prepared in batch:
            years = prepared.series.years
            shock_years = self.everywhere | self.by_population.get(
                prepared.series.population, set()
            )
            shocks = np.array([year in shock_years for year in years.starts])
            results.append(prepared.without(shocks) if years.step == 1 else prepared)
        return results


def vote_of(prepared: Prepared) -> Vote:
    """By the series' own data alone."""
    series, years = prepared.series, prepared.series.years.first.astype(np.int16)
    if series.years.step > 1:
        return Vote(series.key, years[:0], years[:0])
    shocks = find_shocks(prepared.deaths, prepared.exposure, series.ages)
    return Vote(series.key, years[prepared.observed], years[shocks])


def shock_years(votes: Sequence[Vote]) -> ShockYears:
    """A pandemic moves every country, even where it is lost in the noise or lowers deaths."""
    have: Counter[int] = Counter()
    shocked: Counter[int] = Counter()
    # A series that is in both the data and the reference has one vote.
    for vote in {vote.key: vote for vote in votes}.values():
        have.update(vote.observed.tolist())
        shocked.update(vote.shocks.tolist())
    by_population: dict[str, set[int]] = {}
    for (population, _), _, shocks in votes:
        if len(shocks):
            by_population.setdefault(population, set()).update(shocks.tolist())
    everywhere = {year for year, n in shocked.items() if n >= max(3, _WIDESPREAD * have[year])}
    return ShockYears(everywhere, by_population)
