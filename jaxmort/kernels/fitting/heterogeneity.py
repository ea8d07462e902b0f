"""Li and Vaupel's old-age surface: gamma frailty on a Gompertz baseline, filtered by Lee-Carter."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmort.kernels.fitting.bilinear import Terms, predictor, svd_lee_carter
from jaxmort.kernels.fitting.frailty import invert_frailty
from jaxmort.kernels.numerics.iteration import Status, status_of
from jaxmort.kernels.numerics.linalg import solve_small
from jaxmort.kernels.numerics.solvers import bracketed_root

Cohorts = Float[Array, "age cohort"]
Force = TypeVar("Force", float, np.ndarray, Array)


class OldAge(NamedTuple):
    """The estimates. `errors` is E(VMS), E(LC), E(G), and E(G) against the unfiltered baseline."""

    variance: Array
    baseline: Cohorts
    a: Float[Array, " age"]
    b: Float[Array, " age"]
    k: Float[Array, " cohort"]
    trend: Float[Array, " cohort"]
    drift: Float[Array, "2"]
    level: Float[Array, " cohort"]
    slope: Float[Array, " cohort"]
    errors: Float[Array, "4"]
    status: Array


def logistic_force(
    level: Force | float, slope: Force | float, variance: Force | float, years: Force | float
) -> Force:
    """The force of mortality of a cohort with gamma frailty and Gompertz ageing (eq. 4 and 19).

    Takes floats, NumPy arrays or JAX arrays, which broadcast together.

    Args:
        level: The force at the starting age.
        slope: The yearly rise in each person's log force.
        variance: The variance of frailty at the starting age.
        years: The years since that age.

    Returns:
        The force, which runs from `level` to a plateau of slope / variance.

    Examples:
        >>> kernels.logistic_force(0.1, 0.14, 0.2, np.array([0, 10, 100])).round(3).tolist()
        [0.1, 0.282, 0.7]
    """
    fade: Force = jnp.e ** (-slope * years)
    return level / (fade + variance / slope * level * (1 - fade))


def old_age_surface(
    pooled: Float[Array, " age"], force: Cohorts, weight: Cohorts, plateau: Array
) -> OldAge:
    """Estimate the variance of frailty, and each cohort's curve at old ages (eq. 6-17).

    Args:
        pooled: The force of mortality of all the cohorts together, at consecutive single ages.
        force: That of each cohort, as (age, cohort). It is positive everywhere, for the integral.
        weight: Each cell's weight, as (age, cohort). One with none stays out of the filter.
        plateau: The force at which the pooled cohort levels off.

    Returns:
        The `variance`, and each cohort's `level` and `slope`, as `logistic_force` takes them; the
            `baseline` as (age, cohort); its Lee-Carter `a`, `b` and `k`; the `trend` through k,
            with the intercept and slope of its steps as `drift`; four `errors`; and a `status`.

    Examples:
        >>> years, levels = np.arange(10.0)[:, None], np.array([0.12, 0.11, 0.1, 0.09])
        >>> force = kernels.logistic_force(levels, 0.14, 0.2, years)
        >>> fit = jax.jit(kernels.old_age_surface)(force[:, 1], force, np.ones((10, 4)), 0.7)
        >>> round(fit.variance.item(), 3), np.array(fit.slope).round(2).tolist()
        (0.2, [0.14, 0.14, 0.14, 0.14])
    """
    x = jnp.arange(len(pooled), dtype=pooled.dtype)

    def curve(variance: Array, first: Array, plateau: Array) -> Array:
        return logistic_force(first, plateau * variance, variance, x)

    def squares(variance: Array, pooled: Array, plateau: Array) -> Array:
        return jnp.sum((pooled - curve(variance, pooled[0], plateau)) ** 2)

    bounds = jnp.asarray(1e-3), jnp.asarray(2.0)
    variance, has_root = bracketed_root(jax.grad(squares), *bounds, pooled, plateau)
    known = weight > 0
    baseline = invert_frailty(jnp.where(force > 0, force, 1), variance)
    fit = svd_lee_carter(jnp.log(baseline), weight)
    k, used = fit.k[0], 1.0 * known.any(0)

    # Eq. 11-14 by ordinary least squares, on steps between neighbouring cohorts.
    c, step = jnp.arange(len(k)), used * jnp.roll(used, 1).at[0].set(0)
    design = jnp.stack([step, step * c])
    drift = solve_small(design @ design.T, design @ (k - jnp.roll(k, 1)))
    path = drift[0] * c + drift[1] * c * (c + 1) / 2
    trend = path + (k - path) @ used / used.sum()

    filtered = predictor(Terms(fit.a, fit.b, trend[None]))
    slope = x @ (filtered - filtered[0]) / (x @ x)
    gompertz = filtered[0] + slope * x[:, None]

    def error(log_ratio: Array) -> Array:
        relative = jnp.where(known, jnp.expm1(log_ratio), 0)
        return jnp.sqrt(jnp.sum(relative**2)) / (used.sum() * x[-1])

    errors = jnp.stack(
        [
            jnp.linalg.norm(1 - curve(variance, pooled[0], plateau) / pooled) / x[-1],
            error(predictor(Terms(fit.a, fit.b, fit.k)) - jnp.log(baseline)),
            error(gompertz - filtered),
            error(gompertz - jnp.log(baseline)),
        ]
    )
    status = jnp.where(has_root, fit.status, status_of(has_root, Status.NO_ROOT))
    level = jnp.exp(filtered[0])
    return OldAge(
        variance, baseline, fit.a, fit.b[0], k, trend, drift, level, slope, errors, status
    )
