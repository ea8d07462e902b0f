"""SAINT's trend: a gamma-frailty surface in eight parameters (Jarner and Kryger 2011).

mu(t, x) = K(t - x, x) / (1 + sigma^2 int_0^x K(t - x, y) dy) + exp(gamma1 + gamma2 (t - 2000))

`theta` is (sigma, g1, g2, g3, kappa1, kappa2, gamma1, gamma2), then any cohort effects.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.numerics.lexis import unskew

TREND_PARAMETERS = ("sigma", "g1", "g2", "g3", "kappa1", "kappa2", "gamma1", "gamma2")
BASE_YEAR, BASE_AGE = 2000, 60
GAUSS_NODES = (0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5)
Points = Float[Array, "age year"]


class Lexis(NamedTuple):
    """A window of whole ages and years. Its sizes are fixed at compile time."""

    first_age: int
    ages: int
    years: int

    @property
    def last_age(self) -> int:
        """The oldest age in the window."""
        return self.first_age + self.ages - 1

    def corners(self) -> "Lexis":
        """The corners of this window's cells."""
        return Lexis(self.first_age, self.ages + 1, self.years + 1)

    def born(self, first_year: Array | float) -> Array:
        """The birth year of every cohort that crosses the window."""
        return first_year - self.last_age + jnp.arange(self.ages + self.years - 1.0)

    def by_year(self, by_cohort: Array) -> Array:
        """From (age, cohort) to (age, year)."""
        return unskew(by_cohort[..., ::-1, :])[..., ::-1, :]


class Frailty(NamedTuple):
    """The parts of eq. 12 at whole ages and times: mu = mean_frailty individual + background."""

    individual: Points
    mean_frailty: Points
    background: Float[Array, " year"]


def cohort_basis(born: Array, knots: Array | None) -> Float[Array, "effect cohort"]:
    """A hat function for each inner knot: log iota is piecewise linear, and 0 outside the knots."""
    if knots is None or len(knots) < 3:
        return jnp.zeros((0, len(born)))
    left, peak, right = knots[:-2, None], knots[1:-1, None], knots[2:, None]
    return jnp.maximum(
        jnp.minimum((born - left) / (peak - left), (right - born) / (right - peak)), 0
    )


def quadratic(theta: Array, born: Array, knots: Array | None) -> Float[Array, "power cohort"]:
    """log K(b, x) as a polynomial in age, lowest power first (eq. 19). It is linear in theta."""
    _, g1, g2, g3, kappa1, kappa2 = theta[:6]
    since = born - BASE_YEAR
    level = kappa1 + kappa2 * since + theta[8:] @ cohort_basis(born, knots)
    slope = g1 + g2 * since - BASE_AGE * g3 + kappa2
    return jnp.stack([level, slope, (g2 + g3) / 2 + 0 * since])


def individual_force(polynomial: Array, ages: np.ndarray) -> Float[Array, "age cohort"]:
    """K(b, x): the force of mortality of a person with frailty 1."""
    x = jnp.asarray(ages)[:, None]
    return jnp.exp(jnp.minimum(polynomial[0] + x * (polynomial[1] + x * polynomial[2]), 200))


def running_total(steps: Array) -> Array:
    """0, then the cumulative sums over the first axis. A scan beats cumsum on a CPU."""
    _, totals = lax.scan(lambda total, x: (total + x, total), jnp.zeros_like(steps[0]), steps)
    return totals


def surface_parts(
    theta: Array, variance: Array, first_year: Array | float, window: Lexis, knots: Array | None
) -> Frailty:
    """The surface with sigma^2 given apart, as the fit bounds it at 0."""
    polynomial = quadratic(theta, window.born(first_year), knots)
    ages = np.arange(window.last_age + 1.0)
    yearly = sum(individual_force(polynomial, ages + node) for node in GAUSS_NODES) / 2
    integral = running_total(jnp.asarray(yearly))[window.first_age :]
    individual = individual_force(polynomial, ages[window.first_age :])
    time = first_year - BASE_YEAR + jnp.arange(window.years)
    return Frailty(
        window.by_year(individual),
        window.by_year(1 / (1 + variance * integral)),
        jnp.exp(theta[6] + theta[7] * time),
    )


def frailty_surface(
    theta: Array, first_year: Array | float, knots: Array | None = None, *, window: Lexis
) -> Frailty:
    """The parts of SAINT's force of mortality, at whole ages and times (eq. 12 and 13).

    The cohort integral takes two Gauss-Legendre points a year.

    Args:
        theta: The parameters in the order of `TREND_PARAMETERS`, then one for each inner knot.
        first_year: The window's first year.
        knots: The birth years between which the log cohort effect is linear, if there is one.
        window: The ages and years, as `Lexis(first_age, ages, years)`. It is static under `jit`.

    Returns:
        The `individual` force and the `mean_frailty` as (age, year), and the `background` by year.
            The force of mortality is the product of the first two, plus the third.

    Examples:
        With sigma 1 and an individual force of 0.01, mean frailty is 1 / (1 + 0.01 x) at age x.

        >>> theta = np.array([1, 0, 0, 0, np.log(0.01), 0, np.log(0.001), 0])
        >>> surface = jax.jit(kernels.frailty_surface, static_argnames="window")
        >>> round(surface(theta, 2000, window=kernels.Lexis(100, 1, 1)).mean_frailty.item(), 3)
        0.5
    """
    theta = jnp.asarray(theta)
    return surface_parts(theta, theta[0] ** 2, first_year, window, knots)


def cell_mean(points: Array) -> Array:
    """The mean of each cell's four corners (eq. 22)."""
    pairs = points[..., 1:] + points[..., :-1]
    return (pairs[..., 1:, :] + pairs[..., :-1, :]) / 4


def trend_rates(
    theta: Array, first_year: Array | float, knots: Array | None = None, *, window: Lexis
) -> Float[Array, "age year"]:
    """The death rates of SAINT's trend: the mean force at each cell's four corners (eq. 22).

    Args:
        theta: The parameters in the order of `TREND_PARAMETERS`, then one for each inner knot.
        first_year: The window's first year.
        knots: The birth years between which the log cohort effect is linear, if there is one.
        window: The ages and years, as `Lexis(first_age, ages, years)`. It is static under `jit`.

    Returns:
        The rates, as (age, year).

    Examples:
        Without frailty or ageing, a force of 0.01 and a background of 0.001 add up.

        >>> theta = np.array([0, 0, 0, 0, np.log(0.01), 0, np.log(0.001), 0])
        >>> rates = jax.jit(kernels.trend_rates, static_argnames="window")
        >>> np.array(rates(theta, 2000, window=kernels.Lexis(60, 1, 2))).round(4).tolist()
        [[0.011, 0.011]]
    """
    surface = frailty_surface(theta, first_year, knots, window=window.corners())
    return cell_mean(surface.individual * surface.mean_frailty + surface.background)


def improvement_rates(
    theta: Array, first_year: Array | float, knots: Array | None = None, *, window: Lexis
) -> tuple[Frailty, Points]:
    """How fast senescent mortality falls in SAINT's trend (eq. 20), by autodiff.

    Args:
        theta: The parameters in the order of `TREND_PARAMETERS`, then one for each inner knot.
        first_year: The window's first year.
        knots: The birth years between which the log cohort effect is linear, if there is one.
        window: The ages and years, as `Lexis(first_age, ages, years)`. It is static under `jit`.

    Returns:
        The result of `frailty_surface`, and the yearly fall in the log force, as (age, year).

    Examples:
        Without frailty, and with g2 at 0, it is -kappa2.

        >>> theta = np.array([0, 0.1, 0, 0, -10, -0.02, -8, 0])
        >>> improvement = jax.jit(kernels.improvement_rates, static_argnames="window")
        >>> _, fall = improvement(theta, 2000, window=kernels.Lexis(60, 1, 2))
        >>> np.array(fall).round(4).tolist()
        [[0.02, 0.02]]
    """
    surface, change = jax.jvp(
        lambda year: frailty_surface(theta, year, knots, window=window),
        (jnp.asarray(first_year, float),),
        (jnp.ones(()),),
    )
    fall = -change.individual / surface.individual - change.mean_frailty / surface.mean_frailty
    return surface, fall


def invert_frailty(force: Float[Array, "age ..."], variance: Array) -> Float[Array, "age ..."]:
    """Recover the force of mortality of a person with frailty 1 from that of the whole cohort.

    mu_I = mu exp(sigma^2 int mu): eq. 47 of Jarner and Kryger, and eq. 2 of Li and Vaupel. The
    integral runs from the first age, by the trapezoid rule.

    Args:
        force: The cohort's force at consecutive ages, as (age, ...).
        variance: The variance of frailty at the first age, sigma^2.

    Returns:
        The individual force, in the shape of `force`.

    Examples:
        A cohort's force stays at 0.5 if each member's is 0.5 exp(0.5 sigma^2 x).

        >>> np.array(jax.jit(kernels.invert_frailty)(np.full(3, 0.5), 0.2)).round(3).tolist()
        [0.5, 0.553, 0.611]
    """
    force = jnp.asarray(force)
    return force * jnp.exp(variance * running_total((force + jnp.roll(force, -1, axis=0)) / 2))
