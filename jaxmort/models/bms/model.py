"""The two stages together: choose each series' period, then fit it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.model import Job, Model, refit_each
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.limits import MAX_YEAR, MAX_YEAR_SPAN
from jaxmort.data.weights import Weights
from jaxmort.engine.tasks import Executor
from jaxmort.models.bms.adjusted_terms import ADJUSTED_TERMS
from jaxmort.models.bms.options import BmsOptions
from jaxmort.models.bms.period_choice import PERIOD_CHOICE
from jaxmort.models.bms.tables import TABLES


def booth_maindonald_smith(
    data: MortalityData,
    min_years: int = 20,
    terms: int = 1,
    criterion: str = "chi2",
    *,
    choice: str = "minimum",
    subperiods: int | Iterable[tuple[int, int]] = 3,
    weights: Weights | None = None,
    exclude_years: Iterable[int] | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Choose each series' first year, then fit Lee-Carter with k adjusted to deaths by age.

    Args:
        data: Deaths and exposures, for any number of series.
        min_years: The shortest period that may be chosen.
        terms: How many pairs of b and k.
        criterion: The measure of lack of fit: "chi2" or "deviance".
        choice: The "minimum" of R(S), or the "change-point" of RD(S).
        subperiods: A count of equal parts of the chosen period, or pairs of years within it.
        weights: Weights for the cells, as in `MortalityData.with_weights`.
        exclude_years: Years to leave out: one, a list, or an inclusive range as a pair.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit`. Its table `periods` scores each first year, and `subperiods` has b for each part.

    Examples:
        >>> jm.booth_maindonald_smith(jm.example()).summary.first_year.tolist()
        [1993, 1993]
    """
    options = BmsOptions(
        min_years=checks.whole("min_years", min_years, 3, MAX_YEAR_SPAN),
        terms=checks.whole("terms", terms, 1, 6),
        criterion=checks.choice("criterion", criterion, ("chi2", "deviance")),
        choice=checks.choice("choice", choice, ("minimum", "change-point")),
        subperiods=_checked_subperiods(subperiods),
    )
    jobs = [Job(series) for series in check_data(data).with_weights(weights, exclude_years)]
    periods = PERIOD_CHOICE.run(jobs, options, executor)
    chosen = [Job(period.series) for period in periods if period.ok]
    fits = iter(ADJUSTED_TERMS.run(chosen, options, executor))
    results = [_joined(period, next(fits)) if period.ok else period for period in periods]
    return each_series.finish("bms", results, options)


def _checked_subperiods(subperiods: int | Iterable[tuple[int, int]]) -> int | list[tuple[int, int]]:
    if isinstance(subperiods, Iterable) and checks.is_several(subperiods):
        return [checks.span("subperiods", pair, MAX_YEAR) for pair in subperiods]
    return checks.whole("subperiods", cast(int, subperiods), 1, 100)


def _joined(period: SeriesFit, fit: SeriesFit) -> SeriesFit:
    stats = {**fit.stats, **period.stats}
    return replace(fit, notes=period.notes + fit.notes, stats=stats, tables=period.tables)


MODEL = Model(booth_maindonald_smith, refit_each(ADJUSTED_TERMS.run, BmsOptions), tables=TABLES)
