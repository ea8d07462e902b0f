"""Random walks and AR(1)s with correlated shocks, by Gaussian maximum likelihood.

    K(t) = K(t - 1) + drift + shock        k(t) = intercept + ar1 k(t - 1) + shock

Generalised least squares and the covariance are updated in turn (Zellner 1962). A year counts
with those of the indexes that it has, and the shocks of the others are filled in by EM.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError

_MOST_ROUNDS, _TOLERANCE = 2000, 1e-10


class JointEstimate(NamedTuple):
    """For each index: its drift or intercept, and its ar1, which is 1 for a walk.

    Standard errors are NaN for what was not estimated. `shocks` is (time, index), from the second
    time on, with NaN where there is none.
    """

    constant: np.ndarray
    ar1: np.ndarray
    covariance: np.ndarray
    constant_se: np.ndarray
    ar1_se: np.ndarray
    shocks: np.ndarray


class _Equations(NamedTuple):
    """outcome = design . coefficients + shock, with zeros where an index is not `known`.

    The coefficients are each index's constant, and then each one's ar1.
    """

    outcome: np.ndarray  # (time, index)
    design: np.ndarray  # (time, index, coefficient)
    known: np.ndarray  # (time, index)
    weight: np.ndarray  # (time,)


def estimate_jointly(
    values: np.ndarray, weight: np.ndarray, n_walks: int, intercept: bool, max_ar1: float | None
) -> JointEstimate:
    """`values` is (time, index), with the walks first. `weight` is that of each time."""
    size, equations = values.shape[1], _equations(values, weight, n_walks)
    reverts = np.arange(size) >= n_walks
    free = np.concatenate([~reverts | intercept, reverts])
    n_shared, least = np.count_nonzero(equations.known.all(axis=1)), size + 4
    if n_shared < least:
        raise DataError(
            f"the joint dynamics need {least} changes from one period to the next in which every "
            f"index has data, and there are only {n_shared}; give more years"
        )
    outcome, design, known, weight = equations
    covariance = np.diag(weight @ outcome**2 / weight.sum())
    patterns, pattern_of = np.unique(known, axis=0, return_inverse=True)
    both_known = patterns[:, :, None] & patterns[:, None, :]
    for _ in range(_MOST_ROUNDS):
        # The inverse covariance of each time's known indexes, with zeros for the rest.
        precision = (_inverse(np.where(both_known, covariance, np.eye(size))) * both_known)[
            pattern_of
        ]
        weighed = (weight[:, None, None] * precision @ design).reshape(-1, 2 * size)
        information = weighed.T @ design.reshape(-1, 2 * size)
        coefficients, fitted = _solve(information, outcome.ravel() @ weighed, free, max_ar1)
        shocks = outcome - design @ coefficients
        filled = (covariance @ precision @ shocks[..., None])[..., 0]
        unsure = (
            covariance - covariance @ np.tensordot(weight / weight.sum(), precision, 1) @ covariance
        )
        before, covariance = covariance, filled.T * weight @ filled / weight.sum() + unsure
        scale = np.sqrt(np.diag(covariance))
        if (np.abs(covariance - before) < _TOLERANCE * np.outer(scale, scale)).all():
            break
    else:
        raise DataError("the joint dynamics did not converge; give years that all the series share")
    se = np.full(2 * size, np.nan)
    se[fitted] = np.sqrt(np.diag(_inverse(information[np.ix_(fitted, fitted)])))
    ar1 = np.where(reverts, coefficients[size:], 1.0)
    shocks = np.where(known, shocks, np.nan)
    return JointEstimate(coefficients[:size], ar1, covariance, se[:size], se[size:], shocks)


def _equations(values: np.ndarray, weight: np.ndarray, n_walks: int) -> _Equations:
    """A walk's change over a gap counts as the several steps that it spans."""
    outcome, lagged = values[1:].copy(), values[:-1].copy()
    constant = np.ones_like(outcome)
    lagged[:, :n_walks], outcome[:, :n_walks] = 0, np.nan
    for walk in range(n_walks):
        seen = np.flatnonzero(~np.isnan(values[:, walk]))
        root_of_gap = np.sqrt(np.diff(seen))
        outcome[seen[1:] - 1, walk] = np.diff(values[seen, walk]) / root_of_gap
        constant[seen[1:] - 1, walk] = root_of_gap
    known = ~np.isnan(outcome + lagged)
    identity = np.eye(values.shape[1])
    design = np.concatenate([constant[..., None] * identity, lagged[..., None] * identity], axis=2)
    after_gap = np.isnan(values[:-1]).all(axis=1)
    of_change = np.where(after_gap, weight[1:], np.minimum(weight[1:], weight[:-1]))
    return _Equations(
        np.where(known, outcome, 0),
        np.where(known[..., None], design, 0),
        known,
        of_change * known.any(axis=1),
    )


def _inverse(matrix: np.ndarray) -> np.ndarray:
    try:
        np.linalg.cholesky(matrix)
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        raise DataError(
            "the indexes are perfectly correlated or do not vary, so their joint dynamics cannot "
            "be estimated; check that the sexes' data differ"
        ) from None


def _solve(
    information: np.ndarray, score: np.ndarray, free: np.ndarray, max_ar1: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The best coefficients whose ar1 are at most `max_ar1`, and which of them are not held."""
    size = len(free) // 2
    bounded = size + np.flatnonzero(free[size:] & (max_ar1 is not None))
    candidates = []
    for is_held in product((False, True), repeat=len(bounded)):
        coefficients, fitted = np.zeros(len(free)), free.copy()
        for position, held in zip(bounded, is_held, strict=True):
            if held:
                coefficients[position], fitted[position] = max_ar1, False
        left = (score - information @ coefficients)[fitted]
        coefficients[fitted] = _inverse(information[np.ix_(fitted, fitted)]) @ left
        if max_ar1 is None or coefficients[size:].max() <= max_ar1:
            candidates.append((coefficients, fitted))
            if not any(is_held):
                break
    return max(candidates, key=lambda found: found[0] @ (score - information @ found[0] / 2))
