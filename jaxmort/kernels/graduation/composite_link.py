"""The penalised composite link model of Rizzi, Gampe and Eilers (2015), for many years at once.

A group's total is Poisson. Its mean is the sum, over its single ages, of offset(x) exp(spline(x)).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxmort.kernels.graduation import penalised
from jaxmort.kernels.graduation.curves import Basis, Curves, fit_with_best_penalty
from jaxmort.kernels.graduation.penalised import Likelihood, Problem
from jaxmort.kernels.numerics.array_types import Numbers
from jaxmort.kernels.numerics.banded import Vector


class Composition(NamedTuple):
    """How ages sum to groups, seen from the splines. Each spline touches a few adjoining groups.

    Spline i touches the groups `touched[i]`, and `shares[i, r, s]` is its value at the age
    `support[i, s]` if that lies in the r-th of them. `partners[i, d, r]` says where spline i + d
    has that same group, among all (spline, r) in a row; one past the end if it has not.
    """

    members: Numbers  # (group, age): 1 where the age is in the group.
    touched: Numbers
    shares: Numbers
    partners: Numbers


class Ungrouped(NamedTuple):
    """exp(spline) as (age, curve), and whether each curve converged."""

    curve: Array
    converged: Array


def ungroup_totals(
    totals: Float[Array, "group curve"],
    weight: Float[Array, "group curve"],
    offset: Curves,
    basis: Basis,
    composition: Composition,
    grid: Array,
) -> Ungrouped:
    """`weight` is 0 for a group that is not known. λ is the best of `grid` (in log10) by BIC."""
    totals = totals * weight
    log_totals = penalised.log_ratio(totals, 1.0)

    def likelihood(coefficients: Vector) -> Likelihood:
        by_age = offset * jnp.exp(jnp.minimum(basis.curve(coefficients[:, 0]), 100))
        mean = jnp.maximum(composition.members @ by_age, 1e-200)
        deviance = penalised.poisson_deviance(totals, log_totals, jnp.log(mean), weight * mean)
        # The derivatives of each group's mean, as (spline, touched group, curve).
        slopes = (composition.shares[..., None] * by_age[basis.support][:, None]).sum(axis=2)
        score = (slopes * (totals / mean - weight)[composition.touched]).sum(axis=1)
        in_a_row = jnp.pad(slopes.reshape(-1, slopes.shape[2]), ((0, 1), (0, 0)))
        weighted = slopes * (weight / mean)[composition.touched]
        information = (weighted[:, None] * in_a_row[composition.partners]).sum(axis=2)
        return Likelihood(deviance, score[:, None], information[:, :, None, None])

    level = totals.sum(axis=0) / (weight * (composition.members @ offset)).sum(axis=0)
    flat = jnp.broadcast_to(jnp.log(level), (len(basis.values), 1, len(level)))
    problem = Problem(likelihood, weight.sum(axis=0))
    chosen = fit_with_best_penalty(problem, basis.roughness, flat, grid, "bic")
    return Ungrouped(jnp.exp(basis.curve(chosen.point.coefficients[:, 0])), chosen.converged)
