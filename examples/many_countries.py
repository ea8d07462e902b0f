"""Fit every series in one batch, apart and coherently, and backtest the two.

Usage: python examples/many_countries.py [HMD_FOLDER]
"""

import sys

import jaxmort as jm

data = jm.read(*sys.argv[1:]) if sys.argv[1:] else jm.example()
data = data.select(sex=["female", "male"], years=(1960, 2019)).open_at(100)


def coherent(data: jm.MortalityData) -> jm.Fit:
    return jm.li_lee(data, group="population")


for fit in (jm.lee_carter(data), coherent(data)):
    print(fit)
    e0 = jm.life_expectancy(jm.forecast(fit), years=2050)
    print(e0.pivot(index="population", columns="sex", values="ex").round(1))

print(jm.backtest(data, {"apart": jm.lee_carter, "coherent": coherent}, [1995, 2000], horizon=10))
