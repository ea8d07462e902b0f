"""Compare one series' forecasts with what then happened, and with one another."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxmort.core.levels import normal_quantile
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Columns
from jaxmort.validation.predictions import (
    SCORED_AGES,
    AgeGroup,
    Expectancies,
    Prediction,
    Run,
    age_groups,
)


class Actual(NamedTuple):
    """What happened to a series, and the age groups on which it is scored."""

    series: Series
    groups: list[AgeGroup]
    expectancy: Expectancies


class _DeathErrors(NamedTuple):
    """By year: sums over ages of actual less expected deaths, and the actual deaths."""

    bias: np.ndarray
    absolute: np.ndarray
    squared: np.ndarray
    deaths: np.ndarray

    def scores(self, suffix: str) -> dict[str, np.ndarray]:
        """G1, G2 and G3 of Jarner and Kryger (2011)."""
        deaths = np.where(self.deaths > 0, self.deaths, np.nan)
        return {
            f"G1{suffix}": self.bias / deaths,
            f"G2{suffix}": self.absolute / deaths,
            f"G3{suffix}": self.squared,
        }


def gaussian_crps(error: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of a normal forecast that misses by `error`."""
    from scipy.special import ndtr  # It would add half a second to every command.

    z = np.clip(error / np.maximum(sd, 1e-150), -1e9, 1e9)
    twice_density = np.sqrt(2 / np.pi) * np.exp(-z * z / 2)
    return error * (2 * ndtr(z) - 1) + sd * (twice_density - 1 / np.sqrt(np.pi))


def _mean_over_ages(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    return (values * where).sum(axis=0) / np.where(where.any(axis=0), where.sum(axis=0), np.nan)


def score(
    actual: Actual, predicted: Prediction, origin: int, horizon: int, level: float
) -> Columns:
    """The scores in each year within the horizon that has data."""
    series, z = actual.series, normal_quantile(level)
    years, in_data, in_forecast = np.intersect1d(
        series.years.first, predicted.years, return_indices=True
    )
    rows = np.array([age_groups(series).index(group) for group in actual.groups])
    scored = (years <= origin + horizon) & series.rate_weight[np.ix_(rows, in_data)].any(axis=0)
    years, in_data, in_forecast = years[scored], in_data[scored], in_forecast[scored]
    cells = np.ix_(rows, in_data)
    rate, lower, upper = (
        predicted.rates(actual.groups, shift)[:, in_forecast] for shift in (0, -z, z)
    )
    observed, used = series.rate[cells], series.rate_weight[cells] > 0
    positive = used & (observed > 0)
    error, sd = np.log(rate / np.where(positive, observed, rate)), np.log(upper / lower) / (2 * z)
    notes = []
    if series.deaths is None or series.exposure is None:
        sums, coverage_with_noise = np.full((4, len(years)), np.nan), np.full(len(years), np.nan)
        notes.append("G1-G3 need counts")
    else:
        counted = series.counts.exposure[cells] > 0
        deaths = np.where(counted, series.deaths[cells], 0)
        expected = rate * np.where(counted, series.exposure[cells], 0)
        miss, variance = deaths - expected, expected + (expected * sd) ** 2
        sums = np.array([miss, np.abs(miss), miss**2, deaths]).sum(axis=1)
        coverage_with_noise = _mean_over_ages(miss**2 <= z * z * variance, counted)
    scores = {
        "horizon": years - origin,
        "year": years,
        **_DeathErrors(*sums).scores(""),
        **_DeathErrors(*sums.cumsum(axis=1)).scores("_cumulative"),
        "log_rate_bias": _mean_over_ages(error, positive),
        "log_rate_rmse": np.sqrt(_mean_over_ages(error**2, positive)),
    }
    of_bands = {}
    errors: dict[str, np.ndarray] = {}
    forecasts: dict[str, np.ndarray] = {}
    for age in SCORED_AGES:
        seen, band = np.full(len(years), np.nan), np.full((2, len(years)), np.nan)
        if age in actual.expectancy and age in predicted.expectancy:
            seen = actual.expectancy[age][in_data]
            gap = predicted.expectancy[age][in_forecast] - seen
            if age in predicted.expectancy_bands:
                band = predicted.expectancy_bands[age][:, in_forecast]
            if np.isnan(band).any():
                notes.append(f"e{age} could not be simulated")
            if np.isnan(gap).any():
                notes.append(f"no life table from age {age} in some years")
        else:
            gap = np.full(len(years), np.nan)
            notes.append(f"no life table from age {age}")
        scores[f"e{age}_error"] = gap  # The released name of the bias.
        errors |= {f"e{age}_bias": gap, f"e{age}_mae": np.abs(gap)}
        central = predicted.expectancy[age][in_forecast] if age in predicted.expectancy else gap
        forecasts |= {
            f"e{age}_forecast": central,
            f"e{age}_lower": band[0],
            f"e{age}_upper": band[1],
        }
        outside = np.maximum(np.maximum(band[0] - seen, seen - band[1]), 0)
        of_bands[f"e{age}_coverage"] = 1 - np.sign(outside)
        # The interval score of Gneiting and Raftery (2007).
        of_bands[f"e{age}_interval_score"] = band[1] - band[0] + 2 / (1 - level) * outside
    if not positive.any(axis=0).all():
        notes.append("some years have no deaths")
    return {
        **scores,
        "coverage": _mean_over_ages((lower <= observed) & (observed <= upper), used),
        "coverage_with_noise": coverage_with_noise,
        "crps": _mean_over_ages(gaussian_crps(error, sd), positive),
        "n_cells": used.sum(axis=0),
        **of_bands,
        **forecasts,
        **errors,
        "notes": "; ".join(notes),
    }


def stability(
    predictions: Mapping[Run, Prediction], groups: list[AgeGroup], after: int
) -> Iterator[Columns]:
    """How far each model's fits disagree: section 4.2.2 of Jarner and Kryger (2011), as numbers."""
    for model in sorted({run.model for run in predictions}):
        fits = [predicted for run, predicted in predictions.items() if run.model == model]
        shared = set.intersection(*(set(predicted.years) for predicted in fits))
        years = np.array(sorted(year for year in shared if year > after))
        if len(fits) < 2 or not len(years):
            continue
        rates, e65 = [], []
        for predicted in fits:
            columns = np.isin(predicted.years, years)
            rates.append(predicted.rates(groups)[:, columns])
            e65.append(predicted.expectancy.get(65, np.full(len(columns), np.nan))[columns])
        yield {
            "model": model,
            "year": years,
            "n_fits": len(fits),
            "log_rate_sd": np.sqrt(np.log(rates).var(axis=0, ddof=1).mean(axis=0)),
            "e65_range": np.ptp(e65, axis=0),
        }
