"""One series' stochastic future: its shape, and the processes that drive it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.series import Series
from jaxmort.models.closing import Closure, default_closure
from jaxmort.models.dynamics import Arima, Autoregression, History, RandomWalk
from jaxmort.models.fitting import Caution
from jaxmort.models.process import Process, side_by_side
from jaxmort.models.shape import SATURATION, Shape

FITTED_JUMP_OFF = Caution("ages whose last rate is zero or missing jump off from the fitted rate")


class Assumptions(NamedTuple):
    """The choices in `forecast` that shape the future."""

    jump_off: str = "fitted"
    drift_uncertainty: bool = True
    lookback: int | None = None
    period_order: tuple[int, int, int] | None = None
    cohort_order: tuple[int, int, int] = (1, 1, 0)


@dataclass(frozen=True, eq=False)
class Outlook:
    """Steps count from the fit's first period. `shift` applies after the last observed one."""

    shape: Shape
    period: Process
    cohort: Process | None
    shift: np.ndarray
    extension: Closure | None = None

    @property
    def closure(self) -> Closure | None:
        """How the table is closed: as the user extended it, or else by default."""
        return self.extension or default_closure(self.shape.ages)

    @property
    def ages(self) -> Ages:
        """The ages of the closed table."""
        return self.shape.ages if (closure := self.closure) is None else closure.ages

    def jump(self, steps: int) -> np.ndarray:
        """The jump-off's shift, as (member, age, step)."""
        return self.shift[..., None] * (np.arange(steps) >= self.period.history.shape[1])

    def predictor(self, steps: int) -> np.ndarray:
        """The mean of link(rate), as (member, age, step)."""
        cohort = (
            None if self.cohort is None else self.cohort.path(steps + len(self.shape.ages))[..., 0]
        )
        eta = self.shape.predictor(self.period.path(steps), cohort)
        return eta + self.jump(steps) if self.shift.any() else eta

    def variance(self, steps: int) -> np.ndarray:
        """Its variance over all members: within each, and between them."""
        shape, covariance = self.shape, self.period.covariance(steps)
        pairs = (shape.loadings[..., None] * shape.loadings[..., None, :]).reshape(
            *shape.level.shape, -1
        )
        flat = covariance.reshape(*covariance.shape[:2], -1)
        variance = np.tensordot(pairs, flat, ([0, 2], [0, 2])) / len(shape)
        if self.cohort is not None and shape.cohort_loading is not None:
            own = self.cohort.covariance(steps + len(shape.ages))[..., 0, 0].mean(axis=0)
            variance += shape.cohort_loading[:, None] ** 2 * own[shape.cohort_position(steps)]
        between = self.predictor(steps).var(axis=0) if len(shape) > 1 else 0
        return np.maximum(variance + between, 0)

    def changes_pace(self) -> bool:
        """Whether mean log rates fall at a very different pace in the next 20 years."""
        step, last = self.shape.years.step, self.period.history.shape[1] - 1
        span = min(max(20 // step, 1), last)
        level = self.predictor(last + span + 2)[0].mean(axis=0)
        before, after = level[last] - level[last - span], level[-1] - level[last + 1]
        return bool(abs(after - before) > 0.012 * span * step)

    def rates(self, steps: int) -> np.ndarray:
        """The central rates of the first member on the closed table, as (age, step)."""
        rates = self.shape.rates(self.predictor(steps)[0])
        return rates if (closure := self.closure) is None else closure.apply(rates)


def make_outlook(
    series: Series, shape: Shape, assumed: Assumptions, rng: np.random.Generator | None = None
) -> Outlook:
    """Estimate each factor's process. With `rng`, each member draws its own autoregression."""
    times, last = shape.years.extended(1).times, int(np.flatnonzero(shape.observed)[-1])
    since = 0
    if assumed.lookback is not None:
        since = max(0, last + 1 - -(-assumed.lookback // shape.years.step))
    parts = []
    for factor, values in shape.by_factor():
        stream = factor.stream or f"{series.name}/{factor.names[0]}"
        history = History(values, times, stream, since, assumed.drift_uncertainty)
        dynamics = factor.dynamics
        if isinstance(dynamics, RandomWalk) and assumed.period_order is not None:
            dynamics = Arima(assumed.period_order)
        if isinstance(dynamics, Autoregression) and rng is not None:
            dynamics = dynamics.sampled(history, rng)
        parts.append(_for_members(dynamics.process(history), len(shape)))
    cohort = None
    if shape.cohort is not None:
        steps = np.arange(shape.cohort.shape[1] + 1.0)
        history = History(
            shape.cohort[..., None], steps, f"{series.name}/cohort", 0, assumed.drift_uncertainty
        )
        cohort = Arima(assumed.cohort_order).process(history)
    outlook = Outlook(shape, side_by_side(parts), cohort, np.zeros_like(shape.level))
    if assumed.jump_off == "fitted":
        return outlook
    observed = observed_jump_off(series, shape)
    return replace(outlook, shift=np.nan_to_num(observed - outlook.predictor(last + 1)[..., last]))


def _for_members(process: Process, members: int) -> Process:
    """Given coefficients are shared by all members."""
    if len(process.transition) == members:
        return process
    shared = {name: getattr(process, name) for name in ("root", "transition", "noise")}
    return replace(process, **{name: np.repeat(x, members, axis=0) for name, x in shared.items()})  # type: ignore[arg-type]


def observed_jump_off(series: Series, shape: Shape) -> np.ndarray:
    """link(rate) in the last year with data; NaN where that is zero, missing or has no weight."""
    last = np.flatnonzero(shape.observed)[-1]
    rate = np.where(series.rate_weight[:, last] > 0, series.rate[:, last], 0)
    room = 1 - (SATURATION[shape.link] or 0) * rate
    predictor = np.log(np.where((rate > 0) & (room > 0), rate, np.nan) / np.maximum(room, 1e-300))
    return np.pad(predictor, (0, len(shape.ages) - len(rate)), constant_values=np.nan)


def check_order(name: str, order: object) -> tuple[int, int, int]:
    """An ARIMA order."""
    limits = (5, 2, 5)
    if (
        not isinstance(order, tuple | list)
        or len(order) != 3
        or any(value not in range(most + 1) for value, most in zip(order, limits, strict=True))
    ):
        raise DataError(f"{name} must be (p, d, q), each from 0 up to {limits}, not {order!r}.")
    return int(order[0]), int(order[1]), int(order[2])
