"""What each command's report says. `n_details` is the most series that get charts of their own."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from jaxmort.core.results.fit_result import Fit
from jaxmort.core.status import NOT_PLAUSIBLE, OK
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import listing
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.projection.projection_result import Projection
from jaxmort.reporting.charts import (
    common_panels,
    fan_panels,
    paper_panels,
    scenario_panels,
    usual_panels,
)
from jaxmort.reporting.charts.backtest_panels import mean_scores, of_each_series
from jaxmort.reporting.charts.observed import observed_expectancy
from jaxmort.reporting.charts.panel import YEAR, Line, Panel, colour
from jaxmort.reporting.charts.table_charts import Arrays, ages_to_follow, arrays_by_series, lines_by
from jaxmort.reporting.html.report import Page
from jaxmort.reporting.statuses import is_marked
from jaxmort.simulation.comparison import Comparison
from jaxmort.simulation.simulation_result import Simulation
from jaxmort.validation.backtest_result import Backtest
from jaxmort.validation.predictions import SCORED_AGES

_HEADINGS = {"population": "Population", "sex": "Sex", "status": "Status"}
_PERIOD = {"first_year": "From", "last_year": "To"}
_MOST_LINES, _MOST_RESIDUAL_YEARS = 250, 100
_FEATURES = {
    "infant_too_low": "m(0) under 0.3 per 1,000",
    "infant_below_teens": "m(0) under the rate at 15-19",
    "lowest_at_1_to_4": "lowest rate at ages 1-4",
    "infant_rises": "m(0) above its jump-off",
    "infant_crossovers": "m(0) passes a country that stays ahead in e0",
}


def forecast_page(
    future: Forecast,
    summary: pd.DataFrame,
    simulations: list[Simulation],
    n_details: int,
) -> Page:
    """Life expectancy at the horizon; and each series' fans, parameters and residuals."""
    first, fit = simulations[0], future.fit
    simulated = pd.concat([simulation.summary for simulation in simulations])
    youngest = simulated["age"].min()
    marked = summary[is_marked(summary)]
    marked_first = pd.concat([marked, summary[~is_marked(summary)]])
    return Page(
        title="Mortality forecast",
        lead=f"The model is {fit.model}, fitted to {len(fit)} series and forecast "
        f"{future.horizon} years. Life expectancy is the median of {first.paths:,} paths.",
        table=_expectancy_at_horizon(summary, simulated, first.level),
        overview=_all_series(
            simulated[simulated["age"] == youngest],
            "median",
            f"Median e{youngest}",
            set(marked[KEY_COLUMNS].itertuples(index=False, name=None)),
        ),
        details=_details(marked_first, n_details, _forecast_panels(future, simulations)),
    )


def _forecast_panels(
    future: Forecast, simulations: list[Simulation]
) -> Callable[[Key], list[Panel]]:
    """The charts of any series: its fans first, and then its fit."""
    rates = arrays_by_series(future.rates)
    simulated: dict[Key, Arrays] = {}
    observed: dict[Key, Arrays] = {}
    for simulation in simulations:
        simulated |= arrays_by_series(simulation.summary)
        series = [forecast.series for forecast in simulation.forecast]
        observed |= observed_expectancy(series, simulation.summary["age"].unique())
    # A forecast may start from a stand-in for the fit, so each is taken from its own result.
    by_key = {
        forecast.key: (fitted, forecast)
        for fitted, forecast in zip(future.fit, future, strict=True)
    }

    def panels_of(key: Key) -> list[Panel]:
        (fitted, forecast), rows, level = by_key[key], simulated[key], future.level
        fit = Fit(future.fit.model, (fitted,), future.fit.options, future.fit.references)
        alone = Forecast(fit, (forecast,), future.horizon, level)
        expectancy = partial(fan_panels.simulated_fan, simulations[0], rows, observed.get(key))
        return [
            *map(expectancy, np.unique(rows["age"])),
            fan_panels.rate_fan(
                forecast, rates[key], ages_to_follow(forecast.series.ages.lower), level
            ),
            *fan_panels.index_fans(forecast, level),
            *scenario_panels.improvement(alone),
            *(scenario_panels.excess(alone) if forecast.scenario.fading is not None else ()),
            *common_panels.parameters(fit),
            *common_panels.residuals(fit, _MOST_RESIDUAL_YEARS),
            *paper_panels.of_fit(fit),
        ]

    return panels_of


def _expectancy_at_horizon(
    summary: pd.DataFrame, simulated: pd.DataFrame, level: float
) -> pd.DataFrame:
    """The summary, with the last year's median and band at each age that was simulated."""
    last_years = simulated.groupby(KEY_COLUMNS, as_index=False)["year"].max()
    table = summary.merge(last_years, "left", KEY_COLUMNS)
    table["status"] = table["status"].mask(is_marked(table), NOT_PLAUSIBLE)
    headings = _PERIOD | {"deviance": "Deviance", "year": "Year"}
    for age, rows in simulated.groupby("age"):
        last = rows.drop_duplicates(KEY_COLUMNS, keep="last")
        median, band = f"e{age}", f"band{age}"
        columns = last[KEY_COLUMNS].copy()
        columns[median] = last["median"]
        columns[band] = [
            f"{lower:.1f} to {upper:.1f}"
            for lower, upper in zip(last["lower"], last["upper"], strict=True)
        ]
        table = table.merge(columns, "left", KEY_COLUMNS)
        headings |= {median: f"e{age}", band: f"e{age}, {100 * level:g}%"}
    return _with_headings(table.astype({"year": "Int64"}), headings)


def comparison_page(result: Comparison, interest: float, n_details: int) -> Page:
    """Each forecast's last period life expectancy, and its cohort one and annuity at first."""
    frame, table = result.frame, result.status
    table = table.assign(status=table["status"].mask(is_marked(table), NOT_PLAUSIBLE))
    first_years, last_year = (
        frame.groupby(KEY_COLUMNS)["year"].transform("min"),
        frame["year"].max(),
    )
    at_first, at_last = frame[frame["year"] == first_years], frame[frame["year"] == last_year]
    starts = at_first[[*KEY_COLUMNS, "year"]].drop_duplicates().astype({"year": "Int64"})
    table = _with_values(table, at_last, "period life expectancy", f"e{{}}, {last_year}")
    # Series that start in one year have it in the headings, and otherwise in a column.
    start = f", {starts['year'].iloc[0]}" if starts["year"].nunique() == 1 else ""
    if not start:
        table = table.merge(starts.rename(columns={"year": "Start"}), "left")
    table = _with_values(table, at_first, "cohort life expectancy", f"Cohort e{{}}{start}")
    table = _with_values(table, at_first, "annuity", f"Annuity at {{}}{start}")
    added = {heading: heading for heading in table if heading not in result.status}
    return Page(
        title="Forecasts side by side",
        lead="Values are on each forecast's central rates. An annuity pays 1 a year for life, in "
        f"advance, at {100 * interest:g}% interest.",
        table=_with_headings(table, {"forecast": "Forecast", **added}),
        details=_details(
            result.status, n_details, lambda key: scenario_panels.side_by_side(result.select(*key))
        ),
        counted="forecasts",
    )


def _with_values(
    table: pd.DataFrame, rows: pd.DataFrame, measure: str, heading: str
) -> pd.DataFrame:
    """A further column for each age of a measure. The age takes the place of {} in the heading."""
    for age, values in rows[rows["measure"] == measure].groupby("age"):
        column = values[[*KEY_COLUMNS, "forecast", "value"]]
        table = table.merge(column.rename(columns={"value": heading.format(age)}), "left")
    return table


def life_table_page(
    data: MortalityData, summary: pd.DataFrame, expectancy: pd.DataFrame, kind: str, n_details: int
) -> Page:
    """Life expectancy over time."""
    youngest = expectancy["age"].min()
    title = f"{kind.capitalize()} e{youngest}"
    ex = "Cohort e(x)" if kind == "cohort" else "e(x)"
    headings = _PERIOD | {"year": "Year", "age": "Age", "ex": ex, "n_missing": "Missing cells"}
    by_series, by_key = arrays_by_series(expectancy), {series.key: series for series in data}

    def over_time(key: Key, age: int) -> Panel:
        lines = lines_by(by_series[key], "age", [age], x="year", y="ex", label="")
        return Panel(f"{kind.capitalize()} life expectancy at age {age}", YEAR, "Years", lines)

    def panels_of(key: Key) -> list[Panel]:
        ages = np.unique(by_series[key]["age"])
        return [*(over_time(key, age) for age in ages), *common_panels.of_rates(by_key[key])]

    return Page(
        title="Life tables",
        lead=f"{kind.capitalize()} life tables of {len(data)} series.",
        table=_with_headings(summary, headings),
        overview=_all_series(expectancy[expectancy["age"] == youngest], "ex", title),
        details=_details(summary, n_details, panels_of),
    )


def fit_page(fit: Fit, title: str, lead: str, headings: Mapping[str, str], n_details: int) -> Page:
    """A descriptive fit: some columns of its summary, and its paper's figures."""

    def panels_of(key: Key) -> list[Panel]:
        return usual_panels.key_figures(fit.select(*key))

    table = _with_headings(fit.summary, {**_PERIOD, **headings})
    return Page(title, lead, table, details=_details(fit.summary, n_details, panels_of))


def backtest_page(result: Backtest, data: MortalityData, n_details: int) -> Page:
    """The ranking, scores by horizon, and the fits that failed."""
    band = f"in {100 * result.level:g}% band"
    headings = {
        "rank": "Rank",
        "model": "Model",
        "log_rate_rmse": "Log-rate RMSE",
        "crps": "CRPS",
        "G2": "G2",
        "coverage_with_noise": f"Deaths {band}",
        "e0_error": "e0 error",
        "e65_error": "e65 error",
        "e0_coverage": f"e0 {band}",
        "e65_coverage": f"e65 {band}",
        "n_cases": "Cases",
    }
    by_series = result.common_scores[[*KEY_COLUMNS, "model", "log_rate_rmse"]].pivot_table(
        "log_rate_rmse", KEY_COLUMNS, "model"
    )
    by_series = by_series.add_prefix("Log-rate RMSE: ").reset_index().rename(columns=_HEADINGS)
    more_tables = {"Each series": by_series}
    history = observed_expectancy(data, SCORED_AGES)
    failed = result.summary[result.summary["status"] != OK]
    if not failed.empty:
        more_tables["Failed fits"] = _with_headings(failed, {"model": "Model", "origin": "Origin"})
    origins = listing(sorted(set(result.summary["origin"])), 12)
    return Page(
        title="Backtest",
        lead=f"Each model was fitted up to each origin ({origins}), and scored on the years after. "
        "The rank is by the error in log rates, over the cases and ages that all the models "
        "forecast.",
        table=_with_headings(result.ranking, headings),
        overview=mean_scores(result),
        details=_details(result.summary, n_details, of_each_series(result, history)),
        more_tables=more_tables,
        counted="fits",
    )


def projection_page(projection: Projection, unrotated: Projection, n_details: int) -> Page:
    """Age profiles with and without rotation, and the implausible features of each."""
    summary = projection.summary
    features, unrotated_features = _has_features(summary), _has_features(unrotated.summary)
    table = summary.assign(
        m0=1000 * summary["m0"],
        unrotated_m0=1000 * unrotated.summary.get("m0", float("nan")),
        features=_features_in_words(features),
        unrotated_features=_features_in_words(unrotated_features),
    )
    headings = {
        "last_year": "Year",
        "e0": "e0",
        "m0": "m(0) per 1,000",
        "unrotated_m0": "m(0) unrotated",
        "features": "Implausible features",
        "unrotated_features": "Features without rotation",
    }
    counts_title = "Series with the implausible features that Li and Gerland (2011) name"
    counts = {
        "Feature": list(_FEATURES.values()),
        "Projected": features.sum(),
        "Without rotation": unrotated_features.sum(),
    }

    def panels_of(key: Key) -> list[Panel]:
        comparison = unrotated.select(*key) if projection.rotation else None
        return paper_panels.of_projection(projection.select(*key), comparison)

    return Page(
        title="Mortality projection",
        lead=f"Rates of {len(summary)} series, solved for their target life expectancies with "
        f"{projection.rotation or 'no'} rotation.",
        table=_with_headings(table, headings),
        overview=_all_series(projection.by_year, "e0", "e0"),
        details=_details(summary, n_details, panels_of),
        more_tables={counts_title: pd.DataFrame(counts)},
    )


def _has_features(summary: pd.DataFrame) -> pd.DataFrame:
    """Whether each series has each implausible feature. One that failed has none."""
    return summary.reindex(columns=list(_FEATURES)).astype(float) > 0


def _features_in_words(has_features: pd.DataFrame) -> list[str]:
    return ["; ".join(compress(_FEATURES.values(), row)) for row in has_features.to_numpy()]


def _with_headings(summary: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """The series' names and status and these columns, where it has them, under their headings."""
    wanted = {**_HEADINGS, **headings}
    present = {column: heading for column, heading in wanted.items() if column in summary}
    return summary[list(present)].rename(columns=present)


def _details(
    summary: pd.DataFrame, n_details: int, panels_of: Callable[[Key], list[Panel]]
) -> dict[Key, list[Panel]]:
    """The charts of the series that succeeded, up to that many."""
    succeeded = summary[summary["status"] == OK]
    keys = succeeded[KEY_COLUMNS].drop_duplicates().head(n_details)
    return {key: panels_of(key) for key in keys.itertuples(index=False, name=None)}


def _all_series(
    table: pd.DataFrame, y: str, title: str, marked: Collection[Key] = ()
) -> list[Panel]:
    """A thin line for each population, in a chart for each sex. Few series need no overview."""
    if table["population"].nunique() < 3:
        return []
    panels = []
    by_series = arrays_by_series(table[[*KEY_COLUMNS, "year", y]])
    for sex in sorted({sex for _, sex in by_series}):
        lines = [
            Line(rows["year"], rows[y], population, colour((population, sex) in marked), "thin")
            for (population, series_sex), rows in by_series.items()
            if series_sex == sex
        ][:_MOST_LINES]
        panels.append(Panel(f"{title}: {sex}, {len(lines)} populations", YEAR, "Years", lines))
    return panels
