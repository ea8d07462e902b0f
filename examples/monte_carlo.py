"""The distribution of cohort life expectancy at 65, with and without parameter uncertainty.

Usage: python examples/monte_carlo.py [DATA...]
"""

import sys

import jaxmort as jm
from jaxmort import plot

data = jm.read(*sys.argv[1:]) if sys.argv[1:] else jm.example()
fit = jm.lee_carter(data.select(data.populations[0], years=(1960, 2019)).open_at(100))

for model in (fit, jm.bootstrap(fit, replicates=200)):
    simulation = jm.simulate(jm.forecast(model), age=65, kind="cohort", years=2030, paths=100_000)
    print(simulation)

plot.distribution(simulation).savefig("distribution.png")
plot.fan(jm.simulate(jm.forecast(fit))).savefig("fan.png")
