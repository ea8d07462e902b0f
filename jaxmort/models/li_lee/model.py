"""Li-Lee's arguments, and which of its two methods serves a fit."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from jaxmort.core.fitting.index_adjustment import ADJUSTMENTS
from jaxmort.core.fitting.model import BlockPasses, Model
from jaxmort.core.fitting.sampling_noise import noise_by_likelihood
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.weights import Weights, excluded_years
from jaxmort.engine.tasks import Executor
from jaxmort.models.li_lee import in_blocks, least_squares, poisson
from jaxmort.models.li_lee.options import STANDARD_MAX_AGE, LiLeeOptions


def li_lee(
    data: MortalityData,
    *,
    group: str = "all",
    adjust: str = "none",
    weights: Weights | None = None,
    exclude_years: Iterable[int] | None = None,
    executor: Executor | None = None,
    method: str = "svd",
    reference: MortalityData | None = None,
    intercept: bool = False,
    max_ar1: float | None = None,
    max_age: int = STANDARD_MAX_AGE,
) -> Fit:
    """Fit a common factor to each group, on the years that its series share, then each series.

    Args:
        data: Deaths and exposures, for any number of series.
        group: "all" the series, each "sex" across populations, or each "population" across sexes.
        adjust: Refits the common K, as in `lee_carter`. Li and Lee (2005) use "e0".
        weights: Weights for the cells, as in `MortalityData.with_weights`.
        exclude_years: Years to leave out: one, a list, or an inclusive range as a pair.
        executor: Where to run the batch, such as a Dask client. Default: this machine.
        method: "svd", or "poisson" for the Dutch and Belgian standard, which pools each sex and
            estimates the dynamics of both sexes' indexes together. The arguments below are its own.
        reference: The populations to pool. Default: all of `data`.
        intercept: Whether each series' k has a constant.
        max_ar1: The most that the coefficient of each series' k may be, such as 0.99.
        max_age: The last age fitted.

    Returns:
        A `Fit`. By "poisson", its table `shocks` has the covariances of the indexes' shocks.

    Examples:
        >>> jm.li_lee(jm.example()).summary.explained_common.round(2).tolist()
        [0.46, 0.61]
    """
    options = _checked(group, adjust, method, intercept, max_ar1, max_age, reference)
    exclude_years = list(excluded_years(exclude_years)) or None
    data = check_data(data).with_weights(weights, exclude_years)
    if method == "poisson":
        return poisson.fit_by_likelihood(data, reference, exclude_years, options, executor)
    return least_squares.fit_by_svd(data, options, executor)


def _checked(
    group: str = "all",
    adjust: str = "none",
    method: str = "svd",
    intercept: bool = False,
    max_ar1: float | None = None,
    max_age: int = STANDARD_MAX_AGE,
    reference: MortalityData | None = None,
) -> LiLeeOptions:
    options = LiLeeOptions(
        group=checks.choice("group", group, ("all", "sex", "population")),
        adjust=checks.choice("adjust", adjust, ADJUSTMENTS),
        method=checks.choice("method", method, ("svd", "poisson")),
        intercept=checks.flag("intercept", intercept),
        max_ar1=None if max_ar1 is None else checks.number("max_ar1", max_ar1, 0, 1, " Try 0.99."),
        max_age=checks.whole("max_age", max_age, 1, MAX_AGE),
    )
    if method == "poisson" and group == "population":
        raise DataError("The Poisson method pools each sex across populations. Drop the group.")
    if method == "svd" and (reference is not None or options != LiLeeOptions(group, adjust)):
        raise DataError(
            "A reference, intercept, max_ar1 and max_age apply only to the Poisson method. Pass "
            'method="poisson", or leave them out.'
        )
    return options


def _in_blocks(blocks: BlockPasses, given: dict[str, Any]) -> Callable[[MortalityData], Fit] | None:
    arguments = dict(given)
    weights, exclude_years = arguments.pop("weights", None), arguments.pop("exclude_years", None)
    options = _checked(**arguments)
    weigh = partial(MortalityData.with_weights, weights=weights, exclude_years=exclude_years)
    if options.group == "population" or "reference" in given:
        return partial(li_lee, **given)
    if options.method == "svd":
        return in_blocks.by_svd(blocks, options, weigh)
    reference = in_blocks.poisson_reference(blocks, options, weigh)
    return None if reference is None else partial(li_lee, **given, reference=reference)


def _is_poisson(fit: Fit) -> bool:
    return LiLeeOptions.from_record(fit.options).method == "poisson"


def _method(fit: Fit) -> ModuleType:
    return poisson if _is_poisson(fit) else least_squares


def _index_noise(fit: Fit, fitted: SeriesFit) -> np.ndarray:
    return (
        noise_by_likelihood(fitted) if _is_poisson(fit) else least_squares.index_noise(fit, fitted)
    )


def _lenders(fit: Fit) -> Sequence[SeriesFit]:
    return poisson.lenders(fit) if _is_poisson(fit) else ()


MODEL = Model(
    li_lee,
    refit=lambda fit, samples: _method(fit).refit(fit, samples),
    update=lambda fit, samples: _method(fit).update(fit, samples),
    coupled=lambda fit: True,
    companions=lambda fit, needed: poisson.companions(fit, needed) if _is_poisson(fit) else None,
    index_noise=_index_noise,
    lenders=_lenders,
    in_blocks=_in_blocks,
)
