"""How often a town's 95% interval of life expectancy holds the truth.

Usage: python -m bench.small_areas [--data ../shared/data] [--towns 2000]

Each town has the age structure and the rates of one sex of a country, and Poisson counts of both
people and deaths. A town's size counts both sexes. The standard for TOPALS is another country's.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmort as jm

SIZES = (5_000, 10_000, 20_000, 50_000, 100_000)
ABRIDGED = [0, 1, *range(5, 90, 5)]
LOWEST, HIGHEST = 0.92, 0.97
# Each truth, and the standard that its towns borrow from.
PLACES = {"DNK": "FRATNP", "USA": "SWE", "JPN": "ITA", "RUS": "POL"}


def towns(truth: jm.MortalityData, people: int, count: int, seed: int = 0) -> jm.MortalityData:
    """So many towns of one series' last year, each as a year of one series."""
    (series,), random = truth, np.random.default_rng(seed)
    structure = series.exposure[:, -1:] / series.exposure[:, -1].sum()
    exposure = random.poisson(people / 2 * structure, (len(structure), count))
    deaths = random.poisson(exposure * series.rate[:, -1:])
    ages = [series.ages.label(position) for position in range(len(series.ages))]
    years = range(1001, 1001 + count)
    return jm.from_arrays(deaths, exposure, ages=ages, years=years, sex=series.sex)


def intervals(seen: jm.MortalityData, standard: jm.MortalityData) -> dict[str, pd.DataFrame]:
    """By each method."""
    sources = {
        "Chiang, to 85+": seen.group_ages(ABRIDGED),
        "TOPALS": jm.topals(seen, standard),
        "P-splines": jm.smooth(seen),
    }
    return {name: jm.life_expectancy(source, level=0.95) for name, source in sources.items()}


def coverage(
    truth: jm.MortalityData, standard: jm.MortalityData, people: int, count: int
) -> list[dict]:
    """The share of towns that are marked, and the coverage among the others and among all."""
    rows = []
    found = [intervals(towns(truth, people, 500, seed), standard) for seed in range(count // 500)]
    for method in found[0]:
        table = pd.concat(tables[method] for tables in found)
        # An abridged table estimates the nation's abridged life expectancy.
        whole = truth.group_ages(ABRIDGED) if method.startswith("Chiang") else truth
        true = jm.life_expectancy(whole).ex.iloc[-1]
        holds = (table.ex_lower <= true) & (true <= table.ex_upper)
        counts = {"n": len(table), "unmarked": table.plausible.sum(), "held": holds.sum()}
        rows.append(
            {
                "method": method,
                "people": people,
                **counts,
                "held_unmarked": holds[table.plausible].sum(),
            }
        )
    return rows


def main() -> int:
    """Exit with 1 if Chiang's intervals or those of TOPALS cover too seldom or too often."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--towns", type=int, default=2000)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    everyone = jm.read(options.data / "hmd").select(years=(2005, 2014)).open_at(100)
    rows = [
        {"place": f"{place} {sex}", **row}
        for place, lender in PLACES.items()
        for sex in ("female", "male")
        for people in SIZES
        for row in coverage(
            everyone.select(place, sex), everyone.select(lender), people, options.towns
        )
    ]
    each = pd.DataFrame(rows).set_index(["method", "people", "place"])
    sums = each.groupby(["method", "people"]).sum()
    often = each[each.unmarked >= 500]
    by_place = (often.held_unmarked / often.unmarked).groupby(["method", "people"])
    table = pd.DataFrame(
        {
            "all": sums.held / sums.n,
            "marked": 1 - sums.unmarked / sums.n,
            "unmarked": sums.held_unmarked / sums.unmarked.where(sums.unmarked >= 500),
            "worst place": by_place.min(),
            "best place": by_place.max(),
        }
    )
    print(table.round(3).to_string())
    judged = table.loc[["Chiang, to 85+", "TOPALS"], ["all", "unmarked"]].stack().dropna()
    return 0 if judged.between(LOWEST, HIGHEST).all() else 1


if __name__ == "__main__":
    sys.exit(main())
