"""Compare one series' forecast with what then happened."""

from typing import Any, NamedTuple

import numpy as np

from jaxmort.analysis.forecasting import SeriesForecast
from jaxmort.data.series import Series
from jaxmort.kernels.old_age import saturate
from jaxmort.models.shape import SATURATION

AGES = (0, 65)


class Prediction(NamedTuple):
    """What scoring needs of a forecast: moments on the link's scale, and e(x) by age."""

    groups: list[tuple[int, float]]
    years: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    link: str
    expectancy: dict[int, np.ndarray]

    @classmethod
    def of(cls, part: SeriesForecast, expectancy: dict[int, np.ndarray]) -> "Prediction":
        """From a successful forecast."""
        assert part.central is not None
        return cls(
            age_groups(part.fit.series),
            part.years,
            *part.moments(),
            part.central.shape.link,
            expectancy,
        )

    def rates(self, groups: list[tuple[int, float]], shift: float = 0) -> np.ndarray:
        """The rates of these groups, `shift` standard deviations from the centre."""
        rows = [self.groups.index(group) for group in groups]
        return saturate((self.mean + shift * self.sd)[rows], SATURATION[self.link])


def age_groups(series: Series) -> list[tuple[int, float]]:
    """Each group's lower bound and width: 100 and 100+ are not the same cell."""
    return list(zip(series.ages.bounds, series.ages.widths.tolist(), strict=True))


def gaussian_crps(error: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of a normal forecast that misses by `error`."""
    from scipy.special import ndtr

    z = np.clip(error / np.maximum(sd, 1e-150), -1e9, 1e9)
    return error * (2 * ndtr(z) - 1) + sd * (
        np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi)
    )


def score(
    series: Series,
    seen: dict[int, np.ndarray],
    predicted: Prediction,
    groups: list[tuple[int, float]],
    last_year: int,
    z: float,
) -> dict[str, Any]:
    """The scores in each year up to `last_year` that has data. `seen` is the observed e(x)."""
    years, own, theirs = np.intersect1d(series.years.first, predicted.years, return_indices=True)
    rows = np.array([age_groups(series).index(group) for group in groups])
    keep = (years <= last_year) & series.rate_weight[np.ix_(rows, own)].any(axis=0)
    years, own, theirs = years[keep], own[keep], theirs[keep]
    cells = np.ix_(rows, own)
    rate, lower, upper = (predicted.rates(groups, side * z)[:, theirs] for side in (0, -1, 1))
    observed, used = series.rate[cells], series.rate_weight[cells] > 0
    positive = used & (observed > 0)
    error, sd = np.log(rate / np.where(positive, observed, rate)), np.log(upper / lower) / (2 * z)

    def mean(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        return (values * where).sum(axis=0) / np.where(where.any(axis=0), where.sum(axis=0), np.nan)

    scores: dict[str, Any] = {"year": years}
    notes, noisy = [], np.full(len(years), np.nan)
    sums = np.full((4, len(years)), np.nan)
    if series.deaths is not None and series.exposure is not None:
        counted = series.counts[1][cells] > 0
        deaths, exposure = (
            np.where(counted, grid[cells], 0) for grid in (series.deaths, series.exposure)
        )
        miss = deaths - rate * exposure
        sums = np.array([miss, np.abs(miss), miss**2, deaths]).sum(axis=1)
        expected = rate * exposure
        noisy = mean(miss**2 <= z * z * (expected + (expected * sd) ** 2), counted)
    else:
        notes.append("G1-G3 need counts")
    for suffix, (bias, absolute, squared, total) in (
        ("", sums),
        ("_cumulative", sums.cumsum(axis=1)),
    ):
        total = np.where(total > 0, total, np.nan)
        scores |= {
            f"G1{suffix}": bias / total,
            f"G2{suffix}": absolute / total,
            f"G3{suffix}": squared,
        }
    scores |= {
        "log_rate_bias": mean(error, positive),
        "log_rate_rmse": np.sqrt(mean(error**2, positive)),
    }
    for age in AGES:
        known = age in seen and age in predicted.expectancy
        scores[f"e{age}_error"] = (
            predicted.expectancy[age][theirs] - seen[age][own] if known else np.nan
        )
        if np.isnan(scores[f"e{age}_error"]).any():
            notes.append(f"no life table from age {age}" + " in some years" * known)
    notes += ["some years have no deaths"] * (not positive.any(axis=0).all())
    return scores | {
        "coverage": mean((lower <= observed) & (observed <= upper), used),
        "coverage_with_noise": noisy,
        "crps": mean(gaussian_crps(error, sd), positive),
        "n_cells": used.sum(axis=0),
        "notes": "; ".join(notes),
    }
