"""One penalised surface over two axes, in the array form of Currie, Durban and Eilers (2006).

log m = B1 C B2'. Nothing larger than a band of blocks is formed, and a block's side is the number
of coefficients along the second axis, which should be the shorter.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.graduation import penalised
from jaxmort.kernels.graduation.curves import Basis, rough_start
from jaxmort.kernels.graduation.penalised import Likelihood, Point, Problem, Roughness
from jaxmort.kernels.numerics import banded
from jaxmort.kernels.numerics.banded import Bands, Vector
from jaxmort.kernels.numerics.iteration import iterate

Surface = Float[Array, "first second"]
_TOLERANCE = 1e-7
_NUDGE = 1e-4  # In log10 λ, for the slope of the criterion.
_LONGEST_MOVE = 1.5
_SMALLEST_GAIN = 2e-3
_MOST_MOVES = 60


class SurfacePenalty(NamedTuple):
    """A `Penalty` with one λ along each axis. `is_real` marks coefficients that are no padding."""

    first: Roughness
    second: Roughness
    is_real: Array
    sizes: Array

    def along_each_axis(self, coefficients: Vector) -> tuple[Array, Array]:
        """`measure` of the two parts, stacked."""
        down, pull_down = self.first.measure(coefficients * self.is_real)
        across, pull_across = self.second.measure((coefficients * self.is_real).T)
        squares = jnp.stack([(down**2).sum(), (across**2).sum()])
        pulls = jnp.stack([pull_down, pull_across.T])
        return self.sizes * squares, self.sizes[:, None, None] * pulls

    def measure(self, coefficients: Vector) -> tuple[Array, Vector]:
        values, pulls = self.along_each_axis(coefficients)
        return values.sum(), pulls.sum(axis=0)

    def added_to(self, information: Bands) -> Bands:
        n_bands, size = information.shape[1:3]
        is_diagonal = (jnp.arange(n_bands) == 0)[:, None, None]
        down = jnp.pad(self.first.bands, ((0, 0), (0, n_bands - 3)))[:, :, None, None]
        is_real = self.is_real[:, None, :, None]
        penalty = self.sizes[0] * down * jnp.eye(size)
        penalty += self.sizes[1] * is_diagonal * self.second.matrix()
        ridge = jnp.where(is_real, penalised.RIDGE, 1) * is_diagonal * jnp.eye(size)
        return information + is_real * penalty + ridge

    def log_determinant(self) -> Array:
        # Padding comes last among the coefficients, and first among the eigenvalues.
        sums = self.sizes[0] * self.first.eigenvalues[:, None]
        sums = (sums + self.sizes[1] * self.second.eigenvalues) * self.is_real[::-1, ::-1]
        return jnp.log(jnp.where(sums > 0, sums, 1)).sum()


def _likelihood(
    first: Basis, second: Basis, deaths: Surface, exposure: Surface
) -> Callable[[Vector], Likelihood]:
    log_observed, size = penalised.log_ratio(deaths, exposure), len(second.values)

    def at(coefficients: Vector) -> Likelihood:
        log_rate = second.curve(first.curve(coefficients).T).T
        mean = exposure * jnp.exp(jnp.minimum(log_rate, 100))
        deviance = penalised.poisson_deviance(deaths, log_observed, log_rate, mean).sum()
        score = second.totals(first.totals(deaths - mean).T).T
        down = first.bands(mean)
        if second.heights.shape[1] == 1:  # The coefficients are the log rates themselves.
            return Likelihood(deviance, score, down[..., None] * jnp.eye(size))
        rows = second.curve(jnp.eye(size))
        return Likelihood(deviance, score, jnp.einsum("idt,tjk->idjk", down, _row_products(rows)))

    return at


def _row_products(basis: Array) -> Array:
    return basis[:, :, None] * basis[:, None]


class _Descent(NamedTuple):
    """The best log10 λ so far, and the quasi-Newton move from it to the next to try."""

    log_sizes: Array
    score: Array
    slope: Array
    coefficients: Vector
    response: Array  # How the coefficients change with each log10 λ.
    inverse_curvature: Array
    move: Array


def _search(
    problem: Problem,
    penalty_of: Callable[[Array], SurfacePenalty],
    start: Vector,
    starts: Array,
    limits: Array,
    criterion: str,
) -> tuple[Array, Vector]:
    """The best of some pairs of log10 λ, and from there the method of Broyden and others (BFGS)."""

    def fit(log_sizes: Array, near: Vector) -> tuple[Point, Array]:
        point, converged = penalised.minimise(problem, penalty_of(log_sizes), near, _TOLERANCE)
        score = penalised.criterion_at(problem, penalty_of(log_sizes), point, criterion)
        return point, jnp.where(converged & jnp.isfinite(score), score, jnp.inf)

    def slopes(log_sizes: Array, point: Point, score: Array) -> tuple[Array, Array]:
        def along(axis: tuple[Array, Array]) -> tuple[Array, Array]:
            direction, pull = axis
            response = -jnp.log(10) * banded.solve(point.factor, pull)
            penalty = penalty_of(log_sizes + _NUDGE * direction)
            nudged = penalised.point_at(problem, penalty, point.coefficients + _NUDGE * response)
            rise = penalised.criterion_at(problem, penalty, nudged, criterion) - score
            return rise / _NUDGE, response

        _, pulls = penalty_of(log_sizes).along_each_axis(point.coefficients)
        return lax.map(along, (jnp.eye(2), pulls))

    def advance(last: _Descent) -> tuple[_Descent, Array]:
        log_sizes = last.log_sizes + last.move
        # The straight line is trusted for a short way only.
        reach = last.move / jnp.maximum(2 * jnp.abs(last.move).max(), 1)
        point, score = fit(log_sizes, last.coefficients + jnp.tensordot(reach, last.response, 1))
        slope, response = slopes(log_sizes, point, score)
        inverse = _updated(last.inverse_curvature, last.move, slope - last.slope)
        # The criterion curves by about the number of parameters that a step in λ can take away.
        first_guess = jnp.diag(1 / (jnp.abs(slope) + 1))
        inverse = jnp.where(jnp.isfinite(last.score), inverse, first_guess)
        move = _move(log_sizes, slope, inverse, limits)
        taken = _Descent(log_sizes, score, slope, point.coefficients, response, inverse, move)
        refused = last._replace(move=last.move / 3, inverse_curvature=inverse)
        helps = score < last.score
        state = _Descent(*(jnp.where(helps, *pair) for pair in zip(taken, refused, strict=True)))
        return state, ~(-state.move @ state.slope > _SMALLEST_GAIN)

    def try_start(near: Vector, log_sizes: Array) -> tuple[Vector, tuple[Array, Vector]]:
        point, score = fit(log_sizes, near)
        return point.coefficients, (score, point.coefficients)

    log_sizes = starts[0]
    if len(starts) > 1:
        _, tried = lax.scan(try_start, start, starts)
        scores, fits = tried
        log_sizes, start = starts[scores.argmin()], fits[scores.argmin()]
    still, no_response = jnp.zeros(2), jnp.zeros((2, *start.shape))
    first = _Descent(log_sizes, jnp.array(jnp.inf), still, start, no_response, jnp.eye(2), still)
    final = iterate(advance, first, _MOST_MOVES).state
    return final.log_sizes, final.coefficients


def _updated(inverse: Array, move: Array, change: Array) -> Array:
    """The inverse curvature after a move. Where the criterion is not convex, moves just grow."""
    curvature = move @ change
    turn = jnp.eye(2) - jnp.outer(move, change) / curvature
    updated = turn @ inverse @ turn.T + jnp.outer(move, move) / curvature
    return jnp.where(curvature > 0, updated, 2 * inverse)


def _move(log_sizes: Array, slope: Array, inverse: Array, limits: Array) -> Array:
    """A λ that presses against an end of its range stays there, and the other moves alone."""
    is_free = jnp.where(slope > 0, log_sizes > limits[0] + 1e-6, log_sizes < limits[1] - 1e-6)
    is_inside = ((log_sizes > limits[0] + 1e-6) & (log_sizes < limits[1] - 1e-6)).all()
    move = -jnp.where(is_inside, inverse @ slope, is_free * jnp.diag(inverse) * slope)
    move = move / jnp.maximum(jnp.abs(move).max() / _LONGEST_MOVE, 1)
    room = jnp.where(move > 0, limits[1], limits[0]) - log_sizes
    return move * jnp.where(move != 0, room / move, 1).min().clip(0, 1)


class SmoothSurface(NamedTuple):
    """Log rates and their standard errors, and the λ along each axis."""

    log_rate: Surface
    se: Surface
    penalty: Array
    effective_parameters: Array
    converged: Array


def smooth_surface(
    deaths: Surface,
    exposure: Surface,
    first: Basis,
    second: Basis,
    starts: Float[Array, "start 2"],
    limits: Float[Array, " 2"],
    *,
    criterion: str | None,
) -> SmoothSurface:
    """`starts` and `limits` are in log10 λ. Without a criterion, the first start is taken."""
    problem = Problem(_likelihood(first, second, deaths, exposure), (exposure > 0).sum())
    is_real = jnp.any(first.values, axis=1)[:, None] & jnp.any(second.values, axis=1)

    def penalty_of(log_sizes: Array) -> SurfacePenalty:
        return SurfacePenalty(first.roughness, second.roughness, is_real, 10**log_sizes)

    totals = (second.totals(first.totals(grid).T).T for grid in (deaths, exposure))
    log_sizes, start = starts[0], rough_start(*totals)
    if criterion is not None:
        log_sizes, start = _search(problem, penalty_of, start, starts, limits, criterion)
    point, converged = penalised.minimise(problem, penalty_of(log_sizes), start, _TOLERANCE / 100)
    covariance = banded.inverse_bands(point.factor)
    if second.heights.shape[1] == 1:
        across = jnp.einsum("idjj->idj", covariance)
    else:
        rows = second.curve(jnp.eye(len(second.values)))
        across = jnp.einsum("idjk,tjk->idt", covariance, _row_products(rows))
    return SmoothSurface(
        second.curve(first.curve(point.coefficients).T).T,
        jnp.sqrt(first.variances(across)),
        10**log_sizes,
        penalised.effective_parameters(problem, point, covariance),
        converged,
    )
