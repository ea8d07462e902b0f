"""The second stage: each term is the SVD of what those before it leave, adjusted to the deaths."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics import Autoregression, RandomWalk
from jaxmort.core.fitting.bilinear_terms import BilinearTerms
from jaxmort.core.fitting.index_adjustment import adjust_index
from jaxmort.core.fitting.log_rates import (
    LoggedSeries,
    LogRates,
    decompose,
    decompose_below_sparse,
    log_rates,
    variance_explained,
)
from jaxmort.core.fitting.model import Job, Steps
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import Factor, numbered
from jaxmort.data.errors import DataError
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.numerics.iteration import Status
from jaxmort.models.bms.options import BmsOptions
from jaxmort.models.lee_carter import labelled

_Svd = Callable[[Sequence[LogRates], int, Executor | None], list[BilinearTerms]]


class _Solved(NamedTuple):
    first_svd: BilinearTerms
    adjusted: BilinearTerms


def _prepare(job: Job, options: BmsOptions) -> LoggedSeries:
    return log_rates(job.series, options.terms + 2)


def _solve(
    inputs: Sequence[LoggedSeries], options: BmsOptions, executor: Executor | None
) -> list[_Solved]:
    """Noise at the oldest ages can give a b along which no k matches the deaths."""
    outputs = _adjusted_terms(inputs, options, decompose, executor)
    stuck = {
        position: logged
        for position, (logged, solved) in enumerate(zip(inputs, outputs, strict=True))
        if logged.grid.n_sparse and solved.adjusted.status != Status.OK
    }
    retries = _adjusted_terms(list(stuck.values()), options, decompose_below_sparse, executor)
    for position, retry in zip(stuck, retries, strict=True):
        outputs[position] = retry
    return outputs


def _adjusted_terms(
    inputs: Sequence[LoggedSeries], options: BmsOptions, svd: _Svd, executor: Executor | None
) -> list[_Solved]:
    batch, grids = [logged.series for logged in inputs], [logged.grid for logged in inputs]
    first_svds = svd(grids, 1, executor)
    fits = adjust_index(batch, first_svds, "poisson", executor=executor)
    for term in range(1, options.terms):
        residuals = [
            grid._replace(values=grid.values - fit.surface())
            for grid, fit in zip(grids, fits, strict=True)
        ]
        fits = [
            fit._replace(b=np.vstack([fit.b, new.b]), k=np.vstack([fit.k, new.k]))
            for fit, new in zip(fits, svd(residuals, 1, executor), strict=True)
        ]
        fits = adjust_index(batch, fits, "poisson", executor=executor, term=term)
    return list(map(_Solved, first_svds, fits))


def _label(logged: LoggedSeries, solved: _Solved, options: BmsOptions) -> SeriesFit:
    if solved.adjusted.status != Status.OK:
        raise DataError("k cannot be adjusted in a year with too few deaths; pool populations")
    series, grid = logged
    first, *later = numbered("k", options.terms)
    factors = (Factor((first,), RandomWalk()), *(Factor((k,), Autoregression()) for k in later))
    stats = {"variance_explained": variance_explained(grid, solved.first_svd)}
    return labelled(series, solved.adjusted, grid.years, grid.notes, stats, factors)


ADJUSTED_TERMS = Steps(_prepare, _solve, _label)
