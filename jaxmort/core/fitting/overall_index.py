"""One index for all ages: an average of log rates that moves with life expectancy."""

from dataclasses import replace

import numpy as np

from jaxmort.core.dynamics import ChangingTrend
from jaxmort.core.dynamics.tabulated_trend import TabulatedTrend
from jaxmort.core.shape import Factor, Shape
from jaxmort.data.series import Series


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
