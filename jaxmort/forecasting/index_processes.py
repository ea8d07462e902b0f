"""The processes that carry a fit's period indexes and cohort effects forward."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics import (
    Arima,
    Autoregression,
    History,
    JointDynamics,
    NoisyAutoregression,
    RandomWalk,
    SettledDynamics,
)
from jaxmort.core.dynamics.process import Process, matrix_root, side_by_side
from jaxmort.core.shape import Factor, Shape, cohort_weights
from jaxmort.data.rounding import divide_up
from jaxmort.data.series import Series
from jaxmort.forecasting.index_assumptions import IndexAssumptions
from jaxmort.forecasting.true_volatility import autoregression_omega, walk_covariance

# The dynamics that are estimated from an index's own history.
Dynamics = RandomWalk | Autoregression | Arima


class Estimation(NamedTuple):
    """What is known of the error in a fit's estimates.

    `noise` is the indexes' sampling covariance as (year, index, index), if it is to be told from
    their shocks. `original` is the fit's own shape, if the members are its bootstrap replicates.
    With `rng`, each member draws its own autoregression.
    """

    noise: np.ndarray | None = None
    original: Shape | None = None
    rng: np.random.Generator | None = None


def stream_of(series: Series, factor: Factor) -> str:
    """The name that a factor's shocks go by."""
    return factor.stream or f"{series.name}/{factor.names[0]}"


def is_walk(factor: Factor) -> bool:
    """Whether it has a random walk with drift, which the user may replace by an ARIMA."""
    dynamics = factor.dynamics
    if isinstance(dynamics, NoisyAutoregression):
        return bool(dynamics.has_drift.any())
    return isinstance(dynamics, RandomWalk)


def period_process(
    series: Series, shape: Shape, assumed: IndexAssumptions, estimation: Estimation
) -> Process:
    """All the factors, side by side."""
    times, since = shape.years.extended(1).times, 0
    if assumed.lookback is not None:
        since = max(0, shape.last_observed + 1 - divide_up(assumed.lookback, shape.years.step))
    processes = []
    for factor, columns in shape.factor_columns():
        history = History(
            shape.index[..., columns],
            times,
            stream_of(series, factor),
            since,
            assumed.drift_uncertainty,
            series.year_weight,
        )
        dynamics = factor.dynamics
        if is_walk(factor) and assumed.period_order is not None:
            dynamics = Arima(assumed.period_order)
        if isinstance(dynamics, SettledDynamics):
            processes.append(dynamics.process(history))
            continue
        if isinstance(dynamics, JointDynamics):
            processes.append(_joint_process(dynamics, history, estimation.original))
            continue
        if estimation.noise is None:
            if isinstance(dynamics, Autoregression) and estimation.rng is not None:
                dynamics = dynamics.sampled(history, estimation.rng)
            processes.append(dynamics.process(history))
            continue
        noise = estimation.noise[:, columns, columns]
        if estimation.original is None:
            process = _with_true_shocks(
                dynamics, history, _Fitted.itself(history), noise, estimation
            )
            processes.append(_with_estimation_error(process, dynamics, history, noise, assumed))
        else:
            fitted = _Fitted.of_replicates(history, shape, estimation.original, columns)
            processes.append(_with_true_shocks(dynamics, history, fitted, noise, estimation))
    return side_by_side(processes)


def _joint_process(dynamics: JointDynamics, history: History, original: Shape | None) -> Process:
    """Replicates start from their own values, and have the fit's dynamics, in their own units."""
    if original is None:
        return dynamics.process(history)
    (factor,), seen = original.factors, history.seen
    assert isinstance(factor.dynamics, JointDynamics)
    ours = original.index[0, seen] - original.index[0, seen].mean(axis=0)
    scale = (ours * history.values[:, seen]).sum(axis=1) / (ours**2).sum(axis=0)
    return factor.dynamics.process(history, scale)


def cohort_process(
    series: Series, shape: Shape, assumed: IndexAssumptions, estimation: Estimation
) -> Process | None:
    """None for a model without cohort effects."""
    if shape.cohort is None:
        return None
    history = History(
        values=shape.cohort[..., None],
        times=np.arange(shape.cohort.shape[1] + 1.0),
        stream=f"{series.name}/cohort",
        drift_uncertainty=assumed.drift_uncertainty,
        weight=cohort_weights(series),
    )
    if shape.cohort_dynamics is not None:
        return shape.cohort_dynamics.process(history._replace(drift_uncertainty=False))
    dynamics, original = Arima(assumed.cohort_order), estimation.original
    if original is None or original.cohort is None:
        return _youngest_by_weight(dynamics.process(history), history)
    fitted = _Fitted.itself(history)._replace(values=original.cohort[..., None])
    return _youngest_by_weight(_arima_as_fitted(dynamics, history, fitted), history)


def _youngest_by_weight(process: Process, history: History) -> Process:
    """Young cohorts of little weight take the process's level, as those of none would."""
    if history.weight is None:
        return process
    weight = history.weights()[: process.history.shape[1]]
    credibility = np.maximum.accumulate(weight[::-1])[::-1, None]
    level = process.mean[:, None, :1]
    return replace(process, history=credibility * process.history + (1 - credibility) * level)


class _Fitted(NamedTuple):
    """The fit's own indexes, and for each member the matrix that puts them on its scale."""

    values: np.ndarray
    scale: np.ndarray

    @classmethod
    def itself(cls, history: History) -> "_Fitted":
        members, _, size = history.values.shape
        return cls(history.values[:1], np.broadcast_to(np.eye(size), (members, size, size)))

    @classmethod
    def of_replicates(
        cls, history: History, shape: Shape, original: Shape, columns: slice
    ) -> "_Fitted":
        """Where b is estimated, its constraint gives each replicate's k a scale of its own."""
        fitted = cls.itself(history)._replace(values=original.index[..., columns])
        if not np.ptp(shape.loadings[..., columns], axis=0).any():
            return fitted
        ours = fitted.values[0, history.seen]
        regression = np.linalg.pinv(ours - ours.mean(axis=0)) @ history.values[:, history.seen]
        return fitted._replace(scale=regression.mT)


def _with_true_shocks(
    dynamics: Dynamics, history: History, fitted: _Fitted, noise: np.ndarray, estimation: Estimation
) -> Process:
    """Each member starts from its own values, and has the shocks that the fit's indexes show.

    A replicate's indexes hold the data's noise and then its own, so they cannot give their size.
    """
    as_fitted = history._replace(values=fitted.values)
    if isinstance(dynamics, Arima):
        return _arima_as_fitted(dynamics, history, fitted)
    if isinstance(dynamics, RandomWalk):
        covariance = walk_covariance(as_fitted, noise)
        return dynamics.process(history, fitted.scale @ covariance @ fitted.scale.mT)
    if dynamics.coefficients is not None:
        return dynamics.process(history)
    estimate, seen = dynamics.estimate(as_fitted), history.seen
    true_omega = autoregression_omega(estimate.omega[0], noise[seen].mean(axis=0), len(seen))
    shrink = fitted.scale @ matrix_root(true_omega) @ np.linalg.pinv(matrix_root(estimate.omega))
    if estimation.rng is not None:
        copies = history._replace(values=np.repeat(fitted.values, len(shrink), axis=0))
        estimate = dynamics.sampled(copies, estimation.rng).estimate(copies)
    omega = shrink @ estimate.omega @ shrink.mT
    return replace(dynamics, coefficients=estimate.coefficients, omega=omega).process(history)


def _arima_as_fitted(dynamics: Arima, history: History, fitted: _Fitted) -> Process:
    """ARIMA on the fit's indexes, moved to end where each member's own do."""
    last = history.seen[-1]
    from_last = (fitted.values - fitted.values[:, last, None]) @ fitted.scale.mT
    process = dynamics.process(history._replace(values=history.values[:, last, None] + from_last))
    return replace(process, history=history.filled())


def _with_estimation_error(
    process: Process,
    dynamics: Dynamics,
    history: History,
    noise: np.ndarray,
    assumed: IndexAssumptions,
) -> Process:
    """Add what the noise does to the starting level and the drift, as replicates would show."""
    if isinstance(dynamics, Arima):
        return process
    n_times, size = history.values.shape[1:]
    if isinstance(dynamics, RandomWalk):
        # Both estimates are linear in the values, so a unit in each year gives that year's weight.
        units = np.where(np.isnan(history.values[0, :, :1]), np.nan, np.eye(n_times))
        walk = dynamics.estimate(history._replace(values=units[None]))
        weights = np.concatenate(
            [walk.level, walk.drift if assumed.drift_uncertainty else 0 * walk.drift]
        )
    else:
        weights = np.eye(n_times)[history.seen[-1:]]
    if assumed.jump_off == "observed":
        weights[0] = 0  # The observed rates replace the level, and bring their own noise.
    covariance = np.einsum("at,bt,tij->aibj", weights, weights, noise)
    length = len(weights) * size
    root = np.zeros((*process.mean.shape, length))
    root[:, :length] = matrix_root(covariance.reshape(length, length))
    return replace(
        process,
        root=np.concatenate([process.root, root], axis=2),
        root_names=process.root_names + history.names("noise", length),
    )
