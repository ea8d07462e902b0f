"""Log rates for the least-squares methods, and the one rule by which they meet zeros and gaps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.series import Series
from jaxmort.engine.batching import Batched
from jaxmort.kernels.bilinear import LeeCarter, svd_lee_carter
from jaxmort.models.fitting import Caution, usable

_SVD = Batched(svd_lee_carter, ("at", "at"))


class LogRates(NamedTuple):
    """`gaps` is whether weights vary within the years that have any."""

    values: np.ndarray
    weight: np.ndarray
    gaps: bool = False
    n_halved: int = 0
    n_left_out: int = 0

    @property
    def years(self) -> np.ndarray:
        """Which years have weight."""
        return (self.weight.max(axis=0) if self.gaps else self.weight[0]) > 0

    @property
    def notes(self) -> tuple[str, ...]:
        """What the rule did."""
        halved = Caution("cells with no deaths took the log rate of half a death")
        left_out = Caution("cells with a missing or zero rate were left out of the least squares")
        return (halved,) * (self.n_halved > 0) + (left_out,) * (self.n_left_out > 0)


def log_rates(series: Series, least_years: int = 3) -> tuple[Series, LogRates]:
    """A zero counts as half a death where the exposure is known, and as missing where it is not.

    Missing cells get no weight. Complete data pass untouched.
    """
    series = usable(series, counts=False, least_years=least_years)
    rate, weight = series.rate, series.rate_weight
    if rate.min() > 0 and series.weight is None:
        return series, LogRates(np.log(rate), weight)
    zero = (rate == 0) & (weight > 0)
    if zero.sum() == np.count_nonzero(weight):
        raise DataError("there are no deaths at all; pool this population with others")
    halved = zero & (False if series.exposure is None else series.exposure > 0)
    if series.exposure is not None:
        rate = np.divide(0.5, series.exposure, rate.copy(), where=halved)
    weight = weight * (rate > 0)
    if not weight.any(axis=1).all():
        age = series.ages.label(int(weight.any(axis=1).argmin()))
        raise DataError(f"every rate at age {age} is zero; select other ages, or give counts")
    years = weight.any(axis=0)
    left_out = int((np.isnan(series.rate) | (zero & ~halved))[:, years].sum())
    values = np.log(np.where(weight > 0, rate, 1))
    return series, LogRates(
        values,
        weight,
        bool(np.ptp(weight if years.all() else weight[:, years])),
        int(halved.sum()),
        left_out,
    )


def decompose(grids: Sequence[LogRates], terms: int, executor: Any = None) -> list[LeeCarter]:
    """The SVD of each grid, without padding."""
    fits: dict[int, LeeCarter] = {}
    for gaps in (False, True):
        chosen = [at for at, grid in enumerate(grids) if grid.gaps == gaps]
        outputs = _SVD([grids[at][:2] for at in chosen], executor, terms=terms, gaps=gaps)
        fits |= {
            at: unpad(fit, grids[at].values.shape) for at, fit in zip(chosen, outputs, strict=True)
        }
    return [fits[at] for at in range(len(grids))]


def without_gaps(grids: Sequence[LogRates], executor: Any = None) -> list[np.ndarray]:
    """The log rates, with a one-term fit in the cells without weight, for methods that need all."""
    fits = iter(decompose([grid for grid in grids if grid.gaps], 1, executor))
    return [
        np.where(grid.weight > 0, grid.values, surface(next(fits))) if grid.gaps else grid.values
        for grid in grids
    ]


def unpad(fit: Any, shape: tuple[int, ...]) -> Any:
    """A Lee-Carter kernel's output, cut to the size of its data."""
    ages, years = shape
    return LeeCarter(fit.a[:ages], fit.b[:, :ages], fit.k[:, :years], fit.support[:ages], *fit[4:])


def surface(fit: Any) -> np.ndarray:
    """a + b'k"""
    return fit.a[:, None] + fit.b.T @ fit.k


def variance_explained(grid: LogRates, fit: Any) -> float:
    """The share of the variance of log rates about each age's mean that the terms explain."""
    if not grid.gaps and (grid.weight[0] == 1).all():
        total = np.vdot(grid.values, grid.values) - grid.values.shape[1] * (fit.a @ fit.a)
        return min(
            float(np.vecdot(fit.b, fit.b) @ np.vecdot(fit.k, fit.k) / max(total, 1e-300)), 1.0
        )
    left = grid.values - surface(fit)
    mean = np.average(grid.values, axis=1, weights=grid.weight)[:, None]
    total = np.sum(grid.weight * (grid.values - mean) ** 2)
    return float(1 - np.sum(grid.weight * left**2) / max(total, 1e-300))
