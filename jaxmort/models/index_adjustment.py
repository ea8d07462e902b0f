"""Refit the first index of a Lee-Carter fit, year by year, with everything else held."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmort.data.series import Series
from jaxmort.engine.batching import Batched
from jaxmort.kernels.bilinear import poisson_indexes
from jaxmort.kernels.iteration import Status
from jaxmort.models.columns import groups_of
from jaxmort.models.log_rates import surface

ADJUSTMENTS = ("none", "deaths", "poisson", "e0")
POISSON_INDEXES = Batched(poisson_indexes, ("at", "at", ".a", ".t"))


def adjust_index(
    series: Sequence[Series],
    fits: Sequence[Any],
    to: str,
    rule: str = "coale-demeny",
    executor: Any = None,
    term: int = 0,
) -> list[Any]:
    """The fits with one k adjusted to "deaths", "poisson" deviance or "e0"."""
    items: list[tuple[Any, ...]] = []
    for one, fit in zip(series, fits, strict=True):
        b, k = fit.b[term], fit.k[term]
        fitted = surface(fit)
        base = np.exp(fitted - np.outer(b, k))
        if to == "e0":
            # A missing rate, or a zero in the open group, has no life table: use the fitted one.
            known = one.rate_weight > 0
            known[-1] &= one.rate[-1] > 0
            groups = groups_of(one.ages, one.sex, rule)
            items.append((np.where(known, one.rate, np.exp(fitted)), base, b, k, groups))
        else:
            deaths, exposure = one.counts
            items.append(
                (deaths, exposure * base, *((b, k) if to == "deaths" else (b[None], k[None])))
            )
    if to == "poisson":
        kernel = POISSON_INDEXES
    else:
        from jaxmort.kernels.adjustment import match_deaths, match_expectancy

        by_deaths = Batched(match_deaths, ("at", "at", "a", "t"))
        kernel = (
            by_deaths if to == "deaths" else Batched(match_expectancy, (".t", ".t", ".", "t", None))
        )
    adjusted = []
    for one, fit, (new, found) in zip(series, fits, kernel(items, executor), strict=True):
        years = (one.rate_weight if to == "e0" else one.counts[1]).sum(axis=0) > 0
        k = fit.k.copy()
        k[term, years] = new.ravel()[: len(years)][years]
        status = fit.status if found[: len(years)][years].all() else Status.NO_ROOT
        adjusted.append(fit._replace(k=k, status=status))
    return adjusted
