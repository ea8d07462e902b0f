"""Combine any fits into one, with given weights or those that a backtest earns them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.backtest_years import KNOWN_YEARS
from jaxmort.core.options import Options
from jaxmort.core.results.fit_result import Fit, check_fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.errors import DataError, listing, muted
from jaxmort.data.notes import caution
from jaxmort.data.series import Series
from jaxmort.forecasting.forecasts import forecast
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.kernels.fitting.forecast_errors import age_importance
from jaxmort.models.mixture import MemberPath, mixture
from jaxmort.validation.backtest_result import Backtest
from jaxmort.validation.predictions import age_groups

MemberWeights: TypeAlias = Mapping[str, float] | Backtest | None
_YEARS_AHEAD = 110
# The first of these that the backtest has for every member sets the weights.
_ERRORS = ("e0_error", "e65_error", "log_rate_rmse")


@dataclass(frozen=True)
class EnsembleOptions(Options):
    """Each member's name and weight."""

    weights: dict[str, float]


def ensemble(fits: Mapping[str, Fit], weights: MemberWeights = None) -> Fit:
    """Combine fits, so that their forecast log rates are averaged.

    Args:
        fits: A dict of fits by name. Each is forecast at its defaults.
        weights: Weights by name. Or a backtest of models with the same names, which weights each by
            the inverse of its mean squared error in life expectancy. Default: equal.

    Returns:
        A `Fit` on the ages and years that they share, with the table `weights`. Its bands hold the
        members' own uncertainty and their disagreement.

    Examples:
        >>> data = jm.example()
        >>> recent = data.select(years=(1990, 2012))
        >>> fits = {"long": jm.lee_carter(data), "short": jm.lee_carter(recent)}
        >>> jm.ensemble(fits, {"long": 3, "short": 1}).weights.weight.tolist()
        [0.75, 0.25, 0.75, 0.25]
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(one, str) for one in fits):
        raise DataError('fits must map names to fits, as {"lc": jm.lee_carter(data), ...}.')
    shares = _shares(list(fits), weights)
    components = {name: check_fit(fit) for name, fit in fits.items() if shares[name] > 0}
    result = each_series.finish(
        "ensemble", combined_fits(components, shares), EnsembleOptions(shares)
    )
    return replace(result, components=components)


def combined_fits(fits: Mapping[str, Fit], shares: Mapping[str, float]) -> list[SeriesFit]:
    """The ensemble's fit of each series that any member has."""
    with muted():
        futures = {
            name: {member.key: member for member in forecast(fit, _YEARS_AHEAD)}
            for name, fit in fits.items()
        }
    everyone = {key: member.series for by_key in futures.values() for key, member in by_key.items()}
    combined = []
    for key, series in everyone.items():
        members = {name: by_key[key] for name, by_key in futures.items() if key in by_key}
        combined.append(each_series.attempt(series, _combined, members, shares))
    return combined


def _shares(names: list[str], weights: MemberWeights) -> dict[str, float]:
    if isinstance(weights, Backtest):
        weights = _earned(names, weights)
    elif weights is None:
        weights = dict.fromkeys(names, 1.0)
    if not isinstance(weights, Mapping) or set(weights) != set(names):
        raise DataError(f"weights must be a backtest, or a weight for each of {listing(names)}.")
    usable = all(isinstance(one, Real) and 0 <= float(one) < np.inf for one in weights.values())
    if not usable or not any(weights.values()):
        raise DataError("weights must be finite numbers, none negative and not all 0.")
    return {name: float(weights[name] / sum(weights.values())) for name in names}


def _earned(names: list[str], backtest: Backtest) -> dict[str, float]:
    """Inverse mean squared errors (Bates and Granger 1969), on the cases that all completed."""
    scores = backtest.common_scores
    if unscored := sorted(set(names) - set(scores["model"])):
        raise DataError(f"The backtest has no scores for {listing(unscored)}. Use the same names.")
    if (known := KNOWN_YEARS.get()) is not None and scores["year"].max() > known[1]:
        raise DataError(
            "the weights come from a backtest that scored years after the origin; backtest only "
            "the data that the model is given"
        )
    squares = (scores[list(_ERRORS)] ** 2).groupby(scores["model"]).mean().loc[names]
    errors = squares.dropna(axis=1).iloc[:, 0]
    return {name: 1 / max(errors[name], 1e-300) for name in names}


def _combined(members: Mapping[str, SeriesForecast], shares: Mapping[str, float]) -> SeriesFit:
    usable = {name: member for name, member in members.items() if member.ok}
    if not usable:
        raise DataError("; ".join(f"{name}: {member.status}" for name, member in members.items()))
    series = _shared_cells([member.series for member in usable.values()])
    weights = np.array([shares[name] for name in usable])
    weights /= weights.sum()
    notes = []
    if absent := [name for name, share in shares.items() if share > 0 and name not in usable]:
        notes.append(caution(f"{listing(absent)} gave no forecast, so the others share its weight"))
    if doubted := [name for name, member in usable.items() if member.verdict.doubt is not None]:
        notes.append(
            caution(f"it includes {listing(doubted)}, whose own forecast is not plausible")
        )
    if any(member.series.ages != series.ages for member in usable.values()):
        notes.append(caution(f"the members share only ages {series.ages}"))
    fit = mixture(series, [_path(member, series) for member in usable.values()], weights)
    table = {"member": np.array(list(usable), dtype=object), "weight": weights}
    return replace(fit, notes=tuple(notes), tables={"weights": table})


def _shared_cells(members: list[Series]) -> Series:
    """The first member's data, on the age groups and the last years that all have."""
    first = members[0]
    n_years = min(len(series.years) for series in members)
    if any(series.years.starts[-n_years:] != first.years.starts[-n_years:] for series in members):
        ends = listing(sorted({series.years.starts[-1] for series in members}))
        raise DataError(
            f"the members' periods differ, or end in different years ({ends}); fit the same years"
        )
    shared = set.intersection(*(set(age_groups(series)) for series in members))
    rows = [row for row, group in enumerate(age_groups(first)) if group in shared]
    if len(rows) < 2 or rows[-1] - rows[0] >= len(rows):
        raise DataError("the members' age groups differ; fit them to the same ones")
    return first.window(slice(rows[0], rows[-1] + 1), slice(-n_years, None))


def _path(member: SeriesForecast, series: Series) -> MemberPath:
    """The member's forecast on the series' ages and years."""
    future, n_fitted, length = member.best_estimate, len(member.series.years), len(member.timeline)
    shape, first_row = future.shape, member.series.ages.bounds.index(series.ages.bounds[0])
    rows, years = slice(first_row, first_row + len(series.ages)), np.s_[-len(series.years) :]
    fitted = np.log(shape.rates(future.predictor(n_fitted)[0, rows, years]))
    _, *bands = member.bands(1.0)
    ahead, lower, upper = (np.log(rates[rows]) for rates in bands)
    sd = (upper - lower) / 2

    # How closely the period indexes make each age follow the average that life expectancy follows.
    loadings, covariance = shape.loadings[0, rows], future.period.covariance(length)[0, n_fitted:]
    overall = age_importance(ahead[:, 0], series.ages.widths) @ loadings
    age_variance = np.einsum("ai,sij,aj->as", loadings, covariance, loadings)
    scale = np.sqrt(np.maximum(age_variance * (overall @ covariance @ overall), 1e-300))
    correlation = loadings @ (covariance @ overall).T / scale
    scatter = shape.scatter(length)
    cell_sd = 0 if scatter is None else scatter[rows, n_fitted:]
    common_sd = correlation * np.sqrt(np.maximum(sd**2 - cell_sd**2, 0))
    return MemberPath(np.hstack([fitted, ahead]), sd, common_sd, shape.observed[years])
