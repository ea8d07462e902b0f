"""What smoothed rates, laws and TOPALS have alike: a grid of log rates with standard errors.

Each is a `Fit` without a shape. Most are fitted year by year, and a year may fail by itself.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.each_series import failed, refused
from jaxmort.core.levels import Z95
from jaxmort.core.options import OptionRecord
from jaxmort.core.results.goodness_of_fit import best_log_probability, residuals, unit_deviance
from jaxmort.core.results.series_fit import SeriesFit, Statistics, StoredTable
from jaxmort.core.status import OK
from jaxmort.data.errors import listing
from jaxmort.data.grids import Ages
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Counts, Series
from jaxmort.data.tidy_tables import Columns, by_year_and_age

NOT_CONVERGED = "the fit did not converge; pool years or group ages"
# The rate of an open group that starts below this age lies far above the curve at its first age.
OPEN_GROUP_FITS_FROM = 100
_GRID, SINGLE_AGES = "_log_rates", "_single_ages"


class LogRates(NamedTuple):
    """As (age, year), with NaN where there is no estimate."""

    estimate: np.ndarray
    se: np.ndarray


def log_rates_of(fit: SeriesFit) -> LogRates:
    """On the ages and years of the fit's series."""
    return LogRates(**fit.tables[_GRID])


def single_age_rates(fit: SeriesFit, to: int) -> tuple[Ages, np.ndarray]:
    """A law's rates as (age, year), from the first age fitted. They reach 130 at most."""
    first = fit.series.ages.bounds[0]
    rates = np.exp(fit.tables[SINGLE_AGES]["log_rate"][: to + 1 - first])
    return Ages(tuple(range(first, first + len(rates))), None), rates


def year_statuses(counts: Counts, least_ages: int) -> np.ndarray:
    """Which years have deaths at enough ages to be fitted alone."""
    status = np.full(counts.deaths.shape[1], OK, dtype=object)
    which = f"deaths at fewer than {least_ages} ages" if least_ages > 1 else "no deaths"
    status[np.count_nonzero(counts.deaths, axis=0) < least_ages] = f"{which}; use pool_years"
    status[~counts.exposure.any(axis=0)] = "no data or no weight"
    return status


def in_all_years(values: np.ndarray, was_fitted: np.ndarray) -> np.ndarray:
    """The last axis spread over all the years, with NaN in those that were not fitted."""
    spread = np.full((*values.shape[:-1], len(was_fitted)), np.nan)
    spread[..., was_fitted] = values
    return spread


def failure_notes(series: Series, status: np.ndarray, result: str = "estimate") -> list[Note]:
    """A warning for each cause, which names its years."""
    return [
        caution(f"no {result} for {listing(series.years.first[status == cause])}: {cause}")
        for cause in dict.fromkeys(status[status != OK])
    ]


def graduated(
    series: Series,
    log_rates: LogRates,
    status: np.ndarray,
    spent: np.ndarray | float,
    *,
    by_year: StoredTable,
    stats: Statistics,
    tables: Mapping[str, StoredTable],
    notes: Iterable[Note],
) -> SeriesFit:
    """`spent` is the effective number of parameters: of each year, or of a whole surface."""
    is_ok = status == OK
    if not is_ok.any():
        return (failed if NOT_CONVERGED in status else refused)(series, max(status, key=len))
    log_rates = LogRates(*(np.where(is_ok, grid, np.nan) for grid in log_rates))
    deaths, exposure = series.counts
    is_used = (exposure > 0) & ~np.isnan(log_rates.estimate)
    cells = unit_deviance(deaths, exposure, np.exp(log_rates.estimate), "log")
    deviance, n_cells = np.where(is_used, cells, 0).sum(axis=0), is_used.sum(axis=0)
    yearly: dict[str, np.ndarray] = {**by_year, "deviance": deviance}
    if isinstance(spent, np.ndarray):
        yearly |= _criteria(deviance, spent, np.maximum(n_cells, 1))
        totals = {name: yearly[name][is_ok].sum() for name in _CRITERIA}
    else:
        totals = _criteria(deviance.sum(), np.array(spent), n_cells.sum())
    saturated = float(best_log_probability(deaths[is_used]).sum())
    summary = {
        "deviance": float(deviance.sum()),
        "n_params": float(totals["effective_parameters"]),
        "log_likelihood": saturated - float(deviance.sum()) / 2,
        **{name: float(total) for name, total in totals.items()},
        **stats,
    }
    yearly = {name: np.where(is_ok, column, np.nan) for name, column in yearly.items()}
    years = {"year": series.years.first, "status": status, **yearly}
    return SeriesFit(
        series,
        notes=(*notes, *failure_notes(series, status)),
        stats=summary,
        tables={"by_year": years, **tables, _GRID: log_rates._asdict()},
    )


_CRITERIA = ("effective_parameters", "aic", "bic")


def _criteria(
    deviance: np.ndarray, spent: np.ndarray, n_cells: np.ndarray
) -> dict[str, np.ndarray]:
    values = spent, deviance + 2 * spent, deviance + np.log(n_cells) * spent
    return dict(zip(_CRITERIA, values, strict=True))


def fitted_table(fit: SeriesFit, options: OptionRecord) -> Columns:
    """The cells that have an estimate, with its standard error and 95% interval."""
    series, (log_rate, log_se) = fit.series, log_rates_of(fit)
    rate, reach = np.exp(log_rate), np.exp(np.minimum(Z95 * log_se, 100))
    residual, weight = residuals(series, rate, "log")
    columns = by_year_and_age(
        series.years.first,
        series.ages.lower,
        rate=rate,
        residual=residual,
        observed=series.rate,
        weight=weight,
        se=rate * log_se,
        lower=rate / reach,
        upper=rate * reach,
    )
    known = ~np.isnan(rate.T)
    return {name: np.broadcast_to(column, known.shape)[known] for name, column in columns.items()}


def parameter_rows(
    years: np.ndarray, names: Iterable[str], is_ok: np.ndarray, **grids: np.ndarray
) -> StoredTable:
    """Grids of (parameter, year) as a table, with the years that have estimates."""
    labels = np.array(list(names), dtype=object)
    return {
        "year": np.repeat(years[is_ok], len(labels)),
        "name": np.tile(labels, is_ok.sum()),
        **{name: grid[:, is_ok].T.ravel() for name, grid in grids.items()},
    }


def covariance_root(values: np.ndarray, penalties: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """R as (year, age, function), where R R' is the covariance of a year's log rates.

    `values` is the basis, `penalties` has P for each year, and `expected` deaths are (age, year).
    """
    information = (values.T * np.nan_to_num(expected).T[:, None]) @ values + penalties
    information += 1e-6 * np.eye(values.shape[1])
    return values @ np.linalg.inv(np.linalg.cholesky(information)).mT
