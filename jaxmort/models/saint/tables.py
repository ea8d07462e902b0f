"""What SAINT's trend and spread imply, as tables."""

from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics import History
from jaxmort.core.dynamics.frailty_trend import FrailtyTrend
from jaxmort.core.options import OptionRecord
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.tidy_tables import Columns, by_year_and_age
from jaxmort.engine.batching import padded
from jaxmort.engine.compiler import call
from jaxmort.kernels.fitting.frailty import (
    BASE_AGE,
    BASE_YEAR,
    Lexis,
    improvement_rates,
    invert_frailty,
)
from jaxmort.models.saint.spread import autoregression_of

YEARS_AHEAD = 100
_N_AGES = 151


class _Surface(NamedTuple):
    """The parts of the trend as (age from 0, year); the background is by year alone."""

    individual: np.ndarray
    mean_frailty: np.ndarray
    background: np.ndarray
    improvement: np.ndarray


def _trend_of(fit: SeriesFit) -> FrailtyTrend:
    frailty_trend = fit.fitted_shape.trend
    assert isinstance(frailty_trend, FrailtyTrend)
    return frailty_trend


def _theta(fit: SeriesFit) -> dict[str, float]:
    table = fit.tables["parameters"]
    return dict(zip(table["name"], table["estimate"], strict=True))


def _surface(fit: SeriesFit, first_year: int, n_years: int) -> _Surface:
    theta, knots = _trend_of(fit).theta[0], _trend_of(fit).knots
    window = Lexis(0, _N_AGES, padded("t", n_years))
    surface, rates = call(improvement_rates, theta, float(first_year), knots, window=window)
    return _Surface(*map(np.asarray, (*surface, rates)))


def trend(fit: SeriesFit, _: OptionRecord) -> Columns:
    """The trend's rate in each cell of the data (eq. 22)."""
    ages, years = fit.series.ages, fit.series.years
    rate = np.exp(_trend_of(fit).log_rates(ages, years)[0])
    return by_year_and_age(years.first, ages.lower, rate=rate)


def frailty(fit: SeriesFit, _: OptionRecord) -> Columns:
    """At exact ages and times: eq. 12 and 13, and the individual force recovered by eq. 47."""
    ages, years = fit.series.ages.lower, fit.series.years.first
    # Each cohort is followed from birth, so the surface starts a lifetime before the data.
    first_born = int(years[0] - ages[-1])
    columns = years - first_born
    n_years = int(columns[-1]) + 1
    surface = _surface(fit, first_born, n_years)
    senescent = surface.individual * surface.mean_frailty
    life = np.arange(ages[-1] + 1)[:, None]
    by_cohort = senescent[life, np.minimum(life + np.arange(n_years), n_years - 1)]
    inverted = np.asarray(call(invert_frailty, by_cohort, _theta(fit)["sigma"] ** 2))
    cells = np.ix_(ages, columns)
    return by_year_and_age(
        years,
        ages,
        mean_frailty=surface.mean_frailty[cells],
        individual=surface.individual[cells],
        senescent=senescent[cells],
        background=surface.background[None, columns],
        inverted=inverted[ages[:, None], columns - ages[:, None]],
    )


def improvement(fit: SeriesFit, _: OptionRecord) -> Columns:
    """Eq. 20 over the data and a century on, and its limit (eq. 21) where that exists."""
    ages, years = fit.series.ages.lower, fit.series.years.extended(YEARS_AHEAD).first
    surface, theta = _surface(fit, years[0], len(years)), _theta(fit)
    limit = -(theta["kappa2"] + theta["g2"] * ages[:, None])
    has_limit = (theta["kappa2"] < 0) & (limit > 0)
    return by_year_and_age(
        years,
        ages,
        improvement=surface.improvement[ages, : len(years)],
        limit=np.where(has_limit, limit, np.nan),
        has_limit=has_limit,
        mean_frailty=surface.mean_frailty[ages, : len(years)],
    )


def cohort_limit(fit: SeriesFit, _: OptionRecord) -> Columns:
    """Senescent mortality as age goes to infinity, by birth year (proposition B.1)."""
    ages, years = fit.series.ages.bounds, fit.series.years.starts
    born = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    sigma, g1, g2, g3, kappa2 = map(_theta(fit).__getitem__, ("sigma", "g1", "g2", "g3", "kappa2"))
    if g2 + g3 != 0:
        return {"cohort": born, "limit": np.full(len(born), np.inf if g2 + g3 > 0 else 0.0)}
    slope = g1 + g2 * (born - BASE_YEAR) - BASE_AGE * g3 + kappa2
    return {"cohort": born, "limit": np.where(slope > 0, slope / sigma**2 if sigma else np.inf, 0)}


def var(fit: SeriesFit, _: OptionRecord) -> Columns:
    """The autoregression: matrix (A1, A2..., omega or mean), row, column, value."""
    shape = fit.fitted_shape
    names, dynamics = shape.index_names, autoregression_of(shape)
    estimate = dynamics.estimate(
        History(shape.index, shape.years.times, weight=fit.series.year_weight)
    )
    by_lag = np.split(estimate.coefficients[0], dynamics.lags, axis=1)
    matrices = {f"A{lag}": matrix for lag, matrix in enumerate(by_lag, 1)}
    matrices["omega"] = estimate.omega[0]
    rows = [
        (label, row, column, matrix[i, j])
        for label, matrix in matrices.items()
        for i, row in enumerate(names)
        for j, column in enumerate(names)
    ]
    if dynamics.mean:
        rows += [("mean", name, name, estimate.mean[0, i]) for i, name in enumerate(names)]
    return dict(zip(("matrix", "row", "column", "value"), zip(*rows, strict=True), strict=True))


TABLES = {table.__name__: table for table in (trend, frailty, improvement, cohort_limit, var)}
