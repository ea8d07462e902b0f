"""How well each model would have forecast the HMD, as ratios of its errors to Lee-Carter's.

Usage: python -m bench.skill [PROTOCOL...] [--models auto bms ...] [--data FOLDER]
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxmort as jm
from bench.harness import hmd

WEST = "AUS AUT BEL CAN CHE DEUTW DNK ESP FIN FRATNP GBRTENW IRL ITA JPN NLD NOR NZL_NP PRT SWE USA"
EAST = "BGR BLR CZE EST HUN LTU LVA POL SVK"
SMALL = "GBR_NIR GBR_SCO ISL LUX TWN"
# Richman and Wüthrich (2021) have these, and all of the above but DEUTW and NZL_NP.
RICHMAN_ONLY = "GRC ISR NZL_NM RUS SVN UKR"
# Pascariu, Lenart and Canudas-Romo (2019) have these, up to these years.
PASCARIU = {"CAN": 2011} | dict.fromkeys(("AUS", "ESP", "ITA"), 2014)
PASCARIU |= dict.fromkeys(("CHE", "FRATNP", "GBRTENW", "NLD", "SWE", "USA"), 2016)
ALL_AGE_MODELS = ("auto", "bms", "li-lee", "functional", "product-ratio")
OLD_AGE_MODELS = ("saint", "apci", "cbd", "apc", "m6", "m7", "m8", "plat")
WINDOW, LEAST_YEARS, BASELINE = 40, 15, "lee-carter"
Figures = dict[str, float]


class Rolling(NamedTuple):
    """Origins at which `scored` are fitted with `helpers`, or one at a time if `alone`."""

    scored: str
    origins: range
    helpers: str = ""
    horizon: int = 15
    alone: bool = False
    ages: tuple[int, int] = (0, 100)

    def batches(self, data: jm.MortalityData) -> Iterator[tuple[int, jm.MortalityData]]:
        """Each origin, with the populations that have enough years before it."""
        data = data.select(f"{self.scored} {self.helpers}".split(), ages=self.ages)
        for origin in self.origins:
            old_enough = data.summary[data.summary.first_year <= origin - LEAST_YEARS + 1]
            names = sorted(set(old_enough.population))
            for batch in names if self.alone else [names]:
                yield origin, data.select(batch, years=(origin - WINDOW + 1, origin + self.horizon))


def rolling(protocol: Rolling, data: jm.MortalityData, models: list[str]) -> dict[str, Figures]:
    """Of life expectancy at birth, or at 65; each model is compared on the cases that it fits."""
    ex = "e0" if protocol.ages[0] == 0 else "e65"
    scores = pd.concat(
        jm.backtest(batch, [*models, BASELINE], origin, protocol.horizon).scores
        for origin, batch in protocol.batches(data)
    )
    scores = scores[scores.population.isin(protocol.scored.split())]
    scores = scores.set_index(["model", "population", "sex", "origin", "year"])
    errors = pd.DataFrame(
        {
            "error": scores[f"{ex}_error"].abs(),
            "interval_score": scores[f"{ex}_interval_score"],
            "rate_error": scores.log_rate_rmse**2,
            "coverage": scores[f"{ex}_coverage"],
        }
    ).dropna()
    results = {}
    for model in (*models, BASELINE):
        ours, theirs = errors.loc[model].align(errors.loc[BASELINE], join="inner")
        ratios = (ours.mean() / theirs.mean()).drop("coverage")
        ratios["rate_error"] **= 0.5
        covered = ours.coverage.groupby("sex").mean().add_prefix("covered_")
        results[model] = {**ratios, **covered, "fitted": len(ours) / len(errors.loc[BASELINE])}
    return results


def rates_of(source: jm.MortalityData | jm.Forecast, ages: int) -> pd.DataFrame:
    """A row for each population, sex and year, and a column for each age."""
    table = source.rates if isinstance(source, jm.Forecast) else source.frame
    table = table[table.age < ages].astype({"population": str, "sex": str})
    return table.pivot(index=["population", "sex", "year"], columns="age", values="rate")


def classic_forecast(rates: pd.DataFrame, horizon: int, jump_off: str) -> pd.DataFrame:
    """The papers' baseline: Lee-Carter by SVD, with k not adjusted."""
    cells = rates.stack().rename("rate").reset_index()
    fit = jm.lee_carter(jm.from_frame(cells), "svd", adjust="none")
    # By hand, since `jm.forecast` would improve on it by closing the sparse ages.
    futures = {}
    for key, index in fit.by_year.groupby(["population", "sex"]):
        by_age, k = fit.select(*key).by_age, index.k.to_numpy()
        a, b, last = by_age.a.to_numpy(), by_age.b.to_numpy(), index.year.max()
        start = np.exp(a + b * k[-1]) if jump_off == "fitted" else rates.loc[(*key, last)]
        for ahead in range(1, horizon + 1):
            futures[*key, last + ahead] = start * np.exp(b * np.diff(k).mean() * ahead)
    keys = pd.MultiIndex.from_tuples(futures, names=rates.index.names)
    return pd.DataFrame(np.array(list(futures.values())), keys, rates.columns)


def richman(data: jm.MortalityData, models: list[str]) -> dict[str, Figures]:
    """Squared errors of rates at 0-99 in 2000-2016, from 1950-1999."""
    names = set(f"{WEST} {EAST} {SMALL} {RICHMAN_ONLY}".split()) - {"DEUTW", "NZL_NP"}
    data = data.select(sorted(names), years=(1950, 2016))
    rates = rates_of(data, 100).replace(0, np.nan)
    rates = rates.fillna(rates.groupby(["sex", "year"]).transform("mean"))
    past, seen = rates.query("year < 2000"), rates.query("year >= 2000")

    def error(guess: pd.DataFrame) -> float:
        return ((guess - seen) ** 2).mean(axis=1).groupby(["population", "sex"]).mean().mean()

    baseline = error(classic_forecast(past, 17, "fitted"))
    fits = {model: jm.fit(data.select(years=(1950, 1999)), model) for model in (*models, BASELINE)}
    futures = {model: rates_of(jm.forecast(fit, 17), 100) for model, fit in fits.items()}
    return {model: {"error": error(guess) / baseline} for model, guess in futures.items()}


def years_to_live(rates: pd.DataFrame) -> pd.DataFrame:
    """At each age, among those who die within the table."""
    dying = rates / (1 + rates / 2)
    deaths = dying * (1 - dying).cumprod(axis=1).shift(axis=1, fill_value=1)
    oldest_first = deaths.iloc[:, ::-1]
    total_age = (oldest_first * (oldest_first.columns + 0.5)).cumsum(axis=1)
    return total_age / oldest_first.cumsum(axis=1) - oldest_first.columns


def pascariu(data: jm.MortalityData, models: list[str]) -> dict[str, Figures]:
    """Men's life expectancy at 0-95, 20 years ahead from 20 years."""
    data = data.select(list(PASCARIU), "male", years=(1960, 2016))
    cells = data.frame.assign(deaths=data.frame.deaths.clip(lower=0.5))
    rates = rates_of(jm.from_frame(cells.drop(columns="rate")), 96)
    seen, errors = years_to_live(rates), []
    for origin in range(1979, 1997):
        past = data.select(years=(origin - 19, origin))
        known = rates.query(f"{origin - 19} <= year <= {origin}")
        guesses = {"classic": classic_forecast(known, 20, "observed")}
        for model in (*models, BASELINE):
            guesses[model] = rates_of(jm.forecast(jm.fit(past, model), 20), 96)
        misses = {
            name: (years_to_live(guess) - seen).abs().mean(axis=1).groupby("population").mean()
            for name, guess in guesses.items()
        }
        complete = [name for name, last in PASCARIU.items() if origin + 20 <= last]
        errors.append(pd.DataFrame(misses).loc[complete])
    means = pd.concat(errors).groupby("population").mean().mean()
    return {model: {"error": means[model] / means["classic"]} for model in (*models, BASELINE)}


EVERY_FIFTH = range(1974, 2010, 5)
PROTOCOLS: dict[str, Callable[[jm.MortalityData, list[str]], dict[str, Figures]]] = {
    "west": partial(rolling, Rolling(WEST, EVERY_FIFTH)),
    "alone": partial(rolling, Rolling(WEST, EVERY_FIFTH, alone=True)),
    "east": partial(rolling, Rolling(EAST, EVERY_FIFTH[2:], helpers=WEST)),
    "small": partial(rolling, Rolling(SMALL, EVERY_FIFTH[2:], helpers=WEST)),
    "long": partial(rolling, Rolling(WEST, range(1969, 1990, 5), horizon=30)),
    "early": partial(rolling, Rolling(WEST, range(1955, 1971, 5))),
    "richman": richman,
    "pascariu": pascariu,
    "late": partial(rolling, Rolling(WEST, range(2011, 2016, 2), horizon=8)),
    "pension": partial(rolling, Rolling(WEST, EVERY_FIFTH, ages=(55, 89))),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("protocols", nargs="*", help=f"any of: {', '.join(PROTOCOLS)}")
    parser.add_argument("--models", nargs="+", help="default: all that suit the ages, but rh")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds hmd/")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    data = hmd(options.data).select(sex=["female", "male"], years=(1900, 2019))
    data = data.group_ages(range(101))
    for name in options.protocols or PROTOCOLS:
        suited = [*ALL_AGE_MODELS, *(OLD_AGE_MODELS if name == "pension" else ())]
        table = pd.DataFrame(PROTOCOLS[name](data, options.models or suited)).T
        print(f"\n{name}\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
