"""Run models at their defaults on all of the HMD, and count forecasts that nobody would believe.

Usage: python -m bench.sweep [MODEL...] [--windows 1960:2019 ...] [--data FOLDER]
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

import jaxmort as jm
from bench.harness import hmd

WINDOWS = ["1960:2019", "1980:2021", "1990:2023", "1900:2019"]
KEYS = ["population", "sex"]
ALL_AGES, ADULTS, PENSIONERS = (0, 110), (20, 100), (55, 89)
# No choice of time series makes these believable, so they need only be marked.
ONLY_MARKED = ("m6", "m7", "m8")
Range = tuple[int, int]


def each_alone(model: Callable[[jm.MortalityData], jm.Fit], data: jm.MortalityData) -> list[jm.Fit]:
    return [model(data.select(name)) for name in data.populations]


MODELS: dict[str, tuple[Callable[[jm.MortalityData], jm.Fit | list[jm.Fit]], Range]] = {
    "auto": (jm.auto, ALL_AGES),
    "auto-alone": (partial(each_alone, jm.auto), ALL_AGES),
    "lee-carter": (jm.lee_carter, ALL_AGES),
    "bms": (jm.booth_maindonald_smith, ALL_AGES),
    "li-lee": (jm.li_lee, ALL_AGES),
    "li-lee-sexes": (partial(jm.li_lee, group="population"), ALL_AGES),
    "functional": (jm.functional, ALL_AGES),
    "robust": (partial(jm.functional, robust=True), ALL_AGES),
    "weighted": (partial(jm.functional, decay=0.05), ALL_AGES),
    "product-ratio": (jm.product_ratio, ALL_AGES),
    "apci": (jm.apci, ADULTS),
    "saint": (jm.saint, ADULTS),
    "saint-alone": (partial(each_alone, jm.saint), ADULTS),
    **{
        name: (partial(jm.age_period_cohort, model=name), PENSIONERS)
        for name in ("cbd", "apc", "m6", "m7", "m8", "plat")
    },
}


def verdicts(fit: jm.Fit, age: int) -> pd.DataFrame:
    """Absurd: in 50 years e(x) is NaN, falls by 1 or gains 20 (15 at 65); or a rate passes 5."""
    future = jm.forecast(fit, horizon=50)
    table = future.summary.set_index(KEYS)
    ex = jm.life_expectancy(future, age).groupby(KEYS, observed=True).ex
    gain = ex.agg(lambda path: path.iloc[-1] - path.iloc[0])
    highest = future.rates.groupby(KEYS, observed=True).rate.max()
    sane = gain.between(-1, 15 if age == 65 else 20) & (highest <= 5)
    ok = table.status == "ok"
    absurd, flagged = ok & ~sane.reindex(table.index, fill_value=False), ~table.plausible
    return pd.DataFrame(
        {
            "series": 1,
            "failed": ~ok,
            "absurd": absurd,
            "unflagged": absurd & ~flagged,
            "other_flags": ok & flagged & ~absurd,
        }
    )


def sweep(data: jm.MortalityData, name: str, years: Range) -> pd.Series:
    """Counts over the populations that reach the window's end, with 25 years or more in it."""
    model, ages = MODELS[name]
    spans = data.summary.query("last_year >= @years[1] and first_year <= @years[1] - 24")
    fits = model(data.select(sorted(set(spans.population)), ages=ages, years=years))
    age = 65 if ages == PENSIONERS else ages[0]
    batches = fits if isinstance(fits, list) else [fits]
    return pd.concat(verdicts(fit, age) for fit in batches).sum()


def passes(name: str, counts: pd.Series) -> bool:
    """Nothing absurd is unmarked, and at most 2% fail, 10% are absurd and 10% more are marked."""
    shares = counts / counts["series"]
    few_marked = name in ONLY_MARKED or max(shares["absurd"], shares["other_flags"]) <= 0.1
    return counts["unflagged"] == 0 and shares["failed"] <= 0.02 and few_marked


def main() -> int:
    """Exit with 1 if a row does not pass."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"any of: {', '.join(MODELS)}")
    parser.add_argument("--windows", nargs="+", default=WINDOWS)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds hmd/")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    data, all_pass = hmd(options.data).select(sex=["female", "male"]), True
    for name in options.models or MODELS:
        for window in options.windows:
            first, last = map(int, window.split(":"))
            counts = sweep(data, name, (first, last))
            all_pass &= passes(name, counts)
            figures = "  ".join(f"{key} {count}" for key, count in counts.items())
            mark = "" if passes(name, counts) else "  MISSED"
            print(f"{name:14}{first}-{last}  {figures}{mark}", flush=True)
    return 0 if all_pass else 1


if __name__ == "__main__":
    sys.exit(main())
