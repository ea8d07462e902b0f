"""Lee-Carter by Poisson likelihood (Brouhns, Denuit and Vermunt 2002).

A sweep is a Newton step in each year's k and then one in each age's a and b, for one exponential.
All that it needs of the data are sums over years, so it can take the years a block at a time, and
one compilation serves series of any length.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, UInt64

from jaxmort.kernels.fitting.bilinear import (
    AgeSums,
    ByYear,
    Grid,
    LeeCarter,
    Terms,
    as_estimate,
    identify,
    no_sums,
    poisson_indexes,
    poisson_loss,
    predictor,
    step_ages,
    step_years,
)
from jaxmort.kernels.numerics.iteration import Status, iterate, put_row, status_of
from jaxmort.kernels.numerics.linalg import leading_terms
from jaxmort.kernels.numerics.normals import normals, poisson_at

Total = TypeVar("Total")


class Blocks(NamedTuple):
    """One series' years, as `size` blocks from `first` on. The others belong to other series."""

    deaths: Float[Array, "block year age"]
    exposure: Float[Array, "block year age"]
    first: Array | int = 0
    size: Array | int = 1

    def fold(
        self, add: Callable[[Total, Array | int, ByYear, ByYear], Total], total: Total
    ) -> Total:
        """Call add(total, first year, deaths, exposure) for each block in turn."""
        if len(self.deaths) == 1:
            return add(total, 0, self.deaths[0], self.exposure[0])

        def add_block(block: Array, total: Total) -> Total:
            grids = (_row(pool, self.first + block) for pool in (self.deaths, self.exposure))
            return add(total, block * self.deaths.shape[1], *grids)

        return lax.fori_loop(0, self.size, add_block, total)


class Scored(NamedTuple):
    """A fit, and what its goodness takes: the sums of D log m - E m and of |D - E m|."""

    fit: LeeCarter
    sums: Float[Array, " 2"]


class _Ascent(NamedTuple):
    """The parameters after a sweep, and the likelihood that it expected to gain."""

    terms: Terms
    gain: Array


def _row(stack: Array, position: Array | int) -> Array:
    return lax.dynamic_index_in_dim(stack, position, keepdims=False, allow_negative_indices=False)


def _in_block(by_year: Array, first: Array | int, like: ByYear) -> Array:
    return lax.dynamic_slice_in_dim(by_year, first, len(like), 1, allow_negative_indices=False)


def _with_block(by_year: Array, first: Array | int, block: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(by_year, block, first, 1, allow_negative_indices=False)


def poisson_lee_carter(
    deaths: Grid,
    exposure: Grid,
    start: Terms | None = None,
    *,
    terms: int = 1,
    least_support: int = 2,
) -> LeeCarter:
    """Fit Lee-Carter by the Poisson likelihood of deaths.

    a, b and k can be differentiated in the data. An age with no deaths at all has no maximum, and
    gets the rate of half a death.

    Args:
        deaths: The deaths, as (age, year).
        exposure: The years lived, as (age, year). To leave a cell out, give 0 for both.
        start: `Terms` to start from. Default: the same b at all ages.
        terms: How many pairs of b and k.
        least_support: An age with deaths in fewer years than this has b held at 0.

    Returns:
        A `LeeCarter`: `a` by age, `b` as (term, age), `k` as (term, year), and a `status`.

    Examples:
        >>> rate = np.exp(np.array([[-5.0], [-3.0]]) + np.outer([0.75, 0.25], [3, -1, -2]))
        >>> exposure = np.full((2, 3), 1e5)
        >>> fit = jax.jit(kernels.poisson_lee_carter)(rate * exposure, exposure)
        >>> np.array(fit.b).round(2).tolist(), np.array(fit.k).round(2).tolist()
        ([[0.75, 0.25]], [[3.0, -1.0, -2.0]])
    """
    grids = jnp.asarray(deaths) * 1.0, jnp.asarray(exposure) * 1.0
    blocks, start = lax.stop_gradient((Blocks(*(grid.T[None] for grid in grids)), start))
    fit, years = _maximise(blocks, start, terms, least_support)
    estimate = as_estimate(poisson_loss, Terms(*fit[:3]), 1.0 * (fit.support > 0), years, *grids)
    return LeeCarter(*estimate, *fit[3:])


def scored_lee_carter(
    deaths: Grid, exposure: Grid, start: Terms | None, least_support: Array, *, terms: int
) -> Scored:
    """The fit of one grid, with its sums."""
    blocks = Blocks(deaths.T[None], exposure.T[None])
    return _scored(blocks, _maximise(blocks, start, terms, least_support)[0])


def lee_carter_in_blocks(
    deaths: Float[Array, "block year age"],
    exposure: Float[Array, "block year age"],
    ends: Int[Array, " bound"],
    count: Array,
    starts: Terms | None,
    least_support: Array,
) -> Scored:
    """One-term fits, stacked. Series i, of `count`, has the blocks from ends[i] to ends[i + 1]."""

    def fit_series(series: Array | int) -> Scored:
        first = _row(ends, series)
        blocks = Blocks(deaths, exposure, first, _row(ends, series + 1) - first)
        start = jax.tree.map(lambda stack: _row(stack, series), starts)
        return _scored(blocks, _maximise(blocks, start, 1, least_support)[0])

    def store(series: Array, stacks: Scored) -> Scored:
        return jax.tree.map(
            lambda stack, row: put_row(stack, series, row), stacks, fit_series(series)
        )

    n_blocks, width, n_ages = deaths.shape
    fit = LeeCarter(
        a=jnp.zeros(n_ages),
        b=jnp.zeros((1, n_ages)),
        k=jnp.zeros((1, n_blocks * width)),
        support=jnp.zeros(n_ages, int),
        status=jnp.zeros((), jnp.int32),
        steps=jnp.zeros((), int),
    )
    stacks = jax.tree.map(
        lambda row: jnp.zeros((len(ends) - 1, *row.shape), row.dtype), Scored(fit, jnp.zeros(2))
    )
    return lax.fori_loop(0, count, store, stacks)


def _maximise(
    blocks: Blocks, start: Terms | None, terms: int, least_support: Array | int
) -> tuple[LeeCarter, Array]:
    """The fit, and which years have an estimate."""
    n_blocks, width, n_ages = blocks.deaths.shape

    def add_ages(sums: Array, _: Array | int, deaths: ByYear, exposure: ByYear) -> Array:
        return sums + jnp.stack(
            [jnp.ones(width) @ grid for grid in (1.0 * (deaths > 0), deaths, exposure)]
        )

    support, age_deaths, age_exposure = blocks.fold(add_ages, jnp.zeros((3, n_ages)))
    free = 1.0 * (support >= least_support)
    rate = jnp.where(support > 0, age_deaths, 0.5) / jnp.maximum(age_exposure, 1e-300)
    rate = jnp.where(age_exposure > 0, rate, 1)
    level, tolerance = jnp.log(rate), jnp.minimum(1e-7, 1e-11 * age_deaths.sum())

    def add_years(sums: Array, first: Array | int, deaths: ByYear, exposure: ByYear) -> Array:
        # With equal b, each year's k has a closed form.
        expected = exposure @ (free * rate)
        ratio = jnp.where(expected > 0, jnp.maximum(deaths @ free, 1e-3) / expected, 1)
        return _with_block(sums, first, jnp.stack([expected, jnp.log(ratio)]))

    expected, first_k = blocks.fold(add_years, jnp.zeros((2, n_blocks * width)))
    years = expected > 0

    def step(last: _Ascent) -> tuple[_Ascent, Array]:
        state, gain = _sweep(blocks, last.terms, free)
        # Gains shrink geometrically, so their ratio tells what is left to gain.
        left = gain * jnp.clip(gain / jnp.maximum(last.gain - gain, 1e-300), 1e-3, 10)
        return _Ascent(state, gain), ~(left > tolerance)

    def climb(state: Terms, max_steps: int) -> tuple[Terms, Array, Array]:
        ascent, done, steps = iterate(step, _Ascent(state, jnp.zeros_like(tolerance)), max_steps)
        return ascent.terms, done, steps

    start = Terms(level, free[None], first_k[None]) if start is None else start
    state = Terms(jnp.where(free > 0, start.a, level), start.b * free, start.k)
    state, done, steps = climb(state, 2000)
    while len(state.b) < terms:
        deaths, exposure = blocks.deaths[0].T, blocks.exposure[0].T
        fitted = exposure * jnp.exp(predictor(state))
        b, k = leading_terms(free[:, None] * (deaths - fitted) / (fitted + 5), 1)
        state = Terms(state.a, jnp.concatenate([state.b, b]), jnp.concatenate([state.k, k]))
        state, done, steps = climb(state, 10_000)
    state = identify(state._replace(a=jnp.where(free > 0, state.a, level)), years, rotate=True)
    # At an infinite maximum the steps shrink too, as the rates of empty cells go to zero.
    bounded = jnp.sum(jnp.abs(state.b).max(1) * jnp.abs(state.k).max(1)) < 40
    status = status_of(done & bounded, jnp.where(bounded, Status.NOT_CONVERGED, Status.UNBOUNDED))
    return LeeCarter(*state, (support * free).astype(int), status, steps.astype(int)), years


def _log_rates(terms: Terms, first: Array | int, like: ByYear) -> ByYear:
    k = _in_block(terms.k, first, like)
    return sum((index[:, None] * b for b, index in zip(terms.b, k, strict=True)), terms.a)


def _sweep(blocks: Blocks, terms: Terms, free: Array) -> tuple[Terms, Array]:
    def add_block(
        so_far: tuple[Array, AgeSums], first: Array | int, deaths: ByYear, exposure: ByYear
    ) -> tuple[Array, AgeSums]:
        k, sums = so_far
        fitted = exposure * jnp.exp(_log_rates(terms._replace(k=k), first, deaths))
        new_k, added = step_years(
            terms.b, _in_block(k, first, deaths), fitted, deaths - fitted, 1.0
        )
        return _with_block(k, first, new_k), AgeSums(
            sums.weight + added.weight,
            sums.residual + added.residual,
            jnp.maximum(sums.reach, added.reach),
            sums.gain + added.gain,
        )

    k, sums = blocks.fold(add_block, (terms.k, no_sums(*terms.b.shape)))
    return step_ages(terms._replace(k=k), sums, free, 1.0)


def _scored(blocks: Blocks, fit: LeeCarter) -> Scored:
    _, width, n_ages = blocks.deaths.shape

    def add_block(sums: Array, first: Array | int, deaths: ByYear, exposure: ByYear) -> Array:
        log_rate = _log_rates(Terms(*fit[:3]), first, deaths)
        fitted = exposure * jnp.exp(log_rate)
        by_cell = deaths * log_rate - fitted, abs(deaths - fitted)
        return sums + jnp.stack([jnp.ones(width) @ grid for grid in by_cell])

    return Scored(fit, blocks.fold(add_block, jnp.zeros((2, n_ages))).sum(1))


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


def bootstrap_lee_carter(
    mean: Grid,
    weight: Grid,
    exposure: Grid,
    start: Terms,
    seeds: UInt64[Array, " replicate"],
    cells: Int[Array, "age year"],
    *,
    side_by_side: bool,
) -> LeeCarter:
    """For each seed, draw deaths about `mean` and refit. `cells` numbers each cell's draw.

    The exposure is already times the weight.
    """
    mean, weight, exposure, cells = mean.T, weight.T, exposure.T, cells.T

    def refit(seed: Array) -> LeeCarter:
        deaths = weight * poisson_at(mean, normals(seed, cells.ravel()).reshape(cells.shape))
        blocks = Blocks(lax.optimization_barrier(deaths)[None], exposure[None])
        return _maximise(blocks, start, len(start.b), 2)[0]

    return jax.vmap(refit)(seeds) if side_by_side else lax.map(refit, seeds)
