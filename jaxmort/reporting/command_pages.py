"""What each command's report says. `n_details` is how many series get charts of their own."""

from collections.abc import Callable, Mapping
from itertools import compress, islice

import pandas as pd

from jaxmort.core.fit_result import Fit
from jaxmort.core.status import NOT_PLAUSIBLE, OK
from jaxmort.data.dataset import MortalityData
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key
from jaxmort.projection.projection_result import Projection
from jaxmort.reporting import common_panels, paper_panels, scenario_panels, usual_panels
from jaxmort.reporting.backtest_panels import mean_scores
from jaxmort.reporting.charts import YEAR, Line, Panel, colour
from jaxmort.reporting.html_report import Page
from jaxmort.reporting.statuses import is_marked
from jaxmort.reporting.table_charts import lines_by, rows_of_series
from jaxmort.simulation.comparison import Comparison
from jaxmort.simulation.simulation_result import Simulation
from jaxmort.validation.backtest_result import Backtest

_HEADINGS = {"population": "Population", "sex": "Sex", "status": "Status"}
_PERIOD = {"first_year": "From", "last_year": "To"}
_MOST_LINES = 250
_FEATURES = {
    "infant_too_low": "m(0) under 0.3 per 1,000",
    "infant_below_teens": "m(0) under the rate at 15-19",
    "lowest_at_1_to_4": "lowest rate at ages 1-4",
    "infant_rises": "m(0) above its jump-off",
    "infant_crossovers": "m(0) passes a country that stays ahead in e0",
}


def forecast_page(
    fit: Fit, summary: pd.DataFrame, simulations: list[Simulation], n_details: int
) -> Page:
    """Life expectancy at the horizon for every series; fans, parameters and residuals for some."""
    first = simulations[0]
    simulated = pd.concat([simulation.summary for simulation in simulations])
    youngest = simulated["age"].min()
    at_youngest = simulated[simulated["age"] == youngest]

    def panels_of(key: Key) -> list[Panel]:
        # Series that start at different ages are simulated apart.
        (selected,) = (
            simulation.select(*key)
            for simulation in simulations
            if any(part.key == key for part in simulation.forecast)
        )
        panels = [*common_panels.fans(selected), common_panels.rate_fan(selected.forecast)]
        panels += scenario_panels.improvement(selected.forecast)
        if selected.forecast.parts[0].scenario.fading is not None:
            panels += scenario_panels.excess(selected.forecast)
        return panels + usual_panels.first_look(fit.select(*key))

    marked_first = pd.concat([summary[is_marked(summary)], summary[~is_marked(summary)]])
    return Page(
        title="Mortality forecast",
        lead=f"The model is {fit.model}, fitted to {len(fit)} series and forecast "
        f"{first.forecast.horizon} years. "
        f"Life expectancies are medians of {first.paths:,} simulated paths.",
        table=_expectancy_at_horizon(summary, simulated, first.level),
        overview=_all_series(at_youngest, "median", f"Median e{youngest}"),
        details=_details(marked_first, n_details, panels_of),
    )


def _expectancy_at_horizon(
    summary: pd.DataFrame, simulated: pd.DataFrame, level: float
) -> pd.DataFrame:
    """The summary, with the last year's median and band at each age that was simulated."""
    last_years = simulated.groupby(KEY_COLUMNS, as_index=False)["year"].max()
    table = summary.merge(last_years, "left", KEY_COLUMNS)
    table["status"] = table["status"].mask(is_marked(table), NOT_PLAUSIBLE)
    headings = _PERIOD | {"deviance": "Deviance", "year": "Forecast to"}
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
    """Each forecast's annuity and cohort life expectancy at first, and its last period one."""
    table, headings = result.status, {"forecast": "Forecast"}
    table = table.assign(status=table["status"].mask(is_marked(table), NOT_PLAUSIBLE))
    names = {
        "period life expectancy": "e",
        "cohort life expectancy": "Cohort e",
        "annuity": "Annuity at ",
    }
    for (measure, age), rows in result.frame.groupby(["measure", "age"], sort=False):
        year = (
            rows["year"].max()
            if measure.startswith("period")
            else rows.groupby([*KEY_COLUMNS, "forecast"])["year"].min().max()
        )
        heading = f"{names[measure]}{age}, {year}"
        values = rows.loc[rows["year"] == year, [*KEY_COLUMNS, "forecast", "value"]]
        table, headings[heading] = (
            table.merge(values.rename(columns={"value": heading}), "left"),
            heading,
        )
    return Page(
        title="Forecasts side by side",
        lead="Values are on each forecast's central rates. An annuity pays 1 a year for life, in "
        f"advance, at {100 * interest:g}% interest. The band is that of the first forecast.",
        table=_with_headings(table, headings),
        details=_details(
            result.status, n_details, lambda key: scenario_panels.side_by_side(result.select(*key))
        ),
    )


def life_table_page(
    data: MortalityData, summary: pd.DataFrame, expectancy: pd.DataFrame, kind: str, n_details: int
) -> Page:
    """Life expectancy over time."""
    youngest = expectancy["age"].min()
    title = f"{kind.capitalize()} e{youngest}"
    headings = _PERIOD | {"age": "Age", "ex": "Last e(x)", "n_missing": "Missing cells"}

    def panels_of(key: Key) -> list[Panel]:
        rows = rows_of_series(expectancy, key)
        lines = lines_by(rows, "age", [rows["age"].min()], x="year", y="ex", label="")
        return [Panel(title, YEAR, "Years", lines), *usual_panels.first_look(data.select(*key))]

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


def backtest_page(result: Backtest, n_details: int) -> Page:
    """The ranking, scores by horizon, and the fits that failed."""
    headings = {
        "rank": "Rank",
        "model": "Model",
        "log_rate_rmse": "Log-rate RMSE",
        "crps": "CRPS",
        "G2": "G2",
        "coverage_with_noise": "Coverage",
        "e0_error": "e0 error",
        "e65_error": "e65 error",
        "e65_coverage": "e65 coverage",
    }
    more_tables = {}
    failed = result.summary[result.summary["status"] != OK]
    if not failed.empty:
        more_tables["Failed fits"] = _with_headings(failed, {"model": "Model", "origin": "Origin"})
    origins = ", ".join(map(str, sorted(set(result.summary["origin"]))))
    return Page(
        title="Backtest",
        lead=f"Each model was fitted up to {origins}, and scored on the years after. "
        "Scores are means over the cases, and the ages, that all the models forecast; errors in "
        "life expectancy are in years.",
        table=_with_headings(result.ranking, headings),
        overview=mean_scores(result),
        details=_details(result.summary, n_details, lambda key: mean_scores(result, key)),
        more_tables=more_tables,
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
        "last_year": "To",
        "e0": "e0",
        "m0": "m(0) per 1,000",
        "unrotated_m0": "Unrotated",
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
) -> dict[str, list[Panel]]:
    """The charts of the first few series that succeeded, by name."""
    succeeded = summary[summary["status"] == OK]
    keys = succeeded[KEY_COLUMNS].drop_duplicates().head(n_details)
    return {
        f"{population}, {sex}": panels_of((population, sex))
        for population, sex in keys.to_numpy(object)
    }


def _all_series(table: pd.DataFrame, y: str, title: str) -> list[Panel]:
    """A thin line for each population, in a chart for each sex. Few series need no overview."""
    if table["population"].nunique() < 3:
        return []
    panels = []
    for number, (sex, rows_of_sex) in enumerate(table.groupby("sex")):
        lines = [
            Line(rows["year"], rows[y], population, colour(number), "thin")
            for population, rows in islice(rows_of_sex.groupby("population"), _MOST_LINES)
        ]
        panels.append(Panel(f"{title}: {sex}, {len(lines)} populations", YEAR, "Years", lines))
    return panels
