"""Independent indexes that are each seen through noise, and the automatic choice of their process.

    index(t) = x(t) + noise(t)        x(t) = drift + ar x(t - 1) + shock(t)

With ar = 1 that is a random walk, or ARIMA(0,1,1) if there is noise. With ar under 1 it is AR(1),
or ARMA(1,1). One Kalman filter serves them all, so a whole grid of them is tried at once.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from jaxmort.core.dynamics.history import History
from jaxmort.core.dynamics.process import Process

_STATIONARY_ARS = np.append(np.arange(0, 0.91, 0.05), [0.93, 0.95, 0.97, 0.98, 0.99])
_NOISE_RATIOS = np.append(0, np.geomspace(0.03, 30, 13))
# The candidates: each ar with each ratio. The walks come last, without and then with a drift.
_AR = np.repeat(np.append(_STATIONARY_ARS, [1, 1]), len(_NOISE_RATIOS))
_RATIO = np.resize(_NOISE_RATIOS, len(_AR))
_HAS_DRIFT = np.arange(len(_AR)) >= len(_AR) - len(_NOISE_RATIOS)
_N_PARAMS = 1 + _HAS_DRIFT + (_RATIO > 0) + ((_AR > 0) & (_AR < 1))
# The 5% point of the test of Kwiatkowski, Phillips, Schmidt and Shin (1992).
_KPSS_LIMIT = 0.463
LEAST_YEARS = 6


class _Gains(NamedTuple):
    """What the filter does whatever the values are. Variances are in units of a shock's.

    The last level and each one-step error are linear in the drift, with the slopes `per_drift` and
    `errors_per_drift`. The last three arrays lead with time.
    """

    per_drift: np.ndarray
    variance: np.ndarray
    errors_per_drift: np.ndarray
    error_variance: np.ndarray
    gain: np.ndarray


class _Filtered(NamedTuple):
    """The last level, and the one-step errors as (time, member, index), if there is no drift."""

    level: np.ndarray
    errors: np.ndarray
    gains: _Gains

    def drift(self) -> tuple[np.ndarray, np.ndarray]:
        """Its estimate by generalised least squares, and its precision."""
        weighted = self.gains.errors_per_drift / self.gains.error_variance
        precision = (weighted * self.gains.errors_per_drift).sum(axis=0)
        return -np.einsum("ti,tmi->mi", weighted, self.errors) / precision, precision


def _gains(gaps: np.ndarray, weight: np.ndarray, ar: np.ndarray, ratio: np.ndarray) -> _Gains:
    """The first value has weight, and the likelihood is conditional on it."""
    noise = ratio + np.outer(1 / np.maximum(weight, 1e-30) - 1, 1 + ratio)
    per_drift, variance, steps = 0 * ratio, noise[0], []
    for gap, now in zip(gaps, noise[1:], strict=True):
        per_drift, variance = ar * per_drift + gap, ar**2 * variance + gap
        gain = variance / (variance + now)
        steps.append((-per_drift, variance + now, gain))
        per_drift, variance = (1 - gain) * per_drift, (1 - gain) * variance
    return _Gains(per_drift, variance, *map(np.stack, zip(*steps, strict=True)))


@lru_cache(maxsize=16)
def _gains_of_candidates(gaps: tuple[float, ...], weight: tuple[float, ...]) -> _Gains:
    return _gains(np.array(gaps), np.array(weight), _AR, _RATIO)


def _filter(values: np.ndarray, ar: np.ndarray, gains: _Gains) -> _Filtered:
    """`values` are (time, member, index)."""
    level, errors = values[0], np.empty((len(values) - 1, values.shape[1], len(ar)))
    for value, gain, error in zip(np.nan_to_num(values[1:]), gains.gain, errors, strict=True):
        level = ar * level
        level = level + gain * np.subtract(value, level, out=error)
    return _Filtered(level, errors, gains)


def _span(history: History, outliers: tuple[int, ...], least: int) -> tuple[slice, np.ndarray]:
    """The times from the first that counts to the last that has a value, and their weights."""
    seen, weight = history.window(least + len(outliers), "this time series"), history.weights()
    weight[list(outliers)] = 0
    span = slice(seen[weight[seen] > 0][0], seen[-1] + 1)
    return span, weight[span]


@dataclass(frozen=True, eq=False)
class NoisyAutoregression:
    """Each array has a value for each index. `noise_ratio` is the noise's variance over a shock's.

    The values at the positions `outliers` are passed over. Only the drifts and the starting levels
    are estimated anew from a history, so a refit keeps the processes that were chosen.
    """

    ar: np.ndarray
    noise_ratio: np.ndarray
    shock_sd: np.ndarray
    has_drift: np.ndarray
    outliers: tuple[int, ...] = ()

    def innovations(self) -> tuple[np.ndarray, np.ndarray]:
        """Once the filter has settled: the sd of a one-step error, and the share that lasts."""
        half = (1 - self.noise_ratio * (1 - self.ar**2)) / 2
        unknown = half + np.sqrt(half**2 + self.noise_ratio)
        total = unknown + self.noise_ratio
        return self.shock_sd * np.sqrt(total), unknown / total

    def descriptions(self) -> list[str]:
        """Each process by its name as an ARIMA."""
        return [
            f"ARIMA({int(0 < ar < 1)},{int(ar == 1)},{int(ratio > 0)})" + " with drift" * has_drift
            for ar, ratio, has_drift in zip(
                self.ar.tolist(), self.noise_ratio.tolist(), self.has_drift.tolist(), strict=True
            )
        ]

    def _filtered(self, history: History) -> _Filtered:
        span, weight = _span(history, self.outliers, 3)
        values, gaps = history.values[:, span].swapaxes(0, 1), np.diff(history.times[span])
        return _filter(values, self.ar, _gains(gaps, weight, self.ar, self.noise_ratio))

    def drifts(self, history: History) -> tuple[np.ndarray, np.ndarray]:
        """Each member's drifts, and their standard errors; 0 for an index without one."""
        return self._drifts(self._filtered(history))

    def _drifts(self, filtered: _Filtered) -> tuple[np.ndarray, np.ndarray]:
        drift, precision = filtered.drift()
        return self.has_drift * drift, self.has_drift * self.shock_sd / np.sqrt(precision)

    def process(self, history: History) -> Process:
        """The state is the indexes, their filtered levels and, if there are any, their drifts."""
        filtered, past = self._filtered(history), history.filled()
        (members, n_times, size), (drift, drift_se) = past.shape, self._drifts(filtered)
        sd, lasting = self.innovations()
        # After a short last period, the first step forward is longer than the rest.
        extra = max(history.times[n_times] - history.times[n_times - 1] - 1, 0.0)
        per_drift, drift_se = filtered.gains.per_drift + extra, drift_se * history.drift_uncertainty
        level = filtered.level + per_drift * drift
        unsettled = np.maximum(filtered.gains.variance + extra - lasting * self.noise_ratio, 0)
        level_se = self.shock_sd * np.sqrt(unsettled * (unsettled > 1e-3))
        zero, one = np.zeros(size), np.ones(size)
        n_states = size * (3 if self.has_drift.any() else 2)

        def blocks(*rows: list[np.ndarray]) -> np.ndarray:
            matrix = np.block([[np.diag(values) for values in row] for row in rows])[:n_states]
            return np.broadcast_to(matrix, (members, *matrix.shape))

        start, step = [per_drift * drift_se, level_se], [zero, self.ar, one]
        root = blocks(start, start, [drift_se, zero])
        errors = filtered.errors[:, 0] + drift[0] * filtered.gains.errors_per_drift
        errors[filtered.gains.error_variance[:, 0] > 1e12] = np.nan
        unseen = history.values.shape[1] - n_times
        return Process(
            history=past,
            mean=np.concatenate([level, level, drift], axis=1)[:, :n_states],
            root=root,
            transition=blocks(step, step, [zero, zero, one])[..., :n_states],
            noise=blocks([sd], [lasting * sd], [zero]),
            root_names=history.names("start", size) + history.names("level", size),
            noise_names=history.names("shock", size),
            past_shocks=history.shocks(np.pad(errors, ((0, unseen), (0, 0)))),
        )


def _has_unit_root(values: np.ndarray) -> np.ndarray:
    """The KPSS test of each column, with the lags that Hyndman and Khandakar (2008) give it."""
    centred, count = values - values.mean(axis=0), len(values)
    lags, long_run = int(3 * np.sqrt(count) / 13), (centred**2).sum(axis=0)
    for lag in range(1, lags + 1):
        long_run += 2 * (1 - lag / (lags + 1)) * (centred[lag:] * centred[:-lag]).sum(axis=0)
    return (centred.cumsum(axis=0) ** 2).sum(axis=0) > _KPSS_LIMIT * count * long_run


def choose_processes(
    history: History, kind: Literal["trending", "stationary"], outliers: tuple[int, ...] = ()
) -> NoisyAutoregression:
    """For each index, the KPSS test decides on a unit root, and then AICc on all the rest.

    Among "trending" indexes the first always has a unit root and a drift. "stationary" ones all
    revert to 0.
    """
    span, weight = _span(history, outliers, LEAST_YEARS)
    values, is_trending = history.values[0, span], kind == "trending"
    is_first = is_trending & (np.arange(values.shape[1]) == 0)[:, None]
    has_root = is_first | (is_trending & _has_unit_root(values[weight > 0])[:, None])
    gains = _gains_of_candidates(tuple(np.diff(history.times[span])), tuple(weight))
    filtered = _filter(values[..., None], _AR, gains)
    (drift, precision), count = filtered.drift(), weight[1:].sum()
    squares = np.einsum(
        "tic,tic,tc->ic", filtered.errors, filtered.errors, 1 / gains.error_variance
    )
    squares = np.maximum(squares - _HAS_DRIFT * drift**2 * precision, 1e-300)
    aicc = count * np.log(squares) + weight[1:] @ np.log(gains.error_variance)
    aicc += 2 * _N_PARAMS * count / np.maximum(count - _N_PARAMS - 1, 0.5)
    is_allowed = ((_AR == 1) == has_root) & (_HAS_DRIFT | ~is_first)
    best = np.where(is_allowed, aicc, np.inf).argmin(axis=1)
    sd = np.sqrt(squares[np.arange(len(best)), best] / np.maximum(count + 1 - _N_PARAMS[best], 1))
    return NoisyAutoregression(_AR[best], _RATIO[best], sd, _HAS_DRIFT[best], outliers)
