"""SAINT's second stage: each population's yearly spread from the trend, and its autoregression."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxmort.data import checks
from jaxmort.data.errors import DataError, listing
from jaxmort.data.grids import Ages
from jaxmort.data.series import Series
from jaxmort.models import fitting
from jaxmort.models.closing import CLOSING_AGE
from jaxmort.models.dynamics import Autoregression, History, largest_root
from jaxmort.models.fitting import Caution
from jaxmort.models.index_adjustment import POISSON_INDEXES
from jaxmort.models.result import OK, SeriesFit
from jaxmort.models.shape import Factor, Shape

Regressors = dict[str, np.ndarray]
PAPER_REGRESSORS: dict[str, Callable[[np.ndarray], Any]] = {
    "level": np.ones_like,
    "slope": lambda x: (x - 60) / 40,
    "curvature": lambda x: (x * x - 120 * x + 9160 / 3) / 1000,
}


def evaluate_regressors(regressors: Any, ages: Ages) -> Regressors:
    """From a dict of functions or arrays, a function that gives a matrix, or the matrix itself."""
    x = ages.lower.astype(float)
    regressors = PAPER_REGRESSORS if regressors is None else regressors
    if not isinstance(regressors, Mapping):
        given = regressors(x) if callable(regressors) else regressors
        if not (isinstance(given, list | tuple) and all(map(callable, given))):
            matrix = checks.floats("regressors", given)
            given = np.atleast_2d(matrix.T if len(np.atleast_1d(matrix)) == len(x) else matrix)
        regressors = {f"y{number}": column for number, column in enumerate(given, 1)}
    columns = {
        str(name): checks.floats("regressors", own(x) if callable(own) else own)
        for name, own in regressors.items()
    }
    if not 0 < len(columns) <= 6 or any(c.shape not in ((), x.shape) for c in columns.values()):
        raise DataError(f"give 1 to 6 regressors, each with a value for each of the ages {ages}")
    if {"population", "sex", "year", "age", "a"} & set(columns):
        raise DataError("a regressor cannot be named population, sex, year, age or a")
    matrix = np.array([column + 0 * x for column in columns.values()])
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < len(matrix):
        raise DataError(f"the regressors must be finite and independent over the ages {ages}")
    return dict(zip(columns, matrix, strict=True))


def spread_shape(
    series: Series,
    reference: SeriesFit,
    regressors: Regressors,
    index: np.ndarray,
    var: Autoregression,
) -> Shape:
    """The trend runs to age 120. Above the data, the spread stays at that of the last age."""
    assert reference.shape is not None
    ages = series.ages.extended(CLOSING_AGE)
    loadings = np.column_stack(list(regressors.values()))
    loadings = np.pad(loadings, ((0, len(ages) - len(loadings)), (0, 0)), mode="edge")
    names = tuple(regressors)
    return Shape(
        ages, series.years, np.zeros((1, len(ages))), loadings[None], index[None],
        (Factor(names, var),), names, trend=reference.shape.trend, rule="constant",
    )  # fmt: skip


def with_spread(
    series: Series, shape: Shape, reference: SeriesFit, notes: Sequence[str]
) -> SeriesFit:
    """The series' result, with its autoregression checked for stationarity."""
    var, index = shape.factors[0].dynamics, shape.index
    assert isinstance(var, Autoregression)
    coefficients, _, centre, _ = var.estimate(History(index, shape.years.times, ""))
    root, notes = float(largest_root(coefficients)[0]), list(notes)
    # Yule-Walker cannot leave the unit circle, so least squares is what shows a drifting spread.
    y = index[0] - centre[0]
    paired = ~np.isnan(y[1:, 0] + y[:-1, 0])
    drifting = var.coefficients is None and paired.sum() > 2 * y.shape[1]
    if drifting:
        drifting = largest_root(np.linalg.lstsq(y[:-1][paired], y[1:][paired])[0].T[None])[0] >= 1
    if root >= 1:
        notes.append(Caution("the VAR is not stationary, so the spread diverges from the trend"))
    elif drifting:
        notes.append(
            Caution(
                "the spread does not look stationary (least squares finds a root of 1 or more), "
                "yet the forecast pulls it back; consider var_mean=True or another reference"
            )
        )
    n_params = int(np.isfinite(index).sum()) + len(reference.tables["parameters"]["name"])
    stats = {"n_params": n_params, **reference.stats, "largest_root": root}
    stats["stationary"] = bool(root < 1 and not drifting)
    return SeriesFit(series, shape, OK, (*reference.notes, *notes), stats, reference.tables)


def fit_spreads(
    jobs: Sequence[tuple[Series, SeriesFit, Callable[[Ages], Regressors]]],
    options: Mapping[str, Any],
    executor: Any = None,
) -> list[SeriesFit]:
    """Fit each (series, its reference, its regressors) in one batch."""
    var = Autoregression(options["var_lags"], options["var_mean"])
    trends: dict[Any, np.ndarray] = {}

    def prepare(at: int) -> tuple[Series, Any]:
        series, reference, regressors_for = jobs[at]
        if reference.shape is None or reference.shape.trend is None:
            raise DataError(f"no trend for this sex: {reference.status}")
        regressors = regressors_for(series.ages)
        if (key := (id(reference), series.ages, series.years)) not in trends:
            trends[key] = np.exp(reference.shape.trend.log_rates(series.ages, series.years)[0])
        deaths, exposure = series.counts
        loadings = np.array(list(regressors.values()))
        item = (
            deaths,
            exposure * trends[key],
            loadings,
            np.zeros((len(loadings), len(series.years))),
        )
        return series, (item, reference, regressors)

    def label(
        series: Series, given: tuple[Any, ...], output: tuple[np.ndarray, np.ndarray]
    ) -> SeriesFit:
        (deaths, expected, loadings, _), reference, regressors = given
        exposed = (expected > 0).sum(axis=0) >= len(loadings)
        found = exposed & output[1][: len(exposed)] & deaths.any(axis=0)
        notes = list(fitting.gap_note(series, exposed))
        if (exposed & ~found).any():
            years = listing(series.years.first[exposed & ~found])
            notes.append(
                Caution(f"too few deaths for a spread in {years}: left out; use fewer regressors")
            )
        if not found.any():
            raise DataError("no year has enough deaths for a spread; use fewer regressors")
        index = np.where(found[:, None], output[0].T[: len(found)], np.nan)
        return with_spread(
            series, spread_shape(series, reference, regressors, index, var), reference, notes
        )

    def run(inputs: list[tuple[Any, ...]]) -> list[Any]:
        return POISSON_INDEXES([given[0] for given in inputs], executor)

    return fitting.in_batch([job[0] for job in jobs], prepare, run, label)
