"""Renshaw and Haberman's (2006) model, in coordinates in which its ridge is straight.

link(x, t) = a(x) + b(x) k(t) + g(t - x)

If b is constant, a linear trend passes freely between k and g (Hunt and Villegas 2015). More
generally, if b is the exponential s(x) = exp(-tilt x), the curve h(t) = (exp(tilt t) - 1) / tilt
does. So the likelihood has a ridge on which b nears some s while k and g grow without bound, and
Newton's method crawls along it. Take s and h out of b and k:

link(x, t) = a(x) + s(x) [slope w(x) h(t) + (cos(angle) w(x) + sin(angle)) rest(t)] + g(t - x)

The whole ridge is now the angle, and its infinite end is the ordinary point cos(angle) = 0.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.fitting.bilinear import Grid
from jaxmort.kernels.fitting.cohort_models import Effects, Likelihood
from jaxmort.kernels.numerics.iteration import Minimum, damped_newton
from jaxmort.kernels.numerics.lexis import skew, unskew
from jaxmort.kernels.numerics.linalg import solve_positive

ByAge = Float[Array, " age"]
ByYear = Float[Array, " year"]
# The first tilt makes s vary by at most this much over the ages, in logs.
_STEEPEST_START = 4.0


class _Point(NamedTuple):
    """The oldest age comes first, so that a cell's cohort is the sum of its two positions."""

    a: ByAge
    w: ByAge
    scalars: Float[Array, " 3"]  # The slope, the angle and the tilt.
    rest: ByYear
    g: Float[Array, " cohort"]


class _Axis(NamedTuple):
    """1 where there are data and 0 elsewhere; and the positions, from the middle of the data."""

    seen: Array
    offset: Array


class _Frame(NamedTuple):
    ages: _Axis
    years: _Axis


class _System(NamedTuple):
    """Newton's equations with g eliminated. `response` is how far g falls for each other step.

    The Hessian is `information` less `bends`, the residuals times the second derivatives.
    """

    information: Float[Array, "parameter parameter"]
    bends: Float[Array, "parameter parameter"]
    scale: Float[Array, " parameter"]
    score: Float[Array, " parameter"]
    response: Float[Array, "parameter cohort"]
    g_step: Float[Array, " cohort"]
    g_gain: Array


def fit_on_ridge(
    deaths: Grid,
    exposure: Grid,
    cohort_loading: ByAge,
    start: Effects,
    max_steps: int | Array = 500,
    *,
    link: str = "log",
) -> Minimum[Effects]:
    """As `fit_effects`, for a, one free term, and a cohort loading that is the same at all ages."""
    likelihood = Likelihood(deaths[::-1], exposure[::-1], link)
    seen = 1.0 * (likelihood.exposure > 0)
    frame = _Frame(_axis(seen.max(1)), _axis(seen.max(0)))

    def linearise(point: _Point) -> _System:
        return _newton_system(point, frame, *likelihood.weights(_predictor(point, frame)))

    minimum = damped_newton(
        lambda point: likelihood.half_deviance(_predictor(point, frame)),
        linearise,
        _propose,
        _from_effects(start, cohort_loading[0], seen, frame),
        damping=1e-4,
        tolerance=likelihood.tolerance,
        max_steps=max_steps,
    )
    effects = _to_effects(minimum.params, cohort_loading[0], frame)
    return Minimum(effects, minimum.value, minimum.status, minimum.steps)


def _axis(seen: Array) -> _Axis:
    positions = jnp.arange(len(seen))
    return _Axis(seen, positions - positions @ seen / seen.sum())


def _by_cell(g: Array, n_ages: int) -> Grid:
    return unskew(jnp.tile(g, (n_ages, 1)))


def _curve(tilt: Array, offset: Array) -> Array:
    """h, which is the straight line if there is no tilt."""
    x = tilt * offset
    is_small = jnp.abs(x) < 1e-2
    safe = jnp.where(is_small, 1, x)
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6))))
    return offset * jnp.where(is_small, series, jnp.expm1(safe) / safe)


def _terms(point: _Point, frame: _Frame) -> tuple[Float[Array, "2 age"], Float[Array, "2 year"]]:
    """The period part as two products: one with h, and one with the rest."""
    slope, angle, tilt = point.scalars
    shapes = jnp.stack([slope * point.w, jnp.cos(angle) * point.w + jnp.sin(angle)])
    indexes = jnp.stack([_curve(tilt, frame.years.offset), point.rest])
    return shapes * jnp.exp(tilt * frame.ages.offset), indexes


def _period(point: _Point, frame: _Frame) -> Grid:
    (with_curve, b), (curve, rest) = _terms(point, frame)
    return with_curve[:, None] * curve + b[:, None] * rest


def _predictor(point: _Point, frame: _Frame) -> Grid:
    return point.a[:, None] + _period(point, frame) + _by_cell(point.g, len(point.a))


def _passed_on(amount: Array, tilt: Array, frame: _Frame) -> tuple[ByAge, Array]:
    """amount s(x) h(t), as an effect of age and one of cohort."""
    ages, years = frame.ages.offset, frame.years.offset
    cohorts = ages[0] + years[0] + jnp.arange(len(ages) + len(years) - 1)
    return -amount * _curve(tilt, ages), amount * _curve(tilt, cohorts)


def _from_effects(effects: Effects, loading: Array, seen: Grid, frame: _Frame) -> _Point:
    def slope_in(values: Array, along: Array, axis: _Axis) -> Array:
        centred = (along - along @ axis.seen / axis.seen.sum()) * axis.seen
        return values @ centred / (centred @ centred + 1e-300)

    ages, years = frame
    b, k = effects.b[0, ::-1] * ages.seen, effects.k[0]
    g = skew(effects.g[::-1] * seen).sum(0) / jnp.maximum(skew(seen).sum(0), 1) * loading
    steepest = _STEEPEST_START / ages.seen.sum()
    tilt = slope_in(b, ages.offset, ages) * ages.seen.sum() / (b.sum() + 1e-300)
    tilt = jnp.clip(tilt, -steepest, steepest)
    level = b * jnp.exp(-tilt * ages.offset)
    mean = level.sum() / ages.seen.sum()
    spread = jnp.sqrt((level - mean) ** 2 @ ages.seen / ages.seen.sum()) + 1e-300
    curve = _curve(tilt, years.offset)
    trend = slope_in(k, curve, years)
    of_age, of_cohort = _passed_on(trend * mean, tilt, frame)
    return _Point(
        a=effects.a[::-1] + of_age,
        w=(level - mean) / spread * ages.seen,
        scalars=jnp.stack([trend * spread, jnp.arctan2(mean, spread), tilt]),
        rest=(k - trend * curve) * jnp.hypot(mean, spread) * years.seen,
        g=g + of_cohort,
    )


def _to_effects(point: _Point, loading: Array, frame: _Frame) -> Effects:
    slope, angle, tilt = point.scalars
    (_, b), (curve, rest) = _terms(point, frame)
    trend = slope / jnp.cos(angle)
    of_age, of_cohort = _passed_on(trend * jnp.sin(angle), tilt, frame)
    g = _by_cell((point.g - of_cohort) / loading, len(b))
    return Effects((point.a - of_age)[::-1], b[None, ::-1], (rest + trend * curve)[None], g[::-1])


def _newton_system(point: _Point, frame: _Frame, weight: Grid, residual: Grid) -> _System:
    """The parameters are in the order a, w, the scalars, the rest."""
    (slope, angle, tilt), (ages, years) = point.scalars, frame
    (_, b), (curve, _) = _terms(point, frame)
    s = jnp.exp(tilt * ages.offset)[:, None]
    # The derivatives of each cell's predictor in its age's w, and in the scalars.
    with_w = s * (slope * curve + jnp.cos(angle) * point.rest)
    by_w = weight * with_w

    def period_at(scalars: Array) -> Grid:
        return _period(point._replace(scalars=scalars), frame)

    def score_at(scalars: Array) -> Array:
        def pull(point: _Point) -> Array:
            shapes, indexes = _terms(point, frame)
            return jnp.sum(shapes @ residual * indexes)

        _, w, in_scalars, rest, _ = jax.grad(pull)(point._replace(scalars=scalars))
        return jnp.concatenate([residual.sum(1), w, in_scalars, rest])

    with_scalars = jnp.moveaxis(jax.jacfwd(period_at)(point.scalars), 2, 0)
    by_scalars = weight * with_scalars
    diagonals = weight.sum(1), by_w.sum(1), (by_w * with_w).sum(1)
    age_age = jnp.block([[jnp.diag(diagonals[i + j]) for j in range(2)] for i in range(2)])
    scalar_age = jnp.hstack([by_scalars.sum(2), (by_scalars * with_w).sum(2)])
    scalar_scalar = by_scalars.reshape(3, -1) @ with_scalars.reshape(3, -1).T
    age_year, scalar_year = jnp.vstack([weight, by_w]) * jnp.tile(b, 2)[:, None], b @ by_scalars
    year_diagonal = b**2 @ weight
    information = jnp.block(
        [
            [age_age, scalar_age.T, age_year],
            [scalar_age, scalar_scalar, scalar_year],
            [age_year.T, scalar_year.T, jnp.diag(year_diagonal)],
        ]
    )

    n_ages, size = len(b), len(information)
    w, scalars, rest = (
        slice(n_ages, 2 * n_ages),
        slice(2 * n_ages, 2 * n_ages + 3),
        slice(2 * n_ages + 3, None),
    )
    of_scalars = jax.jacfwd(score_at)(point.scalars).at[scalars].multiply(0.5)
    half = jnp.zeros((size, size)).at[:, scalars].set(of_scalars)
    half = half.at[w, rest].set(jnp.cos(angle) * s * residual)

    # Six directions leave the predictor as it is. Stiff springs keep the steps out of them.
    def spring(place: slice, direction: Array, diagonal: Array) -> Array:
        stiffness = diagonal.mean() / (direction @ direction + 1e-300)
        return jnp.zeros(size).at[place].set(direction * jnp.sqrt(stiffness))

    springs = jnp.stack(
        [
            spring(slice(n_ages), ages.seen, diagonals[0]),
            *(spring(w, vector * ages.seen, diagonals[2]) for vector in (1, ages.offset, point.w)),
            *(spring(rest, vector * years.seen, year_diagonal) for vector in (1, curve)),
        ]
    )

    with_g = jnp.vstack([skew(weight), skew(by_w), skew(by_scalars).sum(1), skew(weight.T * b)])
    g_diagonal, g_score = skew(weight).sum(0), skew(residual).sum(0)
    g_diagonal = jnp.where(g_diagonal > 0, g_diagonal, 1)
    response, g_step = with_g / g_diagonal, g_score / g_diagonal
    return _System(
        information=information - response @ with_g.T + springs.T @ springs,
        bends=half + half.T,
        scale=jnp.diag(information),
        score=score_at(point.scalars) - with_g @ g_step,
        response=response,
        g_step=g_step,
        g_gain=g_step @ g_score,
    )


def _propose(point: _Point, system: _System, damping: Array) -> tuple[_Point, Array]:
    """Newton's step where the likelihood is concave, and Fisher's scoring elsewhere."""
    damped = system.information + jnp.diag(jnp.where(system.scale > 0, system.scale * damping, 1))
    step = solve_positive(damped - system.bends, system.score)
    step = lax.cond(jnp.isnan(step[0]), lambda: solve_positive(damped, system.score), lambda: step)
    n_ages = len(point.a)
    steps = (
        *jnp.split(step, [n_ages, 2 * n_ages, 2 * n_ages + 3]),
        system.g_step - step @ system.response,
    )
    moved = _Point(*(now + change for now, change in zip(point, steps, strict=True)))
    return moved, step @ system.score + system.g_gain
