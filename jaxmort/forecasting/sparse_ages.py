"""Find the oldest ages whose trend the data cannot support, and close the table from below."""

from dataclasses import replace

import numpy as np

from jaxmort.core.fitting.sampling_noise import cell_variance
from jaxmort.core.shape import Shape
from jaxmort.core.table_closure import CLOSING_AGE, Closure, kannisto
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series

YOUNGEST_CLOSED = 85
# The largest standard error of an age's yearly rate of improvement: up to age 100, and above it.
_LARGEST_ERROR, _LARGEST_ERROR_ABOVE_100 = 0.006, 0.002
# In a small population no age is precise, and only those far behind the best are closed.
_TIMES_THE_BEST = 3
_FITTED_SPAN = 15
# Younger ages cannot be closed. The user is warned if so many have an error as large as this.
_THIN_ERROR, _MANY_THIN = 0.03, 5


def sparse_closure(series: Series, shape: Shape, distant_rates: np.ndarray) -> Closure | None:
    """Kannisto's curve from the first unsupported age on; None if all ages are supported.

    `distant_rates` are the model's own, decades ahead. Models that are smooth in age need none.
    """
    ages = shape.ages
    if ages.bounds[-1] < YOUNGEST_CLOSED or not shape.level.any():
        return None
    error = _trend_error(series, shape)
    largest = np.where(ages.lower > 100, _LARGEST_ERROR_ABOVE_100, _LARGEST_ERROR)
    imprecise = (error > largest) & (error > _TIMES_THE_BEST * error.min())
    # Better records of age have raised centenarians' rates, which is no trend in mortality.
    overshoots = (ages.lower >= 100) & (distant_rates > 1)
    unsupported = (imprecise | overshoots) & (ages.lower >= YOUNGEST_CLOSED)
    if not unsupported.any():
        return None
    first = int(unsupported.argmax())
    span = ages.bounds[first] - _FITTED_SPAN, ages.bounds[first] - 1
    if np.count_nonzero(ages.lower[:first] >= span[0]) < 2:
        return None
    closure = kannisto(ages, ages.bounds[-1] if ages.is_open else CLOSING_AGE, span, first)
    note = f"the data cannot support a trend from age {ages.bounds[first]}, so {closure.note}"
    closure = replace(closure, note=note)
    return _for_open_group(closure, distant_rates) if ages.is_open else closure


def thin_ages_notes(series: Series, shape: Shape) -> list[Note]:
    """A caution if many younger ages have trends of their own that are mostly noise."""
    shares_one_trend = not np.ptp(shape.loadings[0, :, 0])
    if series.deaths is None or shares_one_trend or shape.trend is not None:
        return []
    younger = series.ages.lower < YOUNGEST_CLOSED
    # A count of the deaths spares large populations the rest.
    if np.nansum(series.deaths[younger], axis=1).min(initial=np.inf) > 200:
        return []
    thin = series.ages.lower[younger & (_trend_error(series, shape) > _THIN_ERROR)]
    if len(thin) < _MANY_THIN:
        return []
    return [
        caution(
            f"many ages up to {thin[-1]} have too few deaths for trends of their own, so life "
            "expectancy at those ages and its band are too low; select older ages, or group them"
        )
    ]


def _trend_error(series: Series, shape: Shape) -> np.ndarray:
    """The standard error of a line's slope through each age's log rates."""
    precision = 1 / cell_variance(series, shape.fitted())
    if series.weight is not None:
        precision *= np.minimum(series.weight / min(series.weight.max(), 1), 1)
    if series.deaths is not None and series.given_rate is None:
        # A fit can be wild where there are few deaths, and those observed cannot.
        precision = np.minimum(precision, np.nan_to_num(series.deaths) + 0.5)
    times = series.years.times * series.years.step
    centre = precision @ times / np.maximum(precision.sum(axis=1), 1e-300)
    information = (precision * (times - centre[:, None]) ** 2).sum(axis=1)
    return 1 / np.sqrt(np.maximum(information, 1e-300))


def _for_open_group(closure: Closure, rates: np.ndarray) -> Closure:
    """An open group dies at about the rate of its mean age at death, not that of its first age."""
    intercept, slope = closure.line(rates[:, None])[:, 0]
    first_age = mean_age = closure.ages.bounds[-1]
    for _ in range(3):
        mean_age = first_age + min(1 + np.exp(min(-intercept - slope * mean_age, 9)), 10)
    if np.isnan(mean_age):
        return closure
    return replace(closure, basis=np.vstack([closure.basis[:-1], [1, mean_age]]))
