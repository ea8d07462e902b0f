"""Close data or forecasts at the oldest ages."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from jaxmort.analysis.forecasting import Forecast, SeriesForecast
from jaxmort.analysis.tails import METHODS, Extension
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError, listing
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.series import Series
from jaxmort.engine.tasks import chunks, run_tasks
from jaxmort.models.closing import Closure
from jaxmort.models.fitting import Caution, Refusal, report
from jaxmort.models.result import OK

Source = TypeVar("Source", MortalityData, Forecast)


def extend_ages(
    source: Source,
    to: int = 130,
    method: str = "kannisto",
    *,
    fit_ages: tuple[int, int] | None = None,
    from_age: int | None = None,
    estimator: str = "regression",
    plateau: float | Mapping[str, float] | None = None,
    executor: Any = None,
) -> Source:
    """Replace the ages above `fit_ages` (or `from_age` on) by a curve, to an open group at `to`.

    Methods, and the ages they fit by default: "kannisto" and "coherent-kannisto" (80-95),
    "coale-kisker" (80-85), "li-vaupel" (85-98, with its `plateau`). Kannisto's `estimator` may be
    "poisson" where there are counts. The new cells have rates, and no deaths or exposure.
    """
    checks.choice("method", method, METHODS)
    checks.choice("estimator", estimator, ("regression", "poisson")[: 1 + (method == "kannisto")])
    asked = Extension(
        checks.whole("to", to, 60, MAX_AGE),
        None if fit_ages is None else checks.span("fit_ages", fit_ages, MAX_AGE),
        None if from_age is None else checks.whole("from_age", from_age, 0, MAX_AGE),
        estimator,
        plateau,
        {},
    )
    if isinstance(source, Forecast):
        series = [_central_rates(part) for part in source if part.status == OK]
    else:
        series = list(check_data(source, "source"))
    sexes: dict[str, dict[str, Series]] = {}
    for one in series:
        sexes.setdefault(one.population, {})[one.sex] = one
    units = chunks(list(sexes.values()), 16 if executor else len(sexes) + 1)
    found = run_tasks(partial(_tails, method, asked), units, executor)
    tails = {key: tail for block in found for key, tail in block.items()}
    report(
        (one.name, tail, ()) if isinstance(tail := tails[one.key], str) else (one.name, OK, tail[2])
        for one in series
    )
    if isinstance(source, Forecast):
        rates = {one.key: one.rate for one in series}
        parts = (
            _extend_forecast(p, rates[p.key], tails[p.key]) if p.key in tails else p for p in source
        )
        return replace(source, parts=tuple(parts))
    return replace(source, series=tuple(_extend_series(one, tails[one.key]) for one in series))


def _tails(method: str, asked: Extension, populations: list[dict[str, Series]]) -> dict[Any, Any]:
    """For each series, its closure, tail and notes; or why it has none."""
    regressed = method != "li-vaupel" and asked.estimator != "poisson"
    tails: dict[Any, Any] = {}
    for sexes in populations:
        for one in sexes.values():
            try:
                closure, tail = METHODS[method](one, asked._replace(sexes=sexes))
                tails[one.key] = closure, tail, _notes(one, closure, tail, regressed)
            except DataError as error:
                tails[one.key] = Refusal(f"not extended: {error}")
    return tails


def _central_rates(part: SeriesForecast) -> Series:
    """The fitted and forecast rates, as data."""
    assert part.central is not None
    own = part.fit.series
    rates = part.central.shape.rates(part.central.predictor(len(part.timeline))[0])
    return Series(*own.key, own.ages, part.timeline, given_rate=rates[: len(own.ages)])


def _notes(series: Series, closure: Closure, tail: np.ndarray, regressed: bool) -> tuple[str, ...]:
    rates = series.rate[closure.fitted]
    lost = np.isnan(tail).any(axis=0)
    if lost.all():
        raise DataError("no year has enough usable rates at the fitted ages; change fit_ages")
    notes = [closure.note]
    if regressed and ((rates < 0.001) | (rates * closure.saturation > 0.95)).any():
        notes.append(
            Caution("rates near 0, or near or above 1, got less or no weight in the old-age fit")
        )
    if (lost := lost & ~np.isnan(series.rate).all(axis=0)).any():
        notes.append(
            Caution(
                f"too few usable old-age rates in {listing(series.years.first[lost])}: left missing"
            )
        )
    return tuple(notes)


def _extend_series(series: Series, found: Any) -> Series:
    if isinstance(found, str):
        return series.noted(str(found))
    closure, tail, notes = found

    def joined(grid: np.ndarray, above: Any = np.nan) -> np.ndarray:
        return np.concatenate([grid[: closure.first], np.broadcast_to(above, tail.shape)])

    weight = None
    if series.weight is not None:
        weight = joined(series.weight, series.weight[closure.fitted].max(axis=0))
    extended = series.map_grids(
        joined, ages=closure.ages, given_rate=joined(series.rate, tail), weight=weight
    )
    return extended.noted(*map(str, notes))


def _extend_forecast(part: SeriesForecast, rates: np.ndarray, found: Any) -> SeriesForecast:
    if isinstance(found, str):
        return replace(part, central=None, members=None, status=str(found))
    closure, tail, notes = found
    # A curve that is not the closure's own regression is carried as an offset from it.
    if not np.allclose(closure.apply(rates)[closure.first :], tail, rtol=1e-12, atol=0):
        closure = closure.through(rates, tail, closure.note)
    central, members = (
        own and replace(own, extension=closure) for own in (part.central, part.members)
    )
    return replace(part, central=central, members=members, notes=(*part.notes, *notes))
