"""One fitting kernel for the age-period-cohort family (Villegas, Kaishev and Millossovich 2018).

link(x, t) = a(x) + sum_i b_i(x) k_i(t) + c(x) g(t - x)

Newton's method on all the parameters at once. Each year's k are eliminated first, which leaves
one dense system in the age and cohort parameters. No constraint is imposed: slight damping
keeps the steps out of the directions that the data cannot see.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxmort.kernels.bilinear import Grid, Terms, predictor
from jaxmort.kernels.iteration import Minimum, damped_newton
from jaxmort.kernels.lexis import skew, unskew
from jaxmort.kernels.linalg import solve_positive, solve_small


class Effects(NamedTuple):
    """The parameters. Each cell of `g` holds the effect of its cohort."""

    a: Float[Array, " age"]
    b: Float[Array, "term age"]
    k: Float[Array, "term year"]
    g: Grid


def _damped(diagonal: Array, damping: Array) -> Array:
    """What to add to a diagonal. A parameter that no cell informs is pinned."""
    return jnp.where(diagonal > 0, diagonal * damping, 1.0)


def fit_effects(
    deaths: Grid,
    exposure: Grid,
    cohort_loading: Float[Array, " age"] | None,
    start: Effects,
    max_steps: int | Array = 500,
    *,
    link: str = "log",
    static_age: bool = True,
    free: tuple[int, ...] = (),
    cohort_trend: bool = True,
) -> Minimum:
    """Poisson deaths with a log link, or binomial with a logit link on initial exposure.

    `free` lists the terms whose b is estimated. Without `cohort_trend`, a stiff penalty holds the
    linear trend of g at 0. The minimum's value is half the deviance.
    """
    # With the oldest age first, a cell's cohort is the sum of its two positions.
    deaths, exposure = deaths[::-1], exposure[::-1]
    ages, size = len(deaths), len(start.b)
    c = None if cohort_loading is None else cohort_loading[::-1, None]
    seen = skew(1.0 * (exposure > 0))
    first = (
        Terms(start.a[::-1], start.b[:, ::-1], start.k),
        (skew(start.g[::-1]) * seen).sum(0) / jnp.maximum(seen.sum(0), 1),
    )
    born, known = jnp.arange(seen.shape[1]), seen.sum(0) > 0
    slope = (born - born @ (1.0 * known) / known.sum()) * known
    slope *= jnp.sqrt(deaths.sum() / (slope @ slope))
    share = deaths / jnp.maximum(exposure, 1e-300)
    saturated = jax.scipy.special.xlogy(deaths, share)
    saturated += -deaths if link == "log" else jax.scipy.special.xlogy(exposure - deaths, 1 - share)

    def by_cell(g: Array) -> Array:
        return unskew(jnp.tile(g, (ages, 1)))

    def eta_of(params: tuple[Terms, Array]) -> Array:
        eta = predictor(params[0]) if c is None else predictor(params[0]) + c * by_cell(params[1])
        return jnp.where(exposure > 0, eta, 0)

    def objective(params: tuple[Terms, Array]) -> Array:
        eta = eta_of(params)
        mean = jnp.exp(eta) if link == "log" else jnp.log1p(jnp.exp(eta))
        value = jnp.sum((saturated - deaths * eta + exposure * mean) @ jnp.ones(eta.shape[1]))
        return value if cohort_trend else value + (slope @ params[1]) ** 2 / 2

    def working(params: tuple[Terms, Array]) -> tuple[Array, Array, list[Array]]:
        """Each cell's weight and residual, and what multiplies each block of age parameters."""
        k, odds = params[0].k, jnp.exp(eta_of(params))
        fitted = exposure * (odds if link == "log" else odds / (1 + odds))
        designs = [jnp.ones_like(k[0])] * static_age + [k[term] for term in free]
        return fitted if link == "log" else fitted / (1 + odds), deaths - fitted, designs

    def shift_ages(terms: Terms, blocks: Any) -> Terms:
        b = terms.b
        for block, term in enumerate(free, static_age):
            b = b.at[term].add(blocks[block])
        return Terms(terms.a + blocks[0] if static_age else terms.a, b, terms.k)

    def settle_ages(_: Array, params: tuple[Terms, Array]) -> tuple[Terms, Array]:
        """Refitting a and b after each step straightens the curved ridge between k and g."""
        weight, residual, designs = working(params)
        hessian = [[weight @ (one * other) for other in designs] for one in designs]
        step = solve_small(hessian, [residual @ design for design in designs])
        return shift_ages(params[0], step), params[1]

    def linearise(params: tuple[Terms, Array]) -> tuple[Any, ...]:
        b, (weight, residual, designs) = params[0].b, working(params)
        year_hessian = ((b[:, None] * b).reshape(-1, ages) @ weight).reshape(size, size, -1)
        across = weight.T * b[:, None]
        # Each remaining block of parameters: its score, and its Hessian with k and the others.
        scores = [residual @ design for design in designs]
        cross = [across * design[:, None] for design in designs]
        for block, term in enumerate(free, static_age):
            cross[block] = cross[block].at[term].add(-residual.T)
        rows = [[jnp.diag(weight @ (one * other)) for other in designs] for one in designs]
        if c is not None:
            shared = [skew(weight * c * design) for design in designs]
            own = jnp.diag(jnp.ones(ages) @ skew(weight * c * c))
            score = jnp.ones(ages) @ skew(residual * c)
            if not cohort_trend:
                own, score = own + jnp.outer(slope, slope), score - slope * (slope @ params[1])
            rows = [[*row, part] for row, part in zip(rows, shared, strict=True)]
            rows.append([*(part.T for part in shared), own])
            scores.append(score)
            cross.append(skew(across * c[:, 0]))
        if not rows:
            return year_hessian, b @ residual, None
        rest = jnp.block(rows), jnp.concatenate(scores), jnp.concatenate(cross, axis=2)
        return year_hessian, b @ residual, rest

    def propose(params: tuple[Terms, Array], model: tuple[Any, ...], damping: Array) -> Any:
        (a, b, k), g = params
        year_hessian, year_score, rest = model
        year_hessian += jnp.eye(size)[..., None] * _damped(year_hessian, damping)
        dk = solve_small(year_hessian, year_score)
        if rest is None:
            return (Terms(a, b, k + dk), g), jnp.sum(dk * year_score)
        hessian, score, cross = rest
        inverse = solve_small(year_hessian[:, :, None], jnp.eye(size)[..., None])
        solved = sum(inverse[:, i, :, None] * cross[i] for i in range(size))
        cross, solved = (jnp.reshape(x, (-1, len(score))) for x in (cross, solved))
        hessian += jnp.diag(_damped(jnp.diag(hessian), damping))
        step = solve_positive(hessian - cross.T @ solved, score - dk.ravel() @ cross)
        dk -= (solved @ step).reshape(dk.shape)
        blocks = jnp.split(step, [ages * (1 + i) for i in range(static_age + len(free))])
        moved = shift_ages(Terms(a, b, k + dk), blocks), g if c is None else g + blocks[-1]
        moved = jax.lax.fori_loop(0, 3, settle_ages, moved) if free else moved
        return moved, jnp.sum(dk * year_score) + step @ score

    found = damped_newton(
        objective,
        linearise,
        propose,
        first,
        damping=1e-4 if free else 1e-9,
        tolerance=jnp.minimum(1e-6, 1e-10 * deaths.sum()) + 1e-14 * deaths.sum(),
        max_steps=max_steps,
    )
    (a, b, k), g = found.params
    return found._replace(params=Effects(a[::-1], b[:, ::-1], k, by_cell(g)[::-1]))
