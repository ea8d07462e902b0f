"""Fit any declared age-period-cohort model, and stand in for a fit that cannot be extrapolated."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.model import Job, Model, refit_each
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.shape import cohort_positions
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.notes import caution
from jaxmort.data.series import Series
from jaxmort.data.weights import Weights
from jaxmort.engine.tasks import Executor
from jaxmort.models.cohort.declarations import CohortModel, Design, evaluate, standard_models
from jaxmort.models.cohort.options import CohortOptions
from jaxmort.models.cohort.steps import STEPS, CohortJob

_STOOD_IN = caution(
    "the best fit has large period and cohort trends that cancel and cannot be extrapolated, so "
    "forecasts and bootstraps use the fit with cohort_trend=False"
)
_RAN_OFF = "the period and cohort trends grew large and cancel each other; pass cohort_trend=False"


def age_period_cohort(
    data: MortalityData,
    model: str | CohortModel = "cbd",
    link: str = "log",
    clip_cohorts: int = 0,
    *,
    xc: float = 110,
    cohort_trend: bool = True,
    weights: Weights | None = None,
    exclude_years: Iterable[int] | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Fit a model of the age-period-cohort family to every series.

    Args:
        data: Deaths and exposures, for any number of series.
        model: "cbd", "apc", "rh", "m6", "m7", "m8", "plat", or a `CohortModel`.
        link: "log" is Poisson. "logit" is binomial on exposure + deaths/2, and `rate` is still the
            central rate.
        clip_cohorts: This many of the oldest and of the youngest cohorts get no weight.
        xc: For "m8", the age at which the cohort effect vanishes.
        cohort_trend: For "rh", False forbids a linear trend in the cohort effect (Hunt and Villegas
            2015). The fit is slightly worse, and far better determined.
        weights: Weights for the cells, as in `MortalityData.with_weights`.
        exclude_years: Years to leave out: one, a list, or an inclusive range as a pair.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit`, with `by_cohort` if the model has a cohort effect.

    Examples:
        >>> fit = jm.age_period_cohort(jm.example().select(ages=(55, 89)), "cbd")
        >>> fit.summary.deviance.round().tolist()
        [3822.0, 2004.0]
    """
    name = "age-period-cohort"
    if not isinstance(model, CohortModel):
        standard = standard_models(checks.number("xc", xc, -1000, 1000))
        name = checks.choice("model", model, standard)
        model = standard[name]
    well_formed = all(callable(term) or term == "free" for term in model.period)
    if not 0 < len(model.period) <= 6 or not well_formed:
        raise DataError(
            'A CohortModel needs 1 to 6 period terms, each a function of age or "free".'
        )
    # StMoMo writes a constant age function as "1".
    if not (callable(model.cohort) or str(model.cohort) in ("None", "1", "1.0", "True")):
        raise DataError(
            f"A CohortModel's cohort must be a function of age or None, not {model.cohort!r}. It "
            "cannot be estimated; numpy.ones_like gives it the same effect at every age."
        )
    has_ridge = model.cohort is not None and "free" in model.period
    options = CohortOptions(
        link=checks.choice("link", link, ("log", "logit")),
        clip_cohorts=checks.whole("clip_cohorts", clip_cohorts, 0, 100),
        static_age=checks.flag("static_age", model.static_age),
        cohort_trend=checks.flag("cohort_trend", cohort_trend) or not has_ridge,
        free=tuple(number for number, term in enumerate(model.period) if not callable(term)),
    )
    design_on = cache(partial(evaluate, model, options.free))
    weighted = check_data(data).with_weights(weights, exclude_years)
    jobs = [CohortJob(series, design_on) for series in weighted]
    fits = STEPS.run(jobs, options, executor)
    loose = {position: jobs[position] for position, fit in enumerate(fits) if _on_ridge(fit)}
    firm = STEPS.run(list(loose.values()), replace(options, cohort_trend=False), executor)
    for position, stand_in in zip(loose, firm, strict=True):
        fit, stand_in = fits[position], replace(stand_in, notes=(*stand_in.notes, _STOOD_IN))
        fits[position] = replace(fit, notes=(*fit.notes, _STOOD_IN), stand_in=stand_in)
    return each_series.finish(name, fits, options)


def _on_ridge(fit: SeriesFit) -> bool:
    """Whether the period terms alone swing log rates much further than the whole model does."""
    shape = fit.shape
    if shape is None or not fit.stats.get("cohort_trend"):
        return False
    whole = shape.predictor(shape.index, shape.cohort)[0]
    period = np.where(np.isnan(whole), np.nan, shape.predictor(shape.index, None)[0])
    return _swing(period) > 3 * _swing(whole)


def _swing(predictor: np.ndarray) -> float:
    """The range over the years, as a mean over the ages. fmax and fmin pass over NaN."""
    return float(np.mean(np.fmax.reduce(predictor, axis=1) - np.fmin.reduce(predictor, axis=1)))


def _refit(jobs: Sequence[Job], options: CohortOptions) -> list[SeriesFit]:
    """A declaration is not saved, so each series takes its age functions from its fit."""

    @cache
    def design_of(start: SeriesFit, _: Ages) -> Design:
        shape = start.fitted_shape
        return Design(shape.loadings[0].T, shape.cohort_loading, options.static_age, options.free)

    starts = [job.start for job in jobs if job.start is not None]
    warm = [
        CohortJob(job.series, partial(design_of, start), start)
        for job, start in zip(jobs, starts, strict=True)
    ]
    # A stand-in was fitted without a cohort trend, whatever the options say.
    cohort_trend = bool(starts[0].stats.get("cohort_trend", True))
    fits = STEPS.run(warm, replace(options, cohort_trend=cohort_trend))
    return [each_series.failed(fit.series, _RAN_OFF) if _on_ridge(fit) else fit for fit in fits]


def _update(jobs: Sequence[Job], options: CohortOptions) -> list[SeriesFit]:
    """A stand-in's refits keep its constraint, so each series goes by itself."""
    fits: dict[Job, SeriesFit] = {}
    for start in dict.fromkeys(job.start for job in jobs):
        same_start = [job for job in jobs if job.start is start]
        clipped = [
            Job(_clipped_anew(job.series, options.clip_cohorts), start) for job in same_start
        ]
        fits |= zip(same_start, _refit(clipped, options), strict=True)
    return [fits[job] for job in jobs]


def _clipped_anew(series: Series, clip: int) -> Series:
    """With one more year, the oldest of the clipped young cohorts gets its weight back."""
    if not clip or series.weight is None:
        return series
    cohort = cohort_positions(*series.weight.shape)
    unclipped = np.minimum.outer(series.weight.max(axis=1), series.weight.max(axis=0))
    weight = np.where(cohort == cohort.max() - clip, unclipped, series.weight)
    return replace(series, weight=weight * (cohort <= cohort.max() - clip))


MODEL = Model(
    age_period_cohort, refit_each(_refit, CohortOptions), update=refit_each(_update, CohortOptions)
)
