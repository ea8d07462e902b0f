"""The mean of some curves, and their principal components: plain, weighted or robust."""

from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.models.functional.options import FunctionalOptions

# A year is an outlier if its squared error passes s + 3 sqrt(s), where s is the median year's.
_OUTLIER_LIMIT = 3
_MOST_MEDIAN_STEPS = 200


class Components(NamedTuple):
    """log m = mean + loadings scores', with NaN scores in the years that have no curve.

    `explained` is each term's share of the variance, and `misfit` the sd that is left at each age.
    """

    mean: np.ndarray  # (age,)
    loadings: np.ndarray  # (age, term)
    scores: np.ndarray  # (year, term)
    explained: np.ndarray  # (term,)
    misfit: np.ndarray  # (age,)
    outliers: tuple[int, ...]

    def mirrored(self) -> "Components":
        """Those of the curves' negatives."""
        return self._replace(mean=-self.mean, loadings=-self.loadings)


class Earlier(NamedTuple):
    """What a refit keeps to: the fit's loadings, and its outliers."""

    loadings: np.ndarray
    outliers: tuple[int, ...]


def components(
    logs: np.ndarray,
    year_weight: np.ndarray | None,
    n_sparse: int,
    options: FunctionalOptions,
    earlier: Earlier | None = None,
) -> Components:
    """The oldest `n_sparse` ages are too noisy to shape the scores, and are regressed on them."""
    years, dense, terms = np.flatnonzero(~np.isnan(logs[0])), len(logs) - n_sparse, options.terms
    if min(dense, len(years) - 2) < terms:
        raise DataError(
            f"{terms} terms need at least {terms} ages and {terms + 2} years, and there are "
            f"{dense} usable ages and {len(years)} years; ask for fewer terms"
        )
    curves, weight = (
        logs[:, years],
        np.ones(len(years)) if year_weight is None else year_weight[years],
    )
    recency = (1 - (options.decay or 0)) ** (years[-1] - years)
    mean, outliers = np.average(curves, axis=1, weights=weight * recency), years[:0]
    if options.robust:
        mean = _spatial_median(curves, weight * recency, dense)
        if earlier is None:
            outliers = years[_is_outlier((curves - mean[:, None])[:dense], terms)]
        else:
            outliers = np.array(earlier.outliers, int)
    # Hyndman and Shang (2009) multiply each centred curve by its weight.
    centred, scale = curves - mean[:, None], np.sqrt(weight) * recency * ~np.isin(years, outliers)
    directions, sizes, _ = np.linalg.svd(centred[:dense] * scale, full_matrices=False)
    directions = directions[:, :terms]
    if earlier is not None:
        # Terms of like size swap and turn from one sample to the next. This turns them back.
        left, _, right = np.linalg.svd(directions.T @ earlier.loadings[:dense])
        directions = directions @ left @ right
    scores = centred[:dense].T @ directions
    if earlier is None:
        signs = np.where(scores[-1] > scores[0], -1, 1)
        directions, scores = directions * signs, scores * signs
    followers = np.linalg.lstsq(scores * scale[:, None], (centred[dense:] * scale).T)[0]
    loadings = np.vstack([directions, followers.T])
    misfit = np.sqrt(np.average((centred - loadings @ scores.T) ** 2, axis=1, weights=scale**2))
    in_all_years = np.full((logs.shape[1], terms), np.nan)
    in_all_years[years] = scores
    explained = sizes[:terms] ** 2 / max(sizes @ sizes, 1e-300)
    return Components(mean, loadings, in_all_years, explained, misfit, tuple(outliers.tolist()))


def _spatial_median(curves: np.ndarray, weight: np.ndarray, dense: int) -> np.ndarray:
    """The curve whose summed distance from all is least, by Weiszfeld's iteration."""
    centre = curves @ weight / weight.sum()
    for _ in range(_MOST_MEDIAN_STEPS):
        distance = np.linalg.norm((curves - centre[:, None])[:dense], axis=0)
        pull = weight / np.maximum(distance, 1e-9)
        before, centre = centre, curves @ pull / pull.sum()
        if np.abs(centre - before).max() < 1e-8:
            break
    return centre


def _is_outlier(centred: np.ndarray, terms: int) -> np.ndarray:
    """By the error that robust components leave (Hubert, Rousseeuw and Verboven 2002).

    Each is the direction of one curve: that along which the curves have the widest spread, as
    measured by the lower quartile of the distances between pairs.
    """
    first, second = np.triu_indices(centred.shape[1], 1)
    left, quartile = centred, len(first) // 4
    for _ in range(terms):
        directions = left / np.maximum(np.linalg.norm(left, axis=0), 1e-9)
        along = directions.T @ left
        spreads = np.partition(np.abs(along[:, first] - along[:, second]), quartile)[:, quartile]
        left = left - np.outer(directions[:, spreads.argmax()], along[spreads.argmax()])
    squares = (left**2).sum(axis=0)
    usual = np.median(squares)
    return squares > usual + _OUTLIER_LIMIT * np.sqrt(usual) + 1e-9
