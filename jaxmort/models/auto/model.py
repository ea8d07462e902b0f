"""The recommended model: its arguments, and how it is fitted again."""

from collections.abc import Iterable, Sequence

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
from jaxmort.models.auto.options import AutoOptions
from jaxmort.models.auto.stages import estimate, study_of


def auto(
    data: MortalityData,
    reference: MortalityData | None = None,
    *,
    weights: Weights | None = None,
    exclude_years: Iterable[int] | None = None,
    executor: Executor | None = None,
) -> Fit:
    """The recommended model. It needs no options, and sets shock years aside by itself.

    Each series starts from its own smoothed rates, and takes most of its trend from a pool. The
    more populations, the better it forecasts.

    Args:
        data: Deaths and exposures, or rates alone.
        reference: The pool. Default: all of `data`. A series that is not part of it, such as a
            pension fund, keeps its overall gap to it.
        weights: Weights for the cells, as in `MortalityData.with_weights`.
        exclude_years: Years to leave out: one, a list, or an inclusive range as a pair.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit`. Its table `improvement` has the yearly rates that it assumes, by their source.

    Examples:
        >>> future = jm.forecast(jm.auto(jm.example()))
        >>> jm.life_expectancy(future, years=[2030]).ex.round().tolist()
        [85.0, 82.0]
    """
    exclude_years = list(excluded_years(exclude_years)) or None
    weighted = check_data(data).with_weights(weights, exclude_years)
    lenders = None if reference is None else reference_series(reference, exclude_years, prepare)
    attempts = [each_series.attempt(series, prepare_target, series, lenders) for series in weighted]
    targets = [entry for entry in attempts if isinstance(entry, Prepared)]
    fits = iter(estimate([study_of(targets, lenders)], executor)[0] if targets else ())
    results = [next(fits) if isinstance(entry, Prepared) else entry for entry in attempts]
    options = AutoOptions("data" if reference is None else "given")
    return each_series.finish(
        "auto", results, options, (SeriesFit(lender.series) for lender in lenders or ())
    )


def _update(fit: Fit, samples: Sequence[Sample]) -> list[list[SeriesFit]]:
    if fit.options["reference"] == "given" and not fit.references:
        raise DataError("This fit was saved without its reference. Fit it again.")
    if not fit.references and fit.parts[0].stats["n_pooled"] > len(fit):
        raise DataError(SERIES_DROPPED)
    prepared = ([*map(prepare, sample)] for sample in samples)
    return estimate([study_of(batch[: len(fit)], batch[len(fit) :]) for batch in prepared], None)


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
    no_bootstrap="auto needs no bootstrap: its bands are sized on its own past errors. Drop it.",
)
