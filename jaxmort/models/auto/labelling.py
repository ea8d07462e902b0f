"""From the kernels' output to a series' fit: its central path, its bands and its reasons."""

from functools import lru_cache

import numpy as np

from jaxmort.core.dynamics import ChangingTrend
from jaxmort.core.dynamics.tabulated_trend import TabulatedTrend
from jaxmort.core.fitting.overall_index import detrended, index_about
from jaxmort.core.results.series_fit import SeriesFit, StoredTable
from jaxmort.data.grids import Years
from jaxmort.data.notes import Note, caution
from jaxmort.kernels.fitting.forecast_errors import PastErrors, scatter_growth
from jaxmort.kernels.fitting.pooled_trend import YEARS_AHEAD, YEARS_EXPLAINED
from jaxmort.models.auto.central_paths import CentralPath
from jaxmort.models.auto.error_sizes import scatter_by_age


def label(
    path: CentralPath, record: PastErrors, dynamics: ChangingTrend, n_lenders: int
) -> SeriesFit:
    """The index is each year's departure from the trend of its neighbours."""
    prepared, series = path.prepared, path.prepared.series
    years_ahead = _years_ahead(series.years, prepared.origin)
    future = _interpolated(path.ahead, years_ahead[prepared.last + 1 :])
    # The fitted rates lead up to the level that the forecast starts from.
    past = path.surface[:, : prepared.last + 1]
    past = past + (path.ahead[:, :1] - past[:, -1:]) * 0.25 ** -years_ahead[: prepared.last + 1]
    index = detrended(np.asarray(record.past_index), prepared.times)
    loading = np.asarray(record.loading)
    past -= loading[:, None] * np.where(prepared.observed, index, 0)[: prepared.last + 1]
    growth = scatter_growth(years_ahead) * (years_ahead > 0)
    scatter = np.outer(np.sqrt(scatter_by_age(record, series.ages)), np.sqrt(growth))
    shape = index_about(
        series, TabulatedTrend(np.hstack([past, future]), scatter), loading, index, dynamics
    )
    notes: tuple[Note, ...] = ()
    if prepared.shocks.any():
        years = _spans(series.years.first[prepared.shocks].tolist())
        notes = (caution(f"set aside as shock years: {years}"),)
    stats = {
        "n_shock_years": int(prepared.shocks.sum()),
        "n_pooled": n_lenders,
        "borrowed": (1 - path.own_share) * _pool_share(path, record),
        "improvement": float(record.importance @ (path.ahead[:, 0] - path.ahead[:, 10]) / 10),
        "long_run_improvement": float(record.importance @ (path.ahead[:, -2] - path.ahead[:, -1])),
        "volatility": dynamics.volatility,
        "slope_error": dynamics.slope_error,
    }
    tables = {"improvement": _improvement(path)}
    return SeriesFit(series, shape, notes=notes, stats=stats, tables=tables)


def _spans(years: list[int]) -> str:
    """As in 1918, 1940-1945."""
    firsts = [year for year in years if year - 1 not in years]
    lasts = [year for year in years if year + 1 not in years]
    spans = zip(firsts, lasts, strict=True)
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in spans)


@lru_cache(maxsize=256)
def _years_ahead(years: Years, origin: float) -> np.ndarray:
    """From the origin to the middle of each period, fitted or forecast."""
    timeline = years.extended(YEARS_AHEAD // years.step)
    years_ahead = timeline.times * timeline.step - origin
    return years_ahead[years_ahead <= YEARS_AHEAD]


def _interpolated(yearly: np.ndarray, years_ahead: np.ndarray) -> np.ndarray:
    if len(years_ahead) == YEARS_AHEAD:
        return yearly[:, 1:]
    return yearly @ np.maximum(1 - np.abs(np.arange(YEARS_AHEAD + 1)[:, None] - years_ahead), 0)


def _pool_share(path: CentralPath, record: PastErrors) -> float:
    """Of all that moves the first 20 years' log rates, the share that comes from the pool."""
    early = np.array(YEARS_EXPLAINED) <= 20
    sizes = {
        name: record.importance @ np.abs(change) @ early for name, change in path.reasons.items()
    }
    return float(1 - sizes["own_momentum"] / max(sum(sizes.values()), 1e-300))


def _improvement(path: CentralPath) -> StoredTable:
    """Yearly falls in log rates, in some of the years after the origin."""
    series, shown = path.prepared.series, np.array(YEARS_EXPLAINED)
    falls = {name: -change.T for name, change in path.reasons.items()}
    total = (path.ahead[:, shown - 1] - path.ahead[:, shown]).T
    # Keeping the sexes apart is a part of their convergence.
    falls["convergence"] += total - sum(falls.values())
    years = series.years.starts[path.prepared.last] + shown
    return {"year": years[:, None], "age": series.ages.lower, "improvement": total, **falls}
