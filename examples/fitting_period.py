"""Booth, Maindonald and Smith's choice of fitting period. On Australia to 1999 it is 1968.

Usage: python examples/fitting_period.py [LAST_YEAR DATA...]
"""

import sys

import jaxmort as jm
from jaxmort import plot

data = (
    jm.read(*sys.argv[2:]).select(years=(1900, int(sys.argv[1]))) if sys.argv[2:] else jm.example()
)
fit = jm.booth_maindonald_smith(data.combine_sexes().group_ages([0, 1, *range(5, 90, 5)]), terms=2)

print(fit.summary[["population", "status", "first_year", "R", "at_min_years"]])
print(jm.simulate(jm.forecast(fit), years=2050))
plot.key_figure(fit).savefig("fitting_period.png")
