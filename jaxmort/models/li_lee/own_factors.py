"""The second stage: each series' own term, fitted to what the common factor leaves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.core.dynamics import Autoregression, History, RandomWalk
from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.bilinear_terms import BilinearTerms
from jaxmort.core.fitting.log_rates import (
    LogRates,
    about_mean,
    decompose,
    log_rates,
    sum_of_squares,
)
from jaxmort.core.fitting.model import Steps
from jaxmort.core.options import Options
from jaxmort.core.results.series_fit import SeriesFit, Statistics
from jaxmort.core.shape import Factor, Shape
from jaxmort.data.errors import DataError
from jaxmort.data.series import Series
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.numerics.iteration import Status


class Member(NamedTuple):
    """A series, and the Lee-Carter fit to its group's pool."""

    series: Series
    common: SeriesFit


class _Prepared(NamedTuple):
    """`remainder` is the log rates less B(x) K(t), and `common_loadings` is B on its ages."""

    series: Series
    grid: LogRates
    remainder: LogRates
    common: SeriesFit
    common_loadings: np.ndarray


class _Solved(NamedTuple):
    """The series' own term; and, to compare with, a Lee-Carter fit to the series alone."""

    separate: BilinearTerms
    own_term: BilinearTerms


def _prepare(member: Member, _: Options) -> _Prepared:
    common = member.common.shape
    if common is None:
        raise DataError(f"the common factor failed: {member.common.status}")
    # The pool lacks only the oldest ages, if a gap among them ended its table.
    on_common_ages = member.series.between(ages=(0, common.ages.bounds[-1])) or member.series
    series, grid = log_rates(on_common_ages)
    loadings = common.loadings[0, common.ages.lower.searchsorted(series.ages.lower)]
    remainder = grid._replace(values=grid.values - loadings @ np.nan_to_num(common.index[0]).T)
    return _Prepared(series, grid, remainder, member.common, loadings)


def _solve(inputs: Sequence[_Prepared], _: Options, executor: Executor | None) -> list[_Solved]:
    grids = [grid for prepared in inputs for grid in (prepared.grid, prepared.remainder)]
    fits = decompose(grids, 1, executor)
    return list(map(_Solved, fits[::2], fits[1::2]))


def _label(prepared: _Prepared, solved: _Solved, _: Options) -> SeriesFit:
    series, common, term = prepared.series, prepared.common.fitted_shape, solved.own_term
    if term.status != Status.OK:
        return each_series.failed(series, term.status)
    index = np.column_stack([common.index[0], term.k[0]])
    index[~common.observed] = np.nan
    shape = Shape(
        series.ages,
        series.years,
        level=term.a[None],
        loadings=np.column_stack([prepared.common_loadings, term.b[0]])[None],
        index=index[None],
        factors=(
            Factor(("K",), RandomWalk(), stream=prepared.common.series.name),
            Factor(("k",), Autoregression()),
        ),
        loading_names=("B", "b"),
    )
    notes = prepared.grid.notes + term.follower_notes(series.ages)
    notes += each_series.gap_note(series, shape.observed)
    return SeriesFit(series, shape, notes=notes, stats=_statistics(prepared, solved, shape))


def _statistics(prepared: _Prepared, solved: _Solved, shape: Shape) -> Statistics:
    """The paper's explanation ratios, and the own index's AR(1)."""
    grid, remainder = prepared.grid, prepared.remainder
    total = max(sum_of_squares(grid, about_mean(grid)), 1e-300)
    residuals = {
        "explained_common": about_mean(remainder),
        "explained_augmented": remainder.values - solved.own_term.surface(),
        "explained_separate": grid.values - solved.separate.surface(),
    }
    history = History(shape.index[..., 1:], shape.years.times, weight=prepared.series.year_weight)
    ar1 = Autoregression().estimate(history)
    return {
        "n_params": 3 * len(shape.ages) + 2 * int(shape.observed.sum()) - 4,
        **{name: 1 - sum_of_squares(grid, left) / total for name, left in residuals.items()},
        "explained_ar1": float(1 - ar1.omega.item() / max(ar1.toeplitz.item(), 1e-300)),
        "ar1": float(ar1.coefficients.item()),
    }


OWN_FACTORS = Steps(_prepare, _solve, _label)
