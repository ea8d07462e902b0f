"""Extend a family of life tables to higher e0, by the steps of Li and Gerland's (2011) annex."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxmort.analysis.model_tables import family_name, level_tables
from jaxmort.analysis.target_solving import Problem, solve
from jaxmort.data import checks
from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.labels import parse_sex
from jaxmort.kernels.rotation import robust_rotation
from jaxmort.models.columns import Schedules, groups_of, life_columns
from jaxmort.models.log_rates import LogRates, decompose, surface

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


def extend_model_life_tables(
    base: pd.DataFrame,
    to: float = 100.0,
    *,
    infant_prior: float | Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """Refit, rotate, smooth, blend, and interpolate to exact e0 in steps of 2.5 up to `to`.

    `base` has family (or population, or type), sex, e0, age and mx. `infant_prior` is the sexes'
    mean m(0) at an e0 of 100, as a number or by family. The columns are `model_life_table`'s.
    """
    checks.instance("base", base, pd.DataFrame, "pandas, as a DataFrame")
    to = checks.number("to", to, 20, 115)
    name = next((column for column in ("family", "population", "type") if column in base), None)
    if name is None or not {"sex", "e0", "age", "mx"} <= set(base.columns) or base.empty:
        raise DataError("base needs rows, and the columns family, sex, e0, age and mx.")
    entries = []
    for family, rows in base.groupby(name):
        prior = infant_prior.get(family) if isinstance(infant_prior, Mapping) else infant_prior
        if prior is None:
            prior = _INFANT_RATE_AT_100.get(family_name(str(family)) or "", 1e-3)
        entries += _extend_family(str(family), rows, to, checks.number("infant_prior", prior, 0, 1))
    return level_tables(entries)


def _extend_family(family: str, rows: pd.DataFrame, to: float, prior: float) -> list[tuple]:
    rows = rows.assign(sex=[parse_sex(str(sex)) for sex in rows["sex"]])
    if rows.duplicated(["sex", "age", "e0"]).any():
        raise DataError(f"{family} lists a sex, age and e0 twice: keep one row for each.")
    wide = rows.pivot(index="age", columns=["sex", "e0"], values="mx")
    sexes, levels = sorted(set(rows["sex"])), np.unique(checks.floats("e0", rows["e0"]))
    ages = Ages(tuple(int(age) for age in wide.index), None)
    whole = wide.shape[1] == len(sexes) * len(levels) and (checks.floats("mx", wide) > 0).all()
    if (
        not whole
        or len(levels) < 6
        or ages.bounds[0] != 0
        or ages.bounds[-1] < 80
        or to <= levels[-1]
    ):
        raise DataError(
            f"{family} needs positive rates from age 0 to at least 80, at the same six or more "
            f"levels of e0 for each sex, all below {to:g}."
        )
    logs = [np.log(wide[sex][levels].to_numpy(float)) for sex in sexes]
    fits = decompose([LogRates(grid, np.ones_like(grid)) for grid in logs], 1)
    b = np.mean([np.asarray(fit.b[0]) for fit in fits], axis=0)
    higher = np.append(np.arange(levels[-1], to - 1e-9, LEVEL_STEP)[1:], to)
    groups = [groups_of(ages, sex, "un") for sex in sexes]
    tops = [np.exp(grid[:, -1]) for grid in logs]

    def project(infant: float, targets: np.ndarray) -> list[np.ndarray]:
        pattern = robust_rotation(b, ages.lower, infant, ADULT_CAP)
        found = solve(
            [
                Problem.along(top, pattern, targets, own)
                for top, own in zip(tops, groups, strict=True)
            ]
        )
        if not all(one.met.all() for one in found):
            raise DataError(f"{family} cannot reach an e0 of {targets[-1]:g}; lower `to`.")
        return [one.rates for one in found]

    # Infant rates barely move k, so scaling B(0) by the shortfall in log m(0) settles quickly.
    infant, start = ADULT_CAP, np.mean([top[0] for top in tops])
    for _ in range(12 if prior != start else 0):
        reached = np.mean([rates[0, 0] for rates in project(infant, np.array([100.0]))])
        infant *= np.log(prior / start) / np.log(reached / start)
    everything, entries = np.append(levels, higher), []
    for sex, grid, fit, extension in zip(sexes, logs, fits, project(infant, higher), strict=True):
        new = np.hstack([surface(fit), np.log(extension)])
        # Raw below the join and above it, smoothed at it, and blended in between.
        smooth = np.clip(1 - np.abs(everything - levels[-1]) / BLEND_YEARS, 0, 1)
        blended = smooth * lowess(everything, new) + (1 - smooth) * np.hstack(
            [grid, np.log(extension)]
        )
        entries.append(
            (family, sex, everything, ages, _at_exact_levels(blended, everything, ages, sex))
        )
    return entries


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
    found = solve(
        [
            Problem.along(
                np.exp(logs[:, at]),
                logs[:, at - 1] - logs[:, at],
                level,
                groups_of(ages, sex, "un"),
            )
            for at, level in zip(above, levels, strict=True)
        ]
    )
    if not all(one.met.all() for one in found):
        raise DataError("The base tables' life expectancies must rise with their e0 labels.")
    return np.hstack([one.rates for one in found])
