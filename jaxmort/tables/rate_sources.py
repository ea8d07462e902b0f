"""Data, fits, forecasts and projections as one thing: a closed table of rates over time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from jaxmort.core import catalog
from jaxmort.core.options import OptionRecord
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.status import Doubt, require_some
from jaxmort.core.table_closure import CLOSING_AGE, default_closure, patch_oldest
from jaxmort.core.thin_data import FEW_DEATHS, doubt_of_ages, has_few_deaths
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages, Years
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.index_assumptions import IndexAssumptions
from jaxmort.forecasting.plausibility import judge
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.forecasting.stochastic_future import (
    StochasticFuture,
    stochastic_future,
    with_sparse_ages_closed,
)
from jaxmort.graduation.graduated import log_rates_of, single_age_rates

_PATCHED = caution(
    "missing old-age rates, or a zero in the open group, were replaced by Kannisto's curve"
)
_BRIDGED = "this year has no estimate, so its index comes from the years around it"
_LEAST_COHORT_AGE, _FEWEST_DEATHS_FOR_A_LAW = 95, 100
# From this age, a smoothed log rate with a larger standard error gives way to Kannisto's curve.
_OLD_AGE, _MOST_OLD_AGE_ERROR = 90, 0.5


@runtime_checkable
class HasData(Protocol):
    """A result that gives its rates as data, as a projection does."""

    @property
    def data(self) -> MortalityData: ...


RateSource = MortalityData | Fit | Forecast | HasData


@dataclass(frozen=True, eq=False)
class RateSurface:
    """`rates(steps)` is (age, step) from the timeline's start; NaN past the end of observed data.

    `years` are the default ones. `notes` has one for each period, and its last one holds after.
    A model's rates have a `doubt(steps)`: why so many steps of them cannot be believed, if so.
    Observed ones have `thin`: for each period, why its data are too thin to rely on, if so.
    Rates that come straight from counts have those as `counted`. Graduated ones also have
    `error_root(steps)`, as (step, age, any), whose square is the covariance of their logs.
    """

    ages: Ages
    timeline: Years
    years: np.ndarray
    rates: Callable[[int], np.ndarray]
    notes: Sequence[Note]
    rule: str = "un"
    open_ended: bool = False
    by_cohort: bool = False
    doubt: Callable[[int], Doubt | None] | None = None
    thin: Sequence[Doubt | None] = ()
    counted: Series | None = None
    error_root: Callable[[np.ndarray], np.ndarray] | None = None


class SeriesSurface(NamedTuple):
    """A series, and how to make its surface, which may raise DataError."""

    series: Series
    make: Callable[[], RateSurface]


def surfaces(source: RateSource) -> list[SeriesSurface]:
    """Each series of the source that has rates."""
    if isinstance(source, Fit | Forecast):
        require_some((result.series.name, result.status) for result in source.parts)
    if isinstance(source, Forecast):
        return [
            SeriesSurface(forecast.series, partial(_of_forecast, forecast))
            for forecast in source
            if forecast.ok
        ]
    if isinstance(source, Fit) and source.model in catalog.GRADUATIONS:
        of_one = partial(_of_graduation, source.model, source.options)
        return [SeriesSurface(fit.series, partial(of_one, fit)) for fit in source if fit.ok]
    if isinstance(source, Fit):
        if any(fit.ok and fit.shape is None for fit in source):
            raise DataError(f"A {source.model} result has no life table; see jm.extend_ages.")
        return [SeriesSurface(fit.series, partial(_of_fit, fit)) for fit in source if fit.ok]
    data = getattr(source, "data", source)
    if not isinstance(data, MortalityData):
        kind = type(source).__name__
        raise DataError(f"source must be data, a fit, a forecast or a projection, not a {kind}.")
    return [SeriesSurface(series, partial(_of_data, series)) for series in data]


def _of_data(series: Series) -> RateSurface:
    ages, by_cohort = series.ages, series.kind == "cohort"
    rates, patched = patch_oldest(ages, series.rate)
    if by_cohort:
        # A cohort that is still alive below that age has not been seen for long enough to close.
        living = np.isnan(series.rate[ages.lower <= _LEAST_COHORT_AGE][-1])
        rates, patched = np.where(living, series.rate, rates), patched & ~living
    usual = Note("")
    if (closure := default_closure(ages)) is not None:
        ages, rates, usual = closure.ages, closure.apply(rates), Note(closure.note)
    notes = [_PATCHED if was_patched else usual for was_patched in patched]
    of_ages = doubt_of_ages(series)
    thin = [of_ages or (FEW_DEATHS if is_few else None) for is_few in has_few_deaths(series)]
    up_to = partial(_observed_up_to, rates)
    surface = RateSurface(ages, series.years, series.years.first, up_to, notes, by_cohort=by_cohort)
    return replace(surface, thin=thin, counted=None if series.deaths is None else series)


def _of_graduation(model: str, options: OptionRecord, fit: SeriesFit) -> RateSurface:
    """A law goes on to the closing age by itself. Other curves are closed as data are."""
    series, (log_rates, se) = fit.series, log_rates_of(fit)
    if model == "law":
        ages, rates = single_age_rates(fit, CLOSING_AGE)
        surface = _of_data(
            Series(*series.key, ages, series.years, None, None, rates, kind=series.kind)
        )
        note = Note(f"the rates follow a law that was fitted to ages {series.ages}")
        is_few = series.counts.deaths.sum(axis=0) < _FEWEST_DEATHS_FOR_A_LAW
        thin = [doubt_of_ages(series) or (FEW_DEATHS if few else None) for few in is_few]
        return replace(surface, notes=[note] * len(thin), thin=thin)
    rates = np.exp(log_rates)
    if model == "smooth":
        rates[(se > _MOST_OLD_AGE_ERROR) & (series.ages.lower >= _OLD_AGE)[:, None]] = np.nan
    if series.kind == "cohort":  # The years that a cohort has yet to live are not smoothed in.
        rates[np.isnan(series.rate) & (series.ages.lower <= _LEAST_COHORT_AGE)[:, None]] = np.nan
    surface = _of_data(replace(series, deaths=None, exposure=None, given_rate=rates, weight=None))
    exposure = series.counts.exposure
    return replace(
        surface,
        notes=[Note(note.text) for note in surface.notes],
        counted=replace(series, deaths=exposure * rates, exposure=exposure, weight=None),
        error_root=partial(catalog.module_of(model).log_rate_root, fit, options),
    )


def _observed_up_to(rates: np.ndarray, steps: int) -> np.ndarray:
    unobserved = max(steps - rates.shape[1], 0)
    return np.pad(rates, ((0, 0), (0, unobserved)), constant_values=np.nan)


def _of_model(series: Series, future: StochasticFuture, years: np.ndarray) -> RateSurface:
    closure, shape = future.closure, future.shape
    text = "" if closure is None else closure.note
    if closure is None and len(shape.ages) > len(series.ages):
        text = f"ages {series.ages.end}-{shape.ages.label(-1)} follow the model's trend"
    usual, bridged = Note(text), Note(f"{_BRIDGED}; {text}" if text else _BRIDGED)
    notes = [usual if observed else bridged for observed in shape.observed] + [usual]
    return RateSurface(
        future.ages, series.years, years, future.rates, notes, shape.rule, open_ended=True
    )


def _of_fit(fit: SeriesFit) -> RateSurface:
    """The fitted rates as they are, and after them those of the default forecast."""
    series, shape, n_fitted = fit.series, fit.fitted_shape, len(fit.series.years)
    fitted = stochastic_future(series, shape, IndexAssumptions())
    surface = _of_model(series, fitted, series.years.first[shape.observed])
    if fit.stand_in is not None:
        return replace(surface, open_ended=False, doubt=lambda steps: None)
    future = with_sparse_ages_closed(series, fitted)

    def rates(steps: int) -> np.ndarray:
        return np.hstack([fitted.rates(min(steps, n_fitted)), future.rates(steps)[:, n_fitted:]])

    def doubt(steps: int) -> Doubt | None:
        if steps <= n_fitted:
            return _doubt_of_ages(series, future)
        return judge(series, future, 1, IndexAssumptions()).doubt or _doubt_of_ages(series, future)

    notes = [*surface.notes[:-1], _of_model(series, future, surface.years).notes[-1]]
    return replace(surface, rates=rates, notes=notes, doubt=doubt)


def _of_forecast(forecast: SeriesForecast) -> RateSurface:
    surface = _of_model(forecast.series, forecast.best_estimate, forecast.years)
    doubt = forecast.verdict.doubt or _doubt_of_ages(forecast.series, forecast.best_estimate)
    return replace(surface, doubt=lambda steps: doubt)


def _doubt_of_ages(series: Series, future: StochasticFuture) -> Doubt | None:
    """Rates at young ages alone can be forecast well, but they make no life table."""
    has_older_ages = future.extension is not None or len(future.shape.ages) > len(series.ages)
    return None if has_older_ages else doubt_of_ages(series)
