"""The two stages together: a trend for each sex, then every series' spread from it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.backtest_years import reference_series
from jaxmort.core.fitting.model import BlockPasses, Job, Model, Sample
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_YEAR
from jaxmort.data.series import Series, has_same_deaths, members_for_sex
from jaxmort.data.weights import Weights, excluded_years
from jaxmort.engine.tasks import Executor, chunks
from jaxmort.models.saint.options import SaintOptions
from jaxmort.models.saint.reference import (
    adult_part,
    estimated_trends,
    pool,
    published_trends,
)
from jaxmort.models.saint.regressors import Regressors
from jaxmort.models.saint.spread import SPREADS, SpreadJob
from jaxmort.models.saint.tables import TABLES
from jaxmort.models.saint.trend import TRENDS


def saint(
    data: MortalityData,
    reference: MortalityData | str | None = None,
    *,
    min_age: int = 20,
    regressors: Regressors | None = None,
    var_lags: int = 1,
    var_mean: bool = False,
    scale_by_dispersion: bool = False,
    cohort_knots: Iterable[int] | None = None,
    weights: Weights | None = None,
    exclude_years: Iterable[int] | None = None,
    executor: Executor | None = None,
    rising_background: bool = False,
    var_centre: bool = True,
) -> Fit:
    """Fit a frailty trend for each sex, and each series' spread from it (Jarner and Kryger 2011).

    Args:
        data: Deaths and exposures, for any number of series.
        reference: The data to pool by sex for the trend, or "paper" for the published trend.
            Default: all of `data`.
        min_age: The first age fitted.
        regressors: A dict of functions of age, in place of the spread's level, slope and curvature.
        var_lags: The order of the spread's vector autoregression (VAR).
        var_mean: Whether the spread reverts to a mean of its own, and not to zero.
        scale_by_dispersion: Whether the trend's standard errors allow for overdispersion.
        cohort_knots: Birth years between which the log of a cohort factor is linear, and outside
            which it is 0.
        weights: Weights for the cells, as in `MortalityData.with_weights`.
        exclude_years: Years to leave out: one, a list, or an inclusive range as a pair.
        executor: Where to run the batch, such as a Dask client. Default: this machine.
        rising_background: Whether background mortality may grow.
        var_centre: Whether the VAR is estimated about the spread's mean, as in the paper. It still
            reverts to zero.

    Returns:
        A `Fit`, with the tables trend, frailty, improvement, cohort_limit and var.

    Examples:
        >>> jm.saint(jm.example(), reference="paper").summary.stationary.tolist()
        [True, True]
    """
    options = SaintOptions(
        reference="paper" if isinstance(reference, str) else "pooled",
        cohort_knots=None if cohort_knots is None else _checked_knots(cohort_knots),
        min_age=checks.whole("min_age", min_age, 0, 100),
        var_lags=checks.whole("var_lags", var_lags, 1, 10),
        var_mean=checks.flag("var_mean", var_mean),
        scale_by_dispersion=checks.flag("scale_by_dispersion", scale_by_dispersion),
        rising_background=checks.flag("rising_background", rising_background),
        var_centre=checks.flag("var_centre", var_centre),
    )
    exclude_years = list(excluded_years(exclude_years)) or None
    data = check_data(data).with_weights(weights, exclude_years)
    adults = [each_series.attempt(series, adult_part, series, min_age) for series in data]
    batch = [series for series in adults if isinstance(series, Series)]
    if isinstance(reference, str):
        checks.choice("reference", reference, ("paper",))
        trends, pools = published_trends(batch, options), {}
    else:
        members = batch
        if reference is not None:
            members = reference_series(
                reference, exclude_years, partial(adult_part, min_age=min_age)
            )
        trends = estimated_trends(members, {series.sex for series in batch}, options, executor)
        pools = {trend.key: trend for trend in trends.values() if trend.ok}
        pools = {key: _with_members(trend, batch, members) for key, trend in pools.items()}
    jobs = [SpreadJob(series, trends[series.sex], regressors) for series in batch]
    spreads = iter(SPREADS.run(jobs, options, executor))
    fits = [next(spreads) if isinstance(entry, Series) else entry for entry in adults]
    return each_series.finish("saint", fits, options, pools.values())


def _with_members(trend: SeriesFit, batch: list[Series], members: list[Series]) -> SeriesFit:
    """The trend, naming the fitted series that went into its pool."""
    pooled = {series.key: series for series in members_for_sex(trend.series.sex, members)}
    shared = [series.key for series in batch if has_same_deaths(series, pooled.get(series.key))]
    return replace(trend, members=tuple(shared))


def _checked_knots(cohort_knots: Iterable[int]) -> tuple[int, ...]:
    knots = checks.wholes("cohort_knots", cohort_knots, 0, MAX_YEAR)
    if not 3 <= len(knots) <= 40:
        raise DataError("cohort_knots needs 3 to 40 birth years; the effect is 0 at the outer two.")
    return knots


def _refit(fit: Fit, samples: Sequence[Sample]) -> list[list[SeriesFit]]:
    options = SaintOptions.from_record(fit.options)
    pools = [
        Job(series, start)
        for sample in samples
        for series, start in zip(sample[len(fit) :], fit.references, strict=True)
    ]
    trends = iter(TRENDS.run(pools, options))
    jobs = []
    for sample in samples:
        by_sex = {reference.series.sex: next(trends) for reference in fit.references}
        for fitted, series in zip(fit, sample, strict=False):
            shape = fitted.fitted_shape
            columns = shape.loadings[0, : len(series.ages)].T
            # A published trend is not refitted, and the series' own fit carries it.
            trend = by_sex.get(series.sex) or by_sex.get("total") or fitted
            regressors = dict(zip(shape.loading_names, columns, strict=True))
            jobs.append(SpreadJob(series, trend, regressors))
    return chunks(SPREADS.run(jobs, options), len(fit))


def _update(fit: Fit, samples: Sequence[Sample]) -> list[list[SeriesFit]]:
    """A pool gains the new year of its members. Its trend has no shocks for the others to bring."""

    def grown(reference: SeriesFit, sample: Sample) -> Series:
        news = [
            series.window(columns=slice(-1, None))
            for series in sample
            if series.key in reference.members
        ]
        return pool([reference.series, *news], reference.series.sex)

    return _refit(
        fit, [[*sample, *(grown(old, sample) for old in fit.references)] for sample in samples]
    )


def _in_blocks(blocks: BlockPasses, options: dict[str, Any]) -> Callable[[MortalityData], Fit]:
    """The pool is a sum, so the blocks' sums serve as the reference."""
    pools: list[Series] = []
    if options.get("reference") is None:
        min_age = checks.whole("min_age", options.get("min_age", SaintOptions.min_age), 0, 100)
        for sums in blocks.gather(partial(_block_pools, min_age, options)):
            pools = _pools_by_sex([*pools, *sums])
    fit = partial(saint, **options)
    return partial(fit, reference=MortalityData(tuple(pools))) if pools else fit


def _block_pools(min_age: int, options: dict[str, Any], data: MortalityData) -> list[Series]:
    weighted = data.with_weights(options.get("weights"), options.get("exclude_years"))
    adults = (each_series.attempt(series, adult_part, series, min_age) for series in weighted)
    return _pools_by_sex([series for series in adults if isinstance(series, Series)])


def _pools_by_sex(members: list[Series]) -> list[Series]:
    sexes = sorted({series.sex for series in members})
    return [pool([series for series in members if series.sex == sex], sex) for sex in sexes]


MODEL = Model(
    saint,
    _refit,
    coupled=lambda fit: bool(fit.references),
    update=_update,
    in_blocks=_in_blocks,
    tables=TABLES,
    bulky=("trend", "frailty", "improvement"),
)
