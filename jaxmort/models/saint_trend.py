"""SAINT's first stage: pool the reference population, and fit the frailty trend to it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmort.data.errors import DataError
from jaxmort.data.grids import Ages
from jaxmort.data.series import Series, sum_series
from jaxmort.engine.batching import Batched
from jaxmort.kernels.frailty import BASE_AGE, BASE_YEAR, TREND_PARAMETERS
from jaxmort.kernels.frailty_fit import fit_trend, trend_information
from jaxmort.models import fitting
from jaxmort.models.fit_tables import Z95
from jaxmort.models.fitting import Caution
from jaxmort.models.result import SeriesFit
from jaxmort.models.shape import Shape
from jaxmort.models.trend import FrailtyTrend

_FIT = Batched(fit_trend, ("at", "at", None, None, None), block=1)
_INFORMATION = Batched(trend_information, ("at", "at", None, None, None), block=1)
# (sigma, the background's share of mortality at the youngest ages)
_STARTS = ((0.15, 0.8), (0.45, 0.8), (0.45, 0.3), (0.6, 0.02))


def adult_part(series: Series, min_age: int) -> Series:
    """Single ages from `min_age`, without an open last group, which is no single age."""
    if not series.ages.is_single or set(series.years.widths) != {1}:
        raise DataError("SAINT needs single ages and single years")
    last = series.ages.bounds[-1] - series.ages.is_open
    if last <= min_age or (adult := series.between(ages=(min_age, last))) is None:
        raise DataError(f"there are no ages above {min_age}; lower min_age")
    notes: list[str] = []
    if series.ages.bounds[0] < min_age:
        notes.append(Caution(f"ages under {min_age} were left out (see min_age)"))
    if series.ages.is_open:
        notes.append(f"the open group {series.ages.label(-1)} was left out")
    return fitting.usable(adult.noted(*notes), counts=True, least_years=1)


def pool(members: Sequence[Series], sex: str) -> Series:
    """The sum over members, each of which counts in the ages and years that it has."""
    first, last = min(m.ages.bounds[0] for m in members), max(m.ages.bounds[-1] for m in members)
    ages = Ages(tuple(range(first, last + 1)), last + 1)

    def widened(one: Series) -> Series:
        margins = ((one.ages.bounds[0] - first, last - one.ages.bounds[-1]), (0, 0))
        return one if one.ages == ages else one.map_grids(lambda g: np.pad(g, margins), ages=ages)

    return sum_series([widened(member) for member in members], "reference", sex)


def _starts(series: Series, extra: int) -> list[np.ndarray]:
    """For each guess at sigma and the background, invert eq. 47 roughly and regress the rest."""
    deaths, exposure = series.counts
    step = max(1, len(series.years) // 12)
    deaths, exposure, t = deaths[:, ::step], exposure[:, ::step], series.years.first[::step] + 0.5
    rate = (deaths + 0.1) / (exposure + 0.1 * exposure.sum() / deaths.sum())
    x, t = series.ages.middle[:, None], t - BASE_YEAR
    columns = np.broadcast_arrays(x, t * x - x * x / 2, x * x / 2 - BASE_AGE * x, 1.0, t)
    design = np.stack(columns, axis=-1).reshape(-1, 5)
    young = (deaths[:5].sum(0) + 0.1) / (exposure[:5].sum(0) + 1)
    time = np.column_stack([np.ones_like(t), t]) * np.sqrt(deaths[:5].sum(0) + 0.1)[:, None]
    level, decline = np.linalg.lstsq(time, time[:, 0] * np.log(young))[0]
    starts = []
    for sigma, share in _STARTS:
        background = share * np.exp(level + decline * t)
        senescent = np.maximum(rate - background, 0.05 * rate)
        target = np.log(senescent) + sigma**2 * (np.cumsum(senescent, axis=0) - senescent / 2)
        weighted = design.T * (deaths * (senescent / rate) ** 2).ravel()
        scale = 1 / np.sqrt(np.einsum("ij,ji->i", weighted, design))
        normal = scale[:, None] * (weighted @ design) * scale + 1e-12 * np.eye(5)
        fitted = scale * np.linalg.solve(normal, scale * (weighted @ target.ravel()))
        starts.append(np.r_[sigma, fitted, level + np.log(share), decline, np.zeros(extra)])
    return starts


def fit_trends(
    pools: Sequence[Series],
    options: Mapping[str, Any],
    starts: fitting.Starts,
    executor: Any = None,
) -> list[SeriesFit]:
    """The best optimum for each pool. A warm start skips the search and the covariance."""
    knots = None if options["cohort_knots"] is None else np.array(options["cohort_knots"], float)
    names = [
        *TREND_PARAMETERS,
        *(f"cohort_{year}" for year in (options["cohort_knots"] or ())[1:-1]),
    ]

    def prepare(at: int) -> tuple[Series, Any]:
        one, start = fitting.usable(pools[at], counts=True, least_years=5), starts[at]
        if len(one.ages) < 10 or np.count_nonzero(one.counts[0]) < 50:
            raise DataError("the reference needs at least 10 ages, and 50 cells with deaths")
        born = one.years.starts[0] - one.ages.bounds[-1], one.years.starts[-1] - one.ages.bounds[0]
        if knots is not None and not (born[0] <= knots[1] and knots[-2] <= born[1]):
            raise DataError(f"inner cohort_knots must be birth years in {born[0]}-{born[1]}")
        warm = None if start is None else [start.tables["parameters"]["estimate"]]
        return one, (one, warm or _starts(one, len(names) - 8), warm is None)

    def run(inputs: list[tuple[Series, list[np.ndarray], bool]]) -> list[Any]:
        results: dict[int, Any] = {}
        for age in {one.ages.bounds[0] for one, *_ in inputs}:
            own = {at: entry for at, entry in enumerate(inputs) if entry[0].ages.bounds[0] == age}
            data = {at: (*one.counts, float(one.years.starts[0])) for at, (one, *_) in own.items()}
            items = [(*data[at], theta, knots) for at, entry in own.items() for theta in entry[1]]
            ends = iter(_FIT(items, executor, first_age=age))
            best = {at: _best([next(ends) for _ in entry[1]]) for at, entry in own.items()}
            cold = [at for at, entry in own.items() if entry[2]]
            items = [(*data[at], best[at].params, knots) for at in cold]
            information = dict(zip(cold, _INFORMATION(items, executor, first_age=age), strict=True))
            results |= {at: (best[at], information.get(at)) for at in own}
        return [results[at] for at in range(len(inputs))]

    def label(one: Series, _: Any, output: tuple[Any, Any]) -> SeriesFit:
        best, information = output
        if best.status:
            return SeriesFit(one, status="the trend did not converge; give a larger reference")
        cells = np.count_nonzero(one.counts[1])
        dispersion = float(2 * best.value / (cells - len(names)))
        scale = dispersion if options["scale_by_dispersion"] else 1.0
        covariance, errors, notes = _covariance(best.params, information, scale)
        theta = np.array(best.params)
        trend = FrailtyTrend(theta[None], knots, covariance, f"trend {one.sex}")
        stats = {
            "trend_deviance": float(2 * best.value),
            "dispersion": dispersion,
            "sigma_at_bound": bool(theta[0] == 0),
        }
        return trend_result(one, trend, names, errors, notes, stats)

    return fitting.in_batch(pools, prepare, run, label)


def _best(ends: list[Any]) -> Any:
    """The lowest deviance. An unfinished descent wins only if it is clearly lower."""
    return min(ends, key=lambda end: np.nan_to_num(end.value, nan=np.inf) + 0.01 * (end.status > 0))


def _covariance(
    theta: np.ndarray, information: np.ndarray | None, scale: float
) -> tuple[np.ndarray | None, np.ndarray, tuple[str, ...]]:
    """Eq. 23 for the parameters that have a Wald interval; their errors, full and conditional."""
    errors = np.full((2, len(theta)), np.nan)
    if information is None:
        return None, errors, ()
    free, notes = np.diag(information) > 0, []
    if theta[0] == 0:
        free[0] = False
        notes.append("sigma is at its bound of 0, so it has no Wald interval")
    if not information[6, 6] > 1:
        free[6:8] = False
        notes.append("background mortality is too small to estimate: gamma has no interval")
    root = np.sqrt(np.diag(information)[free])
    values, vectors = np.linalg.eigh(information[np.ix_(free, free)] / root / root[:, None])
    if values.min() <= 1e-13:
        return None, errors, (*notes, Caution("the trend's Hessian is singular: no intervals"))
    covariance = np.zeros_like(information)
    covariance[np.ix_(free, free)] = scale * (vectors / values) @ vectors.T / root / root[:, None]
    errors[:, free] = np.sqrt(np.diag(covariance)[free]), np.sqrt(scale) / root
    return covariance, errors, tuple(notes)


def trend_result(
    series: Series,
    trend: FrailtyTrend,
    names: Sequence[str],
    errors: np.ndarray,
    notes: tuple[str, ...],
    stats: dict[str, Any],
) -> SeriesFit:
    """A reference population with its trend, and no spread."""
    theta, ages, years = trend.theta[0], len(series.ages), len(series.years)
    parameters = {
        "name": np.array(names, dtype=object),
        "estimate": theta,
        "se": errors[0],
        "lower": theta - Z95 * errors[0],
        "upper": theta + Z95 * errors[0],
        "conditional_se": errors[1],
    }
    flat = np.zeros((1, ages)), np.zeros((1, ages, 1)), np.zeros((1, years, 1))
    shape = Shape(series.ages, series.years, *flat, (), (), trend=trend)
    return SeriesFit(series, shape, notes=notes, stats=stats, tables={"parameters": parameters})
