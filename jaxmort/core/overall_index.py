"""One index for all ages: an average of log rates that moves with life expectancy."""

from dataclasses import replace

import numpy as np

from jaxmort.core.dynamics import ChangingTrend
from jaxmort.core.shape import Factor, Shape
from jaxmort.core.tabulated_trend import TabulatedTrend
from jaxmort.data.grids import Ages
from jaxmort.data.series import Series


def age_importance(log_rates: np.ndarray, ages: Ages) -> np.ndarray:
    """Each age's share in the effect of log rates on life expectancy: deaths times years lost."""
    widths = np.minimum(ages.widths, 5)
    hazard = np.exp(log_rates) * widths
    alive = np.exp(hazard / 2 - np.cumsum(hazard))
    # Those who outlive the table lose years too.
    beyond = alive[-1] * min(np.exp(-log_rates[-1]), 30) / 2
    years_lost = np.cumsum((alive * widths)[::-1])[::-1] + beyond
    return hazard * years_lost / (hazard @ years_lost)


def detrended(index: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The index less its mean pace, so that its changes are shocks, and 0 at its last value."""
    first, last = np.flatnonzero(~np.isnan(index))[[0, -1]]
    pace = (index[last] - index[first]) / (times[last] - times[first])
    return index - index[last] - pace * (times - times[last])


def index_about(
    series: Series,
    trend: TabulatedTrend,
    loading: np.ndarray,
    index: np.ndarray,
    dynamics: ChangingTrend,
) -> Shape:
    """The shape of a model whose central path is `trend`, and whose bands come from this index."""
    level, factors = np.zeros(len(loading)), (Factor(("k",), dynamics),)
    return replace(Shape.of_terms(series, level, [loading], [index], factors), trend=trend)
