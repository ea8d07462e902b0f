"""Lee and Carter (1992): log m(x, t) = a(x) + b(x) k(t), with k a random walk with drift."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting import each_series
from jaxmort.core.fitting.bilinear_terms import BilinearTerms
from jaxmort.core.fitting.index_adjustment import ADJUSTMENTS, adjust_index
from jaxmort.core.fitting.log_rates import (
    LogRates,
    decompose,
    log_rates,
    variance_explained,
    without_gaps,
)
from jaxmort.core.fitting.model import Job, Model, Steps, refit_each
from jaxmort.core.fitting.next_year import as_start
from jaxmort.core.fitting.poisson_fits import Problem, maximise
from jaxmort.core.fitting.sampling_noise import noise_by_least_squares, noise_by_likelihood
from jaxmort.core.options import Options
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.results.goodness_of_fit import FITTED_SUMS
from jaxmort.core.results.series_fit import SeriesFit, Statistics
from jaxmort.core.shape import Factor, Shape
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError, listing
from jaxmort.data.notes import Note, caution
from jaxmort.data.rounding import round_up
from jaxmort.data.series import SEXES, Series
from jaxmort.data.weights import Weights
from jaxmort.engine.batching import Batched
from jaxmort.engine.compiler import call
from jaxmort.engine.tasks import Executor
from jaxmort.kernels.fitting.bilinear import Terms, un_lee_carter
from jaxmort.kernels.fitting.poisson import update_lee_carter
from jaxmort.kernels.numerics.iteration import Status
from jaxmort.life_table_rules import RULES

_UN = Batched(un_lee_carter, ("at", "at"), block=64)
_PATHS_COMPILED = 128


@dataclass(frozen=True)
class LeeCarterOptions(Options):
    """The arguments of `lee_carter`."""

    method: str = "poisson"
    adjust: str = "none"
    terms: int = 1
    coherent_sexes: bool = False
    adjust_rule: str = "coale-demeny"


class Prepared(NamedTuple):
    """Least squares takes a `grid`. The Poisson method takes counts, and may `start` warm."""

    series: Series
    grid: LogRates | None = None
    start: Terms | None = None


class Solved(NamedTuple):
    """`unpaired` marks a series that was to share its b, and has no other sex to do so with."""

    terms: BilinearTerms
    stats: Statistics
    unpaired: bool = False


def lee_carter(
    data: MortalityData,
    method: str = "poisson",
    *,
    adjust: str = "none",
    terms: int = 1,
    coherent_sexes: bool = False,
    adjust_rule: str = "coale-demeny",
    weights: Weights | None = None,
    exclude_years: Iterable[int] | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Fit log m(x, t) = a(x) + b(x) k(t) to every series.

    Args:
        data: Deaths and exposures, for any number of series.
        method: "poisson" likelihood, "svd", or the "un" estimator.
        adjust: Then refit k to each year's "deaths", "poisson" deviance or "e0"; or "none".
        terms: How many pairs of b and k.
        coherent_sexes: Whether the sexes of a population take the mean of their b.
        adjust_rule: The life-table rule for "e0". The default is that of R's demography.
        weights: Weights for the cells, as in `MortalityData.with_weights`.
        exclude_years: Years to leave out: one, a list, or an inclusive range as a pair.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Fit`, with a and b in `by_age`, k in `by_year`, and its drift in `parameters`.

    Examples:
        >>> fit = jm.lee_carter(jm.example())
        >>> fit.parameters.estimate.round(1).tolist()
        [-2.0, 4.1, -1.9, 2.8]
    """
    options = LeeCarterOptions(
        method=checks.choice("method", method, ("poisson", "svd", "un")),
        adjust=checks.choice("adjust", adjust, ADJUSTMENTS),
        terms=checks.whole("terms", terms, 1, 6),
        coherent_sexes=checks.flag("coherent_sexes", coherent_sexes),
        adjust_rule=checks.choice("adjust_rule", adjust_rule, RULES),
    )
    if terms > 1 and (method == "un" or coherent_sexes):
        raise DataError('method="un" and coherent_sexes take one term: leave terms at 1.')
    jobs = [Job(series) for series in check_data(data).with_weights(weights, exclude_years)]
    return each_series.finish(
        "lee-carter", estimate(jobs, options, executor, is_final=True), options
    )


def estimate(
    jobs: Sequence[Job],
    options: LeeCarterOptions,
    executor: Executor | None = None,
    *,
    is_final: bool = False,
) -> list[SeriesFit]:
    """Fit any list of series. Sexes that share their b must meet in one batch.

    Fits that are final, and no stage of another model, keep the sums that give their deviance.
    """
    keeps_sums = is_final and options.adjust == "none" and not options.coherent_sexes
    steps = Steps(_prepare, partial(_solve, keeps_sums=keeps_sums), _label)
    if executor is None and not options.coherent_sexes:
        return steps.run_in_pieces(jobs, options)
    return steps.run(jobs, options, executor)


def _prepare(job: Job, options: LeeCarterOptions) -> Prepared:
    least_years = options.terms + 2
    if options.adjust in ("deaths", "poisson"):
        each_series.usable(job.series, counts=True)
    if options.method == "poisson":
        series = each_series.usable(job.series, counts=True, least_years=least_years)
        prepared = Prepared(series, start=None if job.start is None else _terms_of(job.start))
    else:
        prepared = Prepared(*log_rates(job.series, least_years))
    if len(prepared.series.ages) < options.terms:
        raise DataError(f"too few ages for {options.terms} terms")
    return prepared


def _terms_of(fit: SeriesFit) -> Terms:
    shape = fit.fitted_shape
    return Terms._make([shape.level[0], shape.loadings[0].T, np.nan_to_num(shape.index[0].T)])


def _solve(
    inputs: Sequence[Prepared],
    options: LeeCarterOptions,
    executor: Executor | None,
    keeps_sums: bool,
) -> list[Solved]:
    if options.method == "poisson":
        outputs = _by_likelihood(inputs, options.terms, executor, keeps_sums)
    else:
        grids = [prepared.grid for prepared in inputs if prepared.grid is not None]
        outputs = _by_least_squares(grids, options, executor)
    adjustments = [] if options.adjust == "none" else [options.adjust]
    if options.coherent_sexes:
        outputs = _share_loadings(inputs, outputs, options.method)
        if options.method == "poisson":
            adjustments.insert(0, "poisson")
    batch, fits = [prepared.series for prepared in inputs], [solved.terms for solved in outputs]
    for target in adjustments:
        fits = adjust_index(batch, fits, target, options.adjust_rule, executor)
    return [solved._replace(terms=fit) for solved, fit in zip(outputs, fits, strict=True)]


def _by_likelihood(
    inputs: Sequence[Prepared], terms: int, executor: Executor | None, keeps_sums: bool
) -> list[Solved]:
    problems = [Problem(*prepared.series.counts, prepared.start) for prepared in inputs]
    outputs = []
    for fit, sums in maximise(problems, terms, executor):
        known = dict(zip(FITTED_SUMS, sums, strict=True)) if keeps_sums else {}
        outputs.append(Solved(fit, {"iterations": fit.steps, **known}))
    return outputs


def _by_least_squares(
    grids: list[LogRates], options: LeeCarterOptions, executor: Executor | None
) -> list[Solved]:
    if options.method == "svd":
        fits = decompose(grids, options.terms, executor)
    else:
        fits = _by_un_estimator(grids, executor)
    outputs = []
    for grid, fit in zip(grids, fits, strict=True):
        stats: dict[str, float] = {"n_zero_replaced": grid.n_halved, "n_left_out": grid.n_left_out}
        if options.method == "svd":
            stats["variance_explained"] = variance_explained(grid, fit)
        outputs.append(Solved(fit, stats))
    return outputs


def _by_un_estimator(grids: list[LogRates], executor: Executor | None) -> list[BilinearTerms]:
    items = [
        (logs, np.broadcast_to(grid.weight.max(axis=0), logs.shape))
        for logs, grid in zip(without_gaps(grids, executor), grids, strict=True)
    ]
    return [
        BilinearTerms.from_kernel(output, grid.values.shape)
        for output, grid in zip(_UN(items, executor), grids, strict=True)
    ]


def _share_loadings(inputs: Sequence[Prepared], outputs: list[Solved], method: str) -> list[Solved]:
    """The sexes of a population, which are neighbours in the list, get their mean b."""
    shared = []
    for position, ((series, grid, _), solved) in enumerate(zip(inputs, outputs, strict=True)):
        female = position - SEXES.index(series.sex)
        both = slice(max(female, 0), female + 2)
        if not _is_fitted_pair(series, inputs[both], outputs[both]):
            shared.append(solved._replace(unpaired=solved.terms.status == Status.OK))
            continue
        fit = solved.terms
        b, k = (outputs[female].terms.b + outputs[female + 1].terms.b) / 2, fit.k
        if method == "svd" and grid is not None:
            centred = grid.values - fit.a[:, None]
            k = b @ (grid.weight * centred) / np.maximum(b**2 @ grid.weight, 1e-300)
        shared.append(solved._replace(terms=fit._replace(b=b, k=k)))
    return shared


def _is_fitted_pair(series: Series, inputs: Sequence[Prepared], outputs: list[Solved]) -> bool:
    sexes = [(series.population, "female"), (series.population, "male")]
    return (
        [prepared.series.key for prepared in inputs] == sexes
        and all(prepared.series.ages == series.ages for prepared in inputs)
        and all(solved.terms.status == Status.OK for solved in outputs)
    )


def _label(prepared: Prepared, solved: Solved, options: LeeCarterOptions) -> SeriesFit:
    series, grid, fit = prepared.series, prepared.grid, solved.terms
    years = _years_with_deaths(series) if grid is None else grid.years
    if fit.status == Status.NO_ROOT:
        raise DataError(
            f'in some year no k matches the observed data under adjust="{options.adjust}"; change '
            "the adjustment"
        )
    if solved.unpaired:
        raise DataError("coherent_sexes needs a fit of both sexes, on the same ages")
    if fit.status != Status.OK:
        return each_series.failed(series, fit.status)
    return labelled(series, fit, years, () if grid is None else grid.notes, solved.stats)


def _years_with_deaths(series: Series) -> np.ndarray:
    deaths, exposure = series.counts
    # One old age nearly always has deaths in every year, which spares summing the grid.
    at_old_age = deaths[len(deaths) * 3 // 4] > 0
    if at_old_age.all():
        return at_old_age
    exposed = exposure.sum(axis=0) > 0
    deathless = exposed & (deaths.sum(axis=0) == 0)
    if deathless.any():
        raise DataError(
            f"no deaths at all in {listing(series.years.first[deathless])}, so k has no "
            "finite estimate; pool populations, exclude those years, or use jm.saint"
        )
    return exposed


def labelled(
    series: Series,
    fit: BilinearTerms,
    years: np.ndarray,
    notes: tuple[Note, ...],
    stats: Statistics,
    factors: tuple[Factor, ...] | None = None,
) -> SeriesFit:
    """a, b and k as a series' result. `years` marks those that have an estimate."""
    n_terms, n_ages, n_years = len(fit.b), len(fit.a), int(np.count_nonzero(years))
    n_held, k = 0, fit.k
    notes += fit.follower_notes(series.ages)
    if fit.support.min() < 5:
        n_held = int((fit.support < 2).sum())
        notes += _sparse_notes(series, fit.support, n_years)
    if n_years < len(years):
        k = np.where(years, k, np.nan)
        notes += each_series.gap_note(series, years)
    n_params = n_ages + n_terms * (n_ages - n_held + n_years - n_terms - 1)
    shape = Shape.of_terms(series, fit.a, fit.b, k, factors)
    return SeriesFit(series, shape, notes=notes, stats={"n_params": n_params, **stats})


def _sparse_notes(series: Series, support: np.ndarray, n_years: int) -> tuple[Note, ...]:
    notes = []
    held = np.flatnonzero(support < 2)
    if len(held):
        ages = listing(series.ages.label(position) for position in held)
        notes.append(
            f"age {ages} has deaths in too few years, so b is held at 0 there, and an age with "
            "none takes the rate of half a death; group_ages avoids this"
        )
    if 2 <= support[-1] < min(5, n_years):
        notes.append("the oldest age has deaths in under five years, so its trend is unsure")
    return tuple(map(caution, notes))


def index_noise(fit: SeriesFit, options: LeeCarterOptions) -> np.ndarray:
    """A k that is matched to the deaths is about as precise as the likelihood's."""
    by_least_squares = options.method != "poisson" and options.adjust == "none"
    return noise_by_least_squares(fit) if by_least_squares else noise_by_likelihood(fit)


def _is_plain_poisson(fit: Fit) -> bool:
    options = LeeCarterOptions.from_record(fit.options)
    return options == LeeCarterOptions(terms=options.terms, adjust_rule=options.adjust_rule)


def _updates_at_once(fit: Fit) -> bool:
    # An age whose b is held at 0 takes the retries of the usual route.
    return _is_plain_poisson(fit) and all(fitted.fitted_shape.loadings.all() for fitted in fit)


def _update_at_once(fit: SeriesFit, series: Series, deaths: np.ndarray) -> tuple[Shape, np.ndarray]:
    start = as_start(fit)
    known, exposure = series.counts
    weight = 1.0 if series.weight is None else series.weight[:, -1]
    news = np.where(exposure[:, -1] > 0, deaths * weight, 0)
    filled = np.resize(news, (round_up(len(news), _PATHS_COMPILED), news.shape[1]))
    fits = call(update_lee_carter, known, exposure, _terms_of(start), len(series.years) - 1, filled)
    a, b, k, _, status, _ = (np.asarray(stack)[: len(news)] for stack in fits)
    index = np.where(start.fitted_shape.observed[:, None], k.mT, np.nan)
    return replace(start.fitted_shape, level=a, loadings=b.mT, index=index), status == Status.OK


MODEL = Model(
    lee_carter,
    refit_each(estimate, LeeCarterOptions),
    coupled=lambda fit: LeeCarterOptions.from_record(fit.options).coherent_sexes,
    index_noise=lambda fit, fitted: index_noise(fitted, LeeCarterOptions.from_record(fit.options)),
    updates_at_once=_updates_at_once,
    update_at_once=_update_at_once,
    is_plain_poisson=_is_plain_poisson,
)
