"""Hyndman and Ullah (2007): log m(x, t) = a(x) + the sum of b_j(x) k_j(t), on smoothed curves."""

from collections.abc import Iterable, Sequence

from jaxmort.core.fitting.each_series import attempt, finish
from jaxmort.core.fitting.model import Job, Model, refit_each
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.weights import Weights
from jaxmort.engine.tasks import Executor
from jaxmort.models.functional.curves import Curves, curves_of
from jaxmort.models.functional.labelling import Named, decomposed, drifts_table, series_fit
from jaxmort.models.functional.options import FunctionalOptions, checked_options


def functional(
    data: MortalityData,
    terms: int = 6,
    smooth: bool = True,
    *,
    robust: bool = False,
    decay: float | None = None,
    weights: Weights | None = None,
    exclude_years: Iterable[int] | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Fit the functional model of Hyndman and Ullah (2007) to each series.

    Args:
        data: Deaths and exposures, for any number of series. Rates alone are not smoothed.
        terms: How many principal components.
        smooth: Whether each year's rates are first smoothed over age, by Poisson P-splines.
        robust: Whether outlying years, such as those of a war, are found and passed over.
        decay: How much less each year weighs than the next, such as 0.05, so that recent years
            shape the age patterns (Hyndman and Shang 2009). Default: all weigh alike.
        weights: Weights for the cells, as in `MortalityData.with_weights`.
        exclude_years: Years to leave out: one, a list, or an inclusive range as a pair.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit`. Its table `terms` has each term's share of the variance, and the time series
        that was chosen for it.

    Examples:
        >>> jm.functional(jm.example()).terms.query("name == 'k'").process.tolist()
        ['ARIMA(0,1,1) with drift', 'ARIMA(0,1,1) with drift']
    """
    options = checked_options(terms, smooth, robust, decay)
    jobs = [Job(series) for series in check_data(data).with_weights(weights, exclude_years)]
    return finish("functional", _estimate(jobs, options, executor), options)


def _estimate(
    jobs: Sequence[Job], options: FunctionalOptions, executor: Executor | None = None
) -> list[SeriesFit]:
    batch = curves_of([job.series for job in jobs], options, executor)
    return [
        attempt(curves.series, _label, curves, options, job.start)
        if isinstance(curves, Curves)
        else curves
        for curves, job in zip(batch, jobs, strict=True)
    ]


def _label(curves: Curves, options: FunctionalOptions, start: SeriesFit | None) -> SeriesFit:
    found = decomposed(curves, options, "trending", start)
    return series_fit(curves, [Named(found, "k", "b")], ["variance_explained"])


MODEL = Model(
    functional, refit_each(_estimate, FunctionalOptions), tables={"parameters": drifts_table}
)
