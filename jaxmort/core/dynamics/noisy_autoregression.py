"""Independent indexes that are each seen through noise, and the automatic choice of their process.

    index(t) = x(t) + noise(t)        x(t) = drift + ar x(t - 1) + shock(t)

With ar = 1 that is a random walk, or ARIMA(0,1,1) if there is noise. With ar under 1 it is AR(1),
or ARMA(1,1). One Kalman filter serves them all, so a whole grid of them is tried at once.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from jaxmort.core.dynamics.history import History
from jaxmort.core.dynamics.process import Process

_STATIONARY_ARS = np.append(np.arange(0, 0.91, 0.05), [0.93, 0.95, 0.97, 0.98, 0.99])
_NOISE_RATIOS = np.append(0, np.geomspace(0.03, 30, 13))
# The 5% point of the test of Kwiatkowski, Phillips, Schmidt and Shin (1992).
_KPSS_LIMIT = 0.463
LEAST_YEARS = 6


class _Filtered(NamedTuple):
    """The filter's end. Variances are in units of a shock's, and `errors` lead with time.

    x is `level` + drift `per_drift`, and each one-step error is linear in the drift too.
    """

    level: np.ndarray
    per_drift: np.ndarray
    variance: np.ndarray
    errors: np.ndarray
    errors_per_drift: np.ndarray
    error_variance: np.ndarray

    def drift(self) -> tuple[np.ndarray, np.ndarray]:
        """Its estimate by generalised least squares, and its precision."""
        weighted = self.errors_per_drift / self.error_variance
        precision = (weighted * self.errors_per_drift).sum(axis=0)
        return -(weighted * self.errors).sum(axis=0) / precision, precision


def _filter(
    values: np.ndarray, gaps: np.ndarray, weight: np.ndarray, ar: np.ndarray, ratio: np.ndarray
) -> _Filtered:
    """`values` lead with time. The first has weight, and the likelihood is conditional on it."""
    blur = 1 / np.maximum(weight, 1e-30) - 1
    level, per_drift, variance = values[0], 0 * ratio, ratio + (1 + ratio) * blur[0]
    steps = []
    for value, gap, blurred in zip(np.nan_to_num(values[1:]), gaps, blur[1:], strict=True):
        level, per_drift, variance = ar * level, ar * per_drift + gap, ar**2 * variance + gap
        error, total = value - level, variance + ratio + (1 + ratio) * blurred
        steps.append((error, -per_drift, total))
        gain = variance / total
        level, per_drift, variance = (
            level + gain * error,
            (1 - gain) * per_drift,
            (1 - gain) * variance,
        )
    return _Filtered(level, per_drift, variance, *map(np.stack, zip(*steps, strict=True)))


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
        return _filter(values, gaps, weight, self.ar, self.noise_ratio[None])

    def drifts(self, history: History) -> tuple[np.ndarray, np.ndarray]:
        """Each member's drifts and their standard errors; 0 for an index without one."""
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
        per_drift, drift_se = filtered.per_drift[0] + extra, drift_se[0] * history.drift_uncertainty
        level = filtered.level + per_drift * drift
        unsettled = np.maximum(filtered.variance[0] + extra - lasting * self.noise_ratio, 0)
        level_se = self.shock_sd * np.sqrt(unsettled * (unsettled > 1e-3))
        zero, one = np.zeros(size), np.ones(size)
        n_states = size * (3 if self.has_drift.any() else 2)

        def blocks(*rows: list[np.ndarray]) -> np.ndarray:
            matrix = np.block([[np.diag(values) for values in row] for row in rows])[:n_states]
            return np.broadcast_to(matrix, (members, *matrix.shape))

        start, step = [per_drift * drift_se, level_se], [zero, self.ar, one]
        root = blocks(start, start, [drift_se, zero])
        errors = (filtered.errors + drift * filtered.errors_per_drift)[:, 0]
        errors[filtered.error_variance[:, 0, 0] > 1e12] = np.nan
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
    # The candidates, of which the last two rows are the walks without and with a drift.
    ars, ratios = np.meshgrid(np.append(_STATIONARY_ARS, [1, 1]), _NOISE_RATIOS, indexing="ij")
    ar, ratio = ars.ravel(), ratios.ravel()
    has_drift = np.arange(len(ar)) >= len(ar) - len(_NOISE_RATIOS)
    filtered = _filter(values[..., None], np.diff(history.times[span]), weight, ar, ratio[None])
    errors = filtered.errors + has_drift * filtered.drift()[0] * filtered.errors_per_drift
    squares = np.maximum((errors**2 / filtered.error_variance).sum(axis=0), 1e-300)
    count, n_params = weight[1:].sum(), 1 + has_drift + (ratio > 0) + ((ar > 0) & (ar < 1))
    aicc = count * np.log(squares) + np.tensordot(weight[1:], np.log(filtered.error_variance), 1)
    aicc += 2 * n_params * count / np.maximum(count - n_params - 1, 0.5)
    is_allowed = ((ar == 1) == has_root) & (has_drift | ~is_first)
    best = np.where(is_allowed, aicc, np.inf).argmin(axis=1)
    variance = squares[np.arange(len(best)), best] / np.maximum(count + 1 - n_params[best], 1)
    return NoisyAutoregression(ar[best], ratio[best], np.sqrt(variance), has_drift[best], outliers)
