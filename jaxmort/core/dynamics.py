"""How indexes move: each kind turns a history into a `Process`.

A history is (member, time, index), with NaN in years that were left out. These estimates take
microseconds, so they stay on the host and cost no compilation; ARIMA alone needs a kernel.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.process import Process, matrix_root, side_by_side
from jaxmort.data.errors import DataError
from jaxmort.engine.batching import Batched


class History(NamedTuple):
    """`times` are in steps, and run one step past the values. `since` starts a look-back window."""

    values: np.ndarray
    times: np.ndarray
    stream: str = ""
    since: int = 0
    drift_uncertainty: bool = True

    @property
    def seen(self) -> np.ndarray:
        """The positions that have values."""
        return np.flatnonzero(~np.isnan(self.values[0, :, 0]))

    def window(self, least: int, what: str) -> np.ndarray:
        """The positions that estimates may use."""
        seen = self.seen[self.seen >= self.since]
        if len(seen) < least:
            raise DataError(
                f"{what} needs at least {least} periods with data, and there are {len(seen)}; "
                "give more years, or a longer look-back"
            )
        return seen

    def filled(self) -> np.ndarray:
        """The values up to the last one, with gaps bridged by straight lines."""
        seen = self.seen
        if len(seen) == seen[-1] + 1:
            return self.values[:, : len(seen)]
        # Where each time falls among the values: 2.5 is halfway from the third to the fourth.
        place = np.interp(np.arange(seen[-1] + 1), seen, np.arange(len(seen)))
        before = self.values[:, seen[np.floor(place).astype(int)]]
        after = self.values[:, seen[np.ceil(place).astype(int)]]
        share = (place % 1)[:, None]
        return before * (1 - share) + after * share

    def names(self, kind: str, count: int) -> tuple[str, ...]:
        """Names for this history's shocks."""
        return tuple(f"{self.stream}/{kind}{number}" for number in range(count))


class WalkEstimate(NamedTuple):
    """Each member's drift and covariance of one step, and the steps that the data span."""

    drift: np.ndarray
    covariance: np.ndarray
    span: float


class AutoregressionEstimate(NamedTuple):
    """Each member's A, omega and mean, and the Toeplitz matrix of its autocovariances."""

    coefficients: np.ndarray
    omega: np.ndarray
    mean: np.ndarray
    toeplitz: np.ndarray


@dataclass(frozen=True)
class RandomWalk:
    """A multivariate random walk with drift. A gap counts as the several steps that it spans."""

    def estimate(self, history: History) -> WalkEstimate:
        """The drift, the covariance of one step, and the steps spanned."""
        seen = history.window(3, "a random walk")
        gaps, changes = np.diff(history.times[seen]), np.diff(history.values[:, seen], axis=1)
        drift = changes.sum(axis=1) / gaps.sum()
        shocks = (changes - drift[:, None] * gaps[:, None]) / np.sqrt(gaps)[:, None]
        return WalkEstimate(drift, shocks.mT @ shocks / (len(gaps) - 1), float(gaps.sum()))

    def process(self, history: History) -> Process:
        """The state is the indexes and their drifts."""
        drift, covariance, span = self.estimate(history)
        past, volatility = history.filled(), matrix_root(covariance)
        members, size = drift.shape
        # After a short last period, the first step forward is longer than the rest.
        last = past.shape[1] - 1
        extra = max(history.times[last + 1] - history.times[last] - 1, 0.0)
        nothing = np.zeros_like(volatility)
        drift_error = volatility / np.sqrt(span) if history.drift_uncertainty else nothing
        root = np.concatenate([extra * drift_error, drift_error], axis=1)
        noise = np.concatenate([volatility, nothing], axis=1)
        if extra > 1e-9:
            root = np.concatenate([root, np.sqrt(extra) * noise], axis=2)
        add_drift = np.eye(2 * size) + np.eye(2 * size, k=size)
        return Process(
            history=past,
            mean=np.concatenate([past[:, -1] + extra * drift, drift], axis=1),
            root=root,
            transition=np.broadcast_to(add_drift, (members, *add_drift.shape)),
            noise=noise,
            root_names=history.names("start", root.shape[2]),
            noise_names=history.names("shock", size),
        )


@dataclass(frozen=True, eq=False)
class Autoregression:
    """y(t) - mean = sum_l A_l (y(t - l) - mean) + e(t), with Var e = omega.

    Estimated by Yule-Walker unless `coefficients` (member, index, lag * index) is given.
    """

    lags: int = 1
    mean: bool = False
    coefficients: np.ndarray | None = None
    omega: np.ndarray | None = None

    def estimate(self, history: History) -> AutoregressionEstimate:
        """The divisor is the number of years with data; a pair with a missing year adds nothing."""
        if self.coefficients is not None and self.omega is not None:
            mean = self._mean(history, history.seen)
            return AutoregressionEstimate(self.coefficients, self.omega, mean, np.empty(0))
        size = history.values.shape[2]
        seen = history.window(size * self.lags + 2, f"an autoregression of {size} indexes")
        mean = self._mean(history, seen)
        y = np.nan_to_num(history.values[:, seen[0] : seen[-1] + 1] - mean[:, None])
        length, lags = y.shape[1], range(self.lags)
        at_lag = [y[:, lag:].mT @ y[:, : length - lag] / len(seen) for lag in range(self.lags + 1)]
        toeplitz = np.block(
            [[at_lag[j - i] if j >= i else at_lag[i - j].mT for j in lags] for i in lags]
        )
        ahead = np.concatenate(at_lag[1:], axis=2)
        coefficients = ahead @ np.linalg.pinv(toeplitz, hermitian=True)
        omega = at_lag[0] - coefficients @ ahead.mT
        return AutoregressionEstimate(coefficients, (omega + omega.mT) / 2, mean, toeplitz)

    def _mean(self, history: History, seen: np.ndarray) -> np.ndarray:
        mean = history.values[:, seen].mean(axis=1)
        return mean if self.mean else np.zeros_like(mean)

    def process(self, history: History) -> Process:
        """The state is the last `lags` values, and a constant if there is a mean."""
        estimate, past = self.estimate(history), history.filled()
        members, size, width = estimate.coefficients.shape
        transition = companion(estimate.coefficients)
        latest_first = past[:, ::-1]
        state = latest_first[:, : self.lags].reshape(members, -1)
        if self.mean:
            pull = estimate.coefficients @ np.tile(estimate.mean, self.lags)[..., None]
            transition = np.pad(transition, ((0, 0), (0, 1), (0, 1)))
            transition[:, :size, width] = estimate.mean - pull[..., 0]
            transition[:, width, width] = 1
            state = np.pad(state, ((0, 0), (0, 1)), constant_values=1)
        noise = np.pad(matrix_root(estimate.omega), ((0, 0), (0, state.shape[1] - size), (0, 0)))
        return Process(
            history=past,
            mean=state,
            root=noise[..., :0],
            transition=transition,
            noise=noise,
            root_names=(),
            noise_names=history.names("shock", size),
        )

    def sampled(self, history: History, rng: np.random.Generator) -> "Autoregression":
        """A draw of the estimator for each member: normal A, kept stationary; Wishart omega."""
        if self.coefficients is not None:
            return self
        estimate = self.estimate(history)
        members, size, width = estimate.coefficients.shape
        count = len(history.window(1, "an autoregression"))
        shocks = matrix_root(estimate.omega) @ rng.standard_normal((members, size, count))
        omega = shocks @ shocks.mT / count
        left = matrix_root(omega)
        right = matrix_root(np.linalg.pinv(estimate.toeplitz, hermitian=True))
        drawn, redo = estimate.coefficients.copy(), np.arange(members)
        for _ in range(1000):
            error = left[redo] @ rng.standard_normal((len(redo), size, width)) @ right[redo].mT
            drawn[redo] = estimate.coefficients[redo] + error / np.sqrt(count)
            redo = redo[largest_root(drawn[redo]) >= 1]
            if not len(redo):
                return replace(self, coefficients=drawn, omega=omega)
        raise DataError("too few draws of the autoregression are stationary; use fewer lags")


def companion(coefficients: np.ndarray) -> np.ndarray:
    """The one-step transition of an autoregression's stacked lags."""
    members, size, width = coefficients.shape
    shift = np.broadcast_to(np.eye(width - size, width), (members, width - size, width))
    return np.concatenate([coefficients, shift], axis=1)


def largest_root(coefficients: np.ndarray) -> np.ndarray:
    """The largest modulus among an autoregression's roots: under 1 when it is stationary."""
    return np.abs(np.linalg.eigvals(companion(coefficients))).max(axis=1)


@dataclass(frozen=True)
class Arima:
    """ARIMA(p, d, q) for each index apart, with a mean if d is 0 and a drift if d is 1."""

    order: tuple[int, int, int]

    def process(self, history: History) -> Process:
        """The state is the kernel's, filtered to the last value."""
        seen = history.window(sum(self.order) + 3, f"ARIMA{self.order}")
        if not np.allclose(np.diff(history.times[seen[0] :]), 1):
            raise DataError("ARIMA needs periods of one length; select the years of whole periods")
        window, n_indexes = slice(seen[0], seen[-1] + 1), history.values.shape[2]
        return side_by_side([self._of_index(history, window, index) for index in range(n_indexes)])

    def _of_index(self, history: History, window: slice, index: int) -> Process:
        from jaxmort.kernels.arima import fit_arima  # It needs jaxopt, which is slow to load.

        values, (_, differences, _) = history.values[:, window, index], self.order
        known = ~np.isnan(values[0])
        items = [(np.nan_to_num(member), known) for member in values]
        fits = Batched(fit_arima, ("t", "t"))(items, order=self.order, constant=differences < 2)
        if any(fit.status for fit in fits):
            raise DataError(f"ARIMA{self.order} did not converge; choose a lower order")
        noise = np.stack([fit.noise for fit in fits])[..., None]
        covariance = np.stack([fit.covariance for fit in fits])
        # The filter leaves rounding noise where the state is known exactly.
        covariance[np.abs(covariance) <= 1e-7 * np.square(noise[:, :1])] = 0
        drift_error = np.stack([fit.constant_error for fit in fits])[..., None]
        if not history.drift_uncertainty:
            drift_error = np.zeros_like(drift_error)
        root = np.concatenate([drift_error, matrix_root(covariance)], axis=2)
        return Process(
            history=history.filled()[..., index : index + 1],
            mean=np.stack([fit.mean for fit in fits]),
            root=root,
            transition=np.stack([fit.transition for fit in fits]),
            noise=noise,
            root_names=history.names(f"start{index}.", root.shape[2]),
            noise_names=history.names(f"shock{index}.", 1),
        )


Dynamics = RandomWalk | Autoregression | Arima
