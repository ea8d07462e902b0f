"""A fund's value on each path of mortality, at a cost that does not grow with its members.

For cohort c in year y, let r(c, y) be the share by which survival to that year's payments exceeds
its best estimate. The year's value then exceeds its own by

    sum over c of stake(c, y) r(c, y)  -  sum over couples (c, d) of joint(c, d, y) r(c, y) r(d, y).

That is exact for whole ages and yearly payments. Otherwise its error is of second order in r.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxmort.kernels.array_types import Numbers
from jaxmort.kernels.iteration import put_row
from jaxmort.kernels.paths import RateFunction, Surface, draw_all, member_axes, rate_function

ByYear = Float[Array, "year path"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Cohorts:
    """One series' cohorts. Each meets, in year n, the model's age `group` in its `step`.

    Its rate there is `ratio` times the model's, and its q is then times `factor`. `weights` turn
    survival to a year's birthdays into 1 + r, and are followed for `n_years`. `by_first_q` is the
    change in r with the first year's q, whose best estimate is `first_q`.
    """

    group: Numbers  # (cohort, year + 2)
    step: Numbers  # (year + 2,)
    ratio: Numbers  # (cohort, year + 2)
    factor: Array | float
    stake: Numbers  # (cohort, year)
    weights: Numbers  # (cohort, year, birthday)
    n_years: Numbers  # (cohort,)
    first_q: Numbers  # (cohort,)
    by_first_q: Numbers | None  # (cohort, year)
    constant_force: bool = field(metadata={"static": True})


class Excess(NamedTuple):
    """The first sum above; and r itself, if there are couples."""

    value: ByYear
    survival: Float[Array, "year cohort path"] | None


# For each pair of series with couples, by their positions: joint as (year, cohort, cohort).
Couples = dict[tuple[int, int], Numbers]


def _excess(rate: RateFunction, cohorts: Cohorts, n_paths: int, for_couples: bool) -> Excess:
    n_cohorts, n_years, n_birthdays = cohorts.weights.shape

    def q(cohort: Array, year: Array | int) -> Array:
        mx = cohorts.ratio[cohort, year] * rate(cohorts.group[cohort, year], cohorts.step[year])
        dying = 1 - jnp.exp(-mx) if cohorts.constant_force else mx / (1 + mx / 2)
        return jnp.minimum(cohorts.factor * dying, jnp.minimum(cohorts.factor, 1))

    def follow(cohort: Array, excess: Excess) -> Excess:
        def advance(year: Array, state: tuple[list[Array], Excess]) -> tuple[list[Array], Excess]:
            alive, (value, survival) = state
            stake, weights = cohorts.stake[cohort, year], cohorts.weights[cohort, year]
            relative = sum(weights[n] * alive[n] for n in range(n_birthdays))
            if cohorts.by_first_q is not None:
                relative /= 1 - cohorts.by_first_q[cohort, year] * first_surprise
            r = jnp.subtract(relative, stake > 0)
            value = put_row(value, year, value[year] + stake * r)
            if survival is not None:
                # Single precision is ample for a term of second order.
                row, corner = r.astype(jnp.float32)[None, None], (year, cohort, 0 * year)
                survival = lax.dynamic_update_slice(survival, row, corner)
            later = alive[-1] * (1 - q(cohort, year + n_birthdays - 1))
            return [*alive[1:], later], Excess(value, survival)

        first_surprise, alive = q(cohort, 0) - cohorts.first_q[cohort], [jnp.ones(n_paths)]
        for year in range(n_birthdays - 1):
            alive.append(alive[-1] * (1 - q(cohort, year)))
        return lax.fori_loop(0, cohorts.n_years[cohort], advance, (alive, excess))[1]

    survival = jnp.zeros((n_years, n_cohorts, n_paths), jnp.float32) if for_couples else None
    return lax.fori_loop(0, n_cohorts, follow, Excess(jnp.zeros((n_years, n_paths)), survival))


def _combined(by_series: list[Excess], couples: Couples) -> ByYear:
    total = sum((excess.value for excess in by_series[1:]), by_series[0].value)
    for (one, other), joint in couples.items():
        both = jnp.matmul(joint, jnp.asarray(by_series[other].survival), precision="highest")
        total -= (jnp.asarray(by_series[one].survival) * both).sum(axis=1)
    return total


def excess_on_paths(
    surfaces: list[Surface], cohorts: list[Cohorts], couples: Couples, paths: Array
) -> ByYear:
    """On each numbered path. A surface with an axis of members has one for each path."""

    def of_series(surface: Surface, own: Cohorts, paths: Array) -> Excess:
        rate = rate_function(surface, draw_all(surface, paths))
        return _excess(rate, own, len(paths), bool(couples))

    by_series = []
    for surface, own in zip(surfaces, cohorts, strict=True):
        if surface.offset.ndim == 2:
            by_series.append(of_series(surface, own, paths))
            continue
        each = jax.vmap(of_series, (member_axes(surface), None, 0), out_axes=-1)
        excess = each(surface, own, paths[:, None])
        by_series.append(jax.tree.map(lambda grid: grid[..., 0, :], excess))
    return _combined(by_series, couples)


def excess_on_rates(
    rates: list[Float[Array, "group step path"]], cohorts: list[Cohorts], couples: Couples
) -> ByYear:
    """Where each path's rates are given."""

    def of_series(grid: Array, own: Cohorts) -> Excess:
        return _excess(lambda group, step: grid[group, step], own, grid.shape[2], bool(couples))

    return _combined(list(map(of_series, rates, cohorts)), couples)
