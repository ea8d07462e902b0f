"""The methods that replace the oldest ages. Each gives a `Closure` for one series' rates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.series import Series
from jaxmort.engine.batching import Batched
from jaxmort.kernels.old_age import closing_moments, poisson_kannisto
from jaxmort.models.closing import Closure, fitting_ages, kannisto
from jaxmort.models.result import OK

# Coale and Kisker's (1990) rates at age 110.
_RATE_AT_110 = {"female": 0.8, "male": 1.0, "total": 0.9}
_POISSON = Batched(poisson_kannisto, (".t", ".t", "."))


class Extension(NamedTuple):
    """The user's choices, and each sex of the series' population."""

    to: int
    fit_ages: tuple[int, int] | None
    from_age: int | None
    estimator: str
    plateau: Any
    sexes: Mapping[str, Series]


def _plain(series: Series, asked: Extension, usual: tuple[int, int] = (80, 95)) -> Closure:
    ages = series.ages
    fitted = fitting_ages(ages, asked.fit_ages, usual)
    first = int(fitted[-1]) + 1
    if asked.from_age is not None:
        first = min(int(ages.lower.searchsorted(asked.from_age)), len(ages) - ages.is_open)
    if first <= fitted[-1]:
        raise DataError(
            f"from_age must be above the fitted ages, which end at {ages.bounds[fitted[-1]]}"
        )
    return kannisto(ages, asked.to, (ages.bounds[fitted[0]], ages.bounds[fitted[-1]]), first)


def _with_lines(closure: Closure, lines: Any, note: str) -> tuple[Closure, np.ndarray]:
    tail = 1 / (1 + np.exp(-closure.basis @ np.stack(lines)))
    return replace(closure, note=closure.note + note), tail


def by_kannisto(series: Series, asked: Extension) -> tuple[Closure, np.ndarray]:
    """logit m is linear in age: by regression, or by Poisson likelihood."""
    closure = _plain(series, asked)
    if asked.estimator == "regression":
        return closure, closure.apply(series.rate)[closure.first :]
    counts = (grid[closure.fitted] for grid in series.counts)
    ((*line, found),) = _POISSON([(*counts, series.ages.middle[closure.fitted])])
    lines = np.where(found, line, np.nan)[:, : len(series.years)]
    return _with_lines(closure, lines, " by Poisson likelihood")


def by_coherent_kannisto(series: Series, asked: Extension) -> tuple[Closure, np.ndarray]:
    """The sexes share a slope, so that they never cross (Sevcikova et al. 2016)."""
    closure, pair = _plain(series, asked), [asked.sexes.get(sex) for sex in ("female", "male")]
    if any(one is None or (one.ages, one.years) != (series.ages, series.years) for one in pair):
        raise DataError("coherent Kannisto needs both sexes, on the same ages and years")
    x = series.ages.middle[closure.fitted]
    own, female, male = (
        closing_moments(one.rate[closure.fitted], x, 1.0) for one in (series, *pair) if one
    )
    squares, products = female[3] + male[3], female[4] + male[4]
    slope = np.maximum(products, 0) / np.where((squares > 1e-12) & (own[0] > 0), squares, np.nan)
    return _with_lines(closure, (own[2] - slope * own[1], slope), ", with one slope for both sexes")


def by_coale_kisker(series: Series, asked: Extension) -> tuple[Closure, np.ndarray]:
    """The rise of log m with age slows linearly, to meet a fixed rate at 110, which then holds."""
    closure = _plain(series, asked, (80, 85))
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
    return closure, closure.apply(series.rate)[closure.first :]


def by_li_vaupel(series: Series, asked: Extension) -> tuple[Closure, np.ndarray]:
    """Each cell takes its cohort's curve. A simulated path shifts it as it shifts the last ages."""
    from jaxmort.models import li_vaupel_model

    span = asked.fit_ages or (85, 98)
    options = li_vaupel_model.make_options(*span, asked.plateau, span[1])
    (part,) = li_vaupel_model.estimate([series], options, [])
    if part.status != OK:
        raise DataError(part.status)
    closure = _plain(series, asked._replace(fit_ages=span))
    x = closure.ages.lower[closure.first :, None]
    tail = li_vaupel_model.cohort_rates(part, x, series.years.first - x * (series.kind == "period"))
    basis = np.tile([1.0, closure.ages.middle[closure.fitted[-1]]], (len(x), 1))
    note = closure.note.replace("Kannisto's curve", "Li and Vaupel's surface")
    empty = np.isnan(series.rate[closure.fitted]).all(axis=0)
    return replace(closure, basis=basis, saturation=0.0, note=note), np.where(empty, np.nan, tail)


METHODS = {
    "kannisto": by_kannisto,
    "coherent-kannisto": by_coherent_kannisto,
    "coale-kisker": by_coale_kisker,
    "li-vaupel": by_li_vaupel,
}
