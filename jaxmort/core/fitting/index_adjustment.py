"""Refit one index of a Lee-Carter fit, year by year, with everything else held."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.bilinear_terms import BilinearTerms
from jaxmort.core.life_table_columns import groups_of
from jaxmort.data.series import Series
from jaxmort.engine.batching import Batched
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.fitting.bilinear import poisson_indexes
from jaxmort.kernels.numerics.iteration import Status

ADJUSTMENTS = ("none", "deaths", "poisson", "e0")
POISSON_INDEXES = Batched(poisson_indexes, ("at", "at", ".a", ".t"))


class _Term(NamedTuple):
    """The b and k to adjust, the fitted log rates, and the rates without this term."""

    series: Series
    b: np.ndarray
    k: np.ndarray
    fitted: np.ndarray
    base: np.ndarray


def adjust_index(
    batch: Sequence[Series],
    fits: Sequence[BilinearTerms],
    to: str,
    rule: str = "coale-demeny",
    executor: Executor | None = None,
    term: int = 0,
) -> list[BilinearTerms]:
    """The fits with one k adjusted to "deaths", "poisson" deviance or "e0"."""
    terms = []
    for series, fit in zip(batch, fits, strict=True):
        b, k, fitted = fit.b[term], fit.k[term], fit.surface()
        terms.append(_Term(series, b, k, fitted, np.exp(fitted - np.outer(b, k))))
    solve = {"poisson": _to_deviance, "deaths": _to_deaths, "e0": _to_expectancy}[to]
    adjusted = []
    for series, fit, (new_k, solved) in zip(batch, fits, solve(terms, rule, executor), strict=True):
        weight = series.rate_weight if to == "e0" else series.counts.exposure
        years = np.flatnonzero(weight.sum(axis=0) > 0)
        k = fit.k.copy()
        k[term, years] = new_k.ravel()[years]
        adjusted.append(
            fit._replace(k=k, status=fit.status if solved[years].all() else Status.NO_ROOT)
        )
    return adjusted


# For each series, the new k and the years in which it was found. Both are padded.
_Solutions = list[list[np.ndarray]]


def _to_deviance(terms: list[_Term], _: str, executor: Executor | None) -> _Solutions:
    items = []
    for term in terms:
        deaths, exposure = term.series.counts
        items.append((deaths, exposure * term.base, term.b[None], term.k[None]))
    return [list(map(np.asarray, output)) for output in POISSON_INDEXES(items, executor)]


def _to_deaths(terms: list[_Term], _: str, executor: Executor | None) -> _Solutions:
    from jaxmort.kernels.fitting.adjustment import (
        match_deaths,  # It needs jaxopt, which is slow to load.
    )

    items = []
    for term in terms:
        deaths, exposure = term.series.counts
        items.append((deaths, exposure * term.base, term.b, term.k))
    outputs = Batched(match_deaths, ("at", "at", "a", "t"))(items, executor)
    return [list(map(np.asarray, output)) for output in outputs]


def _to_expectancy(terms: list[_Term], rule: str, executor: Executor | None) -> _Solutions:
    from jaxmort.kernels.fitting.adjustment import match_expectancy  # As above.

    items = []
    for series, b, k, fitted, base in terms:
        # A missing rate, or a zero in the open group, has no life table: use the fitted one.
        known = series.rate_weight > 0
        known[-1] &= series.rate[-1] > 0
        rate = np.where(known, series.rate, np.exp(fitted))
        items.append((rate, base, b, k, groups_of(series.ages, series.sex, rule)))
    outputs = Batched(match_expectancy, (".t", ".t", ".", "t", None))(items, executor)
    return [list(map(np.asarray, output)) for output in outputs]
