"""Named forecasts side by side: their life expectancies and their annuity values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.core.results.fit_result import Fit
from jaxmort.core.status import OK, Failure, SeriesReport, doubts_known, report
from jaxmort.data import checks
from jaxmort.data.dataset import Names, pick
from jaxmort.data.errors import DataError, listing, muted, warn
from jaxmort.data.limits import MAX_PATHS
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key, Printable, of_series
from jaxmort.engine.tasks import Executor
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.forecasting.forecasts import as_forecast
from jaxmort.forecasting.series_forecast import SeriesForecast
from jaxmort.reading.curves import Interest, check_interest
from jaxmort.simulation.monte_carlo import TOO_ROUGH, simulate
from jaxmort.tables.lexis_rows import check_ages, check_years

_USUAL_AGE, _USUAL_LEVEL = 65, 0.95
_ROW = [*KEY_COLUMNS, "forecast", "measure", "age", "year"]


class _Default(int):
    """A number that can be told from the same one given by the user."""


# Bands are integrated unless paths are asked for; rows that are too rough then take so many.
UNLESS_ROUGH = _Default(2000)


class _Quantity(NamedTuple):
    """Its name in the tables, and the arguments of `simulate` that give it."""

    name: str
    measure: str
    kind: str
    ages: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    """`frame` has forecast, measure, age, year, value, lower, upper, difference, plausible.

    `value` is on the central rates, and `difference` is from the first forecast's. `status` has a
    row for each forecast and series.
    """

    forecasts: Mapping[str, Forecast]
    frame: pd.DataFrame
    status: pd.DataFrame
    level: float

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The values in the first and the last year, with a column for each forecast."""
        years = self.frame.groupby(KEY_COLUMNS)["year"]
        ends = (self.frame["year"] == years.transform("min")) | (
            self.frame["year"] == years.transform("max")
        )
        index = [name for name in _ROW if name != "forecast"]
        wide = self.frame[ends].pivot(index=index, columns="forecast", values="value")
        return wide.reindex(columns=list(self.forecasts)).rename_axis(columns=None).reset_index()

    def select(self, population: Names = None, sex: Names = None) -> "Comparison":
        """The comparisons of the named series."""
        everyone = [projected for future in self.forecasts.values() for projected in future]
        keys = {projected.key for projected in pick(everyone, population, sex)}
        frame, status = of_series(self.frame, keys), of_series(self.status, keys)
        forecasts = {name: future._of_series(keys) for name, future in self.forecasts.items()}
        return replace(self, forecasts=forecasts, frame=frame, status=status)

    def _title(self) -> str:
        return f"Comparison of {listing(self.forecasts)}"

    def _preview(self) -> pd.DataFrame:
        return self.summary


def compare(
    forecasts: Mapping[str, Forecast | Fit],
    age: int | Iterable[int] | None = None,
    interest: Interest = 0.03,
    years: int | Iterable[int] | None = None,
    paths: int = UNLESS_ROUGH,
    seed: int = 0,
    *,
    kind: str | None = None,
    level: float | None = None,
    executor: Executor | None = None,
) -> Comparison:
    """Compare models, windows or scenarios on life expectancies and an annuity.

    The measures are the period life expectancy at the youngest age that all have and at `age`, and
    at `age` the cohort life expectancy and a life annuity of 1 a year in advance.

    Args:
        forecasts: A dict from names to forecasts. A fit is forecast at its defaults.
        age: One age, or several. Default: 65, besides the youngest.
        interest: The annuity's rate of interest.
        years: The years to compare. Default: for each series, from the first that all forecast.
        paths: If given, the bands come from so many random paths. Otherwise they are integrated.
        seed: The seed of the random draws.
        kind: "period" for the period life expectancies alone, or "cohort" for the other measures.
            Default: both.
        level: The coverage of the bands. Default: 0.95. You are warned if a forecast has another.
        executor: Where to run the batch, such as a Dask client. Default: this machine.

    Returns:
        A `Comparison`, whose `frame` has a row for each forecast, measure and year.

    Examples:
        >>> fit = jm.lee_carter(jm.example())
        >>> cases = {"trend": fit, "slow": jm.forecast(fit, long_term_rate=0.005)}
        >>> jm.compare(cases, years=[2030], paths=200).frame.forecast.unique().tolist()
        ['trend', 'slow']
    """
    futures, ages = _checked(forecasts), check_ages(_USUAL_AGE if age is None else age)
    curve, level = check_interest(interest), checks.level(_USUAL_LEVEL if level is None else level)
    checks.choice("kind", kind, (None, "period", "cohort"))
    _check_levels(forecasts, level)
    sampling = "exact" if paths is UNLESS_ROUGH else "random"
    paths, seed = checks.whole("paths", paths, 2, MAX_PATHS), checks.seed(seed)
    succeeded = [projected for future in futures.values() for projected in future if projected.ok]
    youngest = min(ages[0], max((one.series.ages.bounds[0] for one in succeeded), default=ages[0]))
    quantities = [
        _Quantity("period life expectancy", "life_expectancy", "period", (youngest, *ages)),
        _Quantity("cohort life expectancy", "life_expectancy", "cohort", ages),
        _Quantity("annuity", "annuity", "cohort", ages),
    ]
    quantities = [quantity for quantity in quantities if kind in (None, quantity.kind)]
    chosen = check_years(years) or _shared_years(futures)
    tables, reports = [], {}
    for name, future in futures.items():
        for quantity in quantities:
            run = partial(
                simulate,
                measure=quantity.measure,
                age=sorted(set(quantity.ages)),
                kind=quantity.kind,
                years=list(chosen),
                interest=curve if quantity.measure == "annuity" else None,
                executor=executor,
            )
            try:
                with muted():
                    drawn, central = (
                        run(future, paths=paths, seed=seed, level=level, sampling=sampling),
                        run(_without_shocks(future), paths=2, sampling=sampling),
                    )
            except DataError as error:
                raise DataError(f"The forecast {name!r} cannot be compared. {error}") from None
            values = central.summary[[*KEY_COLUMNS, "year", "age", "median"]].rename(
                columns={"median": "value"}
            )
            tables.append(
                values.merge(drawn.summary, "left").assign(forecast=name, measure=quantity.name)
            )
            for projected, status in zip(future, central.status["status"], strict=True):
                if (name, projected.key) not in reports or status != OK:
                    failure = None if status == OK else Failure.no_answer(status)
                    reports[name, projected.key] = projected.report()._replace(
                        name=f"{name}, {projected.series.name}", failure=failure
                    )
            for key, series in drawn._reports.items():
                rough = [note for note in series.notes if note.text.startswith(TOO_ROUGH)]
                reports[name, key] = reports[name, key]._replace(
                    notes=[*reports[name, key].notes, *rough]
                )
    with doubts_known():
        report(SeriesReport(outcome.name, outcome.failure) for outcome in reports.values())
    status = pd.DataFrame(
        {"population": population, "sex": sex, "forecast": name, **outcome.row()}
        for (name, (population, sex)), outcome in reports.items()
    ).sort_values(KEY_COLUMNS, kind="stable", ignore_index=True)
    table = pd.concat(tables)
    if years is None:
        table = _after_fitted_years(table, succeeded)
    return Comparison(futures, _with_differences(table, status), status, level)


def _checked(forecasts: Mapping[str, Forecast | Fit]) -> dict[str, Forecast]:
    is_named = isinstance(forecasts, Mapping) and all(isinstance(name, str) for name in forecasts)
    if not is_named or not forecasts:
        raise DataError(
            'forecasts must map names to forecasts, as {"base": jm.forecast(fit), ...}.'
        )
    if taken := sorted(set(forecasts) & {*_ROW, ""} - {"forecast"}):
        raise DataError(
            f"A forecast cannot be named {taken[0]!r}, which heads a column. Rename it."
        )
    return {name: as_forecast(name, result) for name, result in forecasts.items()}


def _check_levels(given: Mapping[str, Forecast | Fit], level: float) -> None:
    others = {name: one.level for name, one in given.items() if isinstance(one, Forecast)}
    if others := {name: own for name, own in others.items() if own != level}:
        made = listing(f"{name!r} at {100 * own:g}%" for name, own in others.items())
        warn(
            f"The bands of this comparison are at the {100 * level:g}% level, but the forecasts "
            f"were made at another: {made}. To match them, pass level={max(others.values()):g}."
        )


def _shared_years(futures: Mapping[str, Forecast]) -> list[int]:
    """Those that every forecast has for some series."""
    by_forecast = [
        {int(year) for projected in future if projected.ok for year in projected.years}
        for future in futures.values()
    ]
    if not (shared := set.intersection(*by_forecast)):
        raise DataError("The forecasts have no year in common. Give the years, or longer horizons.")
    return sorted(shared)


def _after_fitted_years(table: pd.DataFrame, forecasts: list[SeriesForecast]) -> pd.DataFrame:
    """Series end in different years, and a year that one was fitted to is no forecast of it."""
    starts: dict[Key, int] = {}
    for projected in forecasts:
        starts[projected.key] = max(starts.get(projected.key, 0), int(projected.years[0]))
    first_years = pd.MultiIndex.from_frame(table[KEY_COLUMNS]).map(starts).to_numpy()
    return table[table["year"].to_numpy() >= first_years]


def _without_shocks(future: Forecast) -> Forecast:
    """Every path of this is the central one."""
    certain = (
        replace(projected, central=projected.central and projected.central.certain(), members=None)
        for projected in future
    )
    return replace(future, parts=tuple(certain))


def _with_differences(table: pd.DataFrame, status: pd.DataFrame) -> pd.DataFrame:
    same_row = [name for name in _ROW if name != "forecast"]
    first = table.loc[table["forecast"] == table["forecast"].iloc[0], [*same_row, "value"]]
    table = table.merge(first.rename(columns={"value": "first"}), "left")
    table = table.merge(status[[*KEY_COLUMNS, "forecast", "plausible"]], "left")
    table["difference"] = table["value"] - table["first"]
    columns = [*_ROW, "value", "lower", "upper", "difference", "plausible"]
    order = np.lexsort(
        [table[name] for name in ("year", "age")]
        + [pd.factorize(table[name])[0] for name in ("measure", "forecast")]
    )
    return table.iloc[order][columns].sort_values(KEY_COLUMNS, kind="stable", ignore_index=True)
