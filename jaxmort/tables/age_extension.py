"""Close data or forecasts at the oldest ages."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from jaxmort.core.results.fit_result import Fit
from jaxmort.core.status import Failure, SeriesReport, report
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError, listing
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.engine.tasks import Executor, chunks, run_tasks
from jaxmort.forecasting.forecast_result import Extended, Forecast, Recipe
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.tables.old_age_curves import METHODS, Extension, Tail, by_law

Source = TypeVar("Source", MortalityData, Forecast)
_DAMPED = caution("rates near 0, or near or above 1, got less or no weight in the old-age fit")


class _Extended(NamedTuple):
    """The rates that a tail was fitted to, and that tail or why there is none."""

    series: Series
    tail: Tail | Failure
    notes: tuple[Note, ...] = ()

    def report(self) -> SeriesReport:
        failure = self.tail if isinstance(self.tail, Failure) else None
        return SeriesReport(self.series.name, failure, self.notes)


def extend_ages(
    source: Source,
    to: int = 130,
    method: str | Fit = "kannisto",
    *,
    fit_ages: tuple[int, int] | None = None,
    from_age: int | None = None,
    estimator: str = "regression",
    plateau: float | Mapping[str, float] | None = None,
    executor: Executor | None = None,
) -> Source:
    """Replace the oldest ages by a curve that runs to an open group.

    Args:
        source: Data or a forecast.
        to: The age at which the new open group starts.
        method: "kannisto" or "coherent-kannisto", which by default fit ages 80-95; "coale-kisker",
            which fits 80-85; or "li-vaupel", which fits 85-98. Or a fit from `law`.
        fit_ages: The first and the last age that the curve is fitted to.
        from_age: The first age to replace. Default: the one after `fit_ages`.
        estimator: For Kannisto's curve, "regression", or "poisson" where there are counts.
        plateau: For "li-vaupel", as in `li_vaupel`.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        The same kind of result as `source`. The new cells have rates, and no deaths or exposure.

    Examples:
        >>> jm.extend_ages(jm.example(), to=120).series[0]
        <Series Denmark female: ages 0-120+, years 1974-2012>
    """
    if isinstance(source, Fit):
        raise DataError("A fit cannot be extended. Write jm.extend_ages(jm.forecast(fit)).")
    if not isinstance(method, Fit):
        checks.choice("method", method, METHODS)
    elif method.model != "law":
        raise DataError(f"A {method.model} fit cannot close a table. Fit a law by jm.law.")
    estimators = ("regression", "poisson") if method == "kannisto" else ("regression",)
    asked = Extension(
        estimator=checks.choice("estimator", estimator, estimators),
        to=checks.whole("to", to, 60, MAX_AGE),
        fit_ages=None if fit_ages is None else checks.span("fit_ages", fit_ages, MAX_AGE),
        from_age=None if from_age is None else checks.whole("from_age", from_age, 0, MAX_AGE),
        plateau=plateau,
        sexes={},
    )
    if isinstance(source, Forecast):
        batch = [_central_rates(forecast) for forecast in source if forecast.ok]
    else:
        batch = list(check_data(source, "source"))
    populations: dict[str, dict[str, Series]] = {}
    for series in batch:
        populations.setdefault(series.population, {})[series.sex] = series
    units = chunks(list(populations.values()), 16 if executor is not None else len(populations) + 1)
    extended: dict[Key, _Extended] = {}
    for block in run_tasks(partial(_fit_tails, method, asked), units, executor):
        extended |= {entry.series.key: entry for entry in block}
    if isinstance(source, Forecast):
        forecasts = [
            _extend_forecast(forecast, extended[forecast.key]) if forecast.ok else forecast
            for forecast in source
        ]
        report(
            extended[forecast.key].report()._replace(doubt=forecast.verdict.doubt)
            for forecast in forecasts
            if forecast.key in extended
        )
        arguments = asked._asdict() | {"method": method, "plateau": plateau}
        del arguments["sexes"]
        return replace(source, parts=tuple(forecasts), _recipe=_with_extension(source, arguments))
    report(entry.report() for entry in extended.values())
    return replace(source, series=tuple(map(_extend_series, extended.values())))


def _with_extension(source: Forecast, arguments: Mapping[str, object]) -> Recipe | None:
    step, recipe = Extended(tuple(one.key for one in source), arguments), source._recipe
    return recipe and replace(recipe, extensions=(*recipe.extensions, step))


def _fit_tails(
    method: str | Fit, asked: Extension, populations: list[dict[str, Series]]
) -> list[_Extended]:
    tail_of = partial(by_law, method.parts) if isinstance(method, Fit) else METHODS[method]
    regressed = isinstance(method, str) and method != "li-vaupel" and asked.estimator != "poisson"
    results = []
    for sexes in populations:
        for series in sexes.values():
            try:
                tail = tail_of(series, asked._replace(sexes=sexes))
                results.append(_Extended(series, tail, _notes(series, tail, regressed)))
            except DataError as error:
                results.append(_Extended(series, Failure.bad_input(f"not extended: {error}")))
    return results


def _central_rates(forecast: SeriesForecast) -> Series:
    """The fitted and forecast rates, as data. A scenario is applied again to the longer table."""
    central, ages = replace(forecast.best_estimate, steering=None), forecast.series.ages
    rates = central.shape.rates(central.predictor(len(forecast.timeline))[0])
    return Series(*forecast.key, ages, forecast.timeline, given_rate=rates[: len(ages)])


def _notes(series: Series, tail: Tail, regressed: bool) -> tuple[Note, ...]:
    closure, no_tail = tail.closure, np.isnan(tail.rates).any(axis=0)
    if no_tail.all():
        raise DataError("no year has enough usable rates at the fitted ages; change fit_ages")
    notes, fitted = [Note(closure.note)], series.rate[closure.fitted]
    if regressed and ((fitted < 0.001) | (fitted * closure.saturation > 0.95)).any():
        notes.append(_DAMPED)
    lost = no_tail & ~np.isnan(series.rate).all(axis=0)
    if lost.any():
        years = listing(series.years.first[lost])
        notes.append(caution(f"too few usable old-age rates in {years}: left missing"))
    return tuple(notes)


def _extend_series(extended: _Extended) -> Series:
    """The user has been warned of the notes, so later fits need not repeat them."""
    series, tail = extended.series, extended.tail
    if isinstance(tail, Failure):
        return series.noted(Note(tail.message))
    closure, added = tail.closure, tail.rates

    def joined(grid: np.ndarray, above: np.ndarray | float = np.nan) -> np.ndarray:
        return np.concatenate([grid[: closure.first], np.broadcast_to(above, added.shape)])

    weight = None
    if series.weight is not None:
        weight = joined(series.weight, series.weight[closure.fitted].max(axis=0))
    longer = series.map_grids(joined, ages=closure.ages)
    longer = replace(longer, given_rate=joined(series.rate, added), weight=weight)
    return longer.noted(*(Note(note.text) for note in extended.notes))


def _extend_forecast(forecast: SeriesForecast, extended: _Extended) -> SeriesForecast:
    rates, tail = extended.series.rate, extended.tail
    if isinstance(tail, Failure):
        return replace(forecast, central=None, members=None, failure=tail)
    closure = tail.closure
    # A curve that is not the closure's own regression is carried as an offset from it.
    if not np.allclose(closure.apply(rates)[closure.first :], tail.rates, rtol=1e-12, atol=0):
        closure = closure.through(rates, tail.rates, closure.note)
    return replace(
        forecast,
        central=replace(forecast.best_estimate, extension=closure),
        members=forecast.members and replace(forecast.members, extension=closure),
        notes=(*forecast.notes, *extended.notes),
    ).finished()
