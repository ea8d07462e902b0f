"""How far chance in the deaths can move a life expectancy."""

import numpy as np

from jaxmort.core.status import Doubt
from jaxmort.data.grids import Ages
from jaxmort.kernels.lives.survival import LifeTable

_MORE_DATA = "use pool_years, or combine areas"
# Public Health England withholds a life expectancy at these limits.
_LEAST_PERSON_YEARS, _WIDEST_INTERVAL = 5000, 20
# A normal interval needs this many deaths in all, and in an open group that many people reach.
_FEWEST_DEATHS, _FEWEST_IN_THE_OPEN_GROUP = 10, 5
_SHARE_THAT_MATTERS = 0.02
_TOO_SMALL = Doubt(
    f"{_LEAST_PERSON_YEARS:,} person-years or fewer are too few to rely on",
    f"{_MORE_DATA}, or use jm.topals",
    "tables",
)
_THIN_END = Doubt(
    "the oldest ages have too few deaths for the interval to hold",
    "use group_ages to end at 85+, or use jm.topals",
    "tables",
)
_TOO_WIDE = Doubt(f"the interval is over {_WIDEST_INTERVAL} years wide", _MORE_DATA, "tables")
_TOO_FEW = Doubt(
    f"under {_FEWEST_DEATHS} deaths are too few for the interval to hold",
    _MORE_DATA,
    "tables",
)


def _years_lost(table: LifeTable, ages: Ages) -> np.ndarray:
    """What one who dies in each closed group loses, against one who survives it."""
    return np.asarray(np.diff(ages.lower)[:, None] - table.ax[:-1] + table.ex[1:])


def chiang_se(table: LifeTable, ages: Ages, deaths: np.ndarray) -> np.ndarray:
    """Chiang (1984), with the open group's term of Silcocks, Jenner and Reza (2001).

    Arrays are (age, schedule). `deaths` is NaN where a rate comes from a curve.
    """
    q, counted = np.asarray(table.qx[:-1]), np.where(deaths[:-1] > 0, deaths[:-1], np.inf)
    own = _years_lost(table, ages) ** 2 * q**2 * (1 - q) / counted
    variance = np.vstack(
        [own, table.ex[-1] ** 2 / np.maximum(np.nan_to_num(deaths[-1], nan=np.inf), 1)]
    )
    for age in reversed(range(len(q))):
        variance[age] += (1 - q[age]) ** 2 * variance[age + 1]
    return np.sqrt(variance)


def delta_se(table: LifeTable, ages: Ages, root: np.ndarray) -> np.ndarray:
    """By the delta method, where the log rates' covariance is the square of `root`.

    That is (schedule, age, any). Ages above its last one move as that one does.
    """
    q, widths = np.asarray(table.qx[:-1]), np.diff(ages.lower)[:, None]
    slopes = _years_lost(table, ages) * q * (1 - (widths - table.ax[:-1]) * q / widths)
    last = root.shape[1] - 1
    moves = np.asarray(table.ex[-1])[:, None] * root[:, last]
    errors = [np.linalg.norm(moves, axis=1)]
    for age in reversed(range(len(q))):
        moves = slopes[age, :, None] * root[:, min(age, last)] + (1 - q[age, :, None]) * moves
        errors.append(np.linalg.norm(moves, axis=1))
    return np.array(errors[::-1])


def interval_doubts(
    deaths: np.ndarray,
    exposure: np.ndarray,
    reach_end: np.ndarray,
    width: np.ndarray,
    is_curve: bool,
) -> list[Doubt | None]:
    """For each schedule. Counts are (age, schedule), and `reach_end` is l at the open group."""
    total = np.nansum(deaths, axis=0)
    tests = {_TOO_FEW: total < _FEWEST_DEATHS}
    if not is_curve:
        tests[_TOO_SMALL] = np.nansum(exposure, axis=0) <= _LEAST_PERSON_YEARS
        is_thin = deaths[-1] < _FEWEST_IN_THE_OPEN_GROUP
        tests[_THIN_END] = is_thin & (reach_end > _SHARE_THAT_MATTERS)
    tests[_TOO_WIDE] = width > _WIDEST_INTERVAL
    return [
        next((doubt for doubt, holds in tests.items() if holds[at]), None)
        for at in range(len(total))
    ]
