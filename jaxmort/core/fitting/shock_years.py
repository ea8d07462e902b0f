"""Find the years in which a war or a pandemic lifted mortality far above its trend."""

import math
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from jaxmort.data.grids import Ages
from jaxmort.data.series import Series

# A shock is a sudden excess of at least this much, and this many standard deviations.
_LEAST_EXCESS, _LEAST_DEVIATIONS = 0.05, 3.0
# A war can be lost among all the deaths, and shows at these ages by this much.
_SOLDIERS_AGES, _LEAST_SOLDIERS_EXCESS = (15, 44), 0.25
# A rise that lasts longer is a new level; at the end of the data, sooner.
_LONGEST, _LONGEST_UNFINISHED = 7, 4
_BASELINE_YEARS, _LEAST_BASELINE = 12, 4
# Its first year alone rises by this share of that excess.
_SUDDEN_SHARE = 0.7
# Outside a shock, log mortality never falls by more than this in a year.
_FASTEST_PACE = 0.045
# A year's position, and its value.
_Point = tuple[int, float]


class Shock(NamedTuple):
    """The positions of its years."""

    positions: np.ndarray

    def years(self, series: Series) -> tuple[int, int]:
        """Its first and its last year."""
        return series.years.starts[self.positions[0]], series.years.starts[self.positions[-1]]


class _Level(NamedTuple):
    """In the years at `positions`: standardised log mortality, and its sampling sd."""

    positions: np.ndarray
    values: np.ndarray
    noise: np.ndarray


def _counts(series: Series, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Deaths and exposures at these positions."""
    known = series.rate_weight[:, years] > 0
    rate = np.where(known, series.rate[:, years], 0)
    if series.exposure is not None and series.given_rate is None:
        exposure = np.where(known, series.exposure[:, years], 0)
    else:
        # Without counts, a large stationary population at the latest rates stands in.
        widths = np.minimum(series.ages.widths, 5)
        hazard = rate[:, -1] * widths
        exposure = known * (1e9 * np.exp(hazard / 2 - np.cumsum(hazard)) * widths)[:, None]
    return rate * exposure, exposure


def _level(deaths: np.ndarray, exposure: np.ndarray, positions: np.ndarray) -> _Level:
    """Each year's log ratio of deaths to those expected at the mean rates of all the years."""
    standard = deaths.sum(axis=1) / np.maximum(exposure.sum(axis=1), 1e-300)
    actual, expected = deaths.sum(axis=0), standard @ exposure
    some = actual > 0
    return _Level(positions[some], np.log(actual[some] / expected[some]), actual[some] ** -0.5)


def _shocks_in(level: _Level, least_excess: float) -> list[Shock]:
    """From first to last, each judged by the calm years before it."""
    # Plain floats are many times faster than arrays for a dozen values.
    points = list(zip(level.positions.tolist(), level.values.tolist(), strict=True))
    shocked: set[int] = set()
    shocks = []
    least = np.maximum(least_excess, _LEAST_DEVIATIONS * 2**0.5 * level.noise)
    # Only a year that rose well can start one, and most do not.
    rose = level.values[1:] - level.values[:-1] > _SUDDEN_SHARE * least[1:] - _FASTEST_PACE / 2
    for start in (rose.nonzero()[0] + 1).tolist():
        calm = (
            [points[at] for at in range(start) if at not in shocked] if shocked else points[:start]
        )
        before = calm[-_BASELINE_YEARS:]
        if len(before) < _LEAST_BASELINE or start in shocked:
            continue
        if length := _length_of_shock(before, points[start:], least[start]):
            shocked.update(range(start, start + length))
            shocks.append(Shock(level.positions[start : start + length]))
    return shocks


def _length_of_shock(before: list[_Point], after: list[_Point], least_excess: float) -> int:
    """How many of the years `after` are a shock; 0 if the first is not."""
    slope = (before[-1][1] - before[0][1]) / (before[-1][0] - before[0][0])
    # Only half of an earlier fall is counted on, so that a slowdown is no shock.
    pace, now = max(slope, slope / 2), after[0][0]
    recent = [value + pace * (now - time) for time, value in before[-3:]]
    # And none once it has begun: it is over when mortality is back where it was.
    later = [value - max(slope, 0) * (time - now) for time, value in after[: _LONGEST + 1]]
    if later[0] - recent[-1] <= _SUDDEN_SHARE * least_excess:
        return 0
    steps = [new - old - slope * (end - start) for (start, old), (end, new) in pairwise(before)]
    scatter = math.hypot(*steps) / len(steps) ** 0.5
    threshold = max(least_excess, _LEAST_DEVIATIONS * scatter)
    # Rates scatter about their trend, so the last three years give a better start than one.
    usual = sum(recent) / 3
    raised = list(takewhile(lambda value: value - usual > threshold / 2, later))
    longest = _LONGEST if len(raised) < len(after) else _LONGEST_UNFINISHED
    sudden = later[0] - recent[-1] > _SUDDEN_SHARE * threshold
    is_shock = sudden and 0 < len(raised) <= longest and max(raised) - usual > threshold
    return len(raised) if is_shock else 0


def last_shock(series: Series, observed: np.ndarray) -> Shock | None:
    """The shocks that reach into the last four of the observed years, as one."""
    positions = np.flatnonzero(observed)[-(_BASELINE_YEARS + _LONGEST + _LONGEST_UNFINISHED) :]
    if series.years.step > 1 or len(positions) <= _LEAST_BASELINE:
        return None
    level = _level(*_counts(series, positions), positions)
    recent = [
        shock.positions
        for shock in _shocks_in(level, _LEAST_EXCESS)
        if shock.positions[-1] >= positions[-_LONGEST_UNFINISHED]
    ]
    return Shock(np.concatenate(recent)) if recent else None


def find_shocks(deaths: np.ndarray, exposure: np.ndarray, ages: Ages) -> np.ndarray:
    """Which of some single years are shocks. Cells without data hold zeros."""
    youngest, oldest = _SOLDIERS_AGES
    soldiers = slice(*ages.lower.searchsorted([youngest, oldest + 1]))
    years, shocked = np.arange(deaths.shape[1]), np.zeros(deaths.shape[1], bool)
    for rows, least_excess in ((slice(None), _LEAST_EXCESS), (soldiers, _LEAST_SOLDIERS_EXCESS)):
        for shock in _shocks_in(_level(deaths[rows], exposure[rows], years), least_excess):
            shocked[shock.positions] = True
    return shocked
