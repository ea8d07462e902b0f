"""A start for a projection from one life table, with the pattern of decline of a model family."""

from collections.abc import Mapping

import numpy as np

from jaxmort.core.fitting.each_series import attempt
from jaxmort.core.fitting.log_rates import log_rates
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Shape
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.notes import Note
from jaxmort.data.series import Series
from jaxmort.projection.model_tables import AGES, annex, checked_family

USUAL_FAMILY = "CD-West"


def with_family_pattern(data: MortalityData, family: str | Mapping[str, str] | None) -> Fit:
    """As Lee-Carter, where a is each series' last table and b is from the annex's Table 2."""
    if isinstance(family, Mapping):
        if unknown := set(family) - set(data.populations):
            raise DataError(f"family names {unknown.pop()!r}, which is not in the data.")
        named = dict(family)
    else:
        named = {} if family is None else dict.fromkeys(data.populations, family)
    names = {name: checked_family(named.get(name, USUAL_FAMILY)) for name in data.populations}
    fits = (attempt(series, _start, series, names[series.population]) for series in data)
    return Fit("lee-carter", tuple(fits))


def _start(series: Series, family: str) -> SeriesFit:
    with_data = series.years.first[series.rate_weight.any(axis=0)]
    if not len(with_data):
        raise DataError("it has no year with data")
    year = int(with_data[-1])
    table, grid = log_rates(series.between(years=(year, year)) or series, least_years=1)
    b = np.interp(table.ages.lower, AGES.lower, annex()[family, "b"])
    shape = Shape.of_terms(table, grid.values[:, 0], [b / b.sum()], [[0.0]])
    note = Note(f"it starts from the table of {year}, with the pattern of decline of {family}")
    return SeriesFit(table, shape, notes=(note, *grid.notes))
