"""Goodness of fit, from any model's fitted rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmort.data.series import Series
from jaxmort.engine.tasks import chunks, run_tasks
from jaxmort.models.result import OK, SeriesFit

_TINY = 1e-300


def fitted_rates(part: SeriesFit) -> np.ndarray | None:
    """The fitted rates on the data's grid, if the model gives them."""
    return None if part.shape is None else part.shape.fitted()[: len(part.series.ages)]


def unit_deviance(deaths: np.ndarray, exposure: np.ndarray, rate: np.ndarray, link: str) -> np.ndarray:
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
    from scipy.special import gammaln, xlogy

    large = np.maximum(count, 20)
    square = 1 / (large * large)
    value = -0.5 * np.log(2 * np.pi * large) - (1 / 12 - square * (1 / 360 - square / 1260)) / large
    few = count[count < 20]
    value[count < 20] = xlogy(few, few) - few - gammaln(few + 1)
    return value


def _likelihood(series: Series, rate: np.ndarray, link: str, n_params: int) -> dict[str, Any]:
    assert series.deaths is not None and series.exposure is not None
    used = (series.counts[1] > 0) & ~np.isnan(rate)
    if not used.any():
        return {}
    cells: Any = ... if used.all() else used
    deaths, exposure = series.deaths[cells].ravel(), series.exposure[cells].ravel()
    weight = 1.0 if series.weight is None else series.weight[cells].ravel()
    deviance = float(np.sum(weight * unit_deviance(deaths, exposure, rate[cells].ravel(), link)))
    best = _saturated(deaths)
    if link == "logit":
        best += _saturated(exposure - deaths / 2) - _saturated(exposure + deaths / 2)
    log_likelihood = float(np.sum(weight * best)) - deviance / 2
    return {
        "deviance": deviance,
        "aic": 2 * n_params - 2 * log_likelihood,
        "bic": float(np.log(len(deaths))) * n_params - 2 * log_likelihood,
        "log_likelihood": log_likelihood,
        "n_cells": len(deaths),
        "G2": float(np.abs(deaths - exposure * rate[cells].ravel()).sum() / max(deaths.sum(), _TINY)),
    }


def _summary_row(part: SeriesFit) -> dict[str, Any]:
    series, rate = part.series, fitted_rates(part)
    years = series.years.first if part.shape is None else series.years.first[part.shape.observed]
    missing = np.isnan(series.rate)
    unexposed = 0 if series.exposure is None else np.count_nonzero(missing & (series.exposure == 0))
    row: dict[str, Any] = {
        "status": part.status,
        "first_year": int(years[0]),
        "last_year": int(years[-1]),
        "deviance": np.nan,
        "n_params": None,
        **dict.fromkeys(("aic", "bic", "log_likelihood"), np.nan),
        "n_cells": int(np.count_nonzero(~missing if series.weight is None else series.rate_weight)),
        "n_missing": int(np.count_nonzero(missing) - unexposed),
        "n_no_exposure": int(unexposed),
        "n_zero": int(np.count_nonzero(series.rate == 0)),
    }
    notes = [*series.notes, *part.notes]
    if rate is not None and part.shape is not None and series.deaths is not None:
        row |= _likelihood(series, rate, part.shape.link, part.stats["n_params"])
    elif part.status == OK:
        notes.append("no likelihood, so no deviance, aic or bic")
    return {**row, **part.stats} | {"notes": "; ".join(dict.fromkeys(notes))}


def _summary_rows(parts: Sequence[SeriesFit]) -> list[dict[str, Any]]:
    return [_summary_row(part) for part in parts]


def summary_rows(parts: Sequence[SeriesFit]) -> list[dict[str, Any]]:
    """The summary of each series."""
    return [row for block in run_tasks(_summary_rows, chunks(parts, 25)) for row in block]
