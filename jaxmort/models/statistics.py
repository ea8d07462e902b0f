"""Goodness of fit, from any model's fitted rates."""

import math
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from jaxmort.data.series import Series
from jaxmort.models.result import OK, SeriesFit
from jaxmort.models.shape import Shape

_TINY = 1e-300
# The saturated model depends on the data alone, so every model fitted to a series shares it.
_BEST_FITS: WeakKeyDictionary[Series, dict[str, tuple[float, float, int, float]]] = (
    WeakKeyDictionary()
)


def fitted_rates(part: SeriesFit) -> np.ndarray | None:
    """The fitted rates on the data's grid, if the model gives them."""
    return None if part.shape is None else part.shape.fitted()[: len(part.series.ages)]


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


def _saturated(count: np.ndarray) -> np.ndarray:
    """n log n - n - log n!, by Stirling's series where that is exact to 1e-12."""
    large = np.maximum(count, 20)
    square = 1 / (large * large)
    value = -0.5 * np.log(2 * np.pi * large) - (1 / 12 - square * (1 / 360 - square / 1260)) / large
    few = count[count < 20]
    # Importing scipy.special for this would add half a second to every command.
    factorials = np.fromiter(map(math.lgamma, (few + 1).tolist()), float, len(few))
    value[count < 20] = few * np.log(np.maximum(few, _TINY)) - few - factorials
    return value


def _best_fit(series: Series, link: str) -> tuple[float, float, int, float]:
    """The saturated model's log-likelihood, without and with constants; the cells; the deaths."""
    assert series.deaths is not None and series.exposure is not None
    used = series.counts[1] > 0
    deaths, exposure = series.deaths[used], series.exposure[used]
    weight = np.ones(len(deaths)) if series.weight is None else series.weight[used]
    whole = _saturated(deaths)
    if link == "log":
        kernel = deaths * (np.log(np.maximum(deaths / exposure, _TINY)) - 1)
    else:
        initial, alive = exposure + deaths / 2, exposure - deaths / 2
        kernel = sum(n * np.log(np.maximum(n / initial, _TINY)) for n in (deaths, alive))
        whole += _saturated(alive) - _saturated(initial)
    return float(weight @ kernel), float(weight @ whole), len(deaths), float(weight @ deaths)


def _likelihood(series: Series, shape: Shape, n_params: int) -> dict[str, Any]:
    eta = shape.predictor(shape.index, shape.cohort)[0, : len(series.ages)]
    if np.isnan(eta.min()):
        unknown = np.isnan(eta) | (series.counts[1] == 0)
        series = replace(
            series, weight=~unknown * (1.0 if series.weight is None else series.weight)
        )
        eta[unknown] = 0
    deaths, exposure = series.counts
    known = _BEST_FITS.setdefault(series, {})
    if shape.link not in known:
        known[shape.link] = _best_fit(series, shape.link)
    best, saturated, cells, total = known[shape.link]
    if not cells:
        return {}
    fitted = exposure * shape.rates(eta)
    cost = (
        fitted.sum()
        if shape.link == "log"
        else np.vdot(exposure + deaths / 2, np.logaddexp(0, eta))
    )
    deviance = max(2 * float(best - np.vdot(deaths, eta) + cost), 0.0)
    log_likelihood = saturated - deviance / 2
    fitted -= deaths
    return {
        "deviance": deviance,
        "aic": 2 * n_params - 2 * log_likelihood,
        "bic": math.log(cells) * n_params - 2 * log_likelihood,
        "log_likelihood": log_likelihood,
        "n_cells": cells,
        "G2": float(np.abs(fitted, out=fitted).sum() / max(total, _TINY)),
    }


def summary_row(part: SeriesFit) -> dict[str, Any]:
    """One series' row of the summary."""
    series, shape = part.series, part.shape
    years = series.years.first if shape is None else series.years.first[shape.observed]
    row: dict[str, Any] = {
        "status": str(part.status),
        "first_year": int(years[0]),
        "last_year": int(years[-1]),
        "deviance": np.nan,
        "n_params": None,
        **dict.fromkeys(("aic", "bic", "log_likelihood"), np.nan),
        **series.cell_counts,
    }
    notes = [*series.notes, *part.notes]
    if shape is not None and series.deaths is not None:
        row |= _likelihood(series, shape, part.stats["n_params"])
    elif part.status == OK:
        notes.append("no likelihood, so no deviance, aic or bic")
    return {**row, **part.stats, "notes": "; ".join(dict.fromkeys(notes))}
