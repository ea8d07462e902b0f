"""Find a high quantile of the one-year view without refitting the paths that are far below it.

The value a year on is nearly linear in that year's deaths. A regression on the paths that have been
refitted therefore tells which of the others could be among the highest.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.next_year import NextYear

# The ages between which a death's effect on the value is taken to be linear.
_KNOTS = (40, 60, 72, 82, 92, 105)
_FIRST_PATHS_FOR_EACH_TERM = 3
# A path is refitted unless it is this many of the regression's standard errors too low.
_MARGIN = 4.5


class Screened(NamedTuple):
    """Each path's value. Those that were not refitted have the regression's."""

    values: np.ndarray
    n_refitted: int


def regressors(years: Sequence[NextYear]) -> np.ndarray:
    """As (path, term): a constant, and each series' deaths around some ages, and its rates."""
    terms = [np.ones(len(years[0].rates))]
    for ages, rates, deaths in years:
        near = np.array([np.interp(ages.middle, _KNOTS, knot) for knot in np.eye(len(_KNOTS))])
        counts = np.nan_to_num(rates if np.isnan(deaths).all() else deaths)
        relative = np.nan_to_num(rates / rates.mean(axis=0))
        terms += [*(near @ counts.T), relative @ counts.mean(axis=0)]
    table = np.column_stack(terms)
    return table / np.maximum(np.abs(table).max(axis=0), 1e-300)


def screen(
    terms: np.ndarray, refit: Callable[[np.ndarray], np.ndarray], n_highest: int
) -> Screened:
    """`refit` gives the values of the paths with some numbers. If any fails, all are refitted."""
    n_paths, n_terms = terms.shape
    values, is_done = np.zeros(n_paths), np.zeros(n_paths, bool)
    is_wanted = np.arange(n_paths) < _FIRST_PATHS_FOR_EACH_TERM * n_terms
    while is_wanted.any():
        values[is_wanted] = refit(np.flatnonzero(is_wanted))
        is_done |= is_wanted
        is_wanted = ~is_done
        if is_wanted.any() and np.isfinite(values).all():
            projection = terms @ np.linalg.pinv(terms[is_done])
            fitted = projection @ values[is_done]
            residuals = (values - fitted)[is_done]
            sd = np.sqrt(residuals @ residuals / (len(residuals) - n_terms))
            margin = np.maximum(_MARGIN * sd, 1.5 * residuals.max())
            values = np.where(is_done, values, fitted)
            highest = fitted + margin * np.sqrt(1 + (projection**2).sum(axis=1))
            is_wanted &= highest >= np.sort(values)[-n_highest]
    return Screened(values, int(is_done.sum()))
