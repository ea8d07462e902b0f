"""Li and Gerland (2011), eq. 3-7: -log(m(x, t+1) / m(x, t)) = -d b(x) + c(x) h(t)."""

from collections.abc import Sequence

import numpy as np

from jaxmort.core.fitting.log_rates import LoggedSeries, log_rates, without_gaps
from jaxmort.core.fitting.model import Job, Model, Steps, fit_each
from jaxmort.core.options import Options
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.data.tidy_tables import by_year_and_age
from jaxmort.engine.tasks import Executor


def decline_rotation(data: MortalityData, *, executor: Executor | None = None) -> Fit:
    """Describe how the age pattern of decline turns over time (Li and Gerland 2011).

    Args:
        data: The series to describe. For a group, pass `data.pool(name)`.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit` that is not forecast. `summary` has d (per time step) and variance_explained.
        `by_age` has b, c, and the rotated b at the last h, and `by_year` has h. `declines` has the
        observed and the fitted rates of decline.

    Examples:
        >>> grouped = jm.example().group_ages([0, 1, *range(5, 90, 5)])
        >>> jm.decline_rotation(grouped).summary.variance_explained.round(2).tolist()
        [0.21, 0.17]
    """
    return fit_each("decline-rotation", Steps(_prepare, _solve, _label), data, Options(), executor)


def _prepare(job: Job, _: Options) -> LoggedSeries:
    return log_rates(job.series)


def _solve(
    inputs: Sequence[LoggedSeries], _: Options, executor: Executor | None
) -> list[np.ndarray]:
    return without_gaps([logged.grid for logged in inputs], executor)


def _label(logged: LoggedSeries, log_rate: np.ndarray, _: Options) -> SeriesFit:
    series, grid = logged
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
    rotated = fitted[:, -1] / fitted[:, -1].sum()
    tables = {
        "by_age": {"age": ages, "b": mean / d, "c": c, "rotated": rotated},
        "by_year": {"year": years, "h": h},
        "declines": by_year_and_age(years, ages, observed=-change, fitted=fitted),
    }
    stats = {"d": float(d), "variance_explained": float(explained)}
    return SeriesFit(series, notes=grid.notes, stats=stats, tables=tables)


MODEL = Model(decline_rotation)
