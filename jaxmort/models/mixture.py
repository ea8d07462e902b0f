"""One series' fit from a weighted mixture of several models' forecasts.

The central log rates are the weighted mean of the members'. Each cell's variance is the mixture's:
the members' own, plus their disagreement. What the ages have in common goes into one index.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics import ChangingTrend
from jaxmort.core.dynamics.tabulated_trend import TabulatedTrend
from jaxmort.core.fitting.model import Model, model_of
from jaxmort.core.fitting.overall_index import detrended, index_about
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.series import Series
from jaxmort.kernels.fitting.forecast_errors import age_importance

# The index's age pattern is that of so many years ahead, and its variance is matched over so many.
_PATTERN_YEARS, _MATCHED_YEARS = 25, 50


class MemberPath(NamedTuple):
    """A member's log rates as (age, step), over the fitted periods and then the forecast ones.

    For the forecast ones alone, `sd` is their standard deviation, and `common_sd` the part of it
    that moves with life expectancy. `observed` marks the fitted periods that have an estimate.
    """

    log_rates: np.ndarray
    sd: np.ndarray
    common_sd: np.ndarray
    observed: np.ndarray


def mixture(series: Series, members: Sequence[MemberPath], weights: np.ndarray) -> SeriesFit:
    """`weights` sum to 1, and every member is on the series' ages and years."""
    n_years, step = len(series.years), series.years.step
    log_rates, sd, common_sd, observed = map(np.array, zip(*members, strict=True))
    central = np.tensordot(weights, log_rates, 1)
    apart = (log_rates - central)[..., n_years:]
    variance = np.tensordot(weights, sd**2 + apart**2, 1)

    importance = age_importance(central[:, n_years - 1], series.ages.widths)
    with_index = np.tensordot(
        weights, sum(error * (importance @ error)[:, None] for error in (common_sd, apart)), 1
    )
    index_variance = importance @ with_index
    distant = _PATTERN_YEARS // step
    loading = with_index[:, distant] / max(index_variance[distant], 1e-300)

    index = np.where(observed.any(axis=0), importance @ central[:, :n_years], np.nan)
    index = detrended(index, series.years.times)
    unobserved = n_years - 1 - int(np.flatnonzero(~np.isnan(index))[-1])
    dynamics = _matching_walk(index_variance[: _MATCHED_YEARS // step], unobserved)
    by_index = dynamics.variance(unobserved + len(index_variance))[unobserved:]
    scatter = np.sqrt(np.maximum(variance - np.outer(loading**2, by_index), 0))
    central[:, :n_years] -= np.outer(loading, np.nan_to_num(index))
    trend = TabulatedTrend(central, np.pad(scatter, ((0, 0), (n_years, 0))))
    return SeriesFit(series, index_about(series, trend, loading, index, dynamics))


def _matching_walk(variance: np.ndarray, unobserved: int) -> ChangingTrend:
    """The random walk with an unsure level and drift whose variance is nearest, in ratio."""
    from scipy.optimize import nnls  # It would add half a second to every command.

    ahead = unobserved + np.arange(1.0, len(variance) + 1)
    size = np.maximum(variance, 1e-12)
    terms = ahead[:, None] ** np.arange(3) / size[:, None]
    level_error, volatility, slope_error = np.sqrt(nnls(terms, variance / size)[0]).tolist()
    return ChangingTrend(volatility, level_error, slope_error, persistence=1.0)


MODEL = Model(
    fit=None,
    coupled=lambda fit: any(
        model_of(member.model).coupled(member) for member in fit.components.values()
    ),
    correlation="all",
    no_bootstrap="An ensemble has no bootstrap. Bootstrap its members, and then combine them.",
)
