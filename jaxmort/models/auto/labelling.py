"""From the kernels' output to a series' fit: its central path, its bands and its reasons."""

from functools import lru_cache

import numpy as np

from jaxmort.core.dynamics import ChangingTrend
from jaxmort.core.dynamics.tabulated_trend import TabulatedTrend
from jaxmort.core.fitting.overall_index import detrended, index_about
from jaxmort.core.results.series_fit import SeriesFit, Statistics, StoredTable
from jaxmort.data.grids import Years
from jaxmort.data.notes import Note, caution
from jaxmort.kernels.fitting.forecast_errors import PERSISTENCE, Errors
from jaxmort.kernels.fitting.pooled_trend import YEARS_AHEAD, YEARS_EXPLAINED, Outlook
from jaxmort.models.auto.central_paths import CentralPath
from jaxmort.models.auto.inputs import Prepared

# An age's own error, apart from the index's, at these ages. Its variance grows as (years + 2)^1.5.
_SCATTER_AGES, _SCATTER = (35, 45, 65), (0.03, 0.015, 0.008)


def label(
    path: CentralPath, outlook: Outlook, errors: Errors, n_pooled: int, borrowed_from: str
) -> SeriesFit:
    """The index is each year's departure from the trend of its neighbours."""
    prepared, series = path.prepared, path.prepared.series
    (n_ages, n_years), step = prepared.weight.shape, series.years.step
    importance, loading = (
        np.asarray(errors.importance[:n_ages]),
        np.asarray(errors.loading[:n_ages]),
    )
    years_ahead = _years_ahead(series.years, prepared.origin)
    future = _interpolated(path.ahead, years_ahead[prepared.last + 1 :])
    # The fitted rates lead up to the level that the forecast starts from.
    past = path.surface[:, : prepared.last + 1]
    past = past + (path.ahead[:, :1] - past[:, -1:]) * 0.25 ** -years_ahead[: prepared.last + 1]
    index = detrended(np.asarray(errors.past_index[:n_years]), prepared.times)
    past -= loading[:, None] * np.where(prepared.observed, index, 0)[: prepared.last + 1]
    growth = (np.maximum(years_ahead, 0) + 2) ** 0.75 * (years_ahead > 0)
    scatter = np.outer(np.interp(series.ages.middle, _SCATTER_AGES, _SCATTER), growth)
    dynamics = ChangingTrend(
        volatility=float(errors.volatility) * step**0.5,
        level_error=float(errors.level_error),
        slope_error=float(errors.slope_error) * step,
        persistence=PERSISTENCE**step,
        shares_level=True,
    )
    shape = index_about(
        series, TabulatedTrend(np.hstack([past, future]), scatter), loading, index, dynamics
    )
    borrowed = np.asarray(outlook.borrowed[:n_ages])
    unborrowed = path.ahead[:, 20] - path.ahead[:, 0] - borrowed
    lent, own = importance @ np.abs(borrowed), importance @ np.abs(unborrowed)
    stats: Statistics = {
        "n_shock_years": int(prepared.shocks.sum()),
        "n_pooled": n_pooled,
        "borrowed": float(lent / max(lent + own, 1e-300)),
        "improvement": float(importance @ (path.ahead[:, 0] - path.ahead[:, 10]) / 10),
        "long_run_improvement": float(importance @ (path.ahead[:, -2] - path.ahead[:, -1])),
        "volatility": dynamics.volatility,
        "slope_error": dynamics.slope_error,
        "pool_effect": float(importance @ outlook.pool_effect[:n_ages]),
        "borrowed_from": borrowed_from,
    }
    tables = {"improvement": _improvement(path)}
    return SeriesFit(series, shape, notes=_shock_notes(prepared), stats=stats, tables=tables)


def _shock_notes(prepared: Prepared) -> tuple[Note, ...]:
    if not prepared.shocks.any():
        return ()
    years = _spans(prepared.series.years.first[prepared.shocks].tolist())
    share = "to let a share stay, forecast with excess_permanent=; " * bool(prepared.shocks[-1])
    return (
        caution(
            f"set aside as shock years: {years}. They are taken to fade in full ({share}to count "
            'them as any others, pass shocks="keep")'
        ),
    )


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


def _improvement(path: CentralPath) -> StoredTable:
    """Yearly falls in log rates, in some of the years after the origin."""
    series, shown = path.prepared.series, np.array(YEARS_EXPLAINED)
    falls = {name: -change.T for name, change in path.reasons.items()}
    total = (path.ahead[:, shown - 1] - path.ahead[:, shown]).T
    # Keeping the sexes apart is a part of their convergence.
    falls["convergence"] += total - sum(falls.values())
    years = series.years.starts[path.prepared.last] + shown
    return {"year": years[:, None], "age": series.ages.lower, "improvement": total, **falls}
