"""Find a law's best parameters for many curves, each from several starts."""

from typing import NamedTuple

import jax
import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.series import Counts
from jaxmort.engine.compiler import float64
from jaxmort.engine.side_by_side import side_by_side, take
from jaxmort.engine.tasks import Executor
from jaxmort.graduation.law_declarations import Law, rough_line
from jaxmort.kernels.graduation.law_fit import Progress, estimate_at, improve

_WIDTH = 64
_MOST_ROUNDS = 80
# A start is given up once it trails the best by more than so many of its latest gains.
_PATIENCE = 100
# Along a ridge the deviance creeps down without end. A round that gains less than this is the last.
_LEAST_GAIN = 1e-4


class Found(NamedTuple):
    """Each curve's parameters and their se, on the scales they were moved on, and its log rates."""

    position: np.ndarray
    position_se: np.ndarray
    log_rate: np.ndarray
    se: np.ndarray
    converged: np.ndarray


def check_hazard(law: Law) -> None:
    """Refuse a user's function that JAX cannot follow."""
    values = {parameter.name: np.ones(2) for parameter in law.parameters}
    try:
        with float64():
            rates = jax.eval_shape(law.hazard, np.ones((3, 1)), **values)
        np.broadcast_shapes(rates.shape, (3, 2))
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise DataError(
            "The hazard must work on arrays of ages and of parameters. Write it with jax.numpy, "
            f"and with jnp.where in place of if. It gave: {str(error).splitlines()[0]}"
        ) from None


def search(
    law: Law, counts: Counts, ages: Ages, shown: np.ndarray, executor: Executor | None
) -> Found:
    """`shown` are the exact ages at which the log rates are wanted."""
    origin = ages.bounds[0] if law.origin is None else law.origin
    x, n_curves = ages.middle - origin, counts.deaths.shape[1]
    scales = tuple((parameter.name, parameter.logged) for parameter in law.parameters)
    is_logged = np.array([logged for _, logged in scales])[:, None]

    def on_scales(values: np.ndarray) -> np.ndarray:
        return np.log(values, out=values.astype(float), where=is_logged)

    limits = np.array([(one.lowest, one.highest) for one in law.parameters]).T[..., None]
    bounds = on_scales(limits)
    starts = law.starts(rough_line(counts, x, ages.lower))
    stacked = np.hstack([[np.broadcast_to(value, n_curves) for value in start] for start in starts])
    position = on_scales(np.clip(stacked, *limits))

    # Each start of each curve is a problem of its own, and leaves the batch when it is done.
    count = position.shape[1]
    curve, going = np.arange(count) % n_curves, np.arange(count)
    damping, deviance = np.full(count, 1e-3), np.full(count, np.inf)
    for _ in range(_MOST_ROUNDS):
        before = deviance[going]
        progress = Progress(position[:, going], damping[going], before, before, before < 0)
        columns = progress, *take(counts, curve[going])
        after = side_by_side(
            improve, columns, (x, bounds), executor, _WIDTH, hazard=law.hazard, scales=scales
        )
        position[:, going], damping[going], deviance[going] = after[:3]
        best = deviance.reshape(-1, n_curves).min(axis=0)[curve[going]]
        with np.errstate(invalid="ignore"):
            gain, behind = before - deviance[going], deviance[going] - best
        hope = _PATIENCE * np.minimum(gain, np.asarray(after.promise))
        is_hopeful = (gain > _LEAST_GAIN) | (damping[going] > 1)
        going = going[~np.asarray(after.settled) & is_hopeful & (behind <= hope)]
        if not len(going):
            break

    winner = deviance.reshape(-1, n_curves).argmin(axis=0) * n_curves + np.arange(n_curves)
    estimate = side_by_side(
        estimate_at,
        (position[:, winner], *counts),
        (x, bounds, shown - origin),
        executor,
        _WIDTH,
        hazard=law.hazard,
        scales=scales,
    )
    return Found(
        position[:, winner],
        np.sqrt(np.maximum(np.einsum("iic->ic", estimate.covariance), 0)),
        np.asarray(estimate.log_rate),
        np.asarray(estimate.se),
        np.isfinite(deviance[winner]) & ~np.isin(winner, going),
    )
