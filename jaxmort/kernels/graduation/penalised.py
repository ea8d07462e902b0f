"""Minimise a Poisson deviance plus a penalty on the roughness of the coefficients.

Coefficients are `banded.Vector`s, so the same code fits one surface, or many curves side by side.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.numerics import banded
from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.kernels.numerics.banded import Bands, Cholesky, Vector
from jaxmort.kernels.numerics.iteration import iterate

# A coefficient that nothing informs, such as padding, stays where it starts.
RIDGE = 1e-9
_MOST_STEPS = 200


class Roughness(NamedTuple):
    """The penalty |D c|^2 along one axis, where row i of D has `weights[i]` at i, i + 1 and i + 2.

    `bands` are those of D'D, and its `eigenvalues` are exactly 0 for what it does not penalise.
    """

    weights: Numbers
    bands: Numbers
    eigenvalues: Numbers

    @staticmethod
    def square_of(weights: np.ndarray) -> np.ndarray:
        """D'D, on the host."""
        count = len(weights)
        rows = np.sum([weights[:, [shift]] * np.eye(count, k=shift) for shift in range(3)], axis=0)
        return rows.T @ rows

    @classmethod
    def of(cls, weights: np.ndarray) -> "Roughness":
        """Runs on the host."""
        square = cls.square_of(weights)
        wider = np.pad(square, ((0, 0), (0, 2)))
        bands = np.column_stack([np.diagonal(wider, band) for band in range(3)])
        eigenvalues = np.linalg.eigvalsh(square)
        eigenvalues[: np.count_nonzero(~weights.any(axis=1))] = 0
        return cls(weights, bands, eigenvalues)

    def matrix(self) -> Array:
        """D'D."""
        count = len(self.weights)
        return self.measure(jnp.eye(count))[1]

    def measure(self, coefficients: Array) -> tuple[Array, Array]:
        """D c and D'D c along the first axis. Differences first, since λ may reach 1e12."""
        count, rest = len(coefficients), ((0, 0),) * (coefficients.ndim - 1)
        weights = self.weights.reshape(count, 3, *(1,) * len(rest))
        longer = jnp.pad(coefficients, ((0, 2), *rest))
        change = jnp.stack([weights[:, d] * longer[d : d + count] for d in range(3)]).sum(axis=0)
        pulls = [jnp.pad(weights[:, d] * change, ((d, 0), *rest))[:count] for d in range(3)]
        return change, pulls[0] + pulls[1] + pulls[2]


class Likelihood(NamedTuple):
    """The deviance at some coefficients, half its slope downhill, and the Fisher information."""

    deviance: Array
    score: Vector
    information: Bands


class Penalty(Protocol):
    """c'Pc, with its λ included."""

    def measure(self, coefficients: Vector) -> tuple[Array, Vector]:
        """c'Pc and Pc."""

    def added_to(self, information: Bands) -> Bands:
        """F + P."""

    def log_determinant(self) -> Array:
        """The sum of the logs of P's eigenvalues that are not 0."""


class Problem(NamedTuple):
    """`n_cells` is the number of observations."""

    likelihood: Callable[[Vector], Likelihood]
    n_cells: Array


class Point(NamedTuple):
    """Coefficients, with their deviance, their penalty, and the factor of F + P."""

    coefficients: Vector
    deviance: Array
    roughness: Array
    factor: Cholesky


def poisson_deviance(deaths: Array, log_observed: Array, log_rate: Array, mean: Array) -> Array:
    """Summed over the first axis. `log_observed` may be anything finite where nobody died."""
    return 2 * (deaths * (log_observed - log_rate) - deaths + mean).sum(axis=0)


def log_ratio(deaths: Array, exposure: Array | float) -> Array:
    """log(deaths / exposure), and 0 where nobody died."""
    return jnp.log(jnp.where(deaths > 0, deaths / exposure, 1))


def _linearise(problem: Problem, penalty: Penalty, coefficients: Vector) -> tuple[Point, Vector]:
    deviance, score, information = problem.likelihood(coefficients)
    roughness, pull = penalty.measure(coefficients)
    factor = banded.factorise(penalty.added_to(information))
    return Point(coefficients, deviance, roughness, factor), score - pull


def point_at(problem: Problem, penalty: Penalty, coefficients: Vector) -> Point:
    """The coefficients as they are, without a step."""
    return _linearise(problem, penalty, coefficients)[0]


class _Newton(NamedTuple):
    """The last point tried, the best one so far with its objective, and the step from that."""

    tried: Point
    coefficients: Vector
    objective: Array
    step: Vector
    converged: Array


def minimise(
    problem: Problem, penalty: Penalty, start: Vector, tolerance: float | Array
) -> tuple[Point, Array]:
    """Fisher scoring, which halves a step that does not help. Also says whether it converged."""

    def advance(last: _Newton) -> tuple[_Newton, Array]:
        tried, slope = _linearise(problem, penalty, last.coefficients + last.step)
        step = banded.solve(tried.factor, slope)
        objective, decrement = tried.deviance + tried.roughness, (step * slope).sum(axis=(0, 1))
        helps = (objective <= last.objective * (1 + 1e-11) + 1e-7) & (decrement >= 0)
        converged = last.converged | (helps & (decrement < tolerance))
        # No log rate is to leap by more than about 4.
        step = step / jnp.maximum(jnp.abs(step).max(axis=(0, 1)) / 4, 1)
        # A curve that has converged stands still, so that the others beside it cannot affect it.
        step = jnp.where(converged, 0, jnp.where(helps, step, last.step / 2))
        coefficients = jnp.where(helps, tried.coefficients, last.coefficients)
        objective = jnp.where(helps, objective, last.objective)
        return _Newton(tried, coefficients, objective, step, converged), converged.all()

    unknown = jnp.full(start.shape[2:], jnp.inf)
    first = _Newton(blank_point(problem, penalty, start), start, unknown, 0 * start, unknown < 0)
    final = iterate(advance, first, _MOST_STEPS).state
    return final.tried._replace(coefficients=final.coefficients), final.converged


def blank_point(problem: Problem, penalty: Penalty, coefficients: Vector) -> Point:
    """A point that has only the right shapes, for a loop to start from."""
    shapes = jax.eval_shape(lambda: point_at(problem, penalty, coefficients))
    blank = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes)
    return blank._replace(coefficients=coefficients)


def effective_parameters(problem: Problem, point: Point, covariance: Bands) -> Array:
    """trace((F + P)^-1 F)"""
    return banded.trace_of_product(covariance, problem.likelihood(point.coefficients).information)


def criterion_at(problem: Problem, penalty: Penalty, point: Point, criterion: str) -> Array:
    """BIC, or minus twice the restricted log-likelihood (REML). The best λ makes either least."""
    if criterion == "bic":
        spent = effective_parameters(problem, point, banded.inverse_bands(point.factor))
        return point.deviance + spent * jnp.log(problem.n_cells)
    log_ratio_of_determinants = point.factor.log_determinant() - penalty.log_determinant()
    return point.deviance + point.roughness + log_ratio_of_determinants
