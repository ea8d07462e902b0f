"""Hyndman, Booth and Yasmeen (2013): functional models of a group's mean and of each one's gap.

The mean of the log rates is the *product*, and a series' difference from it is its *ratio*. The
ratios' scores are stationary, so the series of a group never drift apart.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxmort.core.fitting.each_series import finish, refused
from jaxmort.core.fitting.groups import align, grouped, pool_key, pooled_members
from jaxmort.core.fitting.model import BlockPasses, Model, Sample
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.notes import caution
from jaxmort.data.series import Series
from jaxmort.data.tidy_tables import Key
from jaxmort.data.weights import Weights
from jaxmort.engine.tasks import Executor, chunks
from jaxmort.models.functional.curves import Curves, curves_of
from jaxmort.models.functional.labelling import (
    Decomposed,
    Named,
    decomposed,
    drifts_table,
    series_fit,
)
from jaxmort.models.functional.options import FunctionalOptions, checked_options


@dataclass(frozen=True)
class ProductRatioOptions(FunctionalOptions):
    """The arguments of `product_ratio`."""

    group: str


def product_ratio(
    data: MortalityData,
    terms: int = 6,
    smooth: bool = True,
    *,
    group: str | None = None,
    robust: bool = False,
    decay: float | None = None,
    weights: Weights | None = None,
    exclude_years: Iterable[int] | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Fit the coherent model of Hyndman, Booth and Yasmeen (2013) to groups of series.

    Args:
        data: Deaths and exposures, for two series or more. Rates alone are not smoothed.
        terms: How many principal components, for the product and for each ratio.
        smooth: Whether each year's rates are first smoothed over age, by Poisson P-splines.
        group: The series that keep together: the sexes of each "population", the populations of
            each "sex", or "all". Default: "population", or "sex" if the data have only one.
        robust: Whether outlying years, such as those of a war, are found and passed over.
        decay: How much less each year weighs than the next, such as 0.05, so that recent years
            shape the age patterns (Hyndman and Shang 2009). Default: all weigh alike.
        weights: Weights for the cells, as in `MortalityData.with_weights`.
        exclude_years: Years to leave out: one, a list, or an inclusive range as a pair.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit`. K and B are the product's scores and loadings, and k and b the ratio's. Its table
        `terms` has the time series that was chosen for each.

    Examples:
        >>> future = jm.forecast(jm.product_ratio(jm.example()), horizon=50)
        >>> jm.life_expectancy(future, years=2062).ex.round().tolist()
        [87.0, 83.0]
    """
    data = check_data(data).with_weights(weights, exclude_years)
    options = ProductRatioOptions(
        **checked_options(terms, smooth, robust, decay).record(),
        group=_group(group, {series.sex for series in data}),
    )
    refusals, groups = grouped(data, options.group, lambda _, batch: align(batch))
    fits = _estimate(list(groups.values()), options, {}, executor)
    return finish("product-ratio", sorted(refusals + fits, key=lambda fit: fit.key), options)


def _group(given: str | None, sexes: set[str]) -> str:
    usual = "population" if len(sexes) > 1 else "sex"
    return usual if given is None else checks.choice("group", given, ("population", "sex", "all"))


def _estimate(
    groups: Sequence[Sequence[Series]],
    options: ProductRatioOptions,
    starts: Mapping[Key, SeriesFit],
    executor: Executor | None = None,
) -> list[SeriesFit]:
    """A result for each series of each group, in order."""
    batch = iter(curves_of([series for group in groups for series in group], options, executor))
    fits = []
    for group in groups:
        entries = [next(batch) for _ in group]
        members = [entry for entry in entries if isinstance(entry, Curves)]
        try:
            fitted = iter(_fit_group(members, options, starts))
        except DataError as error:
            fitted = iter([refused(member.series, error) for member in members])
        fits += [next(fitted) if isinstance(entry, Curves) else entry for entry in entries]
    return fits


def _fit_group(
    members: Sequence[Curves], options: ProductRatioOptions, starts: Mapping[Key, SeriesFit]
) -> list[SeriesFit]:
    pooled = tuple(series.key for series in pooled_members([one.series for one in members]))
    if len(pooled) < 2:
        raise DataError("no other series of its group could be fitted; use lee_carter for one")
    members = _on_shared_cells(members)
    first, *others = (one for one in members if one.series.key in pooled)
    product = first._replace(logs=np.mean([one.logs for one in (first, *others)], axis=0))
    name = " ".join(pool_key(first.series, options.group))
    common = Named(
        decomposed(product, options, "trending", starts.get(first.series.key)), "K", "B", name
    )

    def ratio_of(one: Curves) -> Decomposed:
        ratio = one._replace(logs=one.logs - product.logs)
        return decomposed(ratio, options, "stationary", starts.get(one.series.key))

    ratios = {}
    if len(others) == 1:  # One ratio is the inverse of the other, on every path.
        ratio = ratio_of(first)
        inverse = ratio._replace(components=ratio.components.mirrored())
        for one, found in ((first, ratio), (others[0], inverse)):
            ratios[one.series.key] = Named(found, "k", "b", f"{name}/ratio")
    fits = []
    for one in members:
        parts = [common, ratios.get(one.series.key) or Named(ratio_of(one), "k", "b")]
        fit = series_fit(one, parts, ["explained_product", "explained_ratio"])
        fits.append(replace(fit, members=pooled))
    return fits


def _on_shared_cells(members: Sequence[Curves]) -> list[Curves]:
    """The ages that all have data for, and one count of those that are too sparse in any."""
    youngest = max(one.series.ages.bounds[0] for one in members)
    oldest = min(one.series.ages.bounds[-1] for one in members)
    last_dense = min(one.series.ages.bounds[-1 - one.n_sparse] for one in members)
    shared = []
    for series, logs, _, notes in members:
        rows = slice(*series.ages.lower.searchsorted([youngest, oldest + 1]))
        cut = series.window(rows)
        if cut.ages != series.ages:
            notes = (*notes, caution(f"fitted to the ages that its group shares, {cut.ages}"))
        shared.append(Curves(cut, logs[rows], int((cut.ages.lower > last_dense).sum()), notes))
    return shared


def _refit(fit: Fit, samples: Sequence[Sample]) -> list[list[SeriesFit]]:
    options, starts = ProductRatioOptions.from_record(fit.options), {one.key: one for one in fit}
    if not all(starts.keys() >= set(fitted.members) for fitted in fit):
        raise DataError(
            "The series of a group are refitted together, and some have been dropped. Give the "
            "whole fit."
        )
    groups: dict[tuple[int, Key], list[Series]] = {}
    for number, sample in enumerate(samples):
        for series in sample:
            groups.setdefault((number, pool_key(series, options.group)), []).append(series)
    by_sample = chunks(_estimate(list(groups.values()), options, starts), len(fit))
    order = {key: position for position, key in enumerate(starts)}
    return [sorted(fits, key=lambda fitted: order[fitted.key]) for fits in by_sample]


def _companions(fit: Fit, needed: Iterable[Key]) -> set[Key]:
    wanted = set(needed)
    return wanted.union(*(fitted.members for fitted in fit if fitted.key in wanted))


def _sexes_of(block: MortalityData) -> set[str]:
    return {series.sex for series in block}


def _in_blocks(
    blocks: BlockPasses, given: dict[str, object]
) -> Callable[[MortalityData], Fit] | None:
    """A block has both sexes of its populations. Wider groups need the whole batch at once."""
    group = given.get("group") or _group(None, set().union(*blocks.gather(_sexes_of)))
    fit: Callable[..., Fit] = product_ratio
    return partial(fit, **given | {"group": group}) if group == "population" else None


MODEL = Model(
    product_ratio,
    _refit,
    coupled=lambda fit: True,
    companions=_companions,
    in_blocks=_in_blocks,
    tables={"parameters": drifts_table},
)
