"""What SAINT's trend and spread imply, as tables."""

from typing import Any

import numpy as np

from jaxmort.data.tables import Columns, by_year_and_age
from jaxmort.engine.batching import padded
from jaxmort.engine.compiler import call
from jaxmort.kernels.frailty import (
    BASE_AGE,
    BASE_YEAR,
    Lexis,
    improvement_rates,
    invert_frailty,
)
from jaxmort.models.dynamics import History
from jaxmort.models.result import Fit, SeriesFit

YEARS_AHEAD = 100
_OLDEST = 151


def _surface(part: SeriesFit, first_year: int, years: int) -> tuple[Any, np.ndarray]:
    shape: Any = part.shape
    window = Lexis(0, _OLDEST, padded("t", years))
    return call(
        improvement_rates, shape.trend.theta[0], float(first_year), shape.trend.knots, window=window
    )


def trend(_: Fit, part: SeriesFit) -> Columns:
    """The trend's rate in each cell of the data (eq. 22)."""
    shape: Any = part.shape
    ages, years = part.series.ages, part.series.years
    rate = np.exp(shape.trend.log_rates(ages, years)[0])
    return by_year_and_age(years.first, ages.lower, rate=rate)


def frailty(_: Fit, part: SeriesFit) -> Columns:
    """At exact ages and times: eq. 12 and 13, and the individual force recovered by eq. 47."""
    ages, years = part.series.ages.lower, part.series.years.first
    # Each cohort is followed from birth, so the surface starts a lifetime before the data.
    first = int(years[0] - ages[-1])
    parts = _surface(part, first, int(years[-1]) - first + 1)[0]
    senescent = parts.individual * parts.mean_frailty
    life = np.arange(ages[-1] + 1)[:, None]
    along = senescent[life, np.minimum(life + np.arange(years[-1] - first + 1), years[-1] - first)]
    variance = part.tables["parameters"]["estimate"][0] ** 2
    cell = np.ix_(ages, years - first)
    return by_year_and_age(
        years,
        ages,
        mean_frailty=parts.mean_frailty[cell],
        individual=parts.individual[cell],
        senescent=senescent[cell],
        background=parts.background[None, years - first],
        inverted=call(invert_frailty, along, variance)[
            ages[:, None], years - first - ages[:, None]
        ],
    )


def improvement(_: Fit, part: SeriesFit) -> Columns:
    """Eq. 20 over the data and a century on, and its limit (eq. 21) where that exists."""
    ages = part.series.ages.lower
    years = part.series.years.extended(YEARS_AHEAD).first
    parts, rate = _surface(part, years[0], len(years))
    theta = part.tables["parameters"]["estimate"]
    limit = -(theta[5] + theta[2] * ages[:, None])
    exists = (theta[5] < 0) & (limit > 0)
    return by_year_and_age(
        years,
        ages,
        improvement=rate[ages, : len(years)],
        limit=np.where(exists, limit, np.nan),
        has_limit=exists,
        mean_frailty=parts.mean_frailty[ages, : len(years)],
    )


def cohort_limit(_: Fit, part: SeriesFit) -> Columns:
    """Senescent mortality as age goes to infinity, by birth year (proposition B.1)."""
    ages, years = part.series.ages.bounds, part.series.years.starts
    born = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    theta = part.tables["parameters"]["estimate"]
    sigma, g1, g2, g3, kappa2 = theta[[0, 1, 2, 3, 5]]
    slope = g1 + g2 * (born - BASE_YEAR) - BASE_AGE * g3 + kappa2
    plateau = np.where(slope > 0, slope / sigma**2 if sigma else np.inf, 0)
    limit = plateau if g2 + g3 == 0 else np.full(len(born), np.inf if g2 + g3 > 0 else 0.0)
    return {"cohort": born, "limit": limit}


def var(_: Fit, part: SeriesFit) -> Columns:
    """The autoregression: matrix (A1, A2..., omega or mean), row, column, value."""
    shape: Any = part.shape
    names, dynamics = shape.index_names, shape.factors[0].dynamics
    coefficients, omega, centre, _ = dynamics.estimate(History(shape.index, shape.years.times, ""))
    matrices = {
        f"A{lag}": a for lag, a in enumerate(np.split(coefficients[0], dynamics.lags, 1), 1)
    }
    rows = [
        (label, row, column, matrix[i, j])
        for label, matrix in (matrices | {"omega": omega[0]}).items()
        for i, row in enumerate(names)
        for j, column in enumerate(names)
    ]
    rows += [("mean", row, row, centre[0, i]) for i, row in enumerate(names) if dynamics.mean]
    return dict(zip(("matrix", "row", "column", "value"), zip(*rows, strict=True), strict=True))


TABLES = {table.__name__: table for table in (trend, frailty, improvement, cohort_limit, var)}
