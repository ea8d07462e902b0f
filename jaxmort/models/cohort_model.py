"""Fit any declared age-period-cohort model: CBD, APC, Renshaw-Haberman, M6, M7, M8, Plat."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError, listing
from jaxmort.data.grids import Ages
from jaxmort.data.series import Series
from jaxmort.kernels.cohort_models import Effects
from jaxmort.models import fitting
from jaxmort.models.catalog import Model
from jaxmort.models.cohort_search import best_ends, cold_starts, warm_start
from jaxmort.models.declarations import CohortModel, standard_models
from jaxmort.models.dynamics import RandomWalk
from jaxmort.models.fitting import Caution
from jaxmort.models.identifiability import Design, identify
from jaxmort.models.result import Fit, SeriesFit
from jaxmort.models.shape import Factor, Shape, cohort_positions, numbered

_ADULT_AGE = 20


def age_period_cohort(
    data: MortalityData,
    model: str | CohortModel = "cbd",
    link: str = "log",
    clip_cohorts: int = 0,
    *,
    xc: float = 110,
    cohort_trend: bool = True,
    weights: Any = None,
    exclude_years: Iterable[int] | None = None,
    executor: Any = None,
) -> Fit:
    """Fit "cbd", "apc", "rh", "m6", "m7", "m8" (with its `xc`), "plat", or a `CohortModel`.

    The "log" link is Poisson; "logit" is binomial on exposure + deaths/2, and `rate` is still the
    central rate. `clip_cohorts` oldest and youngest cohorts get no weight. For "rh",
    `cohort_trend=False` forbids a linear trend in the cohort effect (Hunt and Villegas 2015): the
    fit is slightly worse, and far better determined.
    """
    name = "age-period-cohort"
    if not isinstance(model, CohortModel):
        known = standard_models(checks.number("xc", xc, -1000, 1000))
        model = known[name := checks.choice("model", model, known)]
    if not 0 < len(model.period) <= 6 or not all(callable(f) or f == "free" for f in model.period):
        raise DataError(
            'A CohortModel needs 1 to 6 period terms, each a function of age or "free".'
        )
    options: dict[str, Any] = {
        "link": checks.choice("link", link, ("log", "logit")),
        "clip_cohorts": checks.whole("clip_cohorts", clip_cohorts, 0, 100),
        "static_age": bool(model.static_age),
        "cohort_trend": bool(cohort_trend or model.cohort is None or "free" not in model.period),
        "free": tuple(at for at, term in enumerate(model.period) if not callable(term)),
    }
    series = check_data(data).with_weights(weights, exclude_years).series
    designs = [cache(partial(_evaluate, model, options["free"]))] * len(series)
    parts = _estimate(series, designs, options, [], executor)
    loose = [at for at, part in enumerate(parts) if _on_ridge(part)]
    firm = _estimate(
        [series[at] for at in loose], designs, options | {"cohort_trend": False}, [], executor
    )
    for at, stand_in in zip(loose, firm, strict=True):
        note = Caution(
            "at this maximum large period and cohort trends cancel and cannot be extrapolated, so "
            "forecasts and bootstraps use the fit with cohort_trend=False"
        )
        stand_in = replace(stand_in, notes=(*stand_in.notes, note))
        parts[at] = replace(parts[at], notes=(*parts[at].notes, note), stand_in=stand_in)
    return fitting.finish(name, parts, options)


def _evaluate(model: CohortModel, free: tuple[int, ...], ages: Ages) -> Design:
    x = ages.lower.astype(float)

    def on_ages(function: Any) -> np.ndarray:
        values = checks.floats("an age function's result", function(x) if callable(function) else 1)
        if values.shape not in ((), x.shape) or not np.isfinite(values).all():
            raise DataError("each age function must give one finite number for each age")
        return values + 0 * x

    cohort = None if model.cohort is None else on_ages(model.cohort)
    design = Design(np.array([on_ages(f) for f in model.period]), cohort, model.static_age, free)
    fixed = design.period[design.fixed]
    if len(x) <= len(design.period) or (len(fixed) and np.linalg.matrix_rank(fixed) < len(fixed)):
        raise DataError(f"the age functions are not independent over ages {ages}; give more ages")
    return design


def _by_cohort(grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's cohort, and the grid's sum in each cohort."""
    cell = cohort_positions(*grid.shape)
    return cell, np.bincount(cell.ravel(), grid.ravel())


def _weighted(series: Series, has_cohort: bool, clip: int) -> Series:
    """The series with no weight on clipped cohorts, nor on those whose effect would be infinite."""
    if not has_cohort and not clip:
        return series
    if (series.ages.widths[:-1] != series.years.step).any():
        raise DataError("cohorts need age groups as wide as the time step; select or group ages")
    cell, exposure = _by_cohort(series.counts[1])
    present = np.flatnonzero(exposure)
    keep = np.isin(np.arange(len(exposure)), present[clip : len(present) - clip])
    empty = keep & (_by_cohort(series.counts[0])[1] == 0) & has_cohort
    if (keep := keep & ~empty).sum() < 5:
        raise DataError("under 5 cohorts are left; lower clip_cohorts, or give more data")
    if keep.sum() == len(present):
        return series
    series = replace(series, weight=keep[cell] * (1.0 if series.weight is None else series.weight))
    note = Caution("cohorts with no deaths have no finite effect, and were left out")
    return series.noted(note) if empty.any() else series


def _check_deaths(series: Series, design: Design, link: str) -> None:
    deaths, exposure = series.counts
    thin = exposure.any(axis=0) & ((deaths > 0).sum(axis=0) < len(design.period))
    if thin.any():
        raise DataError(
            f"too few ages have deaths in {listing(series.years.first[thin])}; exclude those years"
        )
    if (design.static_age or design.free) and not (found := deaths.any(axis=1)).all():
        raise DataError(f"no deaths at age {listing(series.ages.lower[~found])}; select other ages")
    if link == "logit" and (over := deaths > 2 * exposure).any():
        age, year = np.argwhere(over)[0]
        raise DataError(
            f"deaths exceed the initial exposure at age {series.ages.label(age)} in "
            f"{series.years.starts[year]}; select younger ages, or use the log link"
        )


def _estimate(
    series: Sequence[Series],
    designs: Sequence[Callable[[Ages], Design]],
    options: Mapping[str, Any],
    starts: fitting.Starts,
    executor: Any = None,
) -> list[SeriesFit]:
    link = options["link"]
    static = {name: options[name] for name in ("link", "static_age", "free", "cohort_trend")}

    def prepare(at: int) -> tuple[Series, Any]:
        one = fitting.usable(series[at], counts=True)
        design = designs[at](one.ages)
        # A resampled series already carries the weights that clip it.
        one = _weighted(one, design.cohort is not None, 0 if starts else options["clip_cohorts"])
        _check_deaths(one, design, link)
        deaths, exposure = one.counts
        exposure = exposure + deaths / 2 if link == "logit" else exposure
        first = (
            [warm_start(starts[at])] if starts else cold_starts(deaths, exposure, design, options)
        )
        return one, (design, [(deaths, exposure, design.cohort, start) for start in first])

    def run(inputs: list[tuple[Design, list[Any]]]) -> list[Any]:
        return best_ends([items for _, items in inputs], executor, **static)

    return fitting.in_batch(
        series, prepare, run, lambda one, given, end: _label(one, given[0], end, options)
    )


def _label(series: Series, design: Design, end: Any, options: Mapping[str, Any]) -> SeriesFit:
    stats = {"iterations": int(end.steps)}
    if design.free and design.cohort is not None:
        stats["cohort_trend"] = options["cohort_trend"]
    if end.status:
        remedy = "pass cohort_trend=False" if design.free else "clip more cohorts"
        cause = f"did not converge; {remedy}, change the ages, or choose a simpler model"
        return SeriesFit(series, status=cause, stats={"deviance": 2 * float(end.value), **stats})
    found: Effects = end.params
    exposure = series.counts[1]
    ages, years = exposure.shape
    observed = exposure.sum(axis=0) > 0
    g = None
    if design.cohort is not None:
        edge = np.concatenate([found.g[ages - 1 : 0 : -1, 0], found.g[0, :years]])
        g = np.where(_by_cohort(exposure * np.abs(design.cohort)[:, None])[1] > 0, edge, np.nan)
    k = np.where(observed, found.k[:, :years], np.nan)
    a, b, k, g, constraints = identify(
        design, np.asarray(found.a[:ages]), np.asarray(found.b[:, :ages]), k, g
    )
    count = ages * (design.static_age + len(design.free)) + np.isfinite(k).sum() - constraints
    count += 0 if g is None else np.isfinite(g).sum() - (not options["cohort_trend"])
    shape = Shape(
        series.ages, series.years, a[None], b.T[None], k.T[None],
        (Factor(numbered("k", len(k)), RandomWalk()),), numbered("b", len(k)),
        design.cohort, None if g is None else g[None], link=options["link"],
    )  # fmt: skip
    notes = list(fitting.gap_note(series, observed))
    if not design.static_age and series.ages.bounds[0] < _ADULT_AGE:
        notes.append(Caution("this model is for adult ages; select them, as ages=(55, 89)"))
    if not design.static_age and series.ages.is_open:
        notes.append(f"the age functions take {series.ages.label(-1)} at its lower bound")
    return SeriesFit(series, shape, notes=tuple(notes), stats={"n_params": int(count), **stats})


def _on_ridge(part: SeriesFit) -> bool:
    """Whether the period terms alone swing log rates much further than the whole model does."""
    if (shape := part.shape) is None or not part.stats.get("cohort_trend"):
        return False
    whole = shape.predictor(shape.index, shape.cohort)[0]
    period = shape.predictor(shape.index, None)[0] + 0 * whole
    swings = [
        np.mean(np.fmax.reduce(x, axis=1) - np.fmin.reduce(x, axis=1)) for x in (period, whole)
    ]
    return bool(swings[0] > 3 * swings[1])


def _refit(
    series: Sequence[Series], options: Mapping[str, Any], starts: fitting.Starts
) -> list[SeriesFit]:
    @cache
    def design_of(part: Any, _: Ages) -> Design:
        shape = part.shape
        return Design(
            shape.loadings[0].T, shape.cohort_loading, options["static_age"], options["free"]
        )

    first: Any = starts[0]
    options = {**options, "cohort_trend": first.stats.get("cohort_trend", True)}
    parts = _estimate(series, [partial(design_of, part) for part in starts], options, starts)
    cause = "period and cohort trends ran off together; pass cohort_trend=False"
    return [SeriesFit(part.series, status=cause) if _on_ridge(part) else part for part in parts]


MODEL = Model(age_period_cohort, fitting.each_alone(_refit))
