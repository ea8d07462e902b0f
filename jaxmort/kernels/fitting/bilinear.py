"""Lee-Carter kernels: log m(x, t) = a(x) + sum_i b_i(x) k_i(t).

A cell with no weight holds zeros, so padding and missing data are one thing.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmort.kernels.numerics.implicit import at_minimum
from jaxmort.kernels.numerics.iteration import iterate, status_of
from jaxmort.kernels.numerics.linalg import leading_terms, solve_small

Grid = Float[Array, "age year"]
ByYear = Float[Array, "year age"]


class Terms(NamedTuple):
    """The parameters. Each b sums to 1, and each k to 0 over the years that have weight."""

    a: Float[Array, " age"]
    b: Float[Array, "term age"]
    k: Float[Array, "term year"]


class LeeCarter(NamedTuple):
    """A fit. `support` counts the years that inform each b; it is under 2 where b is held at 0."""

    a: Float[Array, " age"]
    b: Float[Array, "term age"]
    k: Float[Array, "term year"]
    support: Int[Array, " age"]
    status: Int[Array, ""]
    steps: Int[Array, ""]


class AgeSums(NamedTuple):
    """All that a Newton step in each age's a and b needs to know of the years.

    The design is 1 and each k. `weight` is summed times each of its products with itself and with
    the steps in k, and `residual` times each of its rows. `reach` is the largest size of each k.
    """

    weight: Float[Array, "product age"]
    residual: Float[Array, "parameter age"]
    reach: Float[Array, " term"]
    gain: Array


class _Indexes(NamedTuple):
    """Each year's k, and whether it has stopped moving."""

    k: Float[Array, "term year"]
    settled: Bool[Array, " year"]


def predictor(terms: Terms) -> Grid:
    """The fitted log rates."""
    return terms.a[:, None] + _outer(terms.b, terms.k)


def _outer(b: Array, k: Array) -> Array:
    # Written out, so that XLA fuses it into its consumer rather than calling a matrix product.
    return sum((b[i][:, None] * k[i] for i in range(1, len(b))), b[0][:, None] * k[0])


def _gram(rows: Array, weigh: Callable[[Array], Array]) -> list[list[Array]]:
    """weigh(rows[i] rows[j]) for every pair. Vector products beat one thin matrix product."""
    size = range(len(rows))
    upper = {(i, j): weigh(rows[i] * rows[j]) for i in size for j in size[i:]}
    return [[upper[min(i, j), max(i, j)] for j in size] for i in size]


def _shorten(step: Array, reach: Sequence[Array | float] | Array, limit: float) -> Array:
    """Scale steps so that, times a design of this reach, they move no log rate past `limit`."""
    moved = sum(size * jnp.abs(move) for size, move in zip(reach, step, strict=True))
    return step * jnp.minimum(1, limit / jnp.maximum(moved, 1e-300))


def _pairs(n_terms: int) -> list[tuple[int, int]]:
    """The products in `AgeSums`, by their factors' positions among 1, each k and each step."""
    size = n_terms + 1
    return [(i, j) for i in range(size) for j in range(i, size + n_terms)]


def step_years(
    b: Array, k: Array, weight: ByYear, residual: ByYear, limit: float
) -> tuple[Array, AgeSums]:
    """A Newton step in k, and the sums for one in a and b."""
    score = jnp.stack([residual @ row for row in b])
    full_step = solve_small(_gram(b, lambda row: weight @ row), score)
    dk = _shorten(full_step, jnp.abs(b).max(1), limit)
    factors = [jnp.ones_like(k[0]), *(k + dk), *dk]
    # With the years first, one thin matrix product costs little more than one with a vector.
    products = jnp.stack([factors[i] * factors[j] for i, j in _pairs(len(b))])
    return k + dk, AgeSums(
        products @ weight,
        products[: len(b) + 1] @ residual,
        reach=jnp.abs(k + dk).max(1),
        gain=jnp.sum(full_step * score),
    )


def no_sums(n_terms: int, n_ages: int) -> AgeSums:
    """Those of no years at all."""
    shapes = (len(_pairs(n_terms)), n_ages), (n_terms + 1, n_ages), (n_terms,), ()
    return AgeSums(*map(jnp.zeros, shapes))


def step_ages(terms: Terms, sums: AgeSums, free: Array, limit: float) -> tuple[Terms, Array]:
    """A Newton step in a, and in b where it is `free`; and the gain of the whole sweep.

    The residuals are corrected to first order for the step in k, which spares an exponential.
    """
    size, weight = len(terms.b) + 1, dict(zip(_pairs(len(terms.b)), sums.weight, strict=True))
    active, rows = [jnp.ones(()), *[free] * len(terms.b)], range(size)
    moved = [sum(b * weight[i, size + j] for j, b in enumerate(terms.b)) for i in rows]
    score = [(sums.residual[i] - moved[i]) * active[i] for i in rows]
    hessian = [[weight[min(i, j), max(i, j)] * active[max(i, j)] for j in rows] for i in rows]
    step = solve_small(hessian, score)
    gain = sums.gain + jnp.sum(sum(step[i] * score[i] for i in rows))
    step = _shorten(step, [1.0, *sums.reach], 3 * limit)
    return Terms(terms.a + step[0], terms.b + step[1:], terms.k), gain


def identify(terms: Terms, years: Bool[Array, " year"], *, rotate: bool) -> Terms:
    """Centre k and scale b to sum to 1, with the fitted rates unchanged.

    `rotate` first makes several terms orthogonal. A b that sums to nothing keeps unit length,
    with its largest entry positive.
    """
    a, b, k = terms
    mean = (k * years).sum(1) / jnp.maximum(years.sum(), 1)
    a, k = a + (mean[:, None] * b).sum(0), (k - mean[:, None]) * years
    if rotate and len(b) > 1:
        b, k = leading_terms(_outer(b, k), len(b))
    length, total = jnp.sqrt((b * b).sum(1)), b.sum(1)
    signed = jnp.where(b.max(1) >= -b.min(1), 1, -1) * jnp.maximum(length, 1e-300)
    scale = jnp.where(jnp.abs(total) > 1e-6 * length, total, signed)[:, None]
    return Terms(a, b / scale, k * scale)


def as_estimate(
    loss: Callable[[Grid, Grid, Grid], Array], terms: Terms, free: Array, years: Array, *grids: Grid
) -> Terms:
    """Identified terms that minimise loss(predictor, *grids), with their derivatives in those."""

    def constraints(terms: Terms, years: Array) -> Array:
        _, b, k = terms
        rows, columns = np.triu_indices(len(b), 1)
        crossed = [(b @ b.T)[rows, columns], (k * years @ k.T)[rows, columns]]
        return jnp.concatenate([b.sum(1), k @ years, *crossed])

    def objective(terms: Terms, free: Array, years: Array, *grids: Grid) -> Array:
        return loss(predictor(terms._replace(b=terms.b * free)), *grids)

    def identified(terms: Terms, free: Array, years: Array, *_: Grid) -> Array:
        return constraints(terms._replace(b=terms.b * free), years)

    return at_minimum(objective, identified, terms, free, years.astype(free.dtype), *grids)


def _squares(fitted: Grid, log_rate: Grid, weight: Grid) -> Array:
    return jnp.sum(weight * (log_rate - fitted) ** 2)


def poisson_loss(log_rate: Grid, deaths: Grid, exposure: Grid) -> Array:
    """Minus the log-likelihood, without its constants."""
    return jnp.sum(exposure * jnp.exp(log_rate) - deaths * log_rate)


def svd_lee_carter(log_rate: Grid, weight: Grid, *, terms: int = 1, gaps: bool = True) -> LeeCarter:
    """Fit Lee-Carter by least squares on log rates (Lee and Carter 1992). It takes `jax.grad`.

    Args:
        log_rate: The log death rates, as (age, year), with 0 in a cell that has no weight.
        weight: Each cell's weight, as (age, year).
        terms: How many pairs of b and k.
        gaps: Whether weights may be uneven within a year. Alternating least squares then carries
            the SVD's solution to the weighted one. Otherwise, each age and year is wholly in or
            wholly out.

    Returns:
        A `LeeCarter`: `a` by age, `b` as (term, age), `k` as (term, year), and a `status`.

    Examples:
        >>> log_rate = np.array([[-5.0], [-3.0]]) + np.outer([0.75, 0.25], [3, -1, -2])
        >>> fit = jax.jit(kernels.svd_lee_carter)(log_rate, np.ones((2, 3)))
        >>> np.array(fit.b).round(3).tolist(), np.array(fit.k).round(3).tolist()
        ([[0.75, 0.25]], [[3.0, -1.0, -2.0]])
    """
    given, (log_rate, weight) = (log_rate, weight), lax.stop_gradient((log_rate, weight))
    ones = jnp.ones(weight.shape[1])
    total, support = weight @ ones, (weight > 0).astype(weight.dtype) @ ones
    free, years = 1.0 * (support > 1), jnp.ones(len(weight)) @ weight > 0
    a = (log_rate * weight) @ ones / jnp.maximum(total, 1e-300)
    state = Terms(a, *leading_terms((log_rate - a[:, None]) * (weight * free[:, None] > 0), terms))
    done, steps = jnp.asarray(True), jnp.asarray(0)
    if gaps:

        def step(state: Terms) -> tuple[Terms, Array]:
            residual = weight * (log_rate - predictor(state))
            k, sums = step_years(state.b, state.k, weight.T, residual.T, 1e6)
            state, gain = step_ages(state._replace(k=k), sums, free, 1e6)
            return state, ~(gain > 1e-20 * total.sum())

        state, done, steps = iterate(step, state, 10_000)
    state = as_estimate(_squares, identify(state, years, rotate=gaps), free, years, *given)
    return LeeCarter(
        *state, support.astype(int), status_of(done & jnp.isfinite(state.k).all()), steps
    )


def un_lee_carter(log_rate: Grid, weight: Grid) -> LeeCarter:
    """Fit Lee-Carter by the UN's estimator: k sums the centred log rates, and b regresses on k.

    A b that is not positive becomes half of the one before it, and 0 at the first age.

    Args:
        log_rate: The log death rates, as (age, year), without gaps.
        weight: Each cell's weight, as (age, year). It may differ between years, but not within one.

    Returns:
        A `LeeCarter` with one term: `a` by age, `b` as (1, age), `k` as (1, year), and a `status`.

    Examples:
        >>> log_rate = np.array([[-5.0], [-3.0]]) + np.outer([0.75, 0.25], [3, -1, -2])
        >>> fit = jax.jit(kernels.un_lee_carter)(log_rate, np.ones((2, 3)))
        >>> np.array(fit.b).round(3).tolist(), np.array(fit.k).round(3).tolist()
        ([[0.75, 0.25]], [[3.0, -1.0, -2.0]])
    """
    known = weight > 0
    support = known.sum(1)
    a = (log_rate * weight).sum(1) / jnp.maximum(weight.sum(1), 1e-300)
    centred = (log_rate - a[:, None]) * known
    k = centred.sum(0)
    weighted_k = k * weight.max(0)
    slope = centred @ weighted_k / jnp.maximum(k @ weighted_k, 1e-300)

    def keep_positive(previous: Array, estimate: Array) -> tuple[Array, Array]:
        kept = jnp.where(estimate > 0, estimate, previous / 2)
        return kept, kept

    _, b = lax.scan(keep_positive, 0 * slope[0], slope)
    b = b * (support > 0)
    b = b / jnp.maximum(b.sum(), 1e-300)
    return LeeCarter(a, b[None], k[None], support, status_of(jnp.isfinite(b).all()), jnp.asarray(0))


def poisson_indexes(
    deaths: Grid,
    expected: Grid,
    loadings: Float[Array, "term age"],
    start: Float[Array, "term year"],
    *,
    tolerance: float = 1e-7,
) -> tuple[Float[Array, "term year"], Bool[Array, " year"]]:
    """Fit each year's indexes by Poisson likelihood, where the age patterns are known.

    The mean of the deaths is expected exp(loadings' k). k can be differentiated in the data.

    Args:
        deaths: The deaths, as (age, year).
        expected: The deaths that are expected where k is 0, as (age, year).
        loadings: How strongly each age follows each index, as (term, age).
        start: A first guess at k, as (term, year).
        tolerance: A year has converged once a step moves no log rate by this much.

    Returns:
        k as (term, year), and whether each year converged. One with too few deaths has no finite
            maximum.

    Examples:
        With a loading of 1 at all ages, exp(k) is actual over expected deaths.

        >>> deaths, expected = np.array([[12.0, 7.0], [18.0, 9.0]]), np.full((2, 2), 10.0)
        >>> fit_indexes = jax.jit(kernels.poisson_indexes)
        >>> k, converged = fit_indexes(deaths, expected, np.ones((1, 2)), np.zeros((1, 2)))
        >>> np.exp(k).round(3).tolist(), converged.tolist()
        ([[1.5, 0.8]], [True, True])
    """
    given = deaths, expected, loadings
    deaths, expected, loadings, start = lax.stop_gradient((*given, start))
    observed, size = loadings @ deaths, len(loadings)

    def step(last: _Indexes) -> tuple[_Indexes, Array]:
        fitted = expected * jnp.exp(_outer(loadings, last.k))
        score = observed - jnp.stack([row @ fitted for row in loadings])
        change = solve_small(_gram(loadings, lambda row: row @ fitted), score)
        if size == 1:
            reach = jnp.abs(loadings).max() * jnp.abs(change[0])
        else:
            reach = jnp.max(jnp.abs(_outer(loadings, change)) * (expected > 0), axis=0)
        settled = reach < tolerance
        return _Indexes(last.k + change / jnp.maximum(reach, 1), settled), settled.all()

    k, settled = iterate(step, _Indexes(start, jnp.zeros(start.shape[1], bool)), 60).state
    bounded = jnp.max(jnp.abs(_outer(loadings, k)) * (expected > 0), axis=0) < 25
    return at_minimum(_index_loss, None, k, *given), settled & bounded


def _index_loss(k: Array, deaths: Grid, expected: Grid, loadings: Array) -> Array:
    return poisson_loss(_outer(loadings, k), deaths, expected)
