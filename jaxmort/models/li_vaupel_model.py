"""Li and Vaupel: a cohort mortality surface at the oldest ages, levelling off at a plateau."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData, check_data
from jaxmort.data.errors import DataError
from jaxmort.data.limits import MAX_AGE
from jaxmort.data.series import Series
from jaxmort.data.tables import Columns
from jaxmort.engine.batching import Batched
from jaxmort.kernels.heterogeneity import logistic_force, old_age_surface
from jaxmort.kernels.iteration import Status
from jaxmort.models import fitting
from jaxmort.models.catalog import Model
from jaxmort.models.fitting import Caution
from jaxmort.models.result import Fit, SeriesFit

PLATEAUS = {"female": 0.75, "male": 0.65, "total": 0.70}
_SURFACE = Batched(old_age_surface, (".", ".t", ".t", None))
_ERRORS = ("error_vms", "error_lc", "error_gompertz", "error_gompertz_observed")
_LEAST_COHORTS = 4


def li_vaupel(
    data: MortalityData,
    start_age: int = 85,
    end_age: int = 98,
    plateau: float | Mapping[str, float] | None = None,
    max_age: int = 120,
    *,
    executor: Any = None,
) -> Fit:
    """Fit the cohorts seen from `start_age` to `end_age`, and give their surface to `max_age`.

    Cohorts are the diagonals of period data, or the columns of cohort data. `plateau` is a number
    or a dict by sex; the paper's are 0.75 for females and 0.65 for males, and a total takes 0.70.
    """
    options = make_options(start_age, end_age, plateau, max_age)
    parts = estimate(check_data(data).series, options, [], executor)
    return fitting.finish("li-vaupel", parts, options)


def make_options(start_age: Any, end_age: Any, plateau: Any, max_age: Any) -> dict[str, Any]:
    """The options, checked."""
    start_age = checks.whole("start_age", start_age, 40, 115)
    end_age = checks.whole("end_age", end_age, start_age + 3, 120)
    if not isinstance(plateau, Mapping):
        plateau = {} if plateau is None else dict.fromkeys(PLATEAUS, plateau)
    own = {
        checks.choice("sex", sex, PLATEAUS): checks.number("plateau", value, 0, 10)
        for sex, value in plateau.items()
    }
    max_age = checks.whole("max_age", max_age, end_age, MAX_AGE)
    return {
        "start_age": start_age,
        "end_age": end_age,
        "plateau": PLATEAUS | own,
        "max_age": max_age,
    }


def _cohorts(series: Series, ages: np.ndarray, grid: np.ndarray, born: np.ndarray) -> np.ndarray:
    """A grid as (age, cohort); NaN outside the data."""
    rows = (ages - series.ages.bounds[0])[:, None]
    columns = born - series.years.starts[0] + ages[:, None] * (series.kind == "period")
    inside = (rows < len(grid) - series.ages.is_open) & (columns >= 0) & (columns < grid.shape[1])
    return np.where(inside, grid[rows * inside, columns * inside], np.nan)


def _prepare(series: Series, options: Mapping[str, Any]) -> tuple[Series, Any]:
    start, end = options["start_age"], options["end_age"]
    if not series.ages.is_single or set(series.years.widths) != {1}:
        raise DataError("Li-Vaupel needs single ages and single years")
    if series.ages.bounds[0] > start or series.ages.bounds[-1] - series.ages.is_open < end:
        raise DataError(f"needs single ages {start}-{end}, and the data have {series.ages}")
    ages, born = np.arange(start, end + 1), series.years.first - start * (series.kind == "period")
    rate = _cohorts(series, ages, np.where(series.rate_weight > 0, series.rate, np.nan), born)
    counted = series.exposure is not None and series.given_rate is None
    exposure = _cohorts(series, ages, series.exposure, born) if counted else 1 + 0 * rate  # type: ignore[arg-type]
    whole = np.flatnonzero((~np.isnan(rate) | (exposure == 0)).all(axis=0) & (rate[0] >= 0))
    if len(whole) < _LEAST_COHORTS:
        raise DataError(
            f"too few years: {len(whole)} cohorts are seen at every age from {start} to {end}, and "
            f"this needs {_LEAST_COHORTS}"
        )
    span = slice(whole[0], whole[-1] + 1)
    rate, exposure, born = rate[:, span], np.where(np.isnan(rate), 0, exposure)[:, span], born[span]
    pooled = np.nansum(rate * exposure, axis=1) / np.maximum(exposure.sum(axis=1), 1e-300)
    if not pooled.all():
        raise DataError(f"no cohort has deaths at age {ages[pooled.argmin()]}; lower end_age")
    notes = [] if counted else ["without exposures, the pooled cohort is the mean of the rates"]
    if counted and (zero := rate == 0).any():
        rate = np.divide(0.5, exposure, rate, where=zero)
        notes.append(Caution("cells with no deaths took the rate of half a death"))
    if not (known := rate > 0).all():
        notes.append(
            Caution("cells without a rate were left out, and integrated at the pooled rate")
        )
    item = (
        pooled,
        np.where(known, rate, pooled[:, None]),
        1.0 * known,
        options["plateau"][series.sex],
    )
    return series, (item, born, notes, float(exposure[0].sum()) if counted else np.nan)


def estimate(
    series: Sequence[Series], options: Mapping[str, Any], _: fitting.Starts, executor: Any = None
) -> list[SeriesFit]:
    """Fit any list of series."""
    ages = np.arange(options["start_age"], options["end_age"] + 1)

    def label(one: Series, given: tuple[Any, ...], found: Any) -> SeriesFit:
        (pooled, _, _, plateau), born, notes, exposure = given
        if found.status == Status.NO_ROOT:
            return SeriesFit(one, status="mortality does not rise towards this plateau; raise it")
        slope, variance = found.slope[: len(born)], float(found.variance)
        if found.status or not (slope > 0).all():
            return SeriesFit(
                one, status="the filtered baseline does not rise with age; pool populations"
            )
        stats = {
            "sigma2": variance,
            **dict(zip(_ERRORS, found.errors.tolist(), strict=True)),
            "plateau": plateau,
            "plateau_first_cohort": float(slope[0] / variance),
            "plateau_last_cohort": float(slope[-1] / variance),
            "n_cohorts": len(born),
            "exposure_at_start_age": exposure,
        }
        model = logistic_force(pooled[0], plateau * variance, variance, ages - ages[0])  # type: ignore[arg-type]
        by_cohort = {"k": found.k, "K": found.trend, "baseline": found.level, "r": found.slope}
        tables: dict[str, Columns] = {
            "by_age": {
                "age": ages,
                "a": found.a,
                "b": found.b,
                "pooled": pooled,
                "pooled_fit": model,
            },
            "by_cohort": {"cohort": born}
            | {name: values[: len(born)] for name, values in by_cohort.items()}
            | {"plateau": slope / variance},
            "parameters": {
                "name": np.array(["sigma2", "d0", "d1"], dtype=object),
                "estimate": np.append(variance, found.drift),
                **dict.fromkeys(("se", "lower", "upper"), np.full(3, np.nan)),
            },
        }
        notes = [*notes, "parameter intervals come from jm.bootstrap"]
        return SeriesFit(one, notes=tuple(notes), stats=stats, tables=tables)

    def run(inputs: list[Any]) -> list[Any]:
        return _SURFACE([given[0] for given in inputs], executor)

    return fitting.in_batch(series, lambda at: _prepare(series[at], options), run, label)


def cohort_rates(part: SeriesFit, ages: np.ndarray, born: np.ndarray) -> np.ndarray:
    """Eq. 19 at these ages and birth years. A cohort outside the fit takes the nearest one's."""
    own, start = part.tables["by_cohort"], part.tables["by_age"]["age"][0]
    at = np.clip(born - own["cohort"][0], 0, len(own["cohort"]) - 1)
    return np.asarray(
        logistic_force(own["baseline"][at], own["r"][at], part.stats["sigma2"], ages - start)
    )


def _fitted(fit: Fit, part: SeriesFit) -> Columns:
    ages, own = (
        np.arange(fit.options["start_age"], fit.options["max_age"] + 1),
        part.tables["by_cohort"],
    )
    born, x = own["cohort"], ages[:, None]
    rate, observed = (
        cohort_rates(part, x, born),
        _cohorts(part.series, ages, part.series.rate, born),
    )
    columns = {
        "year": born + x,
        "age": x,
        "rate": rate,
        "residual": np.log(np.where(observed > 0, observed, np.nan) / rate),
        "observed": observed,
        "weight": 1.0 * (observed > 0) * (x <= fit.options["end_age"]),
        "cohort": born,
        "baseline": own["baseline"] * np.exp(own["r"] * (x - ages[0])),
    }
    order = np.argsort((born + x).ravel(), kind="stable")
    return {
        name: np.broadcast_to(grid, rate.shape).ravel()[order] for name, grid in columns.items()
    }


MODEL = Model(li_vaupel, fitting.each_alone(estimate), tables={"fitted": _fitted})
