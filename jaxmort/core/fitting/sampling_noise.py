"""How far the randomness of deaths moves each cell's rate, and each year's estimated indexes."""

import math
from functools import cache

import numpy as np

from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.series import Series

_MANY_DEATHS = 50


def cell_variance(series: Series, fitted: np.ndarray) -> np.ndarray:
    """The variance of each observed log rate: 1 / expected deaths. Infinite without data.

    Without counts, it is measured at each age from the changes in the residuals from year to
    year, which a misfit that lasts does not inflate.
    """
    used = (series.rate_weight > 0) & ~np.isnan(fitted)
    if series.exposure is not None and series.given_rate is None:
        return np.where(used, 1 / np.maximum(series.exposure * fitted, 1e-300), np.inf)
    changes = np.diff(np.log(np.where(used & (series.rate > 0), series.rate / fitted, np.nan)))
    pairs = np.count_nonzero(~np.isnan(changes), axis=1)
    by_age = np.nansum(changes**2, axis=1) / (2 * np.maximum(pairs, 1))
    return np.where(used & (pairs > 0)[:, None], np.maximum(by_age, 1e-18)[:, None], np.inf)


def noise_by_likelihood(fit: SeriesFit) -> np.ndarray:
    """The covariance of the indexes as (year, index, index): the inverse of their information."""
    loadings, variance = _loadings_and_variance(fit)
    information = np.einsum("xi,xt,xj->tij", loadings, 1 / variance, loadings)
    return np.linalg.pinv(information, hermitian=True)


def noise_by_least_squares(fit: SeriesFit, indexes: slice = slice(None)) -> np.ndarray:
    """The same for a regression that weighs all ages alike, however few their deaths."""
    loadings, variance = _loadings_and_variance(fit)
    loadings, used = loadings[:, indexes], np.isfinite(variance)
    if fit.series.is_counted:
        expected, exact = _variance_of_log_counts()
        few = used & (variance > 1 / _MANY_DEATHS)
        variance[few] = np.interp(1 / variance[few], expected, exact)
    bread = np.linalg.pinv(np.einsum("xi,xt,xj->tij", loadings, used, loadings), hermitian=True)
    meat = np.einsum("xi,xt,xj->tij", loadings, np.where(used, variance, 0), loadings)
    return bread @ meat @ bread


def _loadings_and_variance(fit: SeriesFit) -> tuple[np.ndarray, np.ndarray]:
    shape, n_ages = fit.fitted_shape, len(fit.series.ages)
    return shape.loadings[0, :n_ages], cell_variance(fit.series, shape.fitted()[:n_ages])


@cache
def _variance_of_log_counts() -> tuple[np.ndarray, np.ndarray]:
    """Poisson means, and at each the variance of log deaths when none counts as a half."""
    means, counts = np.geomspace(1e-3, _MANY_DEATHS, 100), np.arange(3 * _MANY_DEATHS)
    log_factorials = np.array([math.lgamma(count + 1) for count in counts])
    probability = np.exp(np.outer(np.log(means), counts) - means[:, None] - log_factorials)
    logs = np.log(np.maximum(counts, 0.5))
    return means, probability @ logs**2 - (probability @ logs) ** 2
