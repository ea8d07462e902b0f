"""How a table of rates goes on above its last reliable age."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.kernels.lives.old_age import closing_line, saturate

CLOSING_AGE = 120
YOUNGEST_END = 60
_OLDEST_REPAIRED_FROM = 80


@dataclass(frozen=True, eq=False)
class Closure:
    """From position `first` of `ages` on, the predictor is base + basis . (intercept, slope).

    The line regresses log(m / (1 - saturation m)) on age at the positions `fitted`, schedule by
    schedule, so the tail follows each simulated path. `base` is (age, step); its last step holds.
    """

    ages: Ages
    first: int
    fitted: np.ndarray
    basis: np.ndarray
    base: np.ndarray
    saturation: float
    note: str

    def base_at(self, steps: np.ndarray) -> np.ndarray:
        """`base` at these steps."""
        return self.base[:, np.minimum(steps, self.base.shape[1] - 1)]

    def line(self, rates: np.ndarray) -> np.ndarray:
        """(intercept, slope) for each column of rates."""
        middle = self.ages.middle[self.fitted]
        return np.stack(closing_line(rates[self.fitted], middle, self.saturation))

    def apply(self, rates: np.ndarray, steps: np.ndarray | None = None) -> np.ndarray:
        """Rates as (age, step) with the tail in place. By default, the steps run from 0."""
        steps = np.arange(rates.shape[1]) if steps is None else steps
        predictor = self.base_at(steps) + self.basis @ self.line(rates)
        return np.concatenate([rates[: self.first], saturate(predictor, self.saturation)])

    def through(self, rates: np.ndarray, tail: np.ndarray, note: str) -> "Closure":
        """This closure, shifted so that `rates` get exactly this tail."""
        predictor = np.log(tail / (1 - self.saturation * tail))
        return replace(self, base=predictor - self.basis @ self.line(rates), note=note)


def fitting_ages(ages: Ages, span: tuple[int, int] | None, usual: tuple[int, int]) -> np.ndarray:
    """The closed groups in `span`; by default in `usual`, or as wide a span that ends the table."""
    lower = ages.lower[np.isfinite(ages.widths)]
    if span is None:
        if len(lower) < 2 or ages.bounds[-1] + ages.step < YOUNGEST_END:
            raise DataError(
                f"the table stops at ages {ages}, too young to be extended; give ages up to at "
                f"least {YOUNGEST_END}, or an open last group"
            )
        youngest, oldest = usual
        width, last = oldest - youngest, int(lower[-1])
        mostly_covered = last >= youngest + 0.6 * width
        span = usual if mostly_covered else (min(last - width, int(lower[-2])), last)
    positions = np.flatnonzero((lower >= span[0]) & (lower <= span[1]))
    if len(positions) < 2:
        raise DataError(
            f"the old-age curve needs two closed age groups in {span[0]}-{span[1]} to fit to, and "
            f"ages {ages} have fewer"
        )
    return positions


def kannisto(
    ages: Ages, to: int, fit_ages: tuple[int, int] | None = None, first: int | None = None
) -> Closure:
    """logit m is linear in age, from the group after the fitted ones unless `first` says."""
    fitted = fitting_ages(ages, fit_ages, (80, 95))
    first = int(fitted[-1]) + 1 if first is None else first
    full = ages.extended(to)
    if first >= len(full):
        raise DataError(f"there is no age left to extend up to {to}; choose a higher last age")
    middle = full.middle[first:]
    span = f"{ages.bounds[fitted[0]]}-{ages.bounds[fitted[-1]]}"
    note = f"ages {full.bounds[first]}-{full.label(-1)} are Kannisto's curve fitted to ages {span}"
    basis = np.column_stack([np.ones_like(middle), middle])
    return Closure(full, first, fitted, basis, np.zeros((len(middle), 1)), 1.0, note)


@lru_cache(maxsize=128)
def default_closure(ages: Ages) -> Closure | None:
    """An open table needs none. A closed one goes on to 120, with all its own ages kept."""
    return None if ages.is_open else kannisto(ages, CLOSING_AGE, first=len(ages))


class Patched(NamedTuple):
    """Rates as (age, year), and which years had a cell replaced."""

    rates: np.ndarray
    years: np.ndarray


def patch_oldest(ages: Ages, rates: np.ndarray) -> Patched:
    """Observed rates with Kannisto's curve in the old-age cells that no life table can use.

    Those are missing cells from age 80, and a missing or zero rate in an open group.
    """
    unusable = np.isnan(rates) & (ages.lower >= _OLDEST_REPAIRED_FROM)[:, None]
    if ages.is_open:
        unusable[-1] |= ~(rates[-1] > 0)
    years, patched = np.flatnonzero(unusable.any(axis=0)), rates.copy()
    if len(years):
        # A table that is too short for the curve keeps its gaps.
        with suppress(DataError):
            curve = _kannisto_rates(ages, rates[:, years])
            patched[:, years] = np.where(unusable[:, years], curve, rates[:, years])
    if ages.is_open:
        patched[-1, ~(patched[-1] > 0)] = np.nan
    return Patched(patched, (unusable & ~np.isnan(patched)).any(axis=0))


def _kannisto_rates(ages: Ages, rates: np.ndarray) -> np.ndarray:
    """Each year's curve, on the table's own age groups."""
    closure = kannisto(ages, max(ages.bounds[-1], 130), first=0)
    curve = closure.apply(rates)
    # Where the usual ages are mostly missing themselves, take the line from lower ones too.
    thin = (rates[closure.fitted] > 0).mean(axis=0) < 0.6
    wide = np.flatnonzero(np.isfinite(ages.widths) & (ages.lower >= 65) & (ages.lower <= 95))
    if thin.any() and len(wide):
        wider = replace(closure, fitted=np.union1d(wide, closure.fitted))
        curve[:, thin] = wider.apply(rates[:, thin])
    last = len(ages) - 1
    if ages.is_open:
        curve[last] = _open_rate(curve[last:], ages.step)
    return curve[: last + 1]


def _open_rate(tail: np.ndarray, width: int) -> np.ndarray:
    """The one rate that gives an open group the life expectancy of these rates."""
    expectancy = 1 / tail[-1]
    for rate in tail[-2::-1]:
        survive = np.exp(-width * rate)
        expectancy = (1 - survive) / rate + survive * expectancy
    return 1 / expectancy
