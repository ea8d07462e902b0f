"""SAINT (Jarner and Kryger 2011): a frailty trend from a large population, and a spread from it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError, by_cause, warn
from jaxmort.data.grids import Ages, Years
from jaxmort.data.labels import parse_sex
from jaxmort.data.limits import MAX_YEAR
from jaxmort.data.series import Series
from jaxmort.engine.tasks import chunks
from jaxmort.kernels.frailty import TREND_PARAMETERS
from jaxmort.models import fitting, saint_paper
from jaxmort.models.catalog import Model
from jaxmort.models.closing import CLOSING_AGE
from jaxmort.models.cutoff import KNOWN_YEARS
from jaxmort.models.dynamics import Autoregression
from jaxmort.models.result import Fit, SeriesFit
from jaxmort.models.saint_spread import evaluate_regressors, fit_spreads, spread_shape, with_spread
from jaxmort.models.saint_tables import TABLES
from jaxmort.models.saint_trend import adult_part, fit_trends, pool, trend_result
from jaxmort.models.trend import FrailtyTrend


def saint(
    data: MortalityData,
    reference: MortalityData | str | None = None,
    *,
    min_age: int = 20,
    regressors: Any = None,
    var_lags: int = 1,
    var_mean: bool = False,
    scale_by_dispersion: bool = False,
    cohort_knots: Iterable[int] | None = None,
    weights: Any = None,
    exclude_years: Iterable[int] | None = None,
    executor: Any = None,
) -> Fit:
    """Fit one trend for each sex, and every series' spread from it.

    `reference` is pooled by sex; "paper" takes the published trend, and None pools `data`.
    `regressors` replaces level, slope and curvature: a dict of functions of age. `cohort_knots`
    are birth years between which the log of a cohort factor is linear, and outside which it is 0.
    Tables of its own: trend, frailty, improvement, cohort_limit, var.
    """
    knots = (
        None if cohort_knots is None else checks.wholes("cohort_knots", cohort_knots, 0, MAX_YEAR)
    )
    if knots is not None and not 3 <= len(knots) <= 40:
        raise DataError("cohort_knots needs 3 to 40 birth years; the effect is 0 at the outer two.")
    options = {
        "reference": "paper" if isinstance(reference, str) else "pooled",
        "min_age": checks.whole("min_age", min_age, 0, 100),
        "var_lags": checks.whole("var_lags", var_lags, 1, 10),
        "var_mean": bool(var_mean),
        "scale_by_dispersion": bool(scale_by_dispersion),
        "cohort_knots": knots,
    }
    data = check_data(data).with_weights(weights, exclude_years)
    adults = [fitting.attempt(one, adult_part, one, min_age) for one in data]
    good = [one for one in adults if isinstance(one, Series)]
    if isinstance(reference, str):
        checks.choice("reference", reference, ("paper",))
        trends = _published(good, knots)
    else:
        members = good if reference is None else _members(reference, min_age, exclude_years)
        trends = _estimated(members, {one.sex for one in good}, options, executor)
    jobs = [(one, trends[one.sex], partial(evaluate_regressors, regressors)) for one in good]
    fitted = iter(fit_spreads(jobs, options, executor))
    parts = [next(fitted) if isinstance(one, Series) else one for one in adults]
    pools = {
        one.key: one for one in trends.values() if one.shape and not isinstance(reference, str)
    }
    return fitting.finish("saint", parts, options, pools.values())


def _members(reference: Any, min_age: int, exclude_years: Any) -> list[Series]:
    everything = check_data(reference, "reference").with_weights(None, exclude_years)
    known = (one.between(years=KNOWN_YEARS.get()) for one in everything)
    adults = [fitting.attempt(one, adult_part, one, min_age) for one in known if one is not None]
    refused = [(one.series.name, one.status) for one in adults if isinstance(one, SeriesFit)]
    if len(refused) == len(adults):
        raise DataError(f"The reference has no usable series in these years. {by_cause(refused)}")
    if refused:
        warn(f"Left out of the reference: {by_cause(refused)}.")
    return [one for one in adults if isinstance(one, Series)]


def _estimated(
    members: list[Series], sexes: set[str], options: Mapping[str, Any], executor: Any
) -> dict[str, SeriesFit]:
    """The trend for each sex. A total sums both sexes, and serves one that the pool lacks."""
    have = {one.sex for one in members}
    groups = {sex: [one for one in members if one.sex == sex] for sex in have}
    if have == {"female", "male"}:
        groups["total"] = members
    source = {sex: sex if sex in groups else "total" for sex in sexes}
    needed = sorted(set(source.values()) & set(groups))
    pools = [pool(groups[sex], sex) for sex in needed]
    fits = dict(zip(needed, fit_trends(pools, options, [None] * len(pools), executor), strict=True))
    return {
        sex: fits.get(own) or SeriesFit(members[0], status=f"the reference has no {sex} series")
        for sex, own in source.items()
    }


def _published(series: list[Series], knots: Any) -> dict[str, SeriesFit]:
    if knots is not None:
        raise DataError('The published trend has no cohort term: drop cohort_knots or "paper".')
    if (known := KNOWN_YEARS.get()) is not None and known[1] < saint_paper.LAST_YEAR:
        raise DataError(
            f"the published trend used data up to {saint_paper.LAST_YEAR}, after this origin; "
            "give a reference population"
        )
    return {
        one.sex: _given(one, saint_paper.THETA[one.sex])
        if one.sex in saint_paper.THETA
        else SeriesFit(one, status="the paper has trends for females and males only")
        for one in series
    }


def _given(series: Series, theta: Sequence[float]) -> SeriesFit:
    notes = ("the trend was given, so its parameters have no intervals",)
    trend = FrailtyTrend(np.array([theta], dtype=float))
    return trend_result(series, trend, TREND_PARAMETERS, np.full((2, 8), np.nan), notes, {})


def saint_from_parameters(
    theta: Mapping[str, float],
    spread: Any,
    var: Any,
    omega: Any,
    *,
    year: int,
    sex: str = "total",
    population: str = "SAINT",
) -> Fit:
    """A model for ages 20-120 from its trend, its spread in `year`, and the VAR's A and omega."""
    if not isinstance(theta, Mapping) or set(theta) != set(TREND_PARAMETERS):
        raise DataError(
            f"theta must be a dict with exactly the keys {', '.join(TREND_PARAMETERS)}."
        )
    given = {
        "theta": [theta[name] for name in TREND_PARAMETERS],
        "spread": spread,
        "var": var,
        "omega": omega,
    }
    arrays = {name: checks.floats(name, value) for name, value in given.items()}
    for (name, array), size in zip(arrays.items(), ((8,), (3,), (3, 3), (3, 3)), strict=True):
        if array.shape != size or not np.isfinite(array).all():
            raise DataError(f"{name} must hold finite numbers in the shape {size}.")
    omega = arrays["omega"]
    if not np.allclose(omega, omega.T) or np.linalg.eigvalsh(omega).min() < -1e-12:
        raise DataError(
            "omega must be a covariance matrix: symmetric, with no negative eigenvalue."
        )
    year = checks.whole("year", year, 0, MAX_YEAR)
    ages = Ages(tuple(range(20, CLOSING_AGE + 1)), None)
    blank = np.zeros((len(ages), 1))
    series = Series(
        str(population), parse_sex(sex), ages, Years.annual(year, year), given_rate=blank
    )
    reference = _given(series, list(arrays["theta"]))
    dynamics = Autoregression(coefficients=arrays["var"][None], omega=omega[None])
    regressors = evaluate_regressors(None, ages)
    shape = spread_shape(series, reference, regressors, arrays["spread"][None], dynamics)
    series = replace(series, given_rate=shape.fitted()[: len(ages)])
    return fitting.finish(
        "saint", [with_spread(series, shape, reference, ())], {"reference": "given"}
    )


def _refit(fit: Fit, samples: Sequence[Sequence[Series]]) -> list[list[SeriesFit]]:
    pools = [one for sample in samples for one in sample[len(fit) :]]
    trends = iter(fit_trends(pools, fit.options, list(fit.references) * len(samples)))
    jobs = []
    for sample in samples:
        by_sex = {reference.series.sex: next(trends) for reference in fit.references}
        for part, series in zip(fit, sample, strict=False):
            shape: Any = part.shape
            own = dict(
                zip(shape.loading_names, shape.loadings[0, : len(series.ages)].T, strict=True)
            )
            # A published trend is not refitted, and the series' own fit carries it.
            trend = by_sex.get(series.sex) or by_sex.get("total") or part
            jobs.append((series, trend, partial(evaluate_regressors, own)))
    parts = fit_spreads(jobs, fit.options)
    return chunks(parts, len(fit))


MODEL = Model(
    saint, _refit, lambda fit: bool(fit.references), TABLES, ("trend", "frailty", "improvement")
)
