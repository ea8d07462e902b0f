"""Laws of old-age mortality: the line that closes a table, and Gompertz's life expectancy."""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.numerics.array_types import ArrayKind, Numbers
from jaxmort.kernels.numerics.iteration import iterate
from jaxmort.kernels.numerics.linalg import solve_small

_EULER = 0.5772156649015329


class Moments(NamedTuple, Generic[ArrayKind]):
    """What a weighted regression of y on age needs. The sums are taken about the means."""

    weight: ArrayKind
    mean_age: ArrayKind
    mean_y: ArrayKind
    squares: ArrayKind  # Of age.
    products: ArrayKind  # Of age and y.


def closing_moments(
    rates: ArrayKind, ages: Numbers, saturation: Numbers | float
) -> Moments[ArrayKind]:
    """Weighted moments of y = log(m / (1 - saturation m)) on age, over the first axis.

    A rate's weight fades to zero below 0.001 and above 0.95 of the ceiling, where y grows without
    bound, so that nearly equal schedules give nearly equal lines. Takes NumPy or JAX arrays.
    """
    xp = rates.__array_namespace__()
    rates = xp.where(rates > 0, rates, 0.0)
    room = 1 - saturation * rates
    weight = xp.clip(xp.minimum(rates / 0.001, room / 0.05), 0.0, 1.0)
    y = xp.log(xp.maximum(rates, 1e-300) / xp.maximum(room, 1e-30))
    age = xp.reshape(ages, (-1,) + (1,) * (rates.ndim - 1))  # Along the first axis of the rates.
    total = xp.sum(weight, axis=0)
    mean_age = xp.sum(weight * age, axis=0) / xp.maximum(total, 1e-300)
    mean_y = xp.sum(weight * y, axis=0) / xp.maximum(total, 1e-300)
    centred_age, centred_y = age - mean_age, y - mean_y
    squares = xp.sum(weight * centred_age * centred_age, axis=0)
    products = xp.sum(weight * centred_age * centred_y, axis=0)
    return Moments(total, mean_age, mean_y, squares, products)


def closing_line(
    rates: ArrayKind, ages: Numbers, saturation: Numbers | float = 1.0
) -> tuple[ArrayKind, ArrayKind]:
    """The line that carries death rates on to older ages: log(m / (1 - saturation m)) on age.

    It is a regression in which a rate's weight fades to zero below 0.001, and above 0.95 of the
    ceiling. Mortality does not fall with age, so the slope is at least 0.

    Args:
        rates: The death rates m, as (age, ...), in a NumPy or JAX array.
        ages: The age of each row.
        saturation: One over the ceiling on rates: 1 for Kannisto's curve, and 0 for Gompertz's.

    Returns:
        The intercept at age 0 and the slope, for each schedule. NaN under two usable rates.

    Examples:
        >>> ages = np.arange(80.0, 96.0)
        >>> intercept, slope = kernels.closing_line(1 / (1 + np.exp(11 - 0.1 * ages)), ages)
        >>> round(float(intercept), 3), round(float(slope), 3)
        (-11.0, 0.1)
    """
    xp = rates.__array_namespace__()
    _, mean_age, mean_y, squares, products = closing_moments(rates, ages, saturation)
    slope = xp.where(squares > 1e-12, xp.maximum(products, 0) / xp.maximum(squares, 1e-12), xp.nan)
    return mean_y - slope * mean_age, slope


class ClosingCurve(NamedTuple):
    """The line through the rates at the positions `fitted`, and how it gives the added ages."""

    fitted: Numbers  # (fitted age,)
    ages: Numbers  # (fitted age,)
    saturation: float
    basis: Numbers  # (added age, 2)
    base: Numbers  # (added age, step)


def closed_rates(
    predictor: Float[Array, "member age step"],
    link: float | None,
    curve: ClosingCurve | None,
    *,
    n_kept: int,
) -> Float[Array, "closed_age step member"]:
    """The rates of the first `n_kept` ages and then the curve's, in single precision."""
    rates = saturate(predictor.transpose(1, 2, 0).astype(jnp.float32), link)
    if curve is None:
        return rates
    basis, base, ages = (
        jnp.asarray(array, jnp.float32) for array in (curve.basis, curve.base, curve.ages)
    )
    level, slope = closing_line(rates[curve.fitted], ages, curve.saturation)
    tail = base[..., None] + basis[:, :1, None] * level + basis[:, 1:, None] * slope
    return jnp.concatenate([rates[:n_kept], saturate(tail, curve.saturation)])


class _Scoring(NamedTuple):
    """For each column: the level at the mean age and the slope, and whether they have settled."""

    line: Array
    settled: Array


def poisson_kannisto(deaths: Array, exposure: Array, ages: Array) -> tuple[Array, Array, Array]:
    """Kannisto's intercept and slope by Poisson likelihood for each column, and if usable."""
    x = (ages - ages.mean())[:, None]

    def score(last: _Scoring) -> tuple[_Scoring, Array]:
        line = last.line
        rate = saturate(line[0] + line[1] * x, 1.0)
        pull, weight = (deaths - exposure * rate) * (1 - rate), exposure * rate * (1 - rate) ** 2
        information = [[(weight * x ** (i + j)).sum(0) for j in range(2)] for i in range(2)]
        step = solve_small(information, [pull.sum(0), (pull * x).sum(0)])
        reach = jnp.abs(step[0]) + jnp.abs(step[1]) * x.max()
        return _Scoring(line + step / jnp.maximum(reach, 1), reach < 1e-9), (reach < 1e-9).all()

    start = jnp.tile(jnp.array([[-1.5], [0.1]]), (1, deaths.shape[1]))
    line, settled = iterate(score, _Scoring(start, jnp.zeros(deaths.shape[1], bool)), 200).state
    usable = settled & ((deaths > 0).sum(0) > 1) & (jnp.abs(line[0]) < 15) & (line[1] >= 0)
    return line[0] - line[1] * ages.mean(), line[1], usable


def saturate(predictor: ArrayKind, saturation: Numbers | float | None) -> ArrayKind:
    """The rate e / (1 + saturation e), with e = exp(predictor). Takes NumPy or JAX arrays.

    Saturation 0 inverts the log link, 1/2 turns logit q into m, and 1 inverts logit m.
    """
    xp = predictor.__array_namespace__()
    odds = xp.exp(xp.minimum(predictor, 50.0))
    return odds if saturation is None else odds / (1 + saturation * odds)


def gompertz_expectancy(force: Array, slope: Array) -> Array:
    """Remaining life expectancy under Gompertz's law (Tuljapurkar and Li, eq. 4a).

    Args:
        force: The force of mortality at the starting age, in any shape.
        slope: The yearly rise in the log force. It broadcasts with `force`.

    Returns:
        exp(z) E1(z) / slope, where z = force / slope and E1 is the exponential integral.

    Examples:
        At z = 1, exp(z) E1(z) is Gompertz's constant, 0.5963.

        >>> round(jax.jit(kernels.gompertz_expectancy)(0.1, 0.1).item(), 3)
        5.963
    """
    z = jnp.asarray(force / slope)
    low, high = jnp.minimum(z, 2), jnp.maximum(z, 2)
    series = lax.fori_loop(0, 30, lambda i, s: (1 / (30 - i) - s) * low / (30 - i), 0 * low)

    def fraction(i: Array, tail: Array) -> Array:
        n = 80 - i
        return n * n / (high + 2 * n + 1 - tail)

    far = 1 / (high + 1 - lax.fori_loop(0, 80, fraction, 0 * high))
    return jnp.where(z < 2, jnp.exp(low) * (series - _EULER - jnp.log(low)), far) / slope


def gompertz_gain(force: Array, slope: Array, decline: Array) -> Array:
    """The yearly gain in Gompertz's life expectancy as all rates fall (Tuljapurkar and Li, eq. 5).

    Args:
        force: The force of mortality at the starting age. The three arguments broadcast together.
        slope: The yearly rise with age in the log force.
        decline: The yearly fall over time in every log rate.

    Returns:
        decline / slope (1 - force e), in years, where e is `gompertz_expectancy`.

    Examples:
        Where the force is small, the gain is close to decline / slope.

        >>> round(jax.jit(kernels.gompertz_gain)(1e-5, 0.1, 0.02).item(), 3)
        0.2
    """
    return decline / slope * (1 - force * gompertz_expectancy(force, slope))
