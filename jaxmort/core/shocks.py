"""Find the years in which a war or a pandemic lifted mortality far above its course."""

from typing import NamedTuple

import numpy as np

from jaxmort.data.series import Series

# A shock starts with an excess of at least this much, and this many standard deviations.
_LEAST_EXCESS, _LEAST_DEVIATIONS = 0.05, 3.0
_RECENT_YEARS, _BASELINE_YEARS, _LEAST_BASELINE = 4, 12, 6


class Shock(NamedTuple):
    """The positions of its years, and its greatest excess in log rates."""

    positions: np.ndarray
    excess: float

    def years(self, series: Series) -> tuple[int, int]:
        """Its first and its last year."""
        return series.years.starts[self.positions[0]], series.years.starts[self.positions[-1]]


def overall_level(series: Series) -> np.ndarray:
    """Each year's log ratio of deaths to those expected at the mean rates of all the years."""
    known = series.rate_weight > 0
    if series.exposure is not None and series.given_rate is None:
        exposure = np.where(known, series.exposure, 0)
    else:
        # Without counts, the stationary population of the latest rates stands in.
        latest = np.nan_to_num(series.rate[:, known.any(axis=0)][:, -1])
        hazard = latest * np.minimum(series.ages.widths, 5)
        alive = np.exp(hazard / 2 - np.cumsum(hazard)) * np.minimum(series.ages.widths, 5)
        exposure = known * alive[:, None]
    deaths = np.where(known, series.rate, 0) * exposure
    standard = deaths.sum(axis=1) / np.maximum(exposure.sum(axis=1), 1e-300)
    actual = deaths.sum(axis=0)
    return np.log(np.where(actual > 0, actual, np.nan) / np.maximum(standard @ exposure, 1e-300))


def last_shock(series: Series, observed: np.ndarray) -> Shock | None:
    """A shock that began in the last four of the observed years, judged by the twelve before it."""
    positions = np.flatnonzero(observed)[-(_RECENT_YEARS + _BASELINE_YEARS) :]
    if series.years.step > 1 or len(positions) <= _LEAST_BASELINE:
        return None
    recent = series.window(columns=slice(positions[0], positions[-1] + 1))
    level = overall_level(recent)[positions - positions[0]]
    positions, level = positions[~np.isnan(level)], level[~np.isnan(level)]
    for start in range(max(len(level) - _RECENT_YEARS, _LEAST_BASELINE), len(level)):
        before = slice(max(start - _BASELINE_YEARS, 0), start)
        times, past = positions[before], level[before]
        slope = (past[-1] - past[0]) / (times[-1] - times[0])
        scatter = np.sqrt(np.mean((np.diff(past) - slope * np.diff(times)) ** 2))
        threshold = max(_LEAST_EXCESS, _LEAST_DEVIATIONS * scatter)
        # Only half of the earlier pace is counted on, so that a slowdown is no shock.
        detrended = level - slope / 2 * positions
        # Rates scatter about their course, so the last three years give a better start than one.
        excess = (detrended - detrended[start - 3 : start].mean())[start:]
        sudden = detrended[start] - detrended[start - 1] > 0.7 * threshold
        if sudden and excess[0] > threshold / 2 and excess.max() > threshold:
            lasting = np.flatnonzero(excess > threshold / 2)[-1]
            return Shock(positions[start : start + lasting + 1], float(excess.max()))
    return None
