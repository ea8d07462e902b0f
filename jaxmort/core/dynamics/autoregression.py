"""Indexes that revert to zero, or to their mean."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics.history import History
from jaxmort.core.dynamics.process import Process, matrix_root
from jaxmort.data.errors import DataError


class AutoregressionEstimate(NamedTuple):
    """Each member's A, omega and long-run mean, and the Toeplitz matrix of its autocovariances."""

    coefficients: np.ndarray
    omega: np.ndarray
    mean: np.ndarray
    toeplitz: np.ndarray


@dataclass(frozen=True, eq=False)
class Autoregression:
    """y(t) - mean = sum_l A_l (y(t - l) - mean) + e(t), with Var e = omega.

    Estimated by Yule-Walker unless `coefficients` (member, index, lag * index) is given. Without
    a `mean`, y reverts to zero; `centre` then still takes the autocovariances about its average.
    """

    lags: int = 1
    mean: bool = False
    coefficients: np.ndarray | None = None
    omega: np.ndarray | None = None
    centre: bool = False

    def estimate(self, history: History) -> AutoregressionEstimate:
        """The divisor is the years' total weight; a pair with a missing year adds nothing."""
        size, given = history.values.shape[2], self.coefficients is not None
        least = 1 if given else size * self.lags + 2
        seen = history.seen if given and not self.mean else history.window(least, _what(size))
        weight = history.weights()
        average = np.average(history.values[:, seen], axis=1, weights=weight[seen])
        mean = average if self.mean else np.zeros_like(average)
        if self.coefficients is not None and self.omega is not None:
            return AutoregressionEstimate(self.coefficients, self.omega, mean, np.empty(0))
        span = slice(seen[0], seen[-1] + 1)
        y = np.nan_to_num(history.values[:, span] - (average if self.centre else mean)[:, None])
        y *= np.sqrt(weight[span, None])
        length, total, lags = y.shape[1], weight[span].sum(), range(self.lags)
        at_lag = [y[:, lag:].mT @ y[:, : length - lag] / total for lag in range(self.lags + 1)]
        toeplitz = np.block(
            [[at_lag[j - i] if j >= i else at_lag[i - j].mT for j in lags] for i in lags]
        )
        ahead = np.concatenate(at_lag[1:], axis=2)
        coefficients = ahead @ np.linalg.pinv(toeplitz, hermitian=True)
        omega = at_lag[0] - coefficients @ ahead.mT
        return AutoregressionEstimate(coefficients, (omega + omega.mT) / 2, mean, toeplitz)

    def process(self, history: History) -> Process:
        """The state is the last `lags` values, and a constant if there is a mean."""
        estimate, past = self.estimate(history), history.filled()
        members, _, size = past.shape
        width = size * self.lags
        coefficients = np.broadcast_to(estimate.coefficients, (members, size, width))
        transition, weight = companion(coefficients), history.weights()[: past.shape[1]]
        # The state starts from the last of the most trusted years.
        firm = int(np.flatnonzero(weight == weight.max())[-1])
        state = past[:, np.maximum(firm - np.arange(self.lags), 0)].reshape(members, -1)
        if self.mean:
            pull = coefficients @ np.tile(estimate.mean, self.lags)[..., None]
            transition = np.pad(transition, ((0, 0), (0, 1), (0, 1)))
            transition[:, :size, width] = estimate.mean - pull[..., 0]
            transition[:, width, width] = 1
            state = np.pad(state, ((0, 0), (0, 1)), constant_values=1)
        noise = np.zeros((members, state.shape[1], size))
        noise[:, :size] = matrix_root(estimate.omega)
        process = Process(
            history=past,
            mean=state,
            root=noise[..., :0],
            transition=transition,
            noise=noise,
            root_names=(),
            noise_names=history.names("shock", size),
            past_shocks=history.shocks(self._errors(history, estimate)),
        )
        later = weight[firm + 1 :]
        return through_doubtful_years(process, later, history) if len(later) else process

    def _errors(self, history: History, estimate: AutoregressionEstimate) -> np.ndarray:
        y = history.values[0] - estimate.mean[0]
        lagged = [y[self.lags - lag : len(y) - lag] for lag in range(1, self.lags + 1)]
        return y[self.lags :] - np.hstack(lagged) @ estimate.coefficients[0].T

    def sampled(self, history: History, rng: np.random.Generator) -> "Autoregression":
        """A draw of the estimator for each member: normal A, kept stationary; Wishart omega."""
        if self.coefficients is not None:
            return self
        estimate = self.estimate(history)
        members, size, width = estimate.coefficients.shape
        count = max(round(history.weights()[history.since :].sum()), 1)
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
        raise DataError(
            "too few draws of the autoregression's coefficients are stationary, so their "
            "uncertainty cannot be simulated; use fewer lags"
        )


def _what(size: int) -> str:
    return f"an autoregression of {size} indexes"


def through_doubtful_years(process: Process, weights: np.ndarray, history: History) -> Process:
    """Carry the state through the last years by a Kalman filter, whose gain is times the weight."""
    transition, size = process.transition, process.outputs
    state, covariance = process.mean[..., None], process.root @ process.root.mT
    for step, weight in enumerate(weights, -len(weights)):
        state = transition @ state
        covariance = transition @ covariance @ transition.mT + process.noise @ process.noise.mT
        precision = np.linalg.pinv(covariance[:, :size, :size], hermitian=True)
        gain = weight * covariance[:, :, :size] @ precision
        state = state + gain @ (process.history[:, step, :, None] - state[:, :size])
        covariance = covariance - gain @ covariance[:, :size]
    root = matrix_root(covariance)
    names = history.names("state", root.shape[2])
    return replace(process, mean=state[..., 0], root=root, root_names=names)


def companion(coefficients: np.ndarray) -> np.ndarray:
    """The one-step transition of an autoregression's stacked lags."""
    members, size, width = coefficients.shape
    shift = np.broadcast_to(np.eye(width - size, width), (members, width - size, width))
    return np.concatenate([coefficients, shift], axis=1)


def largest_root(coefficients: np.ndarray) -> np.ndarray:
    """The largest modulus among an autoregression's roots: under 1 when it is stationary."""
    return np.abs(np.linalg.eigvals(companion(coefficients))).max(axis=1)
