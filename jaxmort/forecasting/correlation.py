"""Give series the shocks in common that they had in the past.

Each series' own shocks become mixtures of standard normals that several series draw. The mixtures
keep unit variance, so no series' own bands change.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics import JointDynamics, JointIndexes
from jaxmort.core.dynamics.process import Mixture, Process, matrix_root
from jaxmort.data.series import Series
from jaxmort.forecasting.index_processes import stream_of
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.forecasting.stochastic_future import StochasticFuture

CORRELATIONS = ("independent", "sexes", "all")
# Each normal that a series draws costs time, so large batches share only their leading factors.
_MOST_EXACT, _MOST_FACTORS = 16, 12
_LEAST_SHARED_YEARS = 6


class _Shocks(NamedTuple):
    """One factor's past shocks as (time, shock), in units of those that it will be given.

    Times count steps from year 0, and the first is `start`. Only shocks of one `kind` correlate.
    """

    names: tuple[str, ...]
    kind: str
    population: str
    start: int
    past: np.ndarray


def correlate(forecasts: Sequence[SeriesForecast], among: str) -> list[SeriesForecast]:
    """The forecasts, with shocks shared among the "sexes" of each population, or among "all"."""
    by_kind: dict[str, dict[tuple[str, ...], _Shocks]] = {}
    for forecast in forecasts:
        for shocks in _shocks_of(forecast) if forecast.ok else ():
            by_kind.setdefault(shocks.kind, {})[shocks.names] = shocks
    mixtures: dict[str, Mixture] = {}
    for blocks in by_kind.values():
        mixtures |= _mixtures(list(blocks.values()), among)
    return [_mixed(forecast, mixtures) if forecast.ok else forecast for forecast in forecasts]


def _first_steps(future: StochasticFuture) -> tuple[int, int]:
    """The calendar step of the first period, and of the oldest cohort."""
    years = future.shape.years
    first = years.starts[-1] // years.step - len(years) + 1
    return first, first - future.shape.ages.bounds[-1] // years.step


def _shocks_of(forecast: SeriesForecast) -> Iterator[_Shocks]:
    future, series = forecast.best_estimate, forecast.series
    first_period, first_cohort = _first_steps(future)
    period = replace(forecast.uncertain.period, past_shocks=future.period.past_shocks)
    for factor, columns in future.shape.factor_columns():
        if isinstance(factor.dynamics, JointDynamics):
            yield _joint_shocks(factor.dynamics.indexes, series)
            continue
        # A shared factor is named after its pool, as "population sex".
        pool = stream_of(series, factor).rpartition(" ")[0]
        yield _Shocks(
            names=future.period.noise_names[columns],
            kind=f"{'shared ' if factor.stream else ''}{factor.names} by {series.years.step}",
            population=pool if factor.stream else series.population,
            start=first_period,
            past=_standardised(period, columns),
        )
    if future.cohort is not None:
        past, kind = _standardised(future.cohort, slice(1)), f"cohort by {series.years.step}"
        yield _Shocks(future.cohort.noise_names, kind, series.population, first_cohort, past)


def _joint_shocks(indexes: JointIndexes, series: Series) -> _Shocks:
    """The walks are shared already, and the sexes joined. What is left is each population's own."""
    ar1s, kind = slice(indexes.n_walks, None), f"joint by {series.years.step}"
    past = indexes.past_shocks()[:, ar1s]
    return _Shocks(indexes.shock_names[ar1s], kind, series.population, indexes.first_step + 1, past)


def _standardised(future: Process, columns: slice) -> np.ndarray:
    """A factor's past shocks, made uncorrelated. Each keeps its size against the future's.

    Where noise was told from the shocks, the past ones exceed 1 by the noise in them.
    """
    volatility = np.median(future.noise[:, columns, columns], axis=0)
    past = future.past_shocks[:, columns] @ np.linalg.pinv(volatility).T
    known = past[~np.isnan(past).any(axis=1)]
    if len(known) <= past.shape[1] + 1:
        return past
    covariance = np.atleast_2d(np.cov(known.T))
    whiten = _on_eigenvalues(covariance, lambda values: np.maximum(values, 1e-12) ** -0.5)
    return past @ whiten * np.sqrt(np.diag(covariance))


def _mixtures(blocks: list[_Shocks], among: str) -> dict[str, Mixture]:
    """A mixture for each shock, by its name."""
    names = [name for block in blocks for name in block.names]
    sizes = [len(block.names) for block in blocks]
    owner = np.repeat(np.arange(len(blocks)), sizes)
    past = _on_one_calendar(blocks)
    correlation = _correlation(past, owner)
    n_years = int(np.median(np.count_nonzero(~np.isnan(past), axis=0)))
    groups = np.repeat([block.population for block in blocks], sizes)
    factors = np.empty((len(names), 0))
    if among == "all" and len(names) <= min(_MOST_EXACT, n_years):
        groups = np.zeros(len(names))
    elif among == "all":
        factors = _common_factors(correlation, n_years)
    factor_names = [f"{blocks[0].kind}/common{number}" for number in range(factors.shape[1])]
    mixtures = {}
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        left = correlation[np.ix_(members, members)] - factors[members] @ factors[members].T
        weights = np.hstack([factors[members], matrix_root(_non_negative(left))])
        sources = (*factor_names, *(names[member] for member in members))
        for block in np.unique(owner[members]):
            rows = _orthonormal(weights[owner[members] == block])
            for name, row in zip(blocks[block].names, rows, strict=True):
                mixtures[name] = Mixture(sources, row)
    return mixtures


def _on_one_calendar(blocks: list[_Shocks]) -> np.ndarray:
    start = min(block.start for block in blocks)
    stop = max(block.start + len(block.past) for block in blocks)
    margins = [(block.start - start, stop - block.start - len(block.past)) for block in blocks]
    return np.hstack(
        [
            np.pad(block.past, (margin, (0, 0)), constant_values=np.nan)
            for block, margin in zip(blocks, margins, strict=True)
        ]
    )


def _correlation(past: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Each pair's, over the years that both have. The shocks of one factor are independent."""
    known, values = (~np.isnan(past)).astype(float), np.nan_to_num(past)
    years = np.maximum(known.T @ known, 1)
    means = values.T @ known / years
    variances = np.maximum((values**2).T @ known / years - means**2, 1e-300)
    correlation = (values.T @ values / years - means * means.T) / np.sqrt(variances)
    correlation /= np.sqrt(variances.T)
    # Sampling noise dilutes a correlation by as much as it inflates the two series' shocks.
    dilution = np.clip(np.sqrt(np.diag(variances)), 1, 2)
    correlation = np.clip(correlation * dilution * dilution[:, None], -1, 1)
    correlation[(years < _LEAST_SHARED_YEARS) | (owner == owner[:, None])] = 0
    np.fill_diagonal(correlation, 1)
    return correlation


def _common_factors(correlation: np.ndarray, n_years: int) -> np.ndarray:
    """Loadings on the leading principal components; what is left between populations shrinks to 0.

    When shocks outnumber years, only components larger than noise gives are kept (Marchenko and
    Pastur 1967).
    """
    values, vectors = np.linalg.eigh(correlation)
    values, vectors, count = values[::-1], vectors[:, ::-1], len(values)
    kept = min(_MOST_FACTORS, count - 1)
    if count > n_years:
        noise_limit = (1 + np.sqrt(count / max(n_years, 1))) ** 2
        kept = min(kept, max(int((values > noise_limit).sum()), 1))
    return vectors[:, :kept] * np.sqrt(np.maximum(values[:kept] - max(values[kept:].mean(), 0), 0))


def _on_eigenvalues(matrix: np.ndarray, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * change(values) @ vectors.T


def _non_negative(covariance: np.ndarray) -> np.ndarray:
    """Correlations from different years need not fit together."""
    return _on_eigenvalues(covariance, lambda values: np.maximum(values, 1e-9))


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    return _on_eigenvalues(rows @ rows.T, lambda values: values**-0.5) @ rows


def _mixed(forecast: SeriesForecast, mixtures: dict[str, Mixture]) -> SeriesForecast:
    def mix(future: StochasticFuture) -> StochasticFuture:
        first_period, first_cohort = _first_steps(future)
        cohort = future.cohort and future.cohort.mixed(mixtures, first_cohort)
        return replace(future, period=future.period.mixed(mixtures, first_period), cohort=cohort)

    return replace(
        forecast,
        central=mix(forecast.best_estimate),
        members=forecast.members and mix(forecast.members),
    )
