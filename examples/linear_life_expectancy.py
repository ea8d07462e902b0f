"""Tuljapurkar and Li: is life expectancy as linear as k, and do their three conditions hold?

Usage: python examples/linear_life_expectancy.py [DATA...]
"""

import sys

import jaxmort as jm
from jaxmort import plot

data = jm.read(*sys.argv[1:]).select(years=(1950, 1994)) if sys.argv[1:] else jm.example()
fit = jm.linearity(data.combine_sexes().open_at(100))

summary = fit.summary.set_index("population")
print(
    summary[["max_gap", "e0_from_line", "k_from_line", "mean_gain", "mean_predicted_gain"]].round(3)
)
print(summary[["gompertz_r2", "decline_spread", "young_deaths"]].round(3))
plot.key_figure(fit).savefig("linearity.png")
