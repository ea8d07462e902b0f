"""Goodness of fit, from any model's fitted rates."""

import math
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from jaxmort.core.results.series_fit import SeriesFit, Statistics
from jaxmort.core.shape import Shape
from jaxmort.data.notes import Note, join_notes
from jaxmort.data.series import Series

_TINY = 1e-300
# A kernel that has summed D log m - E m and |D - E m| leaves them in a fit's stats under these
# names, which no table shows. That spares the summary a pass over the cells.
FITTED_SUMS = ("_kernel", "_misses")


class _Saturated(NamedTuple):
    """The model that fits every cell exactly. `kernel` is its log-likelihood without constants."""

    kernel: float
    log_likelihood: float
    n_cells: int
    deaths: float


# It depends on the data and the link alone, so every model fitted to a series shares it.
_SATURATED: WeakKeyDictionary[Series, dict[str, _Saturated]] = WeakKeyDictionary()


def fitted_rates(fit: SeriesFit) -> np.ndarray | None:
    """The fitted rates on the data's grid, if the model gives them."""
    return None if fit.shape is None else fit.shape.fitted()[: len(fit.series.ages)]


def unit_deviance(
    deaths: np.ndarray, exposure: np.ndarray, rate: np.ndarray, link: str
) -> np.ndarray:
    """Each cell's deviance: Poisson, or binomial on initial exposure under a logit link."""

    def term(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        return observed * np.log(np.maximum(observed, _TINY) / np.maximum(expected, _TINY))

    if link == "log":
        expected = exposure * rate
        return np.maximum(2 * (term(deaths, expected) - deaths + expected), 0)
    initial = exposure + deaths / 2
    expected = initial * rate / (1 + rate / 2)
    return np.maximum(2 * (term(deaths, expected) + term(initial - deaths, initial - expected)), 0)


def residuals(series: Series, rate: np.ndarray, link: str) -> tuple[np.ndarray, np.ndarray]:
    """Deviance residuals, or log residuals in cells that have a rate alone; and the weights."""
    with np.errstate(divide="ignore"):
        residual = np.log(series.rate / rate)
    if series.deaths is not None:
        deaths, exposure = series.counts
        signed = np.sign(residual) * np.sqrt(unit_deviance(deaths, exposure, rate, link))
        residual = np.where(exposure > 0, signed, residual)
    weight = series.rate_weight * np.isfinite(residual)
    return np.where(weight > 0, residual, np.nan), weight


def best_log_probability(count: np.ndarray) -> np.ndarray:
    """n log n - n - log n!, by Stirling's series where that is exact to 1e-12."""
    large = np.maximum(count, 20)
    square = 1 / (large * large)
    value = -0.5 * np.log(2 * np.pi * large) - (1 / 12 - square * (1 / 360 - square / 1260)) / large
    few, of_cell = np.unique(count[count < 20], return_inverse=True)
    # Importing scipy.special for this would add half a second to every command.
    factorials = np.fromiter(map(math.lgamma, (few + 1).tolist()), float, len(few))
    value[count < 20] = (few * np.log(np.maximum(few, _TINY)) - few - factorials)[of_cell]
    return value


def _saturated_model(series: Series, link: str) -> _Saturated:
    assert series.deaths is not None and series.exposure is not None
    used = series.counts.exposure > 0
    deaths, exposure = series.deaths[used], series.exposure[used]
    weight = np.ones(len(deaths)) if series.weight is None else series.weight[used]
    whole = best_log_probability(deaths)
    if link == "log":
        kernel = deaths * (np.log(np.maximum(deaths / exposure, _TINY)) - 1)
    else:
        initial, alive = exposure + deaths / 2, exposure - deaths / 2
        kernel = sum(n * np.log(np.maximum(n / initial, _TINY)) for n in (deaths, alive))
        whole += best_log_probability(alive) - best_log_probability(initial)
    return _Saturated(
        float(weight @ kernel), float(weight @ whole), len(deaths), float(weight @ deaths)
    )


def _sums(series: Series, shape: Shape) -> tuple[Series, float, float]:
    """The series without cells that have no fitted rate, and `FITTED_SUMS` under its link."""
    predictor = shape.predictor(shape.index, shape.cohort)[0, : len(series.ages)]
    if np.isnan(predictor.min()):
        unknown = np.isnan(predictor) | (series.counts.exposure == 0)
        weight = 1.0 if series.weight is None else series.weight
        series = replace(series, weight=~unknown * weight)
        predictor[unknown] = 0
    deaths, exposure = series.counts
    expected = exposure * shape.rates(predictor)
    if shape.link == "log":
        normaliser = expected.sum()
    else:
        normaliser = np.vdot(exposure + deaths / 2, np.logaddexp(0, predictor))
    misses = np.subtract(expected, deaths, out=expected)
    kernel = float(np.vdot(deaths, predictor) - normaliser)
    return series, kernel, float(np.abs(misses, out=misses).sum())


def _likelihood(series: Series, shape: Shape, stats: Statistics) -> dict[str, float]:
    if FITTED_SUMS[0] in stats:
        kernel, misses = (float(stats[name]) for name in FITTED_SUMS)
    else:
        series, kernel, misses = _sums(series, shape)
    by_link = _SATURATED.setdefault(series, {})
    if shape.link not in by_link:
        by_link[shape.link] = _saturated_model(series, shape.link)
    saturated, n_params = by_link[shape.link], float(stats.get("n_params", np.nan))
    if not saturated.n_cells:
        return {}
    deviance = max(2 * (saturated.kernel - kernel), 0.0)
    log_likelihood = saturated.log_likelihood - deviance / 2
    return {
        "deviance": deviance,
        "aic": 2 * n_params - 2 * log_likelihood,
        "bic": math.log(saturated.n_cells) * n_params - 2 * log_likelihood,
        "log_likelihood": log_likelihood,
        "n_cells": saturated.n_cells,
        "G2": misses / max(saturated.deaths, _TINY),
    }


def summary_row(fit: SeriesFit) -> dict[str, str | float | None]:
    """One series' row of the summary."""
    series, shape = fit.series, fit.shape
    years = series.years.first if shape is None else series.years.first[shape.observed]
    row: dict[str, str | float | None] = {
        "status": fit.status,
        "first_year": int(years[0]),
        "last_year": int(years[-1]),
        "deviance": np.nan,
        "n_params": None,
        **dict.fromkeys(("aic", "bic", "log_likelihood"), np.nan),
        **series.cell_counts,
    }
    notes = [*series.notes, *fit.notes]
    if shape is not None and series.deaths is not None:
        row |= _likelihood(series, shape, fit.stats)
        if "n_params" not in fit.stats:
            notes.append(
                Note("aic and bic are blank, as this fit does not report its number of parameters")
            )
    elif fit.ok and "deviance" not in fit.stats:
        notes.append(
            Note("deviance, aic and bic are blank, as they need both observed and fitted deaths")
        )
    row |= {name: value for name, value in fit.stats.items() if name not in FITTED_SUMS}
    return {**row, "notes": join_notes(notes)}
