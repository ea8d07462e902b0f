"""How unequal lifespans are, and which ages make two life expectancies differ.

Rates are (age, schedule), and the tables start at the group `start`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.lives.survival import Intervals, Schedules, expectancy, table

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


class Inequality(NamedTuple):
    """Of the years of life left, for each schedule."""

    ex: Array
    e_dagger: Array
    entropy: Array
    gini: Array
    sd: Array


def _from_start(mx: Schedules, start: Array) -> tuple[Schedules, Array]:
    """The rates, with anything harmless below the start; and which groups are from it on."""
    is_lived = (jnp.arange(len(mx)) >= start)[:, None]
    return jnp.where(is_lived | ~jnp.isnan(mx), mx, 0.01), is_lived


def inequality(mx: Schedules, groups: Intervals, start: Array) -> Inequality:
    """A group's deaths all fall at x + a(x).

    e-dagger is the life expectancy that a death loses (Vaupel and Canudas-Romo 2003).
    """
    mx, is_lived = _from_start(mx, start)
    life, width = table(mx, groups, start), groups.width[:, None] * is_lived
    deaths, ex = life.dx * is_lived, life.ex[start]
    gain = jnp.diff(life.ex, axis=0, append=life.ex[-1:])
    e_dagger = (deaths * (life.ex + life.ax / groups.width[:, None] * gain)).sum(axis=0)
    lifetime = jnp.cumsum(width, axis=0) - width + life.ax
    # Lifetimes are in order, so each exceeds those before it and falls short of those after.
    earlier_less_later = 2 * jnp.cumsum(deaths, axis=0) - deaths - 1
    gini = (deaths * lifetime * earlier_less_later).sum(axis=0) / ex
    sd = jnp.sqrt((deaths * (lifetime - ex) ** 2).sum(axis=0))
    return Inequality(ex, e_dagger, e_dagger / ex, gini, sd)


class Gap(NamedTuple):
    """Each age's part of the second life expectancy less the first, and those two."""

    contribution: Schedules
    first_ex: Array
    second_ex: Array


def arriaga(
    first: Schedules,
    second: Schedules,
    first_groups: Intervals,
    second_groups: Intervals,
    start: Array,
) -> Gap:
    """Arriaga (1984): with w(x) = l1(x) (e2(x) - e1(x)), age x contributes w(x) - w(next)."""
    (first, _), (second, _) = _from_start(first, start), _from_start(second, start)
    life, second_ex = table(first, first_groups, start), expectancy(second, second_groups)
    to_come = life.lx * (second_ex - life.ex)
    return Gap(-jnp.diff(to_come, axis=0, append=0), life.ex[start], second_ex[start])


def horiuchi(
    first: Schedules,
    second: Schedules,
    first_groups: Intervals,
    second_groups: Intervals,
    start: Array,
) -> Gap:
    """Horiuchi, Wilmoth and Pletcher (2008): the gradient of e, along the line between the rates.

    The integral is by Gauss and Legendre's rule. The sexes' rules for a(x) differ in infancy, and
    the first age takes the little that this leaves.
    """
    (first, _), (second, _) = _from_start(first, start), _from_start(second, start)

    def slopes_at(share: Array) -> Array:
        total = jax.grad(lambda mx: expectancy(mx, first_groups)[start].sum())
        return total(first + share * (second - first))

    slopes = jax.lax.map(slopes_at, (_NODES + 1) / 2)
    contribution = jnp.tensordot(_WEIGHTS / 2, slopes, 1) * (second - first)
    # Under Greville's rule, e at the start depends slightly on the rate of the group below it.
    below = jnp.where(jnp.arange(len(first))[:, None] < start, contribution, 0).sum(axis=0)
    second_ex = expectancy(second, second_groups)[start]
    by_rule = second_ex - expectancy(second, first_groups)[start]
    return Gap(
        contribution.at[start].add(by_rule + below),
        expectancy(first, first_groups)[start],
        second_ex,
    )
