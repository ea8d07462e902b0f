"""What each command's report says."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from jaxmort.analysis.backtesting import Backtest
from jaxmort.analysis.projection import Projection
from jaxmort.analysis.simulation import Simulation
from jaxmort.data.dataset import MortalityData
from jaxmort.data.tables import KEY_COLUMNS
from jaxmort.models.result import OK, Fit
from jaxmort.reporting import panels, paper_panels
from jaxmort.reporting.charts import Line, Panel, colour
from jaxmort.reporting.page import Page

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


def _shown(summary: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    headings = {
        name: text for name, text in (_HEADINGS | dict(headings)).items() if name in summary
    }
    return summary[list(headings)].rename(columns=headings)


def _details(
    summary: pd.DataFrame, most: int, make: Callable[..., list[Panel]]
) -> dict[str, list[Panel]]:
    keys = (
        summary[summary["status"] == OK][KEY_COLUMNS].drop_duplicates().head(most).to_numpy(object)
    )
    return {f"{population}, {sex}": make(population, sex) for population, sex in keys}


def _all_series(table: pd.DataFrame, y: str, title: str) -> list[Panel]:
    """A thin line for each population, in a chart for each sex. Few series need no overview."""
    if table["population"].nunique() < 3:
        return []
    charts = []
    for number, (sex, rows) in enumerate(table.groupby("sex")):
        groups = list(rows.groupby("population"))[:_MOST_LINES]
        lines = [Line(own["year"], own[y], name, colour(number), "thin") for name, own in groups]
        charts.append(
            Panel(f"{title}: {sex}, {len(lines)} populations", panels.YEAR, "Years", lines)
        )
    return charts


def forecast_page(
    fit: Fit, summary: pd.DataFrame, simulations: list[Simulation], most: int
) -> Page:
    """Life expectancy at the horizon for every series; fans, parameters and residuals for some."""
    first, table = simulations[0], summary
    headings = _PERIOD | {"deviance": "Deviance", "year": "Forecast to"}
    rows = pd.concat([simulation.summary for simulation in simulations])
    for number, (age, own) in enumerate(rows.groupby("age")):
        last = own.drop_duplicates(KEY_COLUMNS, keep="last")
        band = [
            f"{low:.1f} to {high:.1f}"
            for low, high in zip(last["lower"], last["upper"], strict=True)
        ]
        last = last.assign(**{f"e{age}": last["median"], f"band{age}": band})
        table = table.merge(
            last[[*KEY_COLUMNS, *["year"][number:], f"e{age}", f"band{age}"]], "left", KEY_COLUMNS
        )
        headings |= {f"e{age}": f"e{age}", f"band{age}": f"e{age}, {100 * first.level:g}%"}
    table["year"] = table["year"].astype("Int64")

    def make(*key: str) -> list[Panel]:
        own = (simulation.select(*key) for simulation in simulations)
        fans = [panel for one in own if len(one.summary) for panel in panels.fans(one)]
        return (
            fans
            + panels.fans(first.forecast.select(*key))[-1:]
            + paper_panels.usual(fit.select(*key))
        )

    youngest = rows["age"].min()
    return Page(
        "Mortality forecast",
        f"The model is {fit.model}, fitted to {len(fit)} series and forecast "
        f"{first.forecast.horizon} years. "
        f"Life expectancies are medians of {first.paths:,} simulated paths.",
        _shown(table, headings),
        _all_series(rows[rows["age"] == youngest], "median", f"Median e{youngest}"),
        _details(summary, most, make),
    )


def life_table_page(
    data: MortalityData, summary: pd.DataFrame, expectancy: pd.DataFrame, kind: str, most: int
) -> Page:
    """Life expectancy over time."""
    age = expectancy["age"].min()
    title = f"{kind.capitalize()} e{age}"

    def make(population: str, sex: str) -> list[Panel]:
        own = expectancy[(expectancy["population"] == population) & (expectancy["sex"] == sex)]
        lines = panels.lines_by(own, "age", "year", "ex", panels.few(own["age"], 1), "")
        return [
            Panel(title, panels.YEAR, "Years", lines),
            *paper_panels.usual(data.select(population, sex)),
        ]

    return Page(
        "Life tables",
        f"{kind.capitalize()} life tables of {len(data)} series.",
        _shown(summary, _PERIOD | {"age": "Age", "ex": "Last e(x)", "n_missing": "Missing cells"}),
        _all_series(expectancy[expectancy["age"] == age], "ex", title),
        _details(summary, most, make),
    )


def fit_page(fit: Fit, title: str, lead: str, headings: Mapping[str, str], most: int) -> Page:
    """A descriptive fit: some columns of its summary, and its paper's figures."""
    details = _details(fit.summary, most, lambda *key: paper_panels.key_figures(fit.select(*key)))
    return Page(title, lead, _shown(fit.summary, _PERIOD | dict(headings)), (), details)


def backtest_page(result: Backtest, most: int) -> Page:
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
    }
    failed = result.summary[result.summary["status"] != OK]
    origins = ", ".join(map(str, sorted(set(result.summary["origin"]))))
    return Page(
        "Backtest",
        f"Each model was fitted up to {origins}, and scored on the years after. "
        "Scores are means over the cases, and the ages, that all the models forecast; errors in "
        "life expectancy are in years.",
        _shown(result.ranking, headings),
        panels.backtest(result),
        _details(result.summary, most, lambda *key: panels.backtest(result, (key[0], key[1]))),
        {"Failed fits": _shown(failed, {"model": "Model", "origin": "Origin"})}
        if len(failed)
        else {},
    )


def projection_page(rotated: Projection, unrotated: Projection, most: int) -> Page:
    """Age profiles with and without rotation, and the implausible features of each."""

    def flags(summary: pd.DataFrame) -> pd.DataFrame:
        return summary.reindex(columns=list(_FEATURES)).astype(float) > 0

    def listed(summary: pd.DataFrame) -> list[str]:
        return [
            "; ".join(text for text, has in zip(_FEATURES.values(), row, strict=True) if has)
            for row in flags(summary).to_numpy()
        ]

    summary, plain = rotated.summary, unrotated.summary
    table = summary.assign(
        m0=1000 * summary["m0"],
        flags=listed(summary),
        plain_flags=listed(plain),
        plain=1000 * plain.get("m0", float("nan")),
    )
    counts = {
        "Feature": list(_FEATURES.values()),
        "Projected": flags(summary).sum(),
        "Without rotation": flags(plain).sum(),
    }
    headings = {
        "last_year": "To",
        "e0": "e0",
        "m0": "m(0) per 1,000",
        "plain": "Unrotated",
        "flags": "Implausible features",
        "plain_flags": "Features without rotation",
    }

    def make(*key: Any) -> list[Panel]:
        return paper_panels.projected(
            rotated.select(*key), unrotated.select(*key) if rotated.rotation else None
        )

    return Page(
        "Mortality projection",
        f"Rates of {len(summary)} series, solved for their target life expectancies with "
        f"{rotated.rotation or 'no'} rotation.",
        _shown(table, headings),
        _all_series(rotated.by_year, "e0", "e0"),
        _details(summary, most, make),
        {
            "Series with the implausible features that Li and Gerland (2011) name": pd.DataFrame(
                counts
            )
        },
    )
