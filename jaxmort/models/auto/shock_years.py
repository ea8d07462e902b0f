"""Which years of each series to set aside as shocks."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxmort.core.fitting.shock_years import find_shocks
from jaxmort.models.auto.inputs import Prepared

# A year that is a shock in this share of the series that have it, and in three, is one in all.
_WIDESPREAD = 1 / 3


def without_shocks(batch: Sequence[Prepared]) -> list[Prepared]:
    """A pandemic moves every country, even where it is lost in the noise or lowers deaths."""
    found = list(map(_own_shocks, batch))
    have: Counter[int] = Counter()
    shocked: Counter[int] = Counter()
    # A series that is in both the data and the reference has one vote.
    voters = {pair[0].series.key: pair for pair in zip(batch, found, strict=True)}
    for prepared, shocks in voters.values():
        if prepared.series.years.step == 1:
            have.update(prepared.series.years.first[prepared.observed].tolist())
            shocked.update(prepared.series.years.first[shocks].tolist())
    everywhere = [year for year, n in shocked.items() if n >= max(3, _WIDESPREAD * have[year])]
    # The sexes set the same years aside, so that their forecasts start together.
    by_population = {prepared.series.population: set(everywhere) for prepared in batch}
    for prepared, shocks in zip(batch, found, strict=True):
        series = prepared.series
        by_population[series.population].update(series.years.first[shocks].tolist())
    results = []
    for prepared in batch:
        years, shock_years = prepared.series.years, by_population[prepared.series.population]
        shocks = np.array([year in shock_years for year in years.starts])
        results.append(prepared.without(shocks) if years.step == 1 else prepared)
    return results


def _own_shocks(prepared: Prepared) -> np.ndarray:
    """Periods of several years have none."""
    if prepared.series.years.step > 1:
        return prepared.shocks
    return find_shocks(prepared.deaths, prepared.exposure, prepared.series.ages)
