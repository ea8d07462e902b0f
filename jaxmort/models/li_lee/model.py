"""Li-Lee's arguments, and which of its two methods serves a fit."""

from collections.abc import Iterable, Sequence
from types import ModuleType

import numpy as np

from jaxmort.core.fitting.index_adjustment import ADJUSTMENTS
from jaxmort.core.fitting.model import Model
from jaxmort.core.fitting.sampling_noise import noise_by_likelihood
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.weights import Weights, excluded_years
from jaxmort.engine.tasks import Executor
from jaxmort.models.li_lee import least_squares, poisson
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
    options = LiLeeOptions(
        group=checks.choice("group", group, ("all", "sex", "population")),
        adjust=checks.choice("adjust", adjust, ADJUSTMENTS),
        method=checks.choice("method", method, ("svd", "poisson")),
        intercept=checks.flag("intercept", intercept),
        max_ar1=None if max_ar1 is None else checks.number("max_ar1", max_ar1, 0, 1, " Try 0.99."),
        max_age=checks.whole("max_age", max_age, 1, MAX_AGE),
    )
    exclude_years = list(excluded_years(exclude_years)) or None
    data = check_data(data).with_weights(weights, exclude_years)
    if method == "poisson":
        if group == "population":
            raise DataError("The Poisson method pools each sex across populations. Drop the group.")
        return poisson.fit_by_likelihood(data, reference, exclude_years, options, executor)
    if reference is not None or options != LiLeeOptions(group, adjust):
        raise DataError(
            "A reference, intercept, max_ar1 and max_age apply to the method poisson. Choose that."
        )
    return least_squares.fit_by_svd(data, options, executor)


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
)
