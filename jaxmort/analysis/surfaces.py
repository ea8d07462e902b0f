"""Data, fits, forecasts and projections as one thing: a closed table of rates over time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxmort.analysis.forecasting import Forecast, SeriesForecast
from jaxmort.analysis.outlook import Assumptions, make_outlook
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages, Years
from jaxmort.data.series import Series
from jaxmort.models.closing import default_closure, patch_oldest
from jaxmort.models.fitting import Caution
from jaxmort.models.result import OK, Fit, SeriesFit

_PATCHED = Caution("missing old-age rates, or a zero in the open group, took Kannisto's curve")
_BRIDGED = "this year has no estimate, so its index comes from the years around it"
_LEAST_COHORT_AGE = 95


@dataclass(frozen=True, eq=False)
class RateSurface:
    """`rates(steps)` is (age, step) from the timeline's start; NaN past the end of observed data.

    `years` are the default ones, and `notes` has a text for each period; its last one holds after.
    """

    ages: Ages
    timeline: Years
    years: np.ndarray
    rates: Callable[[int], np.ndarray]
    notes: np.ndarray
    rule: str = "un"
    open_ended: bool = False
    by_cohort: bool = False


def surfaces(source: Any) -> list[tuple[Series, Callable[[], RateSurface]]]:
    """Each series that has rates, and how to make its surface, which may raise DataError."""
    if isinstance(source, Fit | Forecast):
        parts: list[Any] = [part for part in source.parts if part.status == OK]
        if not parts:
            raise DataError(f"Every series failed; the first: {source.parts[0].status}.")
        if isinstance(source, Forecast):
            return [(part.fit.series, partial(_of_forecast, part)) for part in parts]
        if parts[0].shape is None:
            raise DataError(f"A {source.model} result has no life table; see jm.extend_ages.")
        return [(part.series, partial(_of_fit, part)) for part in parts]
    data = getattr(source, "data", source)
    if not isinstance(data, MortalityData):
        kind = type(source).__name__
        raise DataError(f"source must be data, a fit, a forecast or a projection, not a {kind}.")
    return [(one, partial(_of_data, one)) for one in data]


def _of_data(series: Series) -> RateSurface:
    ages, (rates, patched) = series.ages, patch_oldest(series.ages, series.rate)
    if series.kind == "cohort":
        # A cohort that is still alive below that age has not been seen for long enough to close.
        living = np.isnan(series.rate[ages.lower <= _LEAST_COHORT_AGE][-1])
        rates, patched = np.where(living, series.rate, rates), patched & ~living
    notes = np.full(len(patched), "", dtype=object)
    if (closure := default_closure(ages)) is not None:
        ages, rates, notes[:] = closure.ages, closure.apply(rates), closure.note
    notes[patched] = [_PATCHED]

    def up_to(steps: int) -> np.ndarray:
        return np.pad(rates, ((0, 0), (0, max(steps - rates.shape[1], 0))), constant_values=np.nan)

    return RateSurface(
        ages, series.years, series.years.first, up_to, notes, by_cohort=series.kind == "cohort"
    )


def _of_model(series: Series, outlook: Any, years: np.ndarray) -> RateSurface:
    closure, shape = outlook.closure, outlook.shape
    note = "" if closure is None else closure.note
    if closure is None and len(shape.ages) > len(series.ages):
        note = f"ages {series.ages.end}-{shape.ages.label(-1)} follow the model's trend"
    notes = np.full(len(series.years) + 1, note, dtype=object)
    notes[:-1][~shape.observed] = "; ".join(filter(None, (_BRIDGED, note)))
    return RateSurface(outlook.ages, series.years, years, outlook.rates, notes, shape.rule, True)


def _of_fit(part: SeriesFit) -> RateSurface:
    assert part.shape is not None
    outlook = make_outlook(part.series, part.shape, Assumptions())
    surface = _of_model(part.series, outlook, part.series.years.first[part.shape.observed])
    return replace(surface, open_ended=part.stand_in is None)


def _of_forecast(part: SeriesForecast) -> RateSurface:
    return _of_model(part.fit.series, part.central, part.years)
