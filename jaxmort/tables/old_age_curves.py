"""The methods that replace the oldest ages. Each gives a `Tail` for one series' rates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.model import Job
from jaxmort.core.results.series_fit import SeriesFit
from jaxmort.core.table_closure import Closure, fitting_ages, kannisto
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.series import Series
from jaxmort.engine.batching import Batched
from jaxmort.graduation.graduated import single_age_rates
from jaxmort.kernels.lives.old_age import closing_moments, poisson_kannisto

# Coale and Kisker's (1990) rates at age 110.
_RATE_AT_110 = {"female": 0.8, "male": 1.0, "total": 0.9}
_POISSON = Batched(poisson_kannisto, (".t", ".t", "."))


class Extension(NamedTuple):
    """The user's choices, and each sex of the series' population."""

    to: int
    fit_ages: tuple[int, int] | None
    from_age: int | None
    estimator: str
    plateau: float | Mapping[str, float] | None
    sexes: Mapping[str, Series]


class Tail(NamedTuple):
    """A closure, and the rates that it gives the series, as (added age, year)."""

    closure: Closure
    rates: np.ndarray


def _kannisto_closure(
    series: Series, asked: Extension, usual: tuple[int, int] = (80, 95)
) -> Closure:
    ages = series.ages
    fitted = fitting_ages(ages, asked.fit_ages, usual)
    youngest, oldest = ages.bounds[fitted[0]], ages.bounds[fitted[-1]]
    first = int(fitted[-1]) + 1
    if asked.from_age is not None:
        n_closed = len(ages) - 1 if ages.is_open else len(ages)
        first = min(int(ages.lower.searchsorted(asked.from_age)), n_closed)
    if first <= fitted[-1]:
        raise DataError(f"from_age must be above the fitted ages, which end at {oldest}")
    return kannisto(ages, asked.to, (youngest, oldest), first)


def _by_regression(series: Series, closure: Closure) -> Tail:
    return Tail(closure, closure.apply(series.rate)[closure.first :])


def _on_lines(closure: Closure, lines: np.ndarray, note: str) -> Tail:
    """The logistic curve with each year's (intercept, slope)."""
    rates = 1 / (1 + np.exp(-closure.basis @ lines))
    return Tail(replace(closure, note=closure.note + note), rates)


def by_kannisto(series: Series, asked: Extension) -> Tail:
    """logit m is linear in age: by regression, or by Poisson likelihood."""
    closure = _kannisto_closure(series, asked)
    if asked.estimator == "regression":
        return _by_regression(series, closure)
    deaths, exposure = series.counts
    item = deaths[closure.fitted], exposure[closure.fitted], series.ages.middle[closure.fitted]
    intercept, slope, converged = _POISSON([item])[0]
    lines = np.where(converged, np.stack([intercept, slope]), np.nan)[:, : len(series.years)]
    return _on_lines(closure, lines, " by Poisson likelihood")


def by_coherent_kannisto(series: Series, asked: Extension) -> Tail:
    """The sexes share a slope, so that they never cross (Sevcikova et al. 2016)."""
    closure = _kannisto_closure(series, asked)
    pair = [asked.sexes[sex] for sex in ("female", "male") if sex in asked.sexes]
    if [(other.ages, other.years) for other in pair] != [(series.ages, series.years)] * 2:
        raise DataError("coherent Kannisto needs both sexes, on the same ages and years")
    x = series.ages.middle[closure.fitted]
    moments, female, male = (
        closing_moments(each.rate[closure.fitted], x, 1.0) for each in (series, *pair)
    )
    squares, products = female.squares + male.squares, female.products + male.products
    determined = (squares > 1e-12) & (moments.weight > 0)
    slope = np.maximum(products, 0) / np.where(determined, squares, np.nan)
    lines = np.stack([moments.mean_y - slope * moments.mean_age, slope])
    return _on_lines(closure, lines, ", with one slope for both sexes")


def by_coale_kisker(series: Series, asked: Extension) -> Tail:
    """The rise of log m with age slows linearly, to meet a fixed rate at 110, which then holds."""
    closure = _kannisto_closure(series, asked, (80, 85))
    ages, end = closure.ages, 110.5
    x, anchor = np.minimum(ages.middle[closure.first :], end), ages.middle[closure.first - 1]
    if anchor >= end - 1:
        raise DataError("Coale-Kisker must start below age 110; lower fit_ages or from_age")
    share = (x - anchor) * (x - anchor + 1) / ((end - anchor) * (end - anchor + 1))
    closure = replace(
        closure,
        basis=np.column_stack([1 - share, x - share * end]),
        base=share[:, None] * np.log(_RATE_AT_110[series.sex]),
        saturation=0.0,
        note=closure.note.replace("Kannisto's", "Coale and Kisker's"),
    )
    return _by_regression(series, closure)


def by_li_vaupel(series: Series, asked: Extension) -> Tail:
    """Each cell takes its cohort's curve. A simulated path shifts it as it shifts the last ages."""
    from jaxmort.models import li_vaupel  # It needs jaxopt, which is slow to load.

    youngest, oldest = asked.fit_ages or (85, 98)
    options = li_vaupel.make_options(youngest, oldest, asked.plateau, max_age=oldest)
    (fit,) = li_vaupel.STEPS.run([Job(series)], options)
    if not fit.ok:
        raise DataError(fit.status)
    closure = _kannisto_closure(series, asked._replace(fit_ages=(youngest, oldest)))
    x = closure.ages.lower[closure.first :, None]
    born = series.years.first - x if series.kind == "period" else series.years.first
    rates = li_vaupel.cohort_rates(fit, x, born)
    closure = replace(
        closure,
        basis=np.tile([1.0, closure.ages.middle[closure.fitted[-1]]], (len(x), 1)),
        saturation=0.0,
        note=closure.note.replace("Kannisto's curve", "Li and Vaupel's surface"),
    )
    no_data = np.isnan(series.rate[closure.fitted]).all(axis=0)
    return Tail(closure, np.where(no_data, np.nan, rates))


def by_law(laws: Sequence[SeriesFit], series: Series, asked: Extension) -> Tail:
    """Each year takes its own curve of a fitted law.

    A year that has none, as in a forecast, takes the nearest year's, scaled to its rates at the
    fitted ages.
    """
    of_its_sex = [fit for fit in laws if fit.series.sex == series.sex]
    found = [fit for fit in of_its_sex if fit.key == series.key] or of_its_sex
    if len(found) != 1 or not found[0].ok:
        raise DataError("the law has no fit for this series; fit it to the same data")
    closure = _kannisto_closure(series, asked)
    (law_ages, rates), law_years = single_age_rates(found[0], MAX_AGE), found[0].series.years.first
    if closure.ages.bounds[closure.fitted[-1]] < law_ages.bounds[0]:
        raise DataError(f"the law starts at age {law_ages.bounds[0]}; fit it to younger ages")
    fitted = closure.fitted[closure.ages.lower[closure.fitted] >= law_ages.bounds[0]]
    known = np.flatnonzero(~np.isnan(rates[0]))
    nearest = known[np.abs(law_years[known, None] - series.years.first).argmin(axis=0)]
    log_rates = np.log(rates[:, nearest]).T
    curves = np.exp([np.interp(closure.ages.middle, law_ages.middle, of) for of in log_rates]).T
    is_seen = ~np.isnan(series.rate[fitted])
    with np.errstate(invalid="ignore"):
        scale = np.nansum(series.rate[fitted], axis=0) / (curves[fitted] * is_seen).sum(axis=0)
    is_own_year = law_years[nearest] == series.years.first
    scale = np.where(is_own_year, 1, np.where(scale > 0, scale, np.nan))
    first, replaced = closure.first, closure.note.partition(" are ")[0]
    closure = replace(
        closure,
        basis=np.tile([1.0, closure.ages.middle[closure.fitted].mean()], (len(curves) - first, 1)),
        saturation=0.0,
        note=f"{replaced} follow the {found[0].stats['law']} law of ages {found[0].series.ages}",
    )
    return Tail(closure, scale * curves[first:])


METHODS: dict[str, Callable[[Series, Extension], Tail]] = {
    "kannisto": by_kannisto,
    "coherent-kannisto": by_coherent_kannisto,
    "coale-kisker": by_coale_kisker,
    "li-vaupel": by_li_vaupel,
}
