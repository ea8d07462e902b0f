"""How often 95% bands hold the truth, in populations simulated from a Lee-Carter model.

Usage: python -m bench.coverage [--populations 400] [--ages 50 99]

The truth is the fit to Danish men. Each population has their age structure and 39 years of data,
with a random walk of its own.
"""

import argparse
import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxmort as jm

SIZES = (40_000, 500_000, 7_000_000)
HORIZONS = (1, 10, 30)
YEARS, KEYS = [2000 + horizon for horizon in HORIZONS], ["population", "year", "age"]
LOWEST, HIGHEST = 0.90, 0.98


class World(NamedTuple):
    """What the model is shown, and the true rates of the 30 years after."""

    seen: jm.MortalityData
    truth: jm.MortalityData


def simulated_world(people: int, count: int, ages: tuple[int, int], seed: int = 0) -> World:
    """`count` populations of that many people, counted over all ages."""
    men, rng = jm.example().select(sex="male"), np.random.default_rng(seed)
    fit, (series,) = jm.lee_carter(men), men
    drift, volatility = fit.parameters.estimate
    n_ages, n_seen = series.exposure.shape
    k = rng.normal(drift, volatility, (count, 1, n_seen + max(HORIZONS))).cumsum(axis=2)
    a, b = (fit.by_age[name].to_numpy()[:, None] for name in "ab")
    rates = np.exp(a + b * (k + fit.by_year.k[0]))
    structure = series.exposure / series.exposure.sum(axis=0)
    exposure = np.broadcast_to(people * structure, (count, n_ages, n_seen))
    labels = {
        "ages": [series.ages.label(position) for position in range(n_ages)],
        "population": [f"P{number:04}" for number in range(count)],
    }
    deaths = rng.poisson(exposure * rates[..., :n_seen])
    seen = jm.from_arrays(deaths, exposure, years=range(2001 - n_seen, 2001), **labels)
    truth = jm.from_arrays(rate=rates[..., n_seen:], years=range(2001, 2031), **labels)
    return World(seen.select(ages=ages), truth.select(ages=ages))


def _covered(rows: pd.DataFrame) -> pd.Series:
    return rows.true.between(rows.lower, rows.upper).groupby(rows.year - 2000).mean()


def rate_coverage(future: jm.Forecast, truth: jm.MortalityData) -> pd.Series:
    """By horizon: the share of true rates inside their bands."""
    true = truth.frame[[*KEYS, "rate"]].rename(columns={"rate": "true"})
    return _covered(future.rates.merge(true[true.year.isin(YEARS)]))


def expectancy_coverage(future: jm.Forecast, truth: jm.MortalityData) -> pd.Series:
    """The same for simulated life expectancy at the first age."""
    age = truth.series[0].ages.bounds[0]
    true = jm.life_expectancy(truth, age, years=YEARS)[[*KEYS, "ex"]].rename(columns={"ex": "true"})
    return _covered(jm.simulate(future, age=age, years=YEARS, paths=1000).summary.merge(true))


def main() -> int:
    """Exit with 1 if a bootstrap's bands cover too seldom or too often."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", type=int, default=400)
    parser.add_argument("--replicates", type=int, default=64)
    parser.add_argument("--ages", type=int, nargs=2, default=(50, 99))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    results = {}
    for people in SIZES:
        seen, truth = simulated_world(people, options.populations, tuple(options.ages))
        resampled = jm.bootstrap(jm.lee_carter(seen), options.replicates)
        for jump_off in ("fitted", "observed"):
            future = jm.forecast(resampled, max(HORIZONS), jump_off=jump_off)
            results[people, jump_off] = pd.DataFrame(
                {"rates": rate_coverage(future, truth), "ex": expectancy_coverage(future, truth)}
            )
    table = pd.concat(results, names=["people", "jump_off", "horizon"])
    print(table.unstack().round(3).to_string())
    return 0 if table.stack().between(LOWEST, HIGHEST).all() else 1


if __name__ == "__main__":
    sys.exit(main())
