"""The recommended model: its arguments, and how it is fitted again."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from jaxmort.core.dynamics.tabulated_trend import TabulatedTrend
from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.backtest_years import reference_series
from jaxmort.core.fitting.model import Model, Sample
from jaxmort.core.fitting.next_year import SERIES_DROPPED
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError, muted
from jaxmort.data.weights import Weights, excluded_years
from jaxmort.engine.tasks import Executor
from jaxmort.models.auto.in_blocks import auto_in_blocks
from jaxmort.models.auto.inputs import Prepared, prepare, prepare_target
from jaxmort.models.auto.options import checked_options
from jaxmort.models.auto.stages import estimate, study_of


def auto(
    data: MortalityData,
    reference: MortalityData | None = None,
    *,
    weights: Weights | None = None,
    exclude_years: Iterable[int] | None = None,
    executor: Executor | None = None,
    shocks: str = "fade",
) -> Fit:
    """The recommended model. It needs no options, and sets shock years aside by itself.

    Each series starts from its own smoothed rates and its recent trend, and tends to a usual pace
    of improvement. The other populations move its rates by 3% at most.

    Args:
        data: Deaths and exposures, or rates alone.
        reference: The pool. Default: all of `data`. A series that is not part of it, such as a
            pension fund, takes the pool's trend as far as its own is unsure.
        weights: Weights for the cells, as in `MortalityData.with_weights`.
        exclude_years: Years to leave out: one, a list, or an inclusive range as a pair.
        executor: Where to run the batch, such as a Dask client. Default: this machine.
        shocks: "fade" sets the years of a pandemic or a war aside, so that they leave no trace.
            "keep" counts them as any others.

    Returns:
        A `Fit`. Its table `improvement` has the yearly rates that it assumes, by their source.

    Examples:
        >>> future = jm.forecast(jm.auto(jm.example()))
        >>> jm.life_expectancy(future, years=[2030]).ex.round().tolist()
        [86.0, 82.0]
    """
    options = checked_options(reference, shocks)
    exclude_years = list(excluded_years(exclude_years)) or None
    weighted = check_data(data).with_weights(weights, exclude_years)
    lenders = None if reference is None else reference_series(reference, exclude_years, prepare)
    attempts = [each_series.attempt(series, prepare_target, series, lenders) for series in weighted]
    targets = [entry for entry in attempts if isinstance(entry, Prepared)]
    fits = iter(estimate([study_of(targets, lenders, shocks)], executor)[0] if targets else ())
    results = [next(fits) if isinstance(entry, Prepared) else entry for entry in attempts]
    return each_series.finish(
        "auto", results, options, (SeriesFit(lender.series) for lender in lenders or ())
    )


def _update(fit: Fit, samples: Sequence[Sample]) -> list[list[SeriesFit]]:
    if fit.options["reference"] == "given" and not fit.references:
        raise DataError("This fit was saved without its reference. Fit it again.")
    if not fit.references and int(fit.parts[0].stats["n_pooled"]) > len(fit):
        raise DataError(SERIES_DROPPED)
    shocks, is_older = str(fit.options.get("shocks", "fade")), "shocks" not in fit.options
    if is_older:
        samples = [[fitted.series for fitted in (*fit, *fit.references)], *samples]
    prepared = ([*map(prepare, sample)] for sample in samples)
    studies = [study_of(batch[: len(fit)], batch[len(fit) :], shocks) for batch in prepared]
    refits = estimate(studies, None)
    if not is_older:
        return refits
    return [list(map(_from_saved_path, fit, refits[0], of_sample)) for of_sample in refits[1:]]


def _from_saved_path(saved: SeriesFit, today: SeriesFit, refit: SeriesFit) -> SeriesFit:
    """A fit from an earlier release keeps its forecast, which moves as this model's does."""
    shape = refit.fitted_shape
    assert isinstance(shape.trend, TabulatedTrend)
    # Once a series has all the years that are used, each new one drops its first.
    dropped = refit.series.years.starts[0] - saved.series.years.starts[0]
    steps = dropped + shape.trend.values.shape[1]
    apart = (saved.fitted_shape.offset(steps) - today.fitted_shape.offset(steps))[0, :, dropped:]
    trend = replace(shape.trend, values=shape.trend.values + apart)
    return replace(refit, shape=replace(shape, trend=trend))


def _lenders(fit: Fit) -> Sequence[SeriesFit]:
    if not fit.references:
        return ()
    with muted():
        return auto(MortalityData(tuple(lender.series for lender in fit.references))).parts


MODEL = Model(
    auto,
    coupled=lambda fit: True,
    update=_update,
    lenders=_lenders,
    in_blocks=auto_in_blocks,
    correlation="all",
    no_bootstrap="auto needs no bootstrap: its bands already allow for estimation error. Leave the "
    "bootstrap out.",
)
