"""Lee and Carter (1992): log m(x, t) = a(x) + b(x) k(t), with k a random walk with drift."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError, listing
from jaxmort.data.series import SEXES, Series
from jaxmort.engine.batching import Batched
from jaxmort.kernels.bilinear import Terms, poisson_lee_carter, un_lee_carter
from jaxmort.kernels.iteration import Status
from jaxmort.kernels.survival import RULES
from jaxmort.models import fitting
from jaxmort.models.catalog import Model
from jaxmort.models.dynamics import RandomWalk
from jaxmort.models.fitting import Caution, Starts
from jaxmort.models.index_adjustment import ADJUSTMENTS, adjust_index
from jaxmort.models.log_rates import decompose, log_rates, unpad, variance_explained, without_gaps
from jaxmort.models.result import Fit, SeriesFit
from jaxmort.models.shape import Factor, Shape, numbered

_POISSON = Batched(poisson_lee_carter, ("at", "at", ("a", ".a", ".t")))
_UN = Batched(un_lee_carter, ("at", "at"), block=64)
_SAFE_SUPPORT = 8
Options = Mapping[str, Any]


def lee_carter(
    data: MortalityData,
    method: str = "poisson",
    *,
    adjust: str = "none",
    terms: int = 1,
    coherent_sexes: bool = False,
    adjust_rule: str = "coale-demeny",
    weights: Any = None,
    exclude_years: Iterable[int] | None = None,
    executor: Any = None,
) -> Fit:
    """Fit every series by "poisson" likelihood, by "svd", or by the "un" estimator.

    `adjust` then refits k to each year's "deaths", "poisson" deviance or "e0" (under the life-table
    rule `adjust_rule`, by default that of R's demography). `coherent_sexes` gives the sexes of a
    population the mean of their b. For `weights` and `exclude_years`, see `data.with_weights`.
    """
    options = {
        "method": checks.choice("method", method, ("poisson", "svd", "un")),
        "adjust": checks.choice("adjust", adjust, ADJUSTMENTS),
        "terms": checks.whole("terms", terms, 1, 6),
        "coherent_sexes": bool(coherent_sexes),
        "adjust_rule": checks.choice("adjust_rule", adjust_rule, RULES),
    }
    if terms > 1 and (method == "un" or coherent_sexes):
        raise DataError('method="un" and coherent_sexes take one term: leave terms at 1.')
    series = check_data(data).with_weights(weights, exclude_years).series
    parts = estimate(series, options, [None] * len(series), executor)
    return fitting.finish("lee-carter", parts, options)


def estimate(
    series: Sequence[Series], options: Options, starts: Starts, executor: Any = None
) -> list[SeriesFit]:
    """Fit any list of series, from warm starts where there are some."""
    terms, poisson = options["terms"], options["method"] == "poisson"

    def prepare(at: int) -> tuple[Series, Any]:
        one, start = series[at], starts[at]
        if options["adjust"] in ("deaths", "poisson"):
            fitting.usable(one, counts=True)
        if poisson:
            one = fitting.usable(one, counts=True, least_years=terms + 2)
            given: Any = (*one.counts, None if start is None else _terms_of(start))
        else:
            one, given = log_rates(one, terms + 2)
        if len(one.ages) <= terms - 1:
            raise DataError(f"too few ages for {terms} terms")
        return one, (one, given)

    def run(inputs: list[tuple[Series, Any]]) -> list[Any]:
        used, given = [one for one, _ in inputs], [one for _, one in inputs]
        if poisson:
            outputs = _POISSON(given, executor, terms=terms)
            # A few deaths in extreme years can send one age's b to infinity.
            stuck = [at for at, fit in enumerate(outputs) if fit.status]
            again = _POISSON(
                [given[at] for at in stuck], executor, terms=terms, least_support=_SAFE_SUPPORT
            )
            for at, fit in zip(stuck, again, strict=True):
                outputs[at] = fit if (fit.support > 0).sum() > terms else outputs[at]
            fits = [unpad(fit, one[0].shape) for fit, one in zip(outputs, given, strict=True)]
            stats: list[dict[str, Any]] = [{"iterations": int(fit.steps)} for fit in fits]
        else:
            fits, stats = _least_squares(given, options, executor)
        if options["coherent_sexes"]:
            fits = _share_loadings(used, given, fits, options, executor)
        if options["adjust"] != "none":
            fits = adjust_index(used, fits, options["adjust"], options["adjust_rule"], executor)
        return list(zip(fits, stats, strict=True))

    def label(one: Series, given: tuple[Series, Any], output: tuple[Any, dict]) -> SeriesFit:
        fit, stats = output
        years = _years_with_deaths(one) if poisson else given[1].years
        if isinstance(fit.status, str):
            raise DataError(fit.status)
        if int(fit.status) == Status.NO_ROOT:
            raise DataError(f"in some year no k matches {options['adjust']}; change the adjustment")
        if fit.status:
            return fitting.failed(one, fit.status)
        return labelled(one, fit, years, () if poisson else given[1].notes, stats)

    apart = executor is None and not options["coherent_sexes"]
    return fitting.in_batch(series, prepare, run, label, in_pieces=apart)


@cache
def _walk(terms: int) -> tuple[Factor, ...]:
    return (Factor(numbered("k", terms), RandomWalk()),)


def labelled(
    series: Series,
    fit: Any,
    years: np.ndarray,
    notes: tuple[str, ...],
    stats: dict[str, Any],
    factors: tuple[Factor, ...] | None = None,
) -> SeriesFit:
    """A kernel's a, b and k as a series' result. `years` marks those that have an estimate."""
    terms, held, count = len(fit.b), 0, int(np.count_nonzero(years))
    if fit.support.min() < 5:
        held = int((fit.support < 2).sum())
        notes += _sparse_notes(series, fit.support, count)
    index = fit.k.T
    if count < len(years):
        index, notes = (
            np.where(years[:, None], index, np.nan),
            notes + fitting.gap_note(series, years),
        )
    shape = Shape(
        series.ages, series.years, fit.a[None], fit.b.T[None], index[None],
        factors or _walk(terms), numbered("b", terms),
    )  # fmt: skip
    n_params = len(fit.a) + terms * (len(fit.a) - held + count - terms - 1)
    return SeriesFit(series, shape, notes=notes, stats={"n_params": n_params, **stats})


def _sparse_notes(series: Series, support: np.ndarray, years: int) -> tuple[str, ...]:
    notes = []
    if len(held := np.flatnonzero(support < 2)):
        ages = listing(series.ages.label(at) for at in held)
        notes.append(
            f"age {ages} has deaths in too few years, so b is held at 0 there, and an age with "
            "none takes the rate of half a death; group_ages avoids this"
        )
    if 2 <= support[-1] < min(5, years):
        notes.append("the oldest age has deaths in under five years, so its trend is unsure")
    return tuple(map(Caution, notes))


def _years_with_deaths(series: Series) -> np.ndarray:
    deaths, exposure = series.counts
    if (years := deaths[len(deaths) * 3 // 4] > 0).all():
        return years
    years = exposure.sum(axis=0) > 0
    if not (found := deaths.sum(axis=0) > 0)[years].all():
        raise DataError(
            f"no deaths at all in {listing(series.years.first[years & ~found])}, so k has no "
            "finite estimate; pool populations, exclude those years, or use jm.saint"
        )
    return years


def _terms_of(part: SeriesFit) -> Terms:
    assert part.shape is not None
    shape: Any = part.shape
    return Terms(shape.level[0], shape.loadings[0].T, np.nan_to_num(shape.index[0].T))


def _least_squares(grids: list[Any], options: Options, executor: Any) -> tuple[list, list]:
    stats = [{"n_zero_replaced": grid.n_halved, "n_left_out": grid.n_left_out} for grid in grids]
    if options["method"] == "svd":
        fits = decompose(grids, options["terms"], executor)
        for own, grid, fit in zip(stats, grids, fits, strict=True):
            own["variance_explained"] = variance_explained(grid, fit)
        return fits, stats
    filled = zip(without_gaps(grids, executor), grids, strict=True)
    items = [(logs, np.broadcast_to(1.0 * grid.years, logs.shape)) for logs, grid in filled]
    outputs = _UN(items, executor)
    return [unpad(fit, grid.values.shape) for fit, grid in zip(outputs, grids, strict=True)], stats


def _share_loadings(
    series: list[Series], given: list[Any], fits: list[Any], options: Options, executor: Any
) -> list[Any]:
    """The sexes of a population, which are neighbours in the list, get their mean b and a new k."""
    shared = list(fits)
    for at, one in enumerate(series):
        first = at - SEXES.index(one.sex)
        keys = [other.key for other in series[max(first, 0) : first + 2]]
        paired = keys == [(one.population, "female"), (one.population, "male")]
        if not paired or any(
            series[i].ages != one.ages or fits[i].status for i in (first, first + 1)
        ):
            cause = "coherent_sexes needs a fit of both sexes, on the same ages"
            shared[at] = fits[at] if fits[at].status else fits[at]._replace(status=cause)
            continue
        b, k = (fits[first].b + fits[first + 1].b) / 2, fits[at].k
        if options["method"] == "svd":
            values, weight = given[at][:2]
            k = b @ (weight * (values - fits[at].a[:, None])) / np.maximum(b**2 @ weight, 1e-300)
        shared[at] = fits[at]._replace(b=b, k=k)
    if options["method"] == "poisson":
        return adjust_index(series, shared, "poisson", executor=executor)
    return shared


MODEL = Model(lee_carter, fitting.each_alone(estimate), lambda fit: fit.options["coherent_sexes"])
