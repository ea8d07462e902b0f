"""k(t) = k(t - 1) + drift + shock, for several indexes at once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics.history import History
from jaxmort.core.dynamics.process import Process, matrix_root


class WalkEstimate(NamedTuple):
    """Each member's drift, covariance of one step, and level at the last value.

    The drift is as precise as one from `span` steps. Where the last value has little weight, the
    level rests on `carried` steps of the drift, and is unsure by `unseen` shocks.
    """

    drift: np.ndarray
    covariance: np.ndarray
    span: float
    level: np.ndarray
    carried: float = 0.0
    unseen: float = 0.0


@dataclass(frozen=True)
class RandomWalk:
    """A multivariate random walk with drift. A gap counts as the several steps that it spans."""

    def estimate(self, history: History) -> WalkEstimate:
        """By generalised least squares, which is the mean change if all years count in full."""
        seen = history.window(3, "a random walk")
        gaps, changes = np.diff(history.times[seen]), np.diff(history.values[:, seen], axis=1)
        last = history.values[:, seen[-1]]
        if history.weight is None:
            drift = changes.sum(axis=1) / gaps.sum()
            shocks = (changes - drift[:, None] * gaps[:, None]) / np.sqrt(gaps)[:, None]
            return WalkEstimate(drift, shocks.mT @ shocks / (len(gaps) - 1), gaps.sum(), last)
        blur = history.blur(seen)
        precision = np.linalg.inv(np.diag(gaps) + covariance_of_changes(blur))
        span = gaps @ precision @ gaps
        drift = gaps @ precision @ changes / span
        surprises = changes - drift[:, None] * gaps[:, None]
        freedom = max(history.weights()[seen].sum() - 2, 1)
        # How much of each surprise was only the blur of the last value.
        blurred = blur[-1] * precision[-1]
        return WalkEstimate(
            drift,
            covariance=surprises.mT @ precision @ surprises / freedom,
            span=span,
            level=last - blurred @ surprises,
            carried=blurred @ gaps,
            unseen=max(blur[-1] * (1 - blurred[-1]), 0.0),
        )

    def process(self, history: History, covariance: np.ndarray | None = None) -> Process:
        """The state is the indexes and their drifts. `covariance` replaces that of the history."""
        walk, past = self.estimate(history), history.filled()
        volatility = matrix_root(walk.covariance if covariance is None else covariance)
        members, size = walk.drift.shape
        # After a short last period, the first step forward is longer than the rest.
        last = past.shape[1] - 1
        extra = max(history.times[last + 1] - history.times[last] - 1, 0.0)
        nothing = np.zeros_like(volatility)
        drift_error = volatility / np.sqrt(walk.span) if history.drift_uncertainty else nothing
        root = np.concatenate([(extra + walk.carried) * drift_error, drift_error], axis=1)
        noise = np.concatenate([volatility, nothing], axis=1)
        if extra + walk.unseen > 1e-9:
            root = np.concatenate([root, np.sqrt(extra + walk.unseen) * noise], axis=2)
        add_drift = np.eye(2 * size) + np.eye(2 * size, k=size)
        expected = walk.drift[0] * np.diff(history.times[: history.values.shape[1]])[:, None]
        return Process(
            history=past,
            mean=np.concatenate([walk.level + extra * walk.drift, walk.drift], axis=1),
            root=root,
            transition=np.broadcast_to(add_drift, (members, *add_drift.shape)),
            noise=noise,
            root_names=history.names("start", root.shape[2]),
            noise_names=history.names("shock", size),
            past_shocks=history.shocks(np.diff(history.values[0], axis=0) - expected),
        )


def covariance_of_changes(variances: np.ndarray) -> np.ndarray:
    """That of the changes between neighbours, for independent errors with these variances."""
    differencing = np.diff(np.eye(len(variances)), axis=0)
    return differencing * variances @ differencing.T
