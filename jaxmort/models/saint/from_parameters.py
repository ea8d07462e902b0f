"""A SAINT model that is given by its parameters, with no data."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.core.dynamics import Autoregression
from jaxmort.core.fitting import each_series
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.table_closure import CLOSING_AGE
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages, Years
from jaxmort.data.labels import parse_sex
from jaxmort.data.limits import MAX_YEAR
from jaxmort.data.series import Series
from jaxmort.kernels.fitting.frailty import TREND_PARAMETERS
from jaxmort.models.saint.options import TrendSource
from jaxmort.models.saint.regressors import evaluate_regressors
from jaxmort.models.saint.spread import spread_shape, with_spread
from jaxmort.models.saint.trend import given_trend


def saint_from_parameters(
    theta: Mapping[str, float],
    spread: ArrayLike,
    var: ArrayLike,
    omega: ArrayLike,
    *,
    year: int,
    sex: str = "total",
    population: str = "SAINT",
) -> Fit:
    """A SAINT model for ages 20-120, from its parameters and with no data.

    Args:
        theta: The trend's parameters by name, as `saint_paper_parameters` has them.
        spread: The spread's level, slope and curvature in `year`.
        var: The matrix A of the spread's autoregression.
        omega: The covariance of its shocks.
        year: The year from which it forecasts.
        sex: Its sex.
        population: Its name.

    Returns:
        A `Fit` to forecast.

    Examples:
        >>> fit = jm.saint_from_parameters(**jm.saint_paper_parameters("female"))
        >>> jm.life_expectancy(jm.forecast(fit), age=60, years=[2030]).ex.round(1).tolist()
        [28.0]
    """
    if not isinstance(theta, Mapping) or set(theta) != set(TREND_PARAMETERS):
        raise DataError(
            f"theta must be a dict with exactly the keys {', '.join(TREND_PARAMETERS)}."
        )
    parameters = _finite("theta", [theta[name] for name in TREND_PARAMETERS], (8,))
    spread = _finite("spread", spread, (3,))
    var, omega = _finite("var", var, (3, 3)), _finite("omega", omega, (3, 3))
    if not np.allclose(omega, omega.T) or np.linalg.eigvalsh(omega).min() < -1e-12:
        raise DataError(
            "omega must be a covariance matrix: symmetric, with no negative eigenvalue."
        )
    year = checks.whole("year", year, 0, MAX_YEAR)
    ages = Ages(tuple(range(20, CLOSING_AGE + 1)), None)
    blank = np.zeros((len(ages), 1))
    series = Series(
        str(population), parse_sex(str(sex)), ages, Years.annual(year, year), given_rate=blank
    )
    trend = given_trend(series, parameters)
    dynamics = Autoregression(coefficients=var[None], omega=omega[None])
    shape = spread_shape(series, trend, evaluate_regressors(None, ages), spread[None], dynamics)
    series = replace(series, given_rate=shape.fitted()[: len(ages)])
    return each_series.finish(
        "saint", [with_spread(series, shape, trend, ())], TrendSource("given")
    )


def _finite(name: str, values: ArrayLike, size: tuple[int, ...]) -> np.ndarray:
    array = checks.floats(name, values)
    if array.shape != size or not np.isfinite(array).all():
        raise DataError(f"{name} must hold finite numbers in the shape {size}.")
    return array
