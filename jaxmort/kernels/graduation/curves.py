"""Penalised curves over age, many side by side, each with its own λ. Arrays end in that axis."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.graduation import penalised
from jaxmort.kernels.graduation.penalised import Likelihood, Point, Problem, Roughness
from jaxmort.kernels.numerics import banded
from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.kernels.numerics.banded import Bands, Vector

Curves = Float[Array, "age curve"]
_REFINEMENTS = 6
_GOLDEN = 0.382
_SEARCH_TOLERANCE, _FINAL_TOLERANCE = 1e-7, 1e-11


class Basis(NamedTuple):
    """Functions of age that each cover a few ages: function i is `values[i]` at `support[i]`.

    `overlaps[i, d]` is the product of functions i and i + d there. The other way round, age x has
    the functions `functions[x]`, with the values `heights[x]`.
    """

    support: Numbers
    values: Numbers
    overlaps: Numbers
    functions: Numbers
    heights: Numbers
    roughness: Roughness

    def curve(self, coefficients: Array) -> Array:
        """B c, along the first axis."""
        return jnp.einsum("xj,xj...->x...", self.heights, coefficients[self.functions])

    def totals(self, by_age: Array) -> Array:
        """B'r."""
        return jnp.einsum("is,is...->i...", self.values, by_age[self.support])

    def bands(self, weights: Array) -> Array:
        """The bands of B'WB."""
        return (self.overlaps[..., None] * weights[self.support][:, None]).sum(axis=2)

    def variances(self, covariance: Array) -> Array:
        """The diagonal of B Z B', from Z's bands as (function, band, any)."""
        count = self.heights.shape[1]
        terms = [
            (1 + (other > one))
            * (self.heights[:, one] * self.heights[:, other])[:, None]
            * covariance[self.functions[:, one], other - one]
            for one in range(count)
            for other in range(one, count)
        ]
        return jnp.stack(terms).sum(axis=0)


class CurvePenalty(NamedTuple):
    """A `Penalty` with one λ for each curve."""

    roughness: Roughness
    size: Array

    def measure(self, coefficients: Vector) -> tuple[Array, Vector]:
        change, pull = self.roughness.measure(coefficients)
        return self.size * (change**2).sum(axis=(0, 1)), self.size * pull

    def added_to(self, information: Bands) -> Bands:
        n_bands = information.shape[1]
        bands = jnp.pad(self.roughness.bands, ((0, 0), (0, n_bands - 3)))[..., None] * self.size
        ridge = penalised.RIDGE * (jnp.arange(n_bands) == 0)[:, None]
        return information + (bands + ridge)[:, :, None, None]

    def log_determinant(self) -> Array:
        eigenvalues = self.roughness.eigenvalues[:, None]
        return jnp.log(jnp.where(eigenvalues > 0, eigenvalues * self.size, 1)).sum(axis=0)


class _Search(NamedTuple):
    """Each log10 λ that was tried with its criterion, as (trial, curve), and the best fit."""

    tried: Array
    scores: Array
    latest: Vector
    best: Vector


def _refined(tried: Array, scores: Array) -> tuple[Array, Array]:
    """The best trial, and the bottom of the parabola through it and its two neighbours."""

    def trial(position: Array) -> tuple[Array, Array]:
        x, score = (jnp.take_along_axis(of, position[None], 0)[0] for of in (tried, scores))
        return x, score

    best, least = trial(scores.argmin(axis=0))
    known = jnp.isfinite(scores)
    to_left = jnp.where(known & (tried < best), best - tried, jnp.inf)
    to_right = jnp.where(known & (tried > best), tried - best, jnp.inf)
    # At either end of the range there is no neighbour, and the gap counts as 0.
    left, right = (jnp.nan_to_num(gaps.min(axis=0), posinf=0) for gaps in (to_left, to_right))
    rise_left, rise_right = (trial(gaps.argmin(axis=0))[1] - least for gaps in (to_left, to_right))
    move = (
        (right**2 * rise_left - left**2 * rise_right) / (right * rise_left + left * rise_right) / 2
    )
    is_useful = (left * right > 0) & (jnp.abs(move) > 1e-3 * (left + right))
    return best, best + jnp.where(is_useful, move, _GOLDEN * jnp.where(right > left, right, -left))


class Chosen(NamedTuple):
    """The fit at the chosen λ, with the bands of its coefficients' covariance."""

    point: Point
    penalty: Array
    covariance: Bands
    effective_parameters: Array
    converged: Array


def fit_with_best_penalty(
    problem: Problem, roughness: Roughness, start: Vector, grid: Array, criterion: str
) -> Chosen:
    """Try each log10 λ of `grid`, stiffest first, and refine the best: BIC has local minima.

    A grid of one point is a given λ.
    """
    n_curves, n_grid = start.shape[2], len(grid)
    n_trials = n_grid + _REFINEMENTS if n_grid > 1 else 0

    def fit(log_size: Array, start: Vector, tolerance: float) -> tuple[CurvePenalty, Point, Array]:
        penalty = CurvePenalty(roughness, 10**log_size)
        return penalty, *penalised.minimise(problem, penalty, start, tolerance)

    def try_next(number: Array, search: _Search) -> _Search:
        on_grid = number < n_grid
        log_size = jnp.where(on_grid, grid[number], _refined(search.tried, search.scores)[1])
        near = jnp.where(on_grid, search.latest, search.best)
        penalty, point, converged = fit(log_size, near, _SEARCH_TOLERANCE)
        score = penalised.criterion_at(problem, penalty, point, criterion)
        score = jnp.where(converged & jnp.isfinite(score), score, jnp.inf)
        return _Search(
            search.tried.at[number].set(log_size),
            search.scores.at[number].set(score),
            point.coefficients,
            jnp.where(score < search.scores.min(axis=0), point.coefficients, search.best),
        )

    log_size = jnp.full(n_curves, grid[0])
    if n_trials:
        untried = jnp.full((n_trials, n_curves), jnp.inf)
        search = lax.fori_loop(0, n_trials, try_next, _Search(untried, untried, start, start))
        log_size, start = _refined(search.tried, search.scores)[0], search.best
    penalty, point, converged = fit(log_size, start, _FINAL_TOLERANCE)
    covariance = banded.inverse_bands(point.factor)
    spent = penalised.effective_parameters(problem, point, covariance)
    return Chosen(point, penalty.size, covariance, spent, converged)


def _likelihood(basis: Basis, deaths: Curves, exposure: Curves) -> Callable[[Vector], Likelihood]:
    log_observed = penalised.log_ratio(deaths, exposure)

    def at(coefficients: Vector) -> Likelihood:
        log_rate = basis.curve(coefficients[:, 0])
        mean = exposure * jnp.exp(jnp.minimum(log_rate, 100))
        return Likelihood(
            penalised.poisson_deviance(deaths, log_observed, log_rate, mean),
            basis.totals(deaths - mean)[:, None],
            basis.bands(mean)[:, :, None, None],
        )

    return at


class SmoothCurves(NamedTuple):
    """Log rates and their standard errors, as (age, curve), and each curve's figures."""

    log_rate: Array
    se: Array
    coefficients: Array
    coefficient_se: Array
    penalty: Array
    effective_parameters: Array
    converged: Array


def smooth_curves(
    deaths: Curves, exposure: Curves, basis: Basis, grid: Array, *, criterion: str
) -> SmoothCurves:
    """log m = B c, where c minimises the deviance + λ |D c|^2."""
    problem = Problem(_likelihood(basis, deaths, exposure), (exposure > 0).sum(axis=0))
    start = rough_start(basis.totals(deaths), basis.totals(exposure))[:, None]
    chosen = fit_with_best_penalty(problem, basis.roughness, start, grid, criterion)
    coefficients, covariance = chosen.point.coefficients[:, 0], chosen.covariance[:, :, 0, 0]
    return SmoothCurves(
        basis.curve(coefficients),
        jnp.sqrt(basis.variances(covariance)),
        coefficients,
        jnp.sqrt(covariance[:, 0]),
        chosen.penalty,
        chosen.effective_parameters,
        chosen.converged,
    )


def rough_start(deaths: Array, exposure: Array) -> Array:
    """Log rates that lean on the overall one where deaths are few. Age is the first axis."""
    overall = (deaths.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 0.5)
    return jnp.log((deaths + 0.5) / (exposure + 0.5 / overall))
