"""Draw the year after a forecast's data on each path, and fit its model again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.model import model_of
from jaxmort.core.fitting.next_year import NextYear, as_start, next_exposure, with_next_year
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.errors import DataError, muted
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.streams import generator
from jaxmort.forecasting.correlation import correlate
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.forecasts import forecast
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.simulation.measures import Measure
from jaxmort.simulation.path_inputs import PathJob
from jaxmort.simulation.path_values import path_values, prepare
from jaxmort.tables.lexis_rows import lexis_rows
from jaxmort.validation.ensembles import combined_fits
from jaxmort.valuation.mortality import correlated


class News(NamedTuple):
    """The next year of a fit's own series, and of those that it borrows from."""

    fitted: Mapping[Key, NextYear]
    lent: Mapping[Key, NextYear]

    def on_paths(self, paths: range | np.ndarray) -> "News":
        """Some of the paths."""
        return News(*({key: year.on_paths(paths) for key, year in side.items()} for side in self))


def fit_to_update(source: Forecast, needed: list[Key]) -> Fit:
    """The series that are needed, and any that are fitted together with them."""
    model, fit = model_of(source.fit.model), source.fit
    if fit.model == "ensemble" and not fit.components:
        raise DataError("This ensemble was saved without its members. Make it again.")
    together = {fitted.key for fitted in fit} if model.coupled(fit) else set(needed)
    together = set(model.companions(fit, set(needed)) or together)
    chosen = [projected for projected in source if projected.ok and projected.key in together]
    for projected in chosen:
        if projected.series.years.step != 1:
            raise DataError(
                f"The one-year view needs yearly data, and {projected.series.name} has not."
            )
    return replace(fit, parts=tuple(projected.fit for projected in chosen))


def draw_news(source: Forecast, fit: Fit, n_paths: int, seed: int) -> News:
    """Rates follow the model's own paths, and deaths are Poisson on the latest exposures.

    A scenario is no news, so the refit does not see it, and it is applied again afterwards.
    """
    keys = {series.key for series in fit}
    chosen, lenders = [projected for projected in source if projected.key in keys], _lenders(fit)
    if lenders:
        # Lenders were never forecast, so all are forecast afresh, and then correlated.
        assumed = chosen[0].assumed._asdict()
        with muted():
            everyone = forecast(
                replace(fit, parts=(*fit.parts, *lenders)), 1, **assumed, correlation="independent"
            )
        among = source.correlation or "all"
        forecasts = list(everyone) if among == "independent" else correlate(everyone.parts, among)
    else:
        forecasts = correlated(source, chosen)
    sides = forecasts[: len(chosen)], forecasts[len(chosen) :]
    fitted, lent = (
        {projected.key: _next_year(projected, n_paths, seed) for projected in side if projected.ok}
        for side in sides
    )
    return News(fitted, lent)


def _lenders(fit: Fit) -> list[SeriesFit]:
    everyone = [*model_of(fit.model).lenders(fit)]
    everyone += [lender for component in fit.components.values() for lender in _lenders(component)]
    return list({lender.key: lender for lender in everyone}.values())


def _next_year(projected: SeriesForecast, n_paths: int, seed: int) -> NextYear:
    series, future = projected.series, replace(projected.uncertain, extension=None, steering=None)
    ages = future.shape.ages if future.sparse is None else future.sparse.ages
    rows = lexis_rows(ages, series.years, series.ages.bounds, projected.years[:1], "period")
    job = PathJob(projected.key, future, rows, Measure("rates"), "un", seed)
    rates = path_values(prepare(job), 0, n_paths).T
    expected = rates * next_exposure(series)
    deaths = generator(seed, "next year", series.name).poisson(
        np.nan_to_num(expected).clip(0, 1e15)
    )
    return NextYear(series.ages, rates, np.where(np.isnan(expected), np.nan, deaths))


def refitted(fit: Fit, news: News) -> list[list[SeriesFit]]:
    """For each path, a new fit of each of the fit's series."""
    if fit.components:
        return _refitted_ensemble(fit, news)
    model = model_of(fit.model)
    longer = [with_next_year(fitted.series, news.fitted[fitted.key]) for fitted in fit]
    lenders = [lender for lender in fit.references if lender.key in news.lent]
    longer += [with_next_year(lender.series, news.lent[lender.key]) for lender in lenders]
    update = model.update or model.refit
    if update is None:
        raise DataError(f"A {fit.model} fit cannot be made again, so it has no one-year view.")
    with muted():
        return update(
            replace(fit, parts=tuple(map(as_start, fit))), list(zip(*longer, strict=True))
        )


def _refitted_ensemble(fit: Fit, news: News) -> list[list[SeriesFit]]:
    by_name = {}
    for name, component in fit.components.items():
        fits = [old.stand_in or old for old in component if old.ok and old.key in news.fitted]
        member = replace(component, parts=tuple(replace(old, replicates=None) for old in fits))
        by_name[name] = [replace(member, parts=tuple(new)) for new in refitted(member, news)]
    results = []
    for components in zip(*by_name.values(), strict=True):
        new = combined_fits(dict(zip(by_name, components, strict=True)), fit.options["weights"])
        by_key = {fitted.key: fitted for fitted in new}
        results.append([by_key[fitted.key] for fitted in fit])
    return results
