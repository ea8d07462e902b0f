"""Log rates for the least-squares methods, and the one rule by which they meet zeros and gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.bilinear_terms import BilinearTerms
from jaxmort.core.fitting.each_series import usable
from jaxmort.data.errors import DataError
from jaxmort.data.notes import Note, caution
from jaxmort.data.series import Series
from jaxmort.engine.batching import Batched
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.fitting.bilinear import svd_lee_carter
from jaxmort.kernels.numerics.iteration import Status

_SVD = Batched(svd_lee_carter, ("at", "at"))
_FIRST_SPARSE_AGE, _LEAST_SUPPORT = 85, 8
_HALVED = caution("cells with no deaths took the log rate of half a death")
_LEFT_OUT = caution("cells with a missing or zero rate were left out of the least squares")


class LogRates(NamedTuple):
    """Grids by (age, year). `gaps` is whether weights vary within the years that have any.

    The oldest `n_sparse` ages start with one that lacks deaths in some year.
    """

    values: np.ndarray
    weight: np.ndarray
    gaps: bool = False
    n_halved: int = 0
    n_left_out: int = 0
    n_sparse: int = 0

    @property
    def years(self) -> np.ndarray:
        """Which years have weight."""
        return (self.weight.max(axis=0) if self.gaps else self.weight[0]) > 0

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the rule did."""
        counts = {_HALVED: self.n_halved, _LEFT_OUT: self.n_left_out}
        return tuple(note for note, count in counts.items() if count)


class LoggedSeries(NamedTuple):
    """A series on the ages that have data, and its log rates."""

    series: Series
    grid: LogRates


def log_rates(series: Series, least_years: int = 3) -> LoggedSeries:
    """A zero counts as half a death where the exposure is known, and as missing where it is not.

    Missing cells get no weight. Complete data pass untouched.
    """
    series = usable(series, counts=False, least_years=least_years)
    rate, weight = series.rate, series.rate_weight
    if rate.min() > 0 and series.weight is None:
        return LoggedSeries(series, LogRates(np.log(rate), weight))
    zero = (rate == 0) & (weight > 0)
    if zero.sum() == np.count_nonzero(weight):
        raise DataError("there are no deaths at all; pool this population with others")
    halved = np.zeros_like(zero)
    if series.exposure is not None:
        halved = zero & (series.exposure > 0)
        rate = np.divide(0.5, series.exposure, rate.copy(), where=halved)
    weight = weight * (rate > 0)
    if not weight.any(axis=1).all():
        age = series.ages.label(int(weight.any(axis=1).argmin()))
        raise DataError(f"every rate at age {age} is zero; select other ages, or give counts")
    years = weight.any(axis=0)
    left_out = np.isnan(series.rate) | (zero & ~halved)
    grid = LogRates(
        values=np.log(np.where(weight > 0, rate, 1)),
        weight=weight,
        gaps=bool(np.ptp(weight if years.all() else weight[:, years])),
        n_halved=int(halved.sum()),
        n_left_out=int(left_out[:, years].sum()),
        n_sparse=_count_sparse(series, years),
    )
    return LoggedSeries(series, grid)


def _count_sparse(series: Series, years: np.ndarray) -> int:
    lacking = ~(series.rate[:, years] > 0).all(axis=1) & (series.ages.lower >= _FIRST_SPARSE_AGE)
    first = int(lacking.argmax())
    return len(lacking) - first if lacking[first] and first >= 2 else 0


def decompose(
    grids: Sequence[LogRates], terms: int, executor: Executor | None = None
) -> list[BilinearTerms]:
    """The SVD of each grid. Where noise at the oldest ages defeats it, they only follow its k."""
    fits = _least_squares(grids, terms, executor)
    stuck = {
        position: grid
        for position, (grid, fit) in enumerate(zip(grids, fits, strict=True))
        if grid.n_sparse and fit.status != Status.OK
    }
    retries = decompose_below_sparse(list(stuck.values()), terms, executor)
    for position, retry in zip(stuck, retries, strict=True):
        fits[position] = retry
    return fits


def decompose_below_sparse(
    grids: Sequence[LogRates], terms: int, executor: Executor | None = None
) -> list[BilinearTerms]:
    """k from the ages below the sparse ones, whose a and b are then regressed on it."""
    dense = []
    for grid in grids:
        rows = slice(len(grid.values) - grid.n_sparse)
        dense.append(grid._replace(values=grid.values[rows], weight=grid.weight[rows]))
    return list(map(_with_followers, _least_squares(dense, terms, executor), grids))


def _with_followers(fit: BilinearTerms, grid: LogRates) -> BilinearTerms:
    design = np.column_stack([np.ones(fit.k.shape[1]), fit.k.T])
    lines, support = np.zeros((grid.n_sparse, design.shape[1])), np.zeros(grid.n_sparse, int)
    for follower, row in enumerate(range(len(fit.a), len(grid.values))):
        root, n_years = np.sqrt(grid.weight[row]), np.count_nonzero(grid.weight[row])
        # With few years, b is held at 0.
        used = design.shape[1] if n_years >= _LEAST_SUPPORT else 1
        line = np.linalg.lstsq(design[:, :used] * root[:, None], grid.values[row] * root)[0]
        lines[follower, :used], support[follower] = line, n_years if used > 1 else 0
    b = np.hstack([fit.b, lines[:, 1:].T])
    total = b.sum(axis=1, keepdims=True)
    scale = np.where(np.abs(total) > 1e-6, total, 1)
    return fit._replace(
        a=np.append(fit.a, lines[:, 0]),
        b=b / scale,
        k=fit.k * scale,
        support=np.append(fit.support, support),
        n_followers=grid.n_sparse,
    )


def _least_squares(
    grids: Sequence[LogRates], terms: int, executor: Executor | None
) -> list[BilinearTerms]:
    """Grids with gaps need the slower kernel, and run apart."""
    fits: dict[int, BilinearTerms] = {}
    for gaps in (False, True):
        chosen = {position: grid for position, grid in enumerate(grids) if grid.gaps == gaps}
        items = [(grid.values, grid.weight) for grid in chosen.values()]
        outputs = _SVD(items, executor, terms=terms, gaps=gaps)
        for (position, grid), output in zip(chosen.items(), outputs, strict=True):
            fits[position] = BilinearTerms.from_kernel(output, grid.values.shape)
    return [fits[position] for position in range(len(grids))]


def without_gaps(grids: Sequence[LogRates], executor: Executor | None = None) -> list[np.ndarray]:
    """The log rates, with a one-term fit in the cells without weight, for methods that need all."""
    fits = iter(decompose([grid for grid in grids if grid.gaps], 1, executor))
    return [
        np.where(grid.weight > 0, grid.values, next(fits).surface()) if grid.gaps else grid.values
        for grid in grids
    ]


def variance_explained(grid: LogRates, fit: BilinearTerms) -> float:
    """The share of the variance of log rates about each age's mean that the terms explain."""
    if not grid.gaps and not fit.n_followers and (grid.weight[0] == 1).all():
        # The terms are then orthogonal, and a is the mean.
        total = np.vdot(grid.values, grid.values) - grid.values.shape[1] * (fit.a @ fit.a)
        explained = np.vecdot(fit.b, fit.b) @ np.vecdot(fit.k, fit.k)
        return min(float(explained / max(total, 1e-300)), 1.0)
    unexplained = sum_of_squares(grid, grid.values - fit.surface())
    return 1 - unexplained / max(sum_of_squares(grid, about_mean(grid)), 1e-300)


def about_mean(grid: LogRates) -> np.ndarray:
    """The log rates less each age's weighted mean."""
    return grid.values - np.average(grid.values, axis=1, weights=grid.weight)[:, None]


def sum_of_squares(grid: LogRates, residuals: np.ndarray) -> float:
    """Under the grid's weights."""
    return float(np.sum(grid.weight * residuals**2))
