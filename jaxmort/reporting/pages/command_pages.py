"""What each command's report says. `n_details` is the most series that get charts of their own."""

from collections.abc import Mapping
from itertools import compress

import pandas as pd

from jaxmort.core.results.fit_result import Fit
from jaxmort.core.status import NOT_PLAUSIBLE, OK
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import listing
from jaxmort.data.tidy_tables import KEY_COLUMNS, Key
from jaxmort.projection.projection_result import Projection
from jaxmort.reporting.charts import (
    common_panels,
    paper_panels,
    scenario_panels,
    usual_panels,
)
from jaxmort.reporting.charts.backtest_panels import mean_scores, of_each_series
from jaxmort.reporting.charts.graduation_panels import of_gap, of_graduation, over_time
from jaxmort.reporting.charts.observed import observed_expectancy
from jaxmort.reporting.charts.panel import Panel
from jaxmort.reporting.charts.table_charts import arrays_by_series
from jaxmort.reporting.html.report import Page
from jaxmort.reporting.pages.page_parts import (
    HEADINGS,
    PERIOD,
    all_series,
    charts_of,
    with_headings,
)
from jaxmort.reporting.statuses import is_marked
from jaxmort.simulation.comparison import Comparison
from jaxmort.validation.backtest_result import Backtest
from jaxmort.validation.predictions import SCORED_AGES

_FEATURES = {
    "infant_too_low": "m(0) under 0.3 per 1,000",
    "infant_below_teens": "m(0) under the rate at 15-19",
    "lowest_at_1_to_4": "lowest rate at ages 1-4",
    "infant_rises": "m(0) above its jump-off",
    "boys_below_girls": "boys' m(0) under girls'",
    "infant_crossovers": "m(0) passes a country that stays ahead in e0",
}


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
        table=with_headings(table, {"forecast": "Forecast", **added}),
        details=charts_of(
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
    data: MortalityData,
    graduated: Fit | None,
    summary: pd.DataFrame,
    expectancy: pd.DataFrame,
    kind: str,
    n_details: int,
) -> Page:
    """Life expectancy over time."""
    youngest = expectancy["age"].min()
    title = f"{kind.capitalize()} e{youngest}"
    ex = "Cohort e(x)" if kind == "cohort" else "e(x)"
    headings = PERIOD | {"year": "Year", "age": "Age", "ex": ex}
    headings |= {"ex_lower": "Lower", "ex_upper": "Upper", "n_missing": "Missing cells"}
    by_series, by_key = arrays_by_series(expectancy), {series.key: series for series in data}

    def panels_of(key: Key) -> list[Panel]:
        if graduated is not None:
            return over_time(by_series[key], kind) + of_graduation(graduated.select(*key))
        return over_time(by_series[key], kind) + common_panels.of_rates(by_key[key])

    return Page(
        title="Life tables",
        lead=f"{kind.capitalize()} life tables of {len(data)} series.",
        table=with_headings(summary, headings),
        overview=all_series(expectancy[expectancy["age"] == youngest], "ex", title),
        details=charts_of(summary, n_details, panels_of),
    )


def gap_page(
    summary: pd.DataFrame, gap: pd.DataFrame, inequality: pd.DataFrame, n_details: int
) -> Page:
    """Each series' gap in life expectancy by broad ages, with its inequality over time."""
    age, gaps, spreads = gap["age"].min(), arrays_by_series(gap), arrays_by_series(inequality)
    against = (
        summary[["first_population", "first_sex", "first_year"]].astype(str).agg(" ".join, axis=1)
    )
    broad = {
        name: name.replace("ages_", "Age " if name[5:].isdecimal() else "Ages ")
        for name in summary
        if name.startswith("ages_")
    }
    headings = {"year": "Year", "ex": f"e{age}", "against": "Against", "gap": "Gap", **broad}
    return Page(
        title="The gap in life expectancy, by age",
        lead=f"The gap is in life expectancy at age {age}, in years. A positive figure means that "
        "the series lives longer than the one that it is compared with.",
        table=with_headings(summary.assign(against=against), headings),
        details=charts_of(
            summary,
            n_details,
            lambda key: of_gap(key, gaps[key]) + over_time(spreads[key], "period"),
        ),
    )


def fit_page(fit: Fit, title: str, lead: str, headings: Mapping[str, str], n_details: int) -> Page:
    """A descriptive fit: some columns of its summary, and its paper's figures."""

    def panels_of(key: Key) -> list[Panel]:
        return usual_panels.key_figures(fit.select(*key))

    table = with_headings(fit.summary, {**PERIOD, **headings})
    return Page(title, lead, table, details=charts_of(fit.summary, n_details, panels_of))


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
        "e0_mae": "e0 error",
        "e65_mae": "e65 error",
        "e0_coverage": f"e0 {band}",
        "e65_coverage": f"e65 {band}",
        "n_cases": "Cases",
    }
    by_series = result.common_scores[[*KEY_COLUMNS, "model", "log_rate_rmse"]].pivot_table(
        "log_rate_rmse", KEY_COLUMNS, "model"
    )
    by_series = by_series.add_prefix("Log-rate RMSE: ").reset_index().rename(columns=HEADINGS)
    more_tables = {"Each series": by_series}
    history = observed_expectancy(data, SCORED_AGES)
    failed = result.summary[result.summary["status"] != OK]
    if not failed.empty:
        more_tables["Failed fits"] = with_headings(failed, {"model": "Model", "origin": "Origin"})
    origins = listing(sorted(set(result.summary["origin"])), 12)
    return Page(
        title="Backtest",
        lead=f"{_best(result.ranking)}Each model was fitted up to each origin ({origins}), and "
        "scored on the years after. The rank is by the error in log rates, over the cases and ages "
        "that all the models forecast.",
        table=with_headings(result.ranking, headings),
        overview=mean_scores(result),
        details=charts_of(result.summary, n_details, of_each_series(result, history)),
        more_tables=more_tables,
        counted="fits",
    )


def _best(ranking: pd.DataFrame) -> str:
    if len(ranking) < 2:
        return ""
    return f"Of {len(ranking)} models, {ranking['model'].iloc[0]} forecast death rates best. "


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
    counts_title = "Series with implausible features"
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
        table=with_headings(table, headings),
        overview=all_series(projection.by_year, "e0", "e0"),
        details=charts_of(summary, n_details, panels_of),
        more_tables={counts_title: pd.DataFrame(counts)},
    )


def _has_features(summary: pd.DataFrame) -> pd.DataFrame:
    """Whether each series has each implausible feature. One that failed has none."""
    return summary.reindex(columns=list(_FEATURES)).astype(float) > 0


def _features_in_words(has_features: pd.DataFrame) -> list[str]:
    return ["; ".join(compress(_FEATURES.values(), row)) for row in has_features.to_numpy()]
