"""How indexes move: each kind turns a history into a `Process`.

A history is (member, time, index), with NaN in years that were left out. These estimates take
microseconds, so they stay on the host and cost no compilation; ARIMA alone needs a kernel.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.engine.batching import Batched
from jaxmort.models.process import Process, matrix_root, side_by_side


class History(NamedTuple):
    """`times` are in steps, and run one step past the values. `since` starts a look-back window."""

    values: np.ndarray
    times: np.ndarray
    stream: str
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
        at = np.interp(np.arange(seen[-1] + 1), seen, np.arange(len(seen)))
        share = (at % 1)[:, None]
        before, after = (self.values[:, seen[f(at).astype(int)]] for f in (np.floor, np.ceil))
        return before * (1 - share) + after * share

    def names(self, kind: str, count: int) -> tuple[str, ...]:
        """Names for this history's shocks."""
        return tuple(f"{self.stream}/{kind}{number}" for number in range(count))


@dataclass(frozen=True)
class RandomWalk:
    """A multivariate random walk with drift. A gap counts as the several steps that it spans."""

    def estimate(self, history: History) -> tuple[np.ndarray, np.ndarray, float]:
        """The drift, the covariance of one step, and the steps spanned."""
        seen = history.window(3, "a random walk")
        gaps, changes = np.diff(history.times[seen]), np.diff(history.values[:, seen], axis=1)
        drift = changes.sum(axis=1) / gaps.sum()
        shocks = (changes - drift[:, None] * gaps[:, None]) / np.sqrt(gaps)[:, None]
        return drift, shocks.mT @ shocks / (len(gaps) - 1), float(gaps.sum())

    def process(self, history: History) -> Process:
        """The state is the indexes and their drifts."""
        drift, covariance, span = self.estimate(history)
        past, noise = history.filled(), matrix_root(covariance)
        members, size = drift.shape
        # After a short last period, the first step forward is longer than the rest.
        last = past.shape[1] - 1
        extra = max(history.times[last + 1] - history.times[last] - 1, 0.0)
        error = noise * history.drift_uncertainty / np.sqrt(span)
        root = np.concatenate([extra * error, error], axis=1)
        noise = np.concatenate([noise, 0 * noise], axis=1)
        if extra > 1e-9:
            root = np.concatenate([root, np.sqrt(extra) * noise], axis=2)
        step = np.eye(2 * size) + np.eye(2 * size, k=size)
        return Process(
            past,
            np.concatenate([past[:, -1] + extra * drift, drift], axis=1),
            root,
            np.broadcast_to(step, (members, *step.shape)),
            noise,
            history.names("start", root.shape[2]),
            history.names("shock", size),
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

    def estimate(self, history: History) -> tuple[np.ndarray, ...]:
        """The coefficients, omega, the mean, and the Toeplitz matrix of autocovariances.

        The divisor is the number of years with data; a pair with a missing year adds nothing.
        """
        size, seen = history.values.shape[2], history.seen
        centre = history.values[:, seen].mean(axis=1) * self.mean
        if self.coefficients is not None and self.omega is not None:
            return self.coefficients, self.omega, centre, np.empty(0)
        seen = history.window(size * self.lags + 2, f"an autoregression of {size} indexes")
        centre = history.values[:, seen].mean(axis=1) * self.mean
        y = np.nan_to_num(history.values[:, seen[0] : seen[-1] + 1] - centre[:, None])
        lagged = [y[:, h:].mT @ y[:, : y.shape[1] - h] / len(seen) for h in range(self.lags + 1)]
        span = range(self.lags)
        toeplitz = np.block(
            [[lagged[j - i] if j >= i else lagged[i - j].mT for j in span] for i in span]
        )
        ahead = np.concatenate(lagged[1:], axis=2)
        coefficients = ahead @ np.linalg.pinv(toeplitz, hermitian=True)
        omega = lagged[0] - coefficients @ ahead.mT
        return coefficients, (omega + omega.mT) / 2, centre, toeplitz

    def process(self, history: History) -> Process:
        """The state is the last `lags` values, and a constant if there is a mean."""
        coefficients, omega, centre, _ = self.estimate(history)
        past, (members, size, width) = history.filled(), coefficients.shape
        transition = companion(coefficients)
        state = past[:, : -self.lags - 1 : -1].reshape(members, -1)
        if self.mean:
            transition = np.pad(transition, ((0, 0), (0, 1), (0, 1)))
            pull = coefficients @ np.tile(centre, self.lags)[..., None]
            transition[:, :size, width], transition[:, width, width] = centre - pull[..., 0], 1
            state = np.pad(state, ((0, 0), (0, 1)), constant_values=1)
        noise = np.pad(matrix_root(omega), ((0, 0), (0, state.shape[1] - size), (0, 0)))
        return Process(
            past, state, noise[..., :0], transition, noise, (), history.names("shock", size)
        )

    def sampled(self, history: History, rng: np.random.Generator) -> "Autoregression":
        """A draw of the estimator for each member: normal A, kept stationary; Wishart omega."""
        if self.coefficients is not None:
            return self
        coefficients, omega, _, toeplitz = self.estimate(history)
        members, size, width = coefficients.shape
        count = len(history.window(1, "an autoregression"))
        shocks = matrix_root(omega) @ rng.standard_normal((members, size, count))
        omega = shocks @ shocks.mT / count
        left, right = matrix_root(omega), matrix_root(np.linalg.pinv(toeplitz, hermitian=True))
        drawn, redo = coefficients.copy(), np.arange(members)
        for _ in range(1000):
            error = left[redo] @ rng.standard_normal((len(redo), size, width)) @ right[redo].mT
            drawn[redo] = coefficients[redo] + error / np.sqrt(count)
            if not len(redo := redo[largest_root(drawn[redo]) >= 1]):
                return Autoregression(self.lags, self.mean, drawn, omega)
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
        from jaxmort.kernels.arima import fit_arima

        p, d, q = self.order
        seen = history.window(p + d + q + 3, f"ARIMA{self.order}")
        if not np.allclose(np.diff(history.times[seen[0] :]), 1):
            raise DataError("ARIMA needs periods of one length; select the years of whole periods")
        values = history.values[:, seen[0] : seen[-1] + 1]
        known, past = ~np.isnan(values[0, :, 0]), history.filled()
        parts = []
        for index in range(values.shape[2]):
            items = [(np.nan_to_num(member), known) for member in values[..., index]]
            fits = Batched(fit_arima, ("t", "t"))(items, order=self.order, constant=d < 2)
            fit = type(fits[0])(*map(np.stack, zip(*fits, strict=True)))
            if np.any(fit.status):
                raise DataError(f"ARIMA{self.order} did not converge; choose a lower order")
            # The filter leaves rounding noise where the state is known exactly.
            floor = 1e-7 * np.square(fit.noise[:, :1, None])
            spread = matrix_root(np.where(np.abs(fit.covariance) > floor, fit.covariance, 0))
            error = np.asarray(fit.constant_error)[..., None] * history.drift_uncertainty
            root = np.concatenate([error, spread], axis=2)
            parts.append(
                Process(
                    past[..., index : index + 1],
                    np.asarray(fit.mean),
                    root,
                    np.asarray(fit.transition),
                    np.asarray(fit.noise)[..., None],
                    history.names(f"start{index}.", root.shape[2]),
                    history.names(f"shock{index}.", 1),
                )
            )
        return side_by_side(parts)


Dynamics = RandomWalk | Autoregression | Arima
