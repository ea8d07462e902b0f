"""Li and Gerland (2011), eq. 3-7: -log(m(x, t+1) / m(x, t)) = -d b(x) + c(x) h(t)."""

from functools import partial
from typing import Any

import numpy as np

from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.series import Series
from jaxmort.data.tables import by_year_and_age
from jaxmort.models import fitting
from jaxmort.models.catalog import Model
from jaxmort.models.log_rates import LogRates, log_rates, without_gaps
from jaxmort.models.result import Fit, SeriesFit


def decline_rotation(data: MortalityData, *, executor: Any = None) -> Fit:
    """How the age pattern of decline turns over time. For a group, pass `data.pool(name)`.

    summary has d (per time step) and variance_explained; by_age has b, c, and the rotated b of
    eq. 7 at the last h; by_year has h; `declines` has observed and fitted rates of decline.
    """
    series = check_data(data).series

    run = partial(without_gaps, executor=executor)
    parts = fitting.in_batch(series, lambda at: log_rates(series[at]), run, _label)
    return fitting.finish("decline-rotation", parts, {})


def _label(series: Series, grid: LogRates, log_rate: np.ndarray) -> SeriesFit:
    change = np.diff(log_rate[:, grid.years]) / np.diff(series.years.times[grid.years])
    mean = change.mean(axis=1)
    d = mean.sum()
    h = change.sum(axis=0) - d
    if abs(d) < 1e-12 or h @ h < 1e-20:
        raise DataError("mortality falls at an exactly constant pace, so there is no rotation")
    # Eq. 6 is printed without this minus sign, which makes c sum to -1.
    c = -change @ h / (h @ h)
    fitted = np.outer(c, h) - mean[:, None]
    explained = 1 - np.sum((change + fitted) ** 2) / np.sum((change - mean[:, None]) ** 2)
    ages, years = series.ages.lower, series.years.first[grid.years][:-1]
    tables = {
        "by_age": {
            "age": ages,
            "b": mean / d,
            "c": c,
            "rotated": fitted[:, -1] / fitted[:, -1].sum(),
        },
        "by_year": {"year": years, "h": h},
        "declines": by_year_and_age(years, ages, observed=-change, fitted=fitted),
    }
    stats = {"d": float(d), "variance_explained": float(explained)}
    return SeriesFit(series, notes=grid.notes, stats=stats, tables=tables)


MODEL = Model(decline_rotation)
