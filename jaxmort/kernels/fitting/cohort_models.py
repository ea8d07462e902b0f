"""One fitting kernel for the age-period-cohort family (Villegas, Kaishev and Millossovich 2018).

link(x, t) = a(x) + sum_i b_i(x) k_i(t) + c(x) g(t - x)

Newton's method on all the parameters at once. Each year's k are eliminated first, which leaves
one dense system in the age and cohort parameters. No constraint is imposed: slight damping
keeps the steps out of the directions that the data cannot see.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxmort.kernels.fitting.bilinear import Grid, Terms, predictor
from jaxmort.kernels.numerics.iteration import Minimum, damped_newton
from jaxmort.kernels.numerics.lexis import skew, unskew
from jaxmort.kernels.numerics.linalg import solve_positive, solve_small


class Effects(NamedTuple):
    """The parameters. Each cell of `g` holds the effect of its cohort."""

    a: Float[Array, " age"]
    b: Float[Array, "term age"]
    k: Float[Array, "term year"]
    g: Grid


class Likelihood:
    """Poisson deaths with a log link, or binomial with a logit link on initial exposure."""

    def __init__(self, deaths: Grid, exposure: Grid, link: str) -> None:
        if link not in ("log", "logit"):
            raise ValueError(f'link must be "log" or "logit", not {link!r}.')
        self.deaths, self.exposure, self.link = deaths, exposure, link
        self.tolerance = jnp.minimum(1e-6, 1e-10 * deaths.sum()) + 1e-14 * deaths.sum()
        # The log-likelihood of each cell at its own observed rate.
        observed = deaths / jnp.maximum(exposure, 1e-300)
        self._saturated = jax.scipy.special.xlogy(deaths, observed)
        if link == "log":
            self._saturated += -deaths
        else:
            self._saturated += jax.scipy.special.xlogy(exposure - deaths, 1 - observed)

    def half_deviance(self, predictor: Grid) -> Array:
        """Summed over the cells that have exposure."""
        eta = jnp.where(self.exposure > 0, predictor, 0)
        cumulant = jnp.exp(eta) if self.link == "log" else jnp.log1p(jnp.exp(eta))
        cells = self._saturated - self.deaths * eta + self.exposure * cumulant
        return jnp.sum(cells @ jnp.ones(eta.shape[1]))

    def weights(self, predictor: Grid) -> tuple[Grid, Grid]:
        """Each cell's information, and its residual."""
        odds = jnp.exp(jnp.where(self.exposure > 0, predictor, 0))
        fitted = self.exposure * (odds if self.link == "log" else odds / (1 + odds))
        return fitted if self.link == "log" else fitted / (1 + odds), self.deaths - fitted


class _Params(NamedTuple):
    """The parameters during the fit: the oldest age first, and one g for each cohort."""

    terms: Terms
    g: Float[Array, " cohort"]


class _Working(NamedTuple):
    """Each cell's weight and residual, and what multiplies each block of age parameters.

    The blocks are a, if the model has it, and then each free b.
    """

    weight: Grid
    residual: Grid
    designs: list[Float[Array, " year"]]


class _AgeCohortSystem(NamedTuple):
    """Newton's equations in the age blocks and then g. `cross` is their Hessian with k."""

    hessian: Float[Array, "parameter parameter"]
    score: Float[Array, " parameter"]
    cross: Float[Array, "term year parameter"]


class _NewtonSystem(NamedTuple):
    """Newton's equations in each year's k, and in the other parameters if there are any."""

    year_hessian: Float[Array, "term term year"]
    year_score: Float[Array, "term year"]
    age_cohort: _AgeCohortSystem | None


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
) -> Minimum[Effects]:
    """Fit an age-period-cohort model by likelihood. It does not take `jax.grad`.

    No constraint is imposed, so compare fitted rates and not parameters. The arguments from `link`
    on are static under `jit`.

    Args:
        deaths: The deaths, as (age, year).
        exposure: The exposure, as (age, year): central for the log link, and initial for the logit.
        cohort_loading: c(x) by age, or None for a model without a cohort effect.
        start: `Effects` to start from. Whatever is not estimated keeps its value from here.
        max_steps: The most Newton steps to take.
        link: "log" for Poisson deaths, or "logit" for binomial ones.
        static_age: Whether a(x) is estimated.
        free: The positions of the terms whose b is estimated.
        cohort_trend: Whether g may have a linear trend. If not, a stiff penalty holds it at 0.

    Returns:
        `Effects` as `params`, half the deviance as `value`, the `status`, and the number of
            `steps`.

    Examples:
        With one index and no cohort effect, the second year's rates are 0.8 of the first's.

        >>> deaths, exposure = np.array([[10.0, 8.0], [20.0, 16.0]]), np.full((2, 2), 1000.0)
        >>> a, b, k, g = np.full(2, -4.0), np.ones((1, 2)), np.zeros((1, 2)), np.zeros((2, 2))
        >>> fit = jax.jit(kernels.fit_effects)(deaths, exposure, None, kernels.Effects(a, b, k, g))
        >>> np.exp(np.diff(fit.params.k)).round(3).tolist()
        [[0.8]]
    """
    # With the oldest age first, a cell's cohort is the sum of its two positions.
    deaths, exposure = deaths[::-1], exposure[::-1]
    ages, term_count = len(deaths), len(start.b)
    c = None if cohort_loading is None else cohort_loading[::-1, None]
    first_b_block = 1 if static_age else 0
    age_blocks = first_b_block + len(free)

    seen = skew(1.0 * (exposure > 0))  # (age, cohort)
    first = _Params(
        Terms(start.a[::-1], start.b[:, ::-1], start.k),
        g=(skew(start.g[::-1]) * seen).sum(0) / jnp.maximum(seen.sum(0), 1),
    )
    # trend @ g measures the linear trend of g, on a scale that makes its penalty stiff.
    born, known = jnp.arange(seen.shape[1]), seen.sum(0) > 0
    trend = (born - born @ (1.0 * known) / known.sum()) * known
    trend *= jnp.sqrt(deaths.sum() / (trend @ trend))
    likelihood = Likelihood(deaths, exposure, link)

    def by_cell(g: Array) -> Grid:
        return unskew(jnp.tile(g, (ages, 1)))

    def linear_predictor(params: _Params) -> Grid:
        eta = predictor(params.terms)
        return eta if c is None else eta + c * by_cell(params.g)

    def objective(params: _Params) -> Array:
        value = likelihood.half_deviance(linear_predictor(params))
        return value if cohort_trend else value + (trend @ params.g) ** 2 / 2

    def working(params: _Params) -> _Working:
        k = params.terms.k
        designs = [jnp.ones_like(k[0])] if static_age else []
        designs += [k[term] for term in free]
        return _Working(*likelihood.weights(linear_predictor(params)), designs)

    def shift_ages(terms: Terms, steps: Array | Sequence[Array]) -> Terms:
        """Add a step to each block of age parameters."""
        b = terms.b
        for block, term in enumerate(free, first_b_block):
            b = b.at[term].add(steps[block])
        a = terms.a + steps[0] if static_age else terms.a
        return Terms(a, b, terms.k)

    def settle_ages(_: Array, params: _Params) -> _Params:
        """Refitting a and b after each step straightens the curved ridge between k and g."""
        weight, residual, designs = working(params)
        hessian = [[weight @ (left * right) for right in designs] for left in designs]
        steps = solve_small(hessian, [residual @ design for design in designs])
        return _Params(shift_ages(params.terms, steps), params.g)

    def linearise(params: _Params) -> _NewtonSystem:
        b = params.terms.b
        weight, residual, designs = working(params)
        b_products = (b[:, None] * b).reshape(-1, ages)
        year_hessian = (b_products @ weight).reshape(term_count, term_count, -1)
        weighted_b = weight.T * b[:, None]  # (term, year, age)
        # Each remaining block of parameters: its score, and its Hessian with k and the others.
        scores = [residual @ design for design in designs]
        cross = [weighted_b * design[:, None] for design in designs]
        for block, term in enumerate(free, first_b_block):
            cross[block] = cross[block].at[term].add(-residual.T)
        rows = [[jnp.diag(weight @ (left * right)) for right in designs] for left in designs]
        if c is not None:
            age_with_g = [skew(weight * c * design) for design in designs]
            g_hessian = jnp.diag(jnp.ones(ages) @ skew(weight * c * c))
            g_score = jnp.ones(ages) @ skew(residual * c)
            if not cohort_trend:
                g_hessian += jnp.outer(trend, trend)
                g_score -= trend * (trend @ params.g)
            rows = [[*row, with_g] for row, with_g in zip(rows, age_with_g, strict=True)]
            rows.append([*(with_g.T for with_g in age_with_g), g_hessian])
            scores.append(g_score)
            cross.append(skew(weighted_b * c[:, 0]))
        age_cohort = None
        if rows:
            age_cohort = _AgeCohortSystem(
                jnp.block(rows), jnp.concatenate(scores), jnp.concatenate(cross, axis=2)
            )
        return _NewtonSystem(year_hessian, b @ residual, age_cohort)

    def propose(params: _Params, system: _NewtonSystem, damping: Array) -> tuple[_Params, Array]:
        a, b, k = params.terms
        year_hessian, year_score, age_cohort = system
        year_hessian += jnp.eye(term_count)[..., None] * _damped(year_hessian, damping)
        dk = solve_small(year_hessian, year_score)
        if age_cohort is None:
            return _Params(Terms(a, b, k + dk), params.g), jnp.sum(dk * year_score)

        # Eliminate k: `response` is how far k falls for a unit step in each other parameter.
        hessian, score, cross = age_cohort
        inverse = solve_small(year_hessian[:, :, None], jnp.eye(term_count)[..., None])
        products = sum(inverse[:, term, :, None] * cross[term] for term in range(term_count))
        cross = jnp.reshape(cross, (-1, len(score)))
        response = jnp.reshape(products, (-1, len(score)))
        hessian += jnp.diag(_damped(jnp.diag(hessian), damping))
        step = solve_positive(hessian - cross.T @ response, score - dk.ravel() @ cross)
        dk -= (response @ step).reshape(dk.shape)

        *age_steps, g_step = jnp.split(step, [ages * (block + 1) for block in range(age_blocks)])
        terms = shift_ages(Terms(a, b, k + dk), age_steps)
        moved = _Params(terms, params.g if c is None else params.g + g_step)
        if free:
            moved = jax.lax.fori_loop(0, 3, settle_ages, moved)
        return moved, jnp.sum(dk * year_score) + step @ score

    minimum = damped_newton(
        objective,
        linearise,
        propose,
        first,
        damping=1e-4 if free else 1e-9,
        tolerance=likelihood.tolerance,
        max_steps=max_steps,
    )
    a, b, k = minimum.params.terms
    effects = Effects(a[::-1], b[:, ::-1], k, by_cell(minimum.params.g)[::-1])
    return Minimum(effects, minimum.value, minimum.status, minimum.steps)
