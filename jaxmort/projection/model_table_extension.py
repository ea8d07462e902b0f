"""Extend a family of life tables to higher e0, by the steps of Li and Gerland's (2011) annex."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.core.fitting.log_rates import LogRates, decompose
from jaxmort.core.life_table_columns import Schedules, groups_of, life_columns
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.labels import parse_sex
from jaxmort.kernels.lives.rotation import robust_rotation
from jaxmort.projection.model_tables import LevelRates, family_name, level_tables
from jaxmort.projection.target_solving import Problem, solve

ADULT_CAP, LOWESS_SHARE, BLEND_YEARS, LEVEL_STEP = 0.04, 0.2, 12.5, 2.5
# The annex's Table 4: m(0) of both sexes at an e0 of 100. Other families take its bound of 0.001.
_INFANT_RATE_AT_100 = {
    "CD-East": 0.36e-3,
    "CD-North": 0.60e-3,
    "CD-South": 0.67e-3,
    "CD-West": 0.42e-3,
    "UN-Chilean": 1.02e-3,
    "UN-Far-East-Asian": 0.70e-3,
    "UN-General": 0.99e-3,
    "UN-Latin-American": 0.66e-3,
    "UN-South-Asian": 0.78e-3,
}


class _Family(NamedTuple):
    """A family's log rates by sex, each as (age, level), at these levels of e0."""

    name: str
    ages: Ages
    levels: np.ndarray
    log_rates: dict[str, np.ndarray]


def extend_model_life_tables(
    base: pd.DataFrame,
    to: float = 100.0,
    *,
    infant_prior: float | Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """Carry model life tables to higher life expectancies (Li and Gerland 2011).

    It refits, rotates, smooths, blends, and interpolates to exact e0 in steps of 2.5 years.

    Args:
        base: A table of family (or population, or type), sex, e0, age and mx.
        to: The highest e0.
        infant_prior: The sexes' mean m(0) at an e0 of 100, as a number or by family.

    Returns:
        A DataFrame with the columns of `model_life_table`.

    Examples:
        >>> import pandas as pd
        >>> levels = [60, 62.5, 65, 67.5, 70, 72.5, 75]
        >>> base = pd.concat(jm.model_life_table(sex=s, e0=levels) for s in ("female", "male"))
        >>> float(jm.extend_model_life_tables(base, to=90).e0.max())
        90.0
    """
    name, to = family_column("base", base), checks.number("to", to, 20, 115)
    entries = []
    for family, rows in base.groupby(name):
        prior = infant_prior.get(family) if isinstance(infant_prior, Mapping) else infant_prior
        if prior is None:
            prior = _INFANT_RATE_AT_100.get(family_name(str(family)) or "", 1e-3)
        prior = checks.number("infant_prior", prior, 0, 1)
        entries += _extend_family(_checked_family(str(family), rows, to), to, prior)
    return level_tables(entries)


def family_column(argument: str, tables: pd.DataFrame) -> str:
    """The column that names each table's family, if the tables have all that is needed."""
    checks.instance(argument, tables, pd.DataFrame, "pandas, as a DataFrame")
    name = next((column for column in ("family", "population", "type") if column in tables), None)
    if name is None or not {"sex", "e0", "age", "mx"} <= set(tables.columns) or tables.empty:
        raise DataError(f"{argument} needs rows, and the columns family, sex, e0, age and mx.")
    return name


def _checked_family(name: str, rows: pd.DataFrame, to: float) -> _Family:
    rows = rows.assign(sex=[parse_sex(str(sex)) for sex in rows["sex"]])
    if rows.duplicated(["sex", "age", "e0"]).any():
        raise DataError(f"{name} lists a sex, age and e0 twice: keep one row for each.")
    wide = rows.pivot(index="age", columns=["sex", "e0"], values="mx")
    sexes, levels = sorted(set(rows["sex"])), np.unique(checks.floats("e0", rows["e0"]))
    ages = Ages(tuple(int(age) for age in wide.index), None)
    complete = wide.shape[1] == len(sexes) * len(levels) and (checks.floats("mx", wide) > 0).all()
    spans_life = ages.bounds[0] == 0 and ages.bounds[-1] >= 80
    if not (complete and spans_life and len(levels) >= 6 and levels[-1] < to):
        raise DataError(
            f"{name} needs positive rates from age 0 to at least 80, at the same six or more "
            f"levels of e0 for each sex, all below {to:g}."
        )
    log_rates = {sex: np.log(wide[sex][levels].to_numpy(float)) for sex in sexes}
    return _Family(name, ages, levels, log_rates)


def _extend_family(family: _Family, to: float, prior: float) -> list[LevelRates]:
    grids, top = family.log_rates, family.levels[-1]
    fits = decompose([LogRates(grid, np.ones_like(grid)) for grid in grids.values()], 1)
    b = np.mean([fit.b[0] for fit in fits], axis=0)
    higher = np.append(np.arange(top, to - 1e-9, LEVEL_STEP)[1:], to)
    extensions = _project(family, b, _infant_decline(family, b, prior), higher)
    levels = np.append(family.levels, higher)
    # Raw below the join and above it, smoothed at it, and blended in between.
    smoothed_share = np.clip(1 - np.abs(levels - top) / BLEND_YEARS, 0, 1)
    entries = []
    for (sex, grid), fit, extension in zip(grids.items(), fits, extensions, strict=True):
        raw = np.hstack([grid, np.log(extension)])
        smoothed = lowess(levels, np.hstack([fit.surface(), np.log(extension)]))
        blended = smoothed_share * smoothed + (1 - smoothed_share) * raw
        rates = _at_exact_levels(blended, levels, family.ages, sex)
        entries.append(LevelRates(family.name, sex, levels, family.ages, rates))
    return entries


def _project(family: _Family, b: np.ndarray, infant: float, e0: np.ndarray) -> list[np.ndarray]:
    """Each sex's rates at these e0, from its highest table along the rotated b."""
    pattern = robust_rotation(b, family.ages.lower, infant, ADULT_CAP)
    problems = [
        Problem.along(np.exp(grid[:, -1]), pattern, e0, groups_of(family.ages, sex, "un"))
        for sex, grid in family.log_rates.items()
    ]
    solutions = solve(problems)
    if not all(solution.met.all() for solution in solutions):
        raise DataError(f"{family.name} cannot reach an e0 of {e0[-1]:g}; lower `to`.")
    return [solution.rates for solution in solutions]


def _infant_decline(family: _Family, b: np.ndarray, prior: float) -> float:
    """The B(0) that takes the sexes' mean m(0) to the prior at an e0 of 100.

    Infant rates barely move k, so scaling B(0) by the shortfall in log m(0) settles quickly.
    """
    start = np.mean([np.exp(grid[:, -1])[0] for grid in family.log_rates.values()])
    infant = ADULT_CAP
    for _ in range(12 if prior != start else 0):
        reached = np.mean([rates[0, 0] for rates in _project(family, b, infant, np.array([100.0]))])
        infant *= np.log(prior / start) / np.log(reached / start)
    return infant


def lowess(x: np.ndarray, rows: np.ndarray, share: float = LOWESS_SHARE) -> np.ndarray:
    """Cleveland's local lines with tricube weights through each row, without robustness steps."""
    apart = x - x[:, None]
    reach = np.sort(np.abs(apart), axis=1)[:, max(int(share * len(x)), 4) - 1]
    weight = np.clip(1 - np.abs(apart / reach[:, None]) ** 3, 0, 1) ** 3
    s0, s1, s2 = ((weight * apart**power).sum(axis=1, keepdims=True) for power in range(3))
    return rows @ (weight * (s2 - s1 * apart) / (s0 * s2 - s1**2)).T


def _at_exact_levels(logs: np.ndarray, levels: np.ndarray, ages: Ages, sex: str) -> np.ndarray:
    """Interpolate log rates between the two tables whose e0 lie on either side of each level."""
    e0 = life_columns([Schedules(np.exp(logs), ages, sex, "un")], whole=False)[0][0]
    above = np.clip(np.searchsorted(e0, levels), 1, len(levels) - 1)
    groups = groups_of(ages, sex, "un")
    problems = [
        Problem.along(np.exp(logs[:, table]), logs[:, table - 1] - logs[:, table], level, groups)
        for table, level in zip(above, levels, strict=True)
    ]
    solutions = solve(problems)
    if not all(solution.met.all() for solution in solutions):
        raise DataError("The base tables' life expectancies must rise with their e0 labels.")
    return np.hstack([solution.rates for solution in solutions])
