"""Lee-Carter kernels: log m(x, t) = a(x) + sum_i b_i(x) k_i(t).

A cell with no weight holds zeros, so padding and missing data are one thing.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxmort.kernels.iteration import Status, iterate, status_of
from jaxmort.kernels.linalg import leading_terms, solve_small

Grid = Float[Array, "age year"]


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


class _Ascent(NamedTuple):
    """The parameters after a sweep, and the likelihood that it expected to gain."""

    terms: Terms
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


def _shorten(step: Array, design: Array, limit: float) -> Array:
    """Scale steps so that, times the design, they move no log rate by more than `limit`."""
    reach = sum(jnp.abs(row).max() * jnp.abs(move) for row, move in zip(design, step, strict=True))
    return step * jnp.minimum(1, limit / jnp.maximum(reach, 1e-300))


def _year_step(weight: Grid, residual: Grid, b: Array, limit: float) -> tuple[Array, Array]:
    score = jnp.stack([row @ residual for row in b])
    step = solve_small(_gram(b, lambda row: row @ weight), score)
    return _shorten(step, b, limit), jnp.vdot(step, score)


def _sweep(
    terms: Terms, weight: Grid, residual: Grid, free: Array, limit: float
) -> tuple[Terms, Array]:
    """A Newton step in k, then one in (a, b) on residuals corrected to first order: one exp."""
    dk, year_gain = _year_step(weight, residual, terms.b, limit)
    k = terms.k + dk
    design = jnp.concatenate([jnp.ones_like(k[:1]), k])
    active = jnp.concatenate([jnp.ones_like(free)[None], jnp.tile(free, (len(k), 1))])
    hessian = jnp.array(_gram(design, lambda row: weight @ row)) * active * active[:, None]
    score = active * jnp.stack(
        [
            residual @ row
            - sum(b * (weight @ (move * row)) for b, move in zip(terms.b, dk, strict=True))
            for row in design
        ]
    )
    step = solve_small(hessian, score)
    gain = year_gain + jnp.vdot(step, score)
    step = _shorten(step, design, 3 * limit)
    return Terms(terms.a + step[0], terms.b + step[1:], k), gain


def identify(terms: Terms, years: Bool[Array, " year"], *, rotate: bool) -> Terms:
    """Centre k and scale b to sum to 1, with the fitted rates unchanged.

    `rotate` first makes several terms orthogonal. A b that sums to nothing keeps unit length,
    with its largest entry positive.
    """
    a, b, k = terms
    mean = (k * years).sum(1) / jnp.maximum(years.sum(), 1)
    a, k = a + mean @ b, (k - mean[:, None]) * years
    if rotate and len(b) > 1:
        b, k = leading_terms(_outer(b, k), len(b))
    length, total = jnp.sqrt((b * b).sum(1)), b.sum(1)
    signed = jnp.where(b.max(1) >= -b.min(1), 1, -1) * jnp.maximum(length, 1e-300)
    scale = jnp.where(jnp.abs(total) > 1e-6 * length, total, signed)[:, None]
    return Terms(a, b / scale, k * scale)


def poisson_lee_carter(
    deaths: Grid,
    exposure: Grid,
    start: Terms | None = None,
    *,
    terms: int = 1,
    least_support: int = 2,
) -> LeeCarter:
    """Maximise the Poisson likelihood of deaths (Brouhns, Denuit and Vermunt 2002).

    An age with deaths in under `least_support` years has b held at 0. One with no deaths at all
    has no maximum, and gets the rate of half a death.
    """
    ones = jnp.ones(deaths.shape[1])
    support = (deaths > 0).astype(deaths.dtype) @ ones
    free = 1.0 * (support >= least_support)
    age_deaths, age_exposure = deaths @ ones, exposure @ ones
    level = jnp.log(jnp.where(support > 0, age_deaths, 0.5) / jnp.maximum(age_exposure, 1e-300))
    level = jnp.where(age_exposure > 0, level, 0)
    expected = (free * jnp.exp(level)) @ exposure
    years = expected > 0
    tolerance = jnp.minimum(1e-7, 1e-11 * age_deaths.sum())

    def step(last: _Ascent) -> tuple[_Ascent, Array]:
        fitted = exposure * jnp.exp(predictor(last.terms))
        state, gain = _sweep(last.terms, fitted, deaths - fitted, free, 1.0)
        # Gains shrink geometrically, so their ratio tells what is left to gain.
        left = gain * jnp.clip(gain / jnp.maximum(last.gain - gain, 1e-300), 1e-3, 10)
        return _Ascent(state, gain), ~(left > tolerance)

    def climb(state: Terms, max_steps: int) -> tuple[Terms, Array, Array]:
        ascent, done, steps = iterate(step, _Ascent(state, jnp.zeros_like(tolerance)), max_steps)
        return ascent.terms, done, steps

    if start is None:
        # With equal b, each year's k has a closed form.
        ratio = jnp.where(years, jnp.maximum(free @ deaths, 1e-3) / expected, 1)
        start = Terms(level, free[None], jnp.log(ratio)[None])
    state = Terms(jnp.where(free > 0, start.a, level), start.b * free, start.k)
    state, done, steps = climb(state, 2000)
    while len(state.b) < terms:
        fitted = exposure * jnp.exp(predictor(state))
        b, k = leading_terms(free[:, None] * (deaths - fitted) / (fitted + 5), 1)
        state = Terms(state.a, jnp.concatenate([state.b, b]), jnp.concatenate([state.k, k]))
        state, done, steps = climb(state, 10_000)
    state = identify(state._replace(a=jnp.where(free > 0, state.a, level)), years, rotate=True)
    # At an infinite maximum the steps shrink too, as the rates of empty cells go to zero.
    bounded = jnp.abs(state.b).max(1) @ jnp.abs(state.k).max(1) < 40
    status = status_of(done & bounded, jnp.where(bounded, Status.NOT_CONVERGED, Status.UNBOUNDED))
    return LeeCarter(*state, (support * free).astype(int), status, steps)


def update_lee_carter(
    deaths: Grid, exposure: Grid, start: Terms, year: Array, news: Float[Array, "path age"]
) -> LeeCarter:
    """A Poisson fit for each path, with its deaths in the column `year`."""

    def refit(column: Array) -> LeeCarter:
        expected = exposure[:, year, None] * jnp.exp(start.a[:, None])
        k, _ = poisson_indexes(
            column[:, None], expected, start.b, start.k[:, year, None], tolerance=1e-3
        )
        near = start._replace(k=lax.dynamic_update_slice_in_dim(start.k, k, year, 1))
        grid = jnp.where(jnp.arange(deaths.shape[1]) == year, column[:, None], deaths)
        return poisson_lee_carter(grid, exposure, near, terms=len(start.b))

    return lax.map(refit, news)


def svd_lee_carter(log_rate: Grid, weight: Grid, *, terms: int = 1, gaps: bool = True) -> LeeCarter:
    """Least squares on log rates (Lee and Carter 1992).

    With `gaps`, weights may be uneven within a year, and alternating least squares carries the
    SVD's solution to the weighted one. Without, each age and year is wholly in or wholly out.
    """
    ones = jnp.ones(weight.shape[1])
    total, support = weight @ ones, (weight > 0).astype(weight.dtype) @ ones
    free, years = 1.0 * (support > 1), jnp.ones(len(weight)) @ weight > 0
    a = (log_rate * weight) @ ones / jnp.maximum(total, 1e-300)
    state = Terms(a, *leading_terms((log_rate - a[:, None]) * (weight * free[:, None] > 0), terms))
    done, steps = jnp.asarray(True), jnp.asarray(0)
    if gaps:

        def step(state: Terms) -> tuple[Terms, Array]:
            state, gain = _sweep(state, weight, weight * (log_rate - predictor(state)), free, 1e6)
            return state, ~(gain > 1e-20 * total.sum())

        state, done, steps = iterate(step, state, 10_000)
    state = identify(state, years, rotate=gaps)
    return LeeCarter(
        *state, support.astype(int), status_of(done & jnp.isfinite(state.k).all()), steps
    )


def un_lee_carter(log_rate: Grid, weight: Grid) -> LeeCarter:
    """The UN's estimator, on a grid without gaps: k sums the centred log rates, b regresses on k.

    A b that is not positive becomes half of the one before it, and 0 at the first age. Weights
    may differ between years, but not within one.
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
    """For each year, the k that maximises the likelihood of deaths ~ expected exp(loadings' k).

    Also gives whether each year converged: one with too few deaths has no finite maximum.
    """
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
    return k, settled & bounded
